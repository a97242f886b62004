"""Washington's Capital Bikeshare until 2020."""

from jaxnet.io.formats.matching import Format, by_names
from jaxnet.io.sources.layout import Layout

# London's newer files have these columns too, so they say nothing of the order of day and month.
_TRIPS = Layout(
    name="bike share", time=("Start date",), source=("Start station number",), destination=("End station number",)
)

FORMAT = Format(by_names(_TRIPS))
