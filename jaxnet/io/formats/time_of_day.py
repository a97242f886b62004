"""A day in one column and the time of day in another, in a table of any format."""

from dataclasses import replace

from jaxnet.io.columns.day_and_time import possible_times_of_day, time_of_day_beside
from jaxnet.io.formats.matching import Clues, flag, listed
from jaxnet.io.sources.layout import Layout


def with_time_of_day(layout: Layout, clues: Clues) -> Layout | None:
    """None if the user named a column for it that the table lacks."""
    if named := clues.chosen.get("time of day"):
        return replace(layout, time_of_day=named) if named in clues.keys else None
    if len(layout.time) != 1:
        return layout
    pair = time_of_day_beside(layout.time[0], clues.keys, clues.header.rows)
    if not pair or pair[1] in (*layout.source, *layout.destination, layout.count):
        return replace(layout, notes=(*layout.notes, *_on_unused_clocks(layout, clues)))
    day, clock = pair
    if clues.chosen.get("time") == day:
        note = f"The time of day in {listed([clock], clues)} was not used; {flag('time', pair, clues)} takes both."
        return replace(layout, notes=(*layout.notes, note))
    note = f"The time is {listed([day], clues)} with {listed([clock], clues)}; --time chooses another."
    for minute in clues.first_present(["minute", "minutes", "min"]):
        note += f" {listed([minute], clues)} was not used: to use it, put hour and minute in one column, as in 07:05."
    return replace(layout, time=(day,), time_of_day=clock, notes=(*layout.notes, note))


def _on_unused_clocks(layout: Layout, clues: Clues) -> list[str]:
    day = layout.time[0]
    clocks = [name for name in possible_times_of_day(day, clues.keys, clues.header.rows) if name != layout.count]
    if not clocks:
        return []
    return [
        f"{listed([day], clues)} has no time of day, so its rows count at midnight. "
        f"If {listed(clocks, clues)} holds it, give both, as in {flag('time', [day, clocks[0]], clues)}."
    ]
