"""A time and then a column for each series, as Grafana and other dashboards export."""

from jaxnet.io.formats.matching import Clues, Format
from jaxnet.io.formats.meters.layout import USUAL_UPTIME, MeterLayout, asks_for_totals
from jaxnet.io.formats.meters.naming import cells_at, holds_readings, left_out, repeats
from jaxnet.io.formats.meters.units import rate_notes
from jaxnet.io.formats.meters.vocabulary import DEVICES, INTERFACES, quantity_of
from jaxnet.io.formats.tables.wide import labels_beside_time
from jaxnet.io.sources.layout import key, position_of

_CHOICE = "Each column was read as a meter. If the rows are records, name their ends with --source and --destination."


def _recognise(clues: Clues) -> MeterLayout | None:
    settings = clues.settings
    if not clues.time or set(clues.chosen) - {"time", "time of day"}:
        return None
    if asks_for_totals(settings):
        return None
    beside = labels_beside_time(clues)
    labels = {column: name for column, name in beside.items() if key(name) not in USUAL_UPTIME}
    if not labels or any(key(name) in (*DEVICES, *INTERFACES) for name in labels.values()):
        return None
    rows = [row for row in clues.header.rows if any(row)]
    words = [column for column in labels if not holds_readings(cells_at(clues, position_of(column)))]
    remarks = [labels.pop(column) for column in words]
    has_sides = any(map(quantity_of, labels.values()))
    # Words may name a row's node or a record's end. They are only remarks beside series that name their own nodes.
    if remarks and not (labels and all((found := quantity_of(name)) and found.node for name in labels.values())):
        return None
    # Records between numbered nodes are numbers too, but their times repeat. A repeated hour does so only briefly.
    if not has_sides and (not rows or 2 * repeats(clues, ()) >= len(rows) - 1 > 0):
        return None
    return MeterLayout(
        name="a column for each series",
        kind="wide",
        time=clues.time,
        labels=labels,
        is_series=True,
        has_floats=True,
        uptime=next(iter(clues.present(USUAL_UPTIME)), None),
        notes=(left_out(remarks) if has_sides else (_CHOICE,)) + rate_notes(labels.values()),
        binned=True,
    )


FORMAT = Format(_recognise)
