import json

import jax
import numpy as np
import pytest
from levels import assert_level
from memory import peak_below

import jaxnet
from jaxnet.detection.assessment import assess
from jaxnet.detection.noise import Noise
from jaxnet.detection.resampling import Sampler
from jaxnet.detection.score import large as large_scores
from jaxnet.detection.score.large import LargeScores
from jaxnet.detection.score.p_value import p_value
from jaxnet.detection.score.small import SmallScores
from jaxnet.estimation.mre import convex
from jaxnet.estimation.trials import Trial
from jaxnet.studies.simulation import CtuSize, ctu_case, simulate, sparse_case, with_gaps

SIZE = CtuSize(20, 150, 450, 0, 0)


def noise_of(window, baseline, meter_error=0.0):
    return Noise(Trial(window, baseline, 0).problem(), meter_error)


def test_the_devices_draws_calibrate_windows_drawn_on_the_host():
    window, baseline = with_gaps(ctu_case(0, SIZE, False), 0.05, 1)[:2]
    noise = noise_of(window, jaxnet.Rates(baseline, window.nodes, history=60), 0.02)
    scores, clean = LargeScores(noise, jax.devices()[0]), Sampler(noise, 1).residuals(160)
    alarms = sum(p_value(scores, residual, 19, seed) <= 0.2 for seed, residual in enumerate(clean.T))
    assert_level(alarms, 160, 0.2)


def test_the_sparse_steps_give_the_dense_ones_answers():
    noise = noise_of(*ctu_case(0, SIZE, False)[:2])
    large, small = (kind(noise, jax.devices()[0]) for kind in (LargeScores, SmallScores))
    np.testing.assert_allclose(large.variance, small.variance)
    np.testing.assert_allclose(large.solve(noise.residual), small.solve(noise.residual), atol=1e-3)
    exact = small.precision.information(noise.problem.matrix(large.cells))
    assert np.abs(np.log(large.information.pairs / exact)).max() < 4 * (2 / 256) ** 0.5


def test_the_pair_score_sees_a_new_pair_that_neither_end_shows():
    rng, size = np.random.default_rng(0), 150
    baseline = np.zeros((size, size))
    for step in rng.choice(np.arange(2, size), 6, replace=False):
        baseline[np.arange(size), (np.arange(size) + step) % size] = 20.0
    scores = LargeScores(noise_of(*simulate(rng, baseline, baseline, 20, meters=0)[:2]), jax.devices()[0])
    # Each end is 3.3 deviations high, as some meter is in a quarter of clean windows.
    residual = np.zeros(2 * size)
    residual[[0, size + 1]] = 3.3 * np.sqrt(120 / 20)
    statistics = scores.statistics(residual, 999, 0)
    _, usual_pairs, nodes, new_pairs, _ = (statistics >= statistics[:, :1]).mean(axis=1)
    assert new_pairs < 0.05 and min(usual_pairs, nodes) > 0.15


def test_a_large_change_does_not_hide_a_small_one():
    baseline = ctu_case(0, SIZE, False).baseline
    hub, quiet = int(baseline.sum(1).argmax()), np.argsort(baseline.sum(0) + baseline.sum(1))[40:42]
    rates = baseline.copy()
    rates[hub] *= 3
    rates[quiet[0], quiet[1]] += 8
    window = simulate(np.random.default_rng(0), baseline, rates, 20, 0.0, meters=10).observations
    found = {(s.kind, s.source, s.destination) for s in assess(window, baseline, 0.01, 0).suspects}
    assert found == {("node", hub, None), ("pair", *quiet)}


@pytest.mark.slow
def test_nothing_takes_memory_in_the_square_of_the_nodes(tmp_path):
    # One boolean for each pair would be 400 MB.
    window, baseline = sparse_case(0, 20_000, pairs_each=1, bins=3, raised={(5, 77): 200.0})
    with peak_below(300):
        result = jaxnet.detect(window, baseline, draws=19)
        jaxnet.write_report(result, tmp_path / "report.html")
        assert result.estimate.sparse_rates[5, 77] > 100
    assert result.estimate.converged and result.psi > 0
    assert (result.suspects[0].source, result.suspects[0].destination) == (5, 77)
    with pytest.raises(jaxnet.InputError, match="every pair"):
        jaxnet.estimate(window, baseline, "mlem")


@pytest.mark.slow
def test_the_main_job_on_darpa_converges_without_cvxpy(cli, data, monkeypatch):
    records = data / "darpa1998/connections.parquet"
    monkeypatch.delattr(convex, "solve_listed")
    cli("learn", records, "--bin", "1h", "--max-nodes", 5000, "--to", "1998-06-29", "--out", "rates.csv")
    period = ["--from", "1998-06-29T08:00", "--to", "1998-06-30T04:00"]
    result = json.loads(cli("detect", records, "--baseline", "rates.csv", "--observe", 0, "--json", *period).out)
    assert result["converged"] and result["anomalous"] and result["p_value"] > 0
    assert result["suspects"][0]["destination"] == "172.16.114.50"


def test_a_rise_at_one_end_is_no_hidden_node_where_the_other_ends_are_not_metered():
    baseline = ctu_case(0, SIZE, False).baseline
    egress = simulate(np.random.default_rng(0), baseline, baseline, 20, meters=0).observations.egress
    egress[:, 70] += 30
    first = assess(jaxnet.Observations(egress), baseline, 0.05, 0).suspects[0]
    assert first.source == 70 and first.kind != "hidden"


@pytest.mark.slow
def test_conjugate_gradients_give_the_verdict_that_the_dense_core_gives(monkeypatch):
    window, baseline = sparse_case(0, 700, pairs_each=4, raised={(5, 77): 40.0})
    direct = assess(window, baseline, 0.05, 0)
    monkeypatch.setattr(large_scores, "_LARGEST_CORE", 0)
    iterative = assess(window, baseline, 0.05, 0)
    assert direct.p_value == iterative.p_value == 0.001
    assert [(s.source, s.destination) for s in iterative.suspects] == [(5, 77)]
    assert iterative.suspects[0].interval == pytest.approx(direct.suspects[0].interval, rel=1e-4)


def test_a_new_pair_is_found_from_links_alone():
    rng, baseline = np.random.default_rng(0), ctu_case(0, SIZE, False).baseline
    new = int(np.flatnonzero(baseline[9] == 0)[-1])
    cells = np.append(np.flatnonzero(baseline), 9 * SIZE.nodes + new)
    routes = np.zeros((200, baseline.size))
    routes[rng.integers(200, size=(4, len(cells))), cells] = 1
    counts = rng.poisson(np.append(baseline.ravel()[cells[:-1]], 6.0), (20, len(cells)))
    found = assess(jaxnet.Observations(flows=counts @ routes[:, cells].T, routes=routes), baseline, 0.05, 0)
    assert found.p_value <= 0.05 and (found.suspects[0].source, found.suspects[0].destination) == (9, new)
