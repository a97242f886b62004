"""Which bins a data set covers, and how wide they are if nobody said."""

from datetime import timedelta

import numpy as np

from jaxnet.core.arrays import Bools, Ints
from jaxnet.core.clock import format_width
from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_BINS, MAX_READINGS
from jaxnet.io.account import Account
from jaxnet.io.binning.clock import Clock
from jaxnet.io.settings import Settings

STRAY = "stray time"
# What makes a row stray. These are all judgements.
_GAP_BINS = 20  # a longer silence parts the rows into groups
_FEW_ROWS = 2  # a group is small with no more rows than this,
_FEW_SHARE = 1e-3  # or no more than this share of them,
_LARGE_PARTS = 3  # unless it holds more than one part in this many
_BULK_SHARE = 0.6  # where the large groups hold less, the data is just sparse and nothing is stray
# Times whose common step is this many times finer than their least gap are not on a grid. A judgement.
_UNEVEN = 10
# A poll within one part in this many of a bin before its end counts as on that edge. A judgement.
EDGE_PARTS = 10


class Dates:
    """--from and --to on the clock's axis, and the extent of all rows, within them or not."""

    def __init__(self, settings: Settings, clock: Clock) -> None:
        self.clock = clock
        self.since, self.until = (
            None if edge is None else clock.place(edge) for edge in (settings.since, settings.until)
        )
        if self.since is not None and self.until is not None and self.since >= self.until:
            raise InputError(
                f"--from {settings.since} is not before --to {settings.until}; --to is excluded, so give a later one"
            )
        if any(edge is not None and clock.edge(clock.bins(edge)) != edge for edge in (self.since, self.until)):
            clock.account.warn("--from or --to falls inside a bin, which then holds only part of its traffic.")
        self.earlier = False  # whether any row came before --from
        self.later = False  # or from --to on

    def holds(self, axis: Ints) -> Bools:
        early = axis < self.since if self.since is not None else np.zeros(len(axis), bool)
        late = axis >= self.until if self.until is not None else np.zeros(len(axis), bool)
        self.earlier |= bool(early.any())
        self.later |= bool(late.any())
        return ~(early | late)

    def span(self, bins: Ints, rows: Ints, account: Account, keep_strays: bool = False) -> range:
        """The bins from the first row to the last, or to --from and --to where the data goes on past them.

        A few rows far from all the others would stretch the axis with empty bins, so they are left out.
        """
        if not len(bins) and not (self.earlier and self.later):
            advice = "check --from and --to" if self.earlier or self.later else "check the input"
            raise InputError(f"no rows are left to count; {advice}. {account.summary()}")
        first, last = _bulk(bins, rows) if len(bins) else (0, 0)
        if self.since is not None:
            first = int(self.clock.bins(self.since) if self.earlier else bins.min())
        if self.until is not None:
            last = int(self.clock.bins(self.until - 1) if self.later else bins.max())
        stray = (bins < first) | (bins > last)
        if stray.any():
            when = self.clock.start(int(bins[stray][0])).isoformat()
            fate = "kept" if keep_strays else "left out"
            account.warn(
                f"{rows[stray].sum()} row(s) with stray times far from the rest, "
                f"such as {when}, were {fate}; --from and --to set the period."
            )
            if keep_strays:
                return range(int(bins.min()), int(bins.max()) + 1)
            account.take_back(STRAY, rows[stray].sum())
        return range(first, last + 1)


def _bulk(bins: Ints, rows: Ints) -> tuple[int, int]:
    """The first and last bin that is not stray: the large groups, and what lies within half their length of them."""
    occupied, index = np.unique(bins, return_inverse=True)
    starts = np.flatnonzero(np.diff(occupied, prepend=occupied[0] - _GAP_BINS - 1) > _GAP_BINS)
    stops = np.append(starts[1:], len(occupied))
    sizes = np.add.reduceat(np.bincount(index, rows), starts)
    total = sizes.sum()
    large = np.flatnonzero((sizes > max(_FEW_ROWS, _FEW_SHARE * total)) | (_LARGE_PARTS * sizes > total))
    if not len(large) or sizes[large].sum() < _BULK_SHARE * total:
        return int(occupied[0]), int(occupied[-1])
    first = occupied[starts[large[0]]]
    last = occupied[stops[large[-1]] - 1]
    reach = (last - first) // 2 + _GAP_BINS
    near = occupied[(occupied >= first - reach) & (occupied <= last + reach)]
    return int(near[0]), int(near[-1])


def check_size(span: range, meters: int, clock: Clock) -> None:
    if len(span) > MAX_BINS or len(span) * meters > MAX_READINGS:
        raise InputError(
            f"the data runs from {clock.start(span[0]).isoformat()} to "
            f"{clock.start(span[-1]).isoformat()}: {len(span):,} bins of "
            f"{format_width(clock.width)} for {meters:,} meters. "
            f"The limits are {MAX_BINS:,} bins and {MAX_READINGS:,} readings; "
            "give a longer --bin, a period with --from and --to, or fewer nodes with --max-nodes"
        )


def natural_width(seconds: Ints) -> timedelta | None:
    """The spacing of data that is already binned; None for a single bin."""
    steps = np.diff(np.unique(seconds))
    if not len(steps):
        return None
    step = int(np.gcd.reduce(steps))
    if step <= 3600 and steps.min() >= 23 * 3600:  # days across a clock change
        step = 86_400 * round(steps.min() / 86_400)
    elif _UNEVEN * step < steps.min():
        raise InputError("the rows are not evenly spaced in time; give the bins' width with --bin, such as --bin 5m")
    return timedelta(seconds=step)
