"""Flows that are shared among bins under --volume. Each is logged when it ends, which may be long after its first."""

import numpy as np

from jaxnet.core.arrays import Bools, Ints
from jaxnet.io.account import Account
from jaxnet.io.joins.leaps import Occupied
from jaxnet.io.rows.kinds import Rows, counted

TOO_LATE = (
    "Some traffic of long flows fell in bins that were already closed, and was left out; "
    "--grace keeps bins open for longer."
)
_BEFORE_THE_LOG = (
    "Some flows began before the log did. The bins before the first flow ended lack all other traffic, "
    "and were left out; --from includes them."
)
# Bins before any flow ended are outside the log if they have under this share of the later ones' flows. A judgement.
_THIN = 0.5


def first_logged_bin(shares: Occupied, ends: Occupied, first: int, account: Account) -> int:
    """Where a new monitor begins, so that it does not learn from a few long flows alone. `first` has a share."""
    later_ends = ends.between(first, np.inf).bins
    if not len(later_ends) or later_ends[0] == first:
        return first
    logged_from = int(later_ends[0])
    before = shares.between(first, logged_from - 1).rows
    if np.median(before) >= _THIN * np.median(shares.between(logged_from, np.inf).rows):
        return first
    account.warn(_BEFORE_THE_LOG)
    return logged_from


def ends_after(rows: Rows, bins: Ints, last_seen: float) -> Bools:
    """Which shares are of flows that no earlier run can have read. A flow's last share is the one that counts."""
    lasts = np.flatnonzero(counted(rows))
    ends = np.append(bins[lasts], bins[-1:])
    return ends[np.searchsorted(lasts, np.arange(len(bins)))] > last_seen
