"""A row for each node or interface at each time, with what it sent and received, as SNMP pollers write."""

from jaxnet.io.formats.matching import Clues, Format
from jaxnet.io.formats.meters.layout import USUAL_UPTIME, MeterLayout, chosen_sides
from jaxnet.io.formats.meters.naming import cells_of, holds_readings, naming_columns, title, titles, with_time
from jaxnet.io.formats.meters.units import unit_notes
from jaxnet.io.formats.meters.vocabulary import Unit, best_units, quantity_of


def _recognise(clues: Clues) -> MeterLayout | None:
    settings = clues.settings
    clues, notes = with_time(clues)
    if not clues.time or settings.value or {"source", "destination"} & set(clues.chosen):
        return None
    usual, others = _usual_sides(clues)
    sides = dict(chosen_sides(settings)) or usual
    if not sides or not set(sides.values()) <= set(clues.keys):
        return None
    naming = naming_columns(clues, "node", taken=[*sides.values(), *usual.values(), *others])
    if naming is None:
        return None
    notes += naming.notes + unit_notes(title(clues, column) for column in sides.values())
    narrow = {} if chosen_sides(settings) else _narrow_sides(clues, sides, others)
    others = [column for column in others if column not in narrow.values()]
    if narrow:
        notes += (f"Read {titles(clues, narrow.values())} for the nodes that have no 64-bit counters.",)
    if others and not chosen_sides(settings):
        notes += (
            f"Read {titles(clues, sides.values())} and not {titles(clues, others)}; "
            "--egress and --ingress name other columns.",
        )
    is_snmp = any(column.startswith("if") and column.endswith(("octets", "pkts")) for column in sides.values())
    if is_snmp and not settings.cumulative:
        notes += (
            f"In SNMP, {titles(clues, sides.values())} only rise. If these are such counters, give --cumulative.",
        )
    return MeterLayout(
        name="totals by node",
        kind="wide",
        time=clues.time,
        source=naming.columns,
        sides=(*sorted(sides.items(), key=lambda side: clues.keys.index(side[1])), *narrow.items()),
        uptime=next(iter(clues.present(USUAL_UPTIME)), None),
        notes=notes,
        binned=True,
    )


def _usual_sides(clues: Clues) -> tuple[dict[str, str], list[str]]:
    """The columns for "out" and "in" by their names, and the other columns that count traffic."""
    counting = {}
    for column, name in zip(clues.keys, clues.header.names, strict=True):
        quantity = quantity_of(name.rpartition(".")[2] if name.count(".") and clues.header.in_log else name)
        if quantity and not quantity.node and holds_readings(cells_of(clues, column)):
            counting[column] = quantity
    units = best_units(counting.values())
    sides: dict[str, str] = {}
    for column, quantity in counting.items():
        if units.get(quantity.side) == quantity.unit:
            sides.setdefault(quantity.side, column)
    return sides, [column for column in counting if column not in sides.values()]


def _narrow_sides(clues: Clues, sides: dict[str, str], others: list[str]) -> dict[str, str]:
    """The 32-bit columns that some of the first rows fill in place of the 64-bit ones."""
    narrow: dict[str, str] = {}
    for column in others:
        quantity = quantity_of(title(clues, column))
        if not quantity or quantity.unit != Unit.BYTES or quantity.side not in sides:
            continue
        wide = quantity_of(title(clues, sides[quantity.side]))
        cells = zip(cells_of(clues, column), cells_of(clues, sides[quantity.side]), strict=True)
        stands_in = any(own[-1:].isdigit() and not other[-1:].isdigit() for own, other in cells)
        if wide and wide.unit == Unit.WIDE_BYTES and stands_in:
            narrow.setdefault(quantity.side, column)
    return narrow


FORMAT = Format(_recognise)
