"""A small table beside DATA, read whole. Unlike in DATA, a bad row is an error."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from jaxnet.core.arrays import Floats
from jaxnet.core.errors import InputError
from jaxnet.core.types import FilePath, Table
from jaxnet.core.window.addresses import canonical
from jaxnet.io.account import Account
from jaxnet.io.columns.names import unescape
from jaxnet.io.columns.numbers import NumberReader
from jaxnet.io.columns.side_text import side_encoding
from jaxnet.io.formats import registry
from jaxnet.io.formats.tables.matrix import TOTAL_WORDS
from jaxnet.io.settings import Settings
from jaxnet.io.sources import tables
from jaxnet.io.sources.batch import Batch, Header, NoHeader
from jaxnet.io.sources.cells import text
from jaxnet.io.sources.inputs import name_of
from jaxnet.io.sources.layout import Layout, key

ROW_LABELS = "rows"  # the role of the column that names a matrix's rows
_SHOWN_COLUMNS = 8  # of a wrong header: about one line of a message
_DASHES = ("-", "–", "—")  # as a spreadsheet shows an empty cell or a zero
_NO_COLUMN = "jaxnet's own time"  # a name that no table has


class Plan(NamedTuple):
    """How to read a table with some header. Only a matrix has `labels`."""

    roles: dict[str, str]  # the key of the column that serves each
    labels: dict[str, str]  # as in `Layout`
    unused: Sequence[str] = ()  # the names of the other columns


FindPlan: TypeAlias = Callable[[Header], Plan | None]


class SideTable(NamedTuple):
    labels: dict[str, str]
    columns: dict[str, list[str]]  # by role, and a matrix's values by position
    decimal: str | None
    delimiter: str | None

    def names(self, column: str) -> list[str]:
        spellings = {cell: canonical(unescape(cell)) for cell in set(self.columns[column])}
        names = [spellings[cell] for cell in self.columns[column]]
        if "" in names:
            raise InputError(f"data row {names.index('') + 1} has an empty name; fill it in or remove the row")
        return names

    def values(self, columns: Sequence[str], empty: float | None) -> Floats:
        """The columns' numbers, (column, row). An empty cell or a dash is `empty`, or an error if that is None."""
        cells = [cell for column in columns for cell in self.columns[column]]
        values = self.numbers(cells)
        if empty is not None:
            values = np.where([not cell or cell in _DASHES for cell in cells], empty, values)
        bad = ~(values >= 0)
        if bad.any():
            at = int(bad.argmax())
            row = at % (len(cells) // len(columns)) + 1
            raise InputError(f"data row {row} has {cells[at]!r} where a number, 0 or more, is needed")
        return values.reshape(len(columns), -1)

    def numbers(self, cells: list[str]) -> Floats:
        """NaN where there is none. --decimal may be meant for DATA alone, so it yields to what the cells show."""
        written = pa.array([cell.removesuffix("%") for cell in cells], pa.string())
        numbers = NumberReader(Account(), self.decimal, self.delimiter).read(written)
        if self.decimal and numbers.bad.any():
            with suppress(InputError):
                numbers = NumberReader(Account(), None, self.delimiter).read(written)
        return numbers.values / np.where([cell.endswith("%") for cell in cells], 100, 1)


def read_table(
    source: FilePath | Table, plan_of: FindPlan, settings: Settings, form: str, notes: Account | None = None
) -> SideTable:
    """`form` says in messages what the table must look like. `notes` is told of what was passed over."""
    notes = notes or Account()
    account = Account()
    plan, batches = _batches(source, plan_of, settings, form, account)
    columns = {
        name: [cell for batch in batches for cell in text(batch.columns[name], account).to_pylist()]
        for name in batches[0].columns
    }
    titles = tuple((batches[0].titles or {}).values())
    rows = [row for row in zip(*columns.values(), strict=True) if any(row) and row != titles]
    rows = [row for row in rows if plan.labels or not _is_totals_row(row)]
    if not rows:
        raise InputError("has no rows")
    columns = dict(zip(columns, map(list, zip(*rows, strict=True)), strict=True))
    for warning in account.warnings:
        notes.warn(f"{name_of(source)}: {warning}")
    if plan.unused:
        unused = ", ".join(map(repr, plan.unused[:_SHOWN_COLUMNS]))
        notes.warn(f"{name_of(source)}: these columns were not used: {unused}. jaxnet takes {form}.")
    by_role = {role: columns[name] for role, name in plan.roles.items()}
    by_position = {position: columns[position] for position in plan.labels}
    return SideTable(plan.labels, by_role | by_position, settings.decimal, batches[0].delimiter)


def _is_totals_row(row: Sequence[str]) -> bool:
    return "" in row[:2] and any(cell.casefold() in TOTAL_WORDS for cell in row)


def _batches(
    source: FilePath | Table, plan_of: FindPlan, settings: Settings, form: str, account: Account
) -> tuple[Plan, list[Batch]]:
    plans: list[Plan] = []

    def layout_of(header: Header) -> Layout | None:
        plan = plan_of(header)
        if plan is None:
            return None
        plans.append(plan)
        return Layout(name="side file", kind="side", others=tuple(plan.roles.values()), labels=plan.labels)

    encoding = side_encoding(source, settings.encoding)
    recogniser = registry.recogniser(layout_of)._replace(own_readers=())
    try:
        batches = list(tables.batches(source, recogniser, account, encoding=encoding))
    except NoHeader as error:
        raise InputError(f"its header is {error.first_row[:_SHOWN_COLUMNS]}; it must be {form}") from None
    if account.dropped:
        raise InputError(f"has {account.dropped.total()} malformed rows; it must be {form}")
    if not batches:
        raise InputError("has no rows")
    if any(batch.columns.keys() != batches[0].columns.keys() for batch in batches):
        raise InputError("holds several tables with different columns; keep one")
    # A source may have put the labels in their proper code page.
    return plans[0]._replace(labels=batches[0].layout.labels), batches


def with_columns(header: Header, needed: Sequence[str], *optional: str) -> Plan | None:
    """A table whose columns have fixed names, each of which is its own role."""
    keys = set(map(key, header.names)) - {""}
    if not keys.issuperset(needed):
        return None
    return Plan({name: name for name in (*needed, *optional) if name in keys}, labels={})


def table_of_pairs(
    header: Header,
    settings: Settings,
    *,
    needed: dict[str, Sequence[str]],
    optional: dict[str, Sequence[str]],
    expected: Iterable[str] = (),
) -> Plan | None:
    """A table with a source, a destination and further roles, each with the keys that its column may have.

    `expected` columns serve no role, and are passed over with no note.
    """
    keys = [key(name) for name in header.names]
    roles = _ends(header, settings)
    if not roles:
        return None
    for role, spellings in (needed | optional).items():
        found = next((name for name in spellings if name in keys and name not in roles.values()), None)
        if found:
            roles[role] = found
        elif role in needed:
            return None
    known = {"", *roles.values(), *expected}
    return Plan(roles, labels={}, unused=[name for name in header.names if key(name) not in known])


def _ends(header: Header, settings: Settings) -> dict[str, str]:
    """The source's and the destination's columns, under any names that DATA with a time column could have."""
    keys = [key(name) for name in header.names]
    if "source" in keys and "destination" in keys:
        return {"source": "source", "destination": "destination"}
    as_data = Header([*header.names, _NO_COLUMN])
    as_flags_say = Settings(time=_NO_COLUMN, source=settings.source, destination=settings.destination)
    for flags in (as_flags_say, Settings(time=_NO_COLUMN)):
        with suppress(InputError):
            layout = registry.recognise(as_data, flags)
            if layout and layout.kind == "events" and not layout.coordinates:
                return {"source": layout.source[0], "destination": layout.destination[0]}
    return {}
