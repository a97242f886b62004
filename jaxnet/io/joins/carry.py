"""What one run's input hands on to the next."""

from dataclasses import dataclass, field
from typing import NamedTuple

from jaxnet.io.rows.kinds import Rows


class Segment(NamedTuple):
    """The latest rows of one source, in the source's order."""

    source: str
    rows: Rows


@dataclass
class Carry:
    """Times are on the axis of the input's clock, in microseconds."""

    # Those of the bins that are open or may be judged again, some rows before them, and any whose time is in doubt.
    segments: list[Segment] = field(default_factory=list)
    names: list[str] = field(default_factory=list)  # of the nodes or meters that the rows give by number
    judged_digest: str = ""  # of the rows from which the bins that may be judged again were made
    newest: int | None = None  # the time of the latest row that was believed,
    read_at: float = 0.0  # and when that was read, in seconds by the machine's clock
    is_zoned: bool = False  # whether the times say where on earth they are
    closed_by_clock: bool = False  # whether that is how the latest bins were closed
    delay: int = 0  # the longest that rows have been known to take to arrive
    usual_rows: float = 0.0  # in a bin that has any
    longest_gap: int = 0  # in bins, between rows that were believed
    series: dict[str, list[int]] = field(default_factory=dict)  # a Prometheus server's `SeriesCounts`
