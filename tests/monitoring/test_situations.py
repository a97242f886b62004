import numpy as np
import pytest
from situations import SITUATIONS


@pytest.mark.parametrize("records", [True, False], ids=["records", "totals"])
@pytest.mark.parametrize("situation", SITUATIONS, ids=lambda situation: situation.__name__)
@pytest.mark.slow
def test_a_situation_gives_its_right_result(situation, records):
    assert situation(np.random.default_rng(0), records) == []
