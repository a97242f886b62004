"""The methods that the score test is compared with."""

import numpy as np
import pytest

from jaxnet.studies import COMPARATORS, comparators
from jaxnet.studies.simulation import paper_case


@pytest.mark.parametrize("name", COMPARATORS)
def test_comparators_score_an_anomaly_above_a_clean_window(name):
    clean, anomalous = (
        COMPARATORS[name](paper_case(4, scenario, observed=0.5, size=4)) for scenario in ("clean", "rates")
    )
    assert anomalous.score > clean.score


def test_tomogravity_meets_the_totals():
    case = paper_case(0, "rates", observed=0.2)
    rates = comparators.tomogravity(case).rates
    np.testing.assert_allclose(rates.sum(1), case.observations.egress.mean(0), rtol=0.02)
    np.testing.assert_allclose(rates.ravel()[case.observations.cells], case.pair_means.ravel()[case.observations.cells])
