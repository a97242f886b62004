"""The file that says which pairs each meter sums."""

import numpy as np

from jaxnet.core.errors import InputError
from jaxnet.core.types import FilePath, Table
from jaxnet.core.window.addresses import canonical
from jaxnet.io.account import Account
from jaxnet.io.binning.meters import Meters
from jaxnet.io.files.side_files import ROW_LABELS, Plan, SideTable, read_table, table_of_pairs
from jaxnet.io.formats.tables.wide import ARROW, ends_of
from jaxnet.io.settings import Settings
from jaxnet.io.sources.batch import Header
from jaxnet.io.sources.inputs import blaming
from jaxnet.io.sources.layout import key, position_key

_BUILT_IN = ("out:", "in:")
# What the columns may be called, as keys. The first that is present is taken.
_METER = ("meter", "metername", "meterid", "link", "linkname", "linkid", "interface", "sensor", "series", "name", "id")
_WEIGHT = ("weight", "share", "fraction", "proportion", "ratio", "split", "factor", "coefficient")


def read_meters(source: FilePath | Table, settings: Settings, notes: Account | None = None) -> Meters:
    """`meter,source,destination[,weight]`, or a routing matrix with a column for each pair `A->B`."""
    form = "meter,source,destination and optionally weight"
    with blaming(source):
        table = read_table(source, lambda header: _plan_of(header, settings), settings, form, notes)
        return _from_matrix(table) if table.labels else _from_rows(table)


def _plan_of(header: Header, settings: Settings) -> Plan | None:
    labels = {position_key(at): name for at, name in enumerate(header.names) if at and name}
    if labels and all(ARROW in label for label in labels.values()):
        return Plan({ROW_LABELS: position_key(0)}, labels)
    meter = (*_METER, key(settings.meter)) if settings.meter else _METER
    return table_of_pairs(header, settings, needed={"meter": meter}, optional={"weight": _WEIGHT})


def _from_matrix(table: SideTable) -> Meters:
    """Rows for the nodes' own totals are left out, as those meters are built in."""
    labels = table.labels
    pairs = [[canonical(end.strip()) for end in ends_of(label)] for label in labels.values()]
    meters: Meters = {}
    for name, weights in zip(table.names(ROW_LABELS), table.values(list(labels), empty=0.0).T, strict=True):
        route = [(i, j, float(weight)) for (i, j), weight in zip(pairs, weights, strict=True) if weight and i != j]
        if route and not name.startswith(("src ", "dst ", *_BUILT_IN)):
            meters[name] = route
    return meters


def _from_rows(table: SideTable) -> Meters:
    weighted = "weight" in table.columns
    weights = table.values(["weight"], empty=1.0)[0] if weighted else np.ones(len(table.columns["meter"]))
    rows = zip(table.names("meter"), table.names("source"), table.names("destination"), weights, strict=True)
    meters: Meters = {}
    seen = set()
    for name, i, j, weight in rows:
        if name.startswith(_BUILT_IN):
            raise InputError(f"{name!r} is built in; give other meters other names")
        if i == j or (name, i, j) in seen:
            fault = "although self-traffic is outside the model" if i == j else "twice"
            raise InputError(f"meter {name!r} lists {i!r} -> {j!r} {fault}; remove that row")
        seen.add((name, i, j))
        meters.setdefault(name, []).append((i, j, float(weight)))
    return meters
