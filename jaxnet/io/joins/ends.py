"""Whether the input's last bin is whole."""

import numpy as np

from jaxnet.core.arrays import Ints

# These are all judgements.
_GRID_FILLING = 0.5  # times that fill this share of the multiples of their common step are those of finer bins
_USUAL_GAPS = 5  # records at random times leave a longer gap than so many usual ones in 0.7% of bins
_LONGEST_GAP_SHARE = 1 / 3  # of a bin


def reaches_end(times: Ints, start: int, end: int) -> bool:
    """`times` are those of the rows in the bin from `start` to `end`, and of some before it."""
    moments = np.unique(times[times < end])
    inside = moments[moments >= start]
    if not len(inside):
        return False
    width = end - start
    step = int(np.gcd.reduce(np.append(moments - start, width)))
    left = end - int(inside[-1])
    covered = int(inside[-1]) - start + step
    if len(inside) * step >= _GRID_FILLING * covered:
        return left <= step
    return left <= max(step, min(_USUAL_GAPS * covered / len(inside), _LONGEST_GAP_SHARE * width))
