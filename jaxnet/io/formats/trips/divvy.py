"""Chicago's Divvy bikes until 2019. Later files have Citi Bike's columns."""

from jaxnet.io.formats.matching import Format, by_names
from jaxnet.io.sources.layout import Layout

_TRIPS = Layout(
    name="Divvy",
    time=("start_time", "starttime"),
    source=("from_station_id",),
    destination=("to_station_id",),
    dayfirst=False,
)

FORMAT = Format(by_names(_TRIPS))
