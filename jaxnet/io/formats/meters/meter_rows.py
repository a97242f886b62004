"""A row for each reading, under any names: `link,bytes`, `host,oid,value`, or Grafana's `Series;Time;Value`."""

from jaxnet.io.formats.matching import Clues, Format
from jaxnet.io.formats.meters.layout import USUAL_UPTIME, MeterLayout, chosen_sides, listed
from jaxnet.io.formats.meters.naming import cells_of, naming_columns, repeats, title, titles, with_time
from jaxnet.io.formats.meters.units import rate_notes
from jaxnet.io.formats.meters.vocabulary import TAGS, quantity_of, usual_names
from jaxnet.io.sources.layout import key

# These are keys, and the first that is present is taken.
_USUAL_VALUE = ("value", "reading", "counter", "bytes", "octets", "bits", "load", "traffic", "packets")
_USUAL_QUANTITY = ("field", "direction", "dir", "metric", "oid", "variable", "counter", "name", "series")
_USUAL_SERIES = ("series", "meter", "metric", "sensor", "name")


def _recognise(clues: Clues) -> MeterLayout | None:
    settings = clues.settings
    clues, notes = with_time(clues)
    given = settings.value or settings.count
    values = clues.present([key(given)] if given else _USUAL_VALUE)
    if not clues.time or not values or {"source", "destination"} & set(clues.chosen):
        return None
    quantity = None if settings.meter else _quantity_column(clues, values[0])
    if chosen_sides(settings) and not quantity:
        return None
    naming = naming_columns(clues, "node" if quantity else "meter", taken=[*values, quantity or ""])
    if naming is None or not (naming.columns or quantity):
        return None
    is_asked = bool(settings.node or settings.meter or settings.value)
    is_usual = quantity or usual_names(naming.columns) or set(naming.columns) & {*_USUAL_SERIES, TAGS}
    # Records of unknown columns can look much the same, but several of them come at one time.
    if not is_asked and (not is_usual or (values[0] != "value" and _is_like_records(clues, naming.columns, quantity))):
        return None
    notes += naming.notes + rate_notes([title(clues, values[0])])
    if len(values) > 1:
        notes += (f"Read {titles(clues, values[:1])} and not {titles(clues, values[1:])}; --value names another.",)
    return MeterLayout(
        name="totals by meter",
        kind="wide",
        time=clues.time,
        source=naming.columns,
        count=values[0],
        quantity=quantity,
        chosen=chosen_sides(settings),
        is_series=not settings.meter and naming.columns[:1] in (("series",), ("metric",), ("name",)),
        has_floats="series" in naming.columns,
        uptime=next(iter(clues.present(USUAL_UPTIME)), None),
        notes=notes,
        binned=True,
    )


def _quantity_column(clues: Clues, value: str) -> str | None:
    """The column whose cells are such as `in`, `ifHCOutOctets`, or what the user gave to --egress."""
    named = {name for _, name in chosen_sides(clues.settings)}
    for column in clues.present(_USUAL_QUANTITY):
        if column != value and column not in listed(clues.settings.node):
            for cell in set(cells_of(clues, column)):
                quantity = quantity_of(cell)
                if key(cell) in named or (quantity and (not quantity.node or column == "oid")):
                    return column
    return None


def _is_like_records(clues: Clues, names: tuple[str, ...], quantity: str | None) -> bool:
    has_other_words = len(names) > len(usual_names(names)) > 0
    return has_other_words or repeats(clues, (*names, quantity) if quantity else names) > 0


FORMAT = Format(_recognise)
