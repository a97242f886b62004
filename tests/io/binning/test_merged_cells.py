from collections import Counter

import numpy as np
import pytest

from jaxnet.io.binning import counting
from jaxnet.io.binning.counting import Cells, Tally, merged


@pytest.mark.parametrize("weight", [1.0, 2.5])
@pytest.mark.parametrize(("last_bin", "last_node"), [(2, 5), (2, 40_000), (10**6, 10**6), (10**9, 10**6)])
def test_cells_are_summed_in_order_however_wide_their_keys(weight, last_bin, last_node):
    rng = np.random.default_rng(0)
    bins = rng.choice([-3, 0, last_bin], 200)
    source, destination = rng.choice([0, 1, last_node], (2, 200)).astype(np.int32)
    expected = sorted(Counter(zip(bins, source, destination, strict=True)).items())
    cells = merged(Cells(bins, source, destination, np.full(200, weight), np.ones(200, np.int64)))
    assert list(zip(*cells, strict=True)) == [(*key, n * weight, n) for key, n in expected]


@pytest.mark.parametrize("disorder", [0, 3, 100])
def test_a_tally_sums_batches_however_late_their_rows(disorder, monkeypatch):
    monkeypatch.setattr(counting, "_MERGE_AT", 20)
    rng = np.random.default_rng(0)
    bins = np.arange(2000) // 50 - rng.integers(disorder + 1, size=2000)
    source, destination = rng.integers(3, size=(2, 2000), dtype=np.int32)
    tally = Tally()
    for rows in np.split(np.arange(2000), np.sort(rng.integers(2000, size=60))):
        tally.add(bins[rows], source[rows], destination[rows], np.ones(len(rows)))
    expected = sorted(Counter(zip(bins, source, destination, strict=True)).items())
    found = [cell for before in (10, np.inf) for cell in zip(*tally.pop(before), strict=True)]
    assert found == [(*key, n, n) for key, n in expected]
