"""Advice on which pairs to observe."""

import numpy as np
from helpers import within_binomial

import jaxnet
from jaxnet.detection.assessment import assess
from jaxnet.studies.simulation import paper_case, simulate


def test_the_advised_detectable_change_is_detected():
    case = paper_case(0)
    advice = jaxnet.advise(case.baseline, 6)
    assert len(set(advice.pairs)) == 6 and np.nanmax(advice.detectable_after - advice.detectable) < 1e-6
    rates, rng = case.baseline.copy(), np.random.default_rng(0)
    rates[4, 5] += advice.detectable[4, 5]
    windows = [simulate(rng, case.baseline, rates, 100, meters=0).observations for _ in range(60)]
    alarms = sum(assess(window, case.baseline, 0.05, 0, explain=False).p_value <= 0.05 for window in windows)
    assert within_binomial(alarms, len(windows), 0.75, 0.9)
