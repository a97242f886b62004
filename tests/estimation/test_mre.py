import numpy as np
import pytest
from hard_problems import excess_over_cvxpy, hard_problem, objectives
from hypothesis import given
from hypothesis import strategies as st

import jaxnet
from jaxnet.estimation.mre import convex, hub, listed
from jaxnet.estimation.mre.sharing import share
from jaxnet.estimation.trials import Trial
from jaxnet.studies.simulation import CtuSize, ctu_case, paper_case, simulate, sparse_case, with_gaps

STARTS = ["cvxpy", "structured", "sparse"]


def test_the_compiled_solvers_reach_cvxpys_objective_on_hard_problems():
    for seed in range(60):
        assert max(excess_over_cvxpy(*hard_problem(seed, nodes=6)).values()) < 1e-6, seed


def test_the_sparse_programme_reaches_the_dense_objective_with_routes_pairs_hidden_nodes_and_gaps():
    window, baseline = with_gaps(ctu_case(1, CtuSize(6, 60, 170, 7, 19), True), 0.05, 0)[:2]
    window.egress[:, 3] = np.nan
    assert max(excess_over_cvxpy(window, baseline).values()) < 1e-6


def test_a_relay_is_not_sent_to_itself_through_the_hub():
    baseline = np.array([[0, 0, 0], [0, 0, 9.0], [0, 0, 0]])
    window = jaxnet.Observations([[5, 9, 0]], [[5, 0, 9]])
    fit = jaxnet.estimate(window, baseline, "mre", start="sparse")
    np.testing.assert_allclose(fit.rates, [[0, 0, 5], [5, 0, 4], [0, 0, 0]], atol=1e-6)


@pytest.mark.slow
def test_conjugate_gradients_give_the_start_that_the_dense_core_gives(monkeypatch):
    window, baseline = sparse_case(0, 700, pairs_each=4)
    direct = jaxnet.estimate(window, baseline, "mre")
    monkeypatch.setattr(listed, "_LARGEST_CORE", 0)
    iterative = jaxnet.estimate(window, baseline, "mre")
    assert direct.converged and iterative.converged
    assert objectives(window, baseline, iterative.rates)[0] == pytest.approx(
        objectives(window, baseline, direct.rates)[0]
    )
    np.testing.assert_allclose(iterative.rates[baseline.nonzero()], direct.rates[baseline.nonzero()], atol=1e-3)


@given(st.integers(0, 10_000), st.sampled_from([0.0, 0.3, 0.9]))
def test_shared_traffic_adds_up_on_allowed_pairs_or_names_who_is_stuck(seed, forbidden):
    rng = np.random.default_rng(seed)
    allowed = (rng.random((8, 8)) >= forbidden) & ~np.eye(8, dtype=bool)
    truth = rng.lognormal(0, 2, (8, 8)) * (rng.random((8, 8)) < 0.3)
    traffic = np.concatenate([truth.sum(1), truth.sum(0)])
    rates, stuck = share(traffic, lambda cells: allowed.ravel()[cells], 1e-11)
    sums = np.concatenate([rates.dense.sum(1), rates.dense.sum(0)])
    assert not rates.dense[~allowed].any() and (rates.values > 0).all() and (sums <= traffic + 1e-9).all()
    assert bool(len(stuck)) != np.allclose(sums, traffic, rtol=0, atol=1e-9)


@pytest.mark.parametrize("start", STARTS)
def test_a_small_weight_does_not_switch_the_start_off(start):
    baseline = np.zeros((6, 6))
    baseline[0, 1] = baseline[2, 3] = 10.0
    # The second meter pins 2 -> 3, so only the faint pair can explain the first.
    routes = [[(0, 1, 0.02), (2, 3)], [(2, 3)]]
    for window in (
        jaxnet.Observations(flows=[[0.2 * 30]], routes=[[(0, 1, 0.2)]], nodes=range(6)),
        jaxnet.Observations(flows=[[0.02 * 30 + 10, 10]], routes=routes, nodes=range(6)),
    ):
        assert jaxnet.estimate(window, baseline, "mre", start=start).rates[0, 1] == pytest.approx(30, abs=1e-4)


@pytest.mark.parametrize("start", STARTS)
def test_scaling_a_meter_with_its_weights_leaves_the_start_alone(start):
    window, baseline = paper_case(2, "rates")[:2]
    factors = np.array([1e-3, 1e4])
    rescaled = jaxnet.Observations(
        window.egress, window.ingress, window.flows * factors, window.routes * factors[:, None]
    )
    first, second = (jaxnet.estimate(each, baseline, "mre", start=start).rates for each in (window, rescaled))
    np.testing.assert_allclose(first, second, atol=1e-4)


def test_the_bike_days_that_lose_most_traffic_are_solved_without_cvxpy(data, monkeypatch):
    trips = data / "bay_bikeshare_2014/trips.parquet"
    baseline = jaxnet.learn(jaxnet.read(trips, "1d", since="2014-09-01", until="2014-12-01"))
    december = jaxnet.read(trips, since="2014-12-01", observe=0, baseline=baseline)
    monkeypatch.delattr(convex, "solve_listed")
    days = [december[day - 1 : day] for day in (3, 11, 15, 16, 17, 19, 23, 24, 25, 26, 30, 31)]
    assert all(fit.converged for fit in jaxnet.estimate_many(days, baseline, "mre"))


@pytest.mark.parametrize("observed", [0.45, 0.9])
def test_many_observed_pairs_take_few_solves(observed):
    rng = np.random.default_rng(0)
    baseline = ctu_case(0, CtuSize(5, 60, 170, 0, 0), False).baseline
    window = simulate(rng, baseline, baseline, 5, observed, 0, rng.lognormal(0, 2, (2, 60))).observations
    solves = []
    hub.solve(Trial(window, baseline, 0).problem(), lambda each: solves.append(1) or convex.solve_listed(each))
    assert 1 <= len(solves) <= (3 if observed < 0.5 else 1)
