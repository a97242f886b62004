from collections import Counter

import numpy as np
import pytest

from jaxnet.io.binning.counting import Cells, merged


@pytest.mark.parametrize("weight", [1.0, 2.5])
@pytest.mark.parametrize(("last_bin", "last_node"), [(2, 5), (2, 40_000), (10**6, 10**6), (10**9, 10**6)])
def test_cells_are_summed_in_order_however_wide_their_keys(weight, last_bin, last_node):
    rng = np.random.default_rng(0)
    bins = rng.choice([-3, 0, last_bin], 200)
    source, destination = rng.choice([0, 1, last_node], (2, 200)).astype(np.int32)
    expected = sorted(Counter(zip(bins, source, destination, strict=True)).items())
    cells = merged(Cells(bins, source, destination, np.full(200, weight), np.ones(200, np.int64)))
    assert list(zip(*cells, strict=True)) == [(*key, n * weight, n) for key, n in expected]
