"""What every report has."""

from typing import Literal, NamedTuple, TypeAlias

from matplotlib.figure import Figure

HeaderStyle: TypeAlias = Literal["alarm", "calm", "unknown"]


class Page(NamedTuple):
    """The values that templates/page.html lays out, and the template that extends it."""

    template: str
    header_style: HeaderStyle
    headline: str
    scope: str  # which bins the page is about
    lead: str  # the main finding, or nothing
    body: dict[str, object]  # the values that only `template` uses
    figures: dict[str, Figure]  # any of `timeline`, `network` and `heat`
    notes: list[str]


def header_style(*, judged: bool, alarm: bool) -> HeaderStyle:
    if not judged:
        return "unknown"
    return "alarm" if alarm else "calm"
