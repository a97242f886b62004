"""Which rows tell of a flow that another interface, router or host has told of already.

Two reporters cut one flow into rows at different moments, so rows cannot be matched one to one. Instead, the rows with
the same addresses and ports that follow each other closely make a stretch, and only its first reporter is believed.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxnet.core.arrays import Bools, Ints
from jaxnet.io.account import Account
from jaxnet.io.columns.times import SECOND
from jaxnet.io.rows.kinds import join, take

# AWS says that a row's start and end may be off by up to a minute. The other reporters' are closer.
_SLACK = 60 * SECOND
# 32 MB, and a pass over them for each batch. A judgement.
_MOST_STRETCHES = 1_000_000


class Stretches(NamedTuple):
    """Times during which a reporter saw a flow. Flows and reporters are given as hashes."""

    flow: Ints
    reporter: Ints
    start: Ints
    end: Ints


class Sightings:
    """Remembers the latest stretches, from batch to batch and from file to file."""

    def __init__(self) -> None:
        self._known = Stretches(*np.zeros((2, 0), np.uint64), *np.zeros((2, 0), np.int64))
        self._forgotten_until: int | None = None
        self._reporters: set[int] = set()  # enough of them to know whether there are several

    def repeats(self, rows: Stretches, account: Account) -> Bools:
        """Which rows belong to a stretch of another reporter's."""
        if not len(rows.flow):
            return np.zeros(0, bool)
        self._warn_if_forgotten(rows, account)
        is_met_again = pd.Series(self._known.flow).isin(rows.flow).to_numpy()
        stretches, stretch_of = _joined_up(join([take(self._known, is_met_again), rows]))
        self._remember(join([take(self._known, ~is_met_again), stretches]))
        return np.asarray(stretches.reporter[stretch_of[-len(rows.flow) :]] != rows.reporter)

    def _remember(self, stretches: Stretches) -> None:
        if len(stretches.flow) > _MOST_STRETCHES:
            until = int(np.quantile(stretches.end, 0.25))  # a quarter at once, so that this is seldom done
            self._forgotten_until = max(until, self._forgotten_until or until)
            stretches = take(stretches, stretches.end > until)
        self._known = stretches

    def _warn_if_forgotten(self, rows: Stretches, account: Account) -> None:
        self._reporters = set(sorted(self._reporters | {int(rows.reporter.min()), int(rows.reporter.max())})[:2])
        if self._forgotten_until is None or len(self._reporters) < 2:
            return
        if rows.end.min() <= self._forgotten_until:
            account.warn(
                f"Only the latest {_MOST_STRETCHES:,} flows are remembered, and some rows go back further, so a flow "
                "seen at two places may count twice. Give the rows in order of time, or one reporter's alone."
            )


def _joined_up(parts: Stretches) -> tuple[Stretches, Ints]:
    """The stretches that these parts make, each with the reporter of its first part, and the stretch of each part."""
    order = np.lexsort((parts.start, parts.flow))
    flow, _, start, end = take(parts, order)
    reached = pd.Series(end).groupby(flow, sort=False).cummax().to_numpy()
    opens = np.append(True, (flow[1:] != flow[:-1]) | (start[1:] > reached[:-1] + _SLACK))
    firsts = np.flatnonzero(opens)
    stretch_of = np.empty(len(order), np.int64)
    stretch_of[order] = np.cumsum(opens) - 1
    reporter = parts.reporter[np.minimum.reduceat(order, firsts)]
    return Stretches(flow[firsts], reporter, start[firsts], np.maximum.reduceat(end, firsts)), stretch_of
