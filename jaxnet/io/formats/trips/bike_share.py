"""Bike-share trips, in Citi Bike's old and new columns."""

from jaxnet.io.formats.matching import Format, by_names
from jaxnet.io.sources.layout import Layout

_TRIPS = Layout(
    name="bike share",
    time=("starttime", "startedat"),
    source=("startstationid",),
    destination=("endstationid",),
    unset=frozenset({"NULL", "\\N"}),
    dayfirst=False,
)

FORMAT = Format(by_names(_TRIPS))
