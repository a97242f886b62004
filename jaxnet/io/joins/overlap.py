"""Which rows of an earlier run a source has again, as when a log has grown, been rotated or been exported anew.

Equal rows alone prove nothing, since a log may well hold the same row twice, on both sides of a cut.
"""

import numpy as np
import pandas as pd

from jaxnet.core.arrays import Bools, Ints
from jaxnet.io.joins.carry import Segment
from jaxnet.io.rows.kinds import Events, Rows

# These are all judgements.
_SHARE_IN_COMMON = 0.8  # of the rows in a period that both cover
_LEAST_DISTINCT_ROWS = 3  # for a match to be no chance; one in the middle of a source needs
_LEAST_INNER_ROWS = 8
_MOST_ALIGNMENTS = 100  # that are tried; there are more only within a flood of equal rows


def repeated(earlier: Segment, later: Segment) -> Bools:
    """Of the earlier rows, those that the later ones stand in for."""
    if not len(later.rows.micros):
        return np.zeros(len(earlier.rows.micros), bool)
    old = row_hashes(earlier.rows)
    new = row_hashes(later.rows)
    if not isinstance(earlier.rows, Events):
        return np.isin(old, new)  # a meter has one reading at a time
    in_both = _in_both(old, new)
    if _cover_one_period(earlier.rows.micros, later.rows.micros, in_both):
        return in_both | _rewritten(earlier.rows.micros, later.rows.micros)
    return _in_same_order(old, new, is_same_source=earlier.source == later.source)


def row_hashes(rows: Rows) -> Ints:
    keys = [rows.source, rows.destination, rows.weight] if isinstance(rows, Events) else [rows.meter]
    table = pd.DataFrame(dict(enumerate([rows.micros, *keys]))).astype({1: np.int64})
    return pd.util.hash_pandas_object(table, index=False).to_numpy()


def _in_both(old: Ints, new: Ints) -> Bools:
    """A row that is there three times before and twice now is marked twice."""
    occurrence = pd.Series(old).groupby(old).cumcount().to_numpy()
    ordered = np.sort(new)
    return occurrence < np.searchsorted(ordered, old, "right") - np.searchsorted(ordered, old)


def _cover_one_period(old: Ints, new: Ints, in_both: Bools) -> bool:
    """A source that only goes on from the earlier one shares no more than its last moment."""
    last = min(old.max(), new.max())
    inside = (old > new.min()) & (old < last)
    if inside.any():
        return bool(in_both[inside].mean() >= _SHARE_IN_COMMON)
    # Either may have begun in the middle of this moment's rows.
    first = (old == new.min()) & (old < last)
    common = np.count_nonzero(in_both[first])
    is_enough = common >= _LEAST_DISTINCT_ROWS or common == np.count_nonzero(old < last)
    fewer = min(np.count_nonzero(first), np.count_nonzero(new == new.min()))
    return bool(common and is_enough and common >= _SHARE_IN_COMMON * fewer)


def _rewritten(old: Ints, new: Ints) -> Bools:
    """The last moment's counts may have been brought up to date, and the last line may have been half written."""
    last = old == old.max()
    if np.count_nonzero(new == old.max()) < np.count_nonzero(last):
        last[:] = False
    last[-1] |= new.max() >= old.max() and new.min() < old[-1]
    return last


def _in_same_order(old: Ints, new: Ints, is_same_source: bool) -> Bools:
    """Where all rows have one time, only their order can show that one source runs into the other."""
    found = np.zeros(len(old), bool)
    starts = [(int(at), 0) for at in np.flatnonzero(old == new[0])[:_MOST_ALIGNMENTS]]
    starts += [(0, int(at)) for at in np.flatnonzero(new == old[0])[:_MOST_ALIGNMENTS] if at]
    for old_start, new_start in starts:
        length = min(len(old) - old_start, len(new) - new_start)
        match = slice(old_start, old_start + length)
        if not np.array_equal(old[match], new[new_start : new_start + length]):
            continue
        is_varied = len(np.unique(old[match])) >= _LEAST_DISTINCT_ROWS
        has_grown = is_same_source and old_start == new_start == 0 and length == len(old)
        if has_grown or (is_varied and (new_start == 0 or length >= _LEAST_INNER_ROWS)):
            found[match] = True
            break
    return found
