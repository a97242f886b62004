"""Transport for London's cycle hire."""

from dataclasses import replace

from jaxnet.io.formats.matching import Clues, Format, by_names
from jaxnet.io.sources.layout import Layout

_TRIPS = Layout(
    name="London bikes",
    time=("Start Date",),
    source=("StartStation Id",),
    destination=("EndStation Id",),
    dayfirst=True,
)
_by_names = by_names(_TRIPS)


def _recognise(clues: Clues) -> Layout | None:
    """American systems have `start_date` and `start_station_id`, which differ from these only in their spacing."""
    layout = _by_names(clues)
    if layout and "rentalid" not in clues.keys and clues.spelled("startstationid").casefold() != "startstation id":
        return replace(layout, name="bike share", dayfirst=None)
    return layout


FORMAT = Format(_recognise)
