"""New York's yellow and green taxi trips."""

from dataclasses import replace

from jaxnet.io.formats.matching import Format, by_names
from jaxnet.io.sources.layout import Layout

_PICKUP = ("pickupdatetime", "tpeppickupdatetime", "lpeppickupdatetime", "trippickupdatetime")
_BY_ZONE = Layout(
    name="NYC taxi",
    time=_PICKUP,
    source=("pulocationid",),
    destination=("dolocationid",),
    unknown_places=frozenset({"264", "265"}),  # "unknown" and "outside the city"
)
# Files from before July 2016.
_BY_POSITION = Layout(
    name="NYC taxi",
    time=_PICKUP,
    source=("pickuplongitude", "pickuplatitude"),
    destination=("dropofflongitude", "dropofflatitude"),
    coordinates=True,
)
_OF_2009 = replace(_BY_POSITION, source=("Start_Lon", "Start_Lat"), destination=("End_Lon", "End_Lat"))

FORMAT = Format(by_names(_BY_ZONE, _BY_POSITION, _OF_2009))
