import numpy as np
import pytest

import jaxnet

SENT, RECEIVED = np.array([10.0, 40, 25, 5, 20]), np.array([3.0, 1, 4, 2, 6])
GRAVITY = np.outer(SENT, RECEIVED) * (1 - np.eye(5))
UNEVEN = GRAVITY * np.random.default_rng(0).uniform(0.5, 1.5, (5, 5))
LINK = [(0, 1), (2, 4, 0.5), (3, 1)]


def link_load(rates):
    return rates[0, 1] + 0.5 * rates[2, 4] + rates[3, 1]


def tomogravity(*tables, **more):
    return jaxnet.estimate(jaxnet.Observations(*tables, **more), None, method="tomogravity")


def test_traffic_that_follows_gravity_is_recovered_from_its_totals():
    fit = tomogravity([GRAVITY.sum(1)], [GRAVITY.sum(0)], nodes=list("abcde"))
    np.testing.assert_allclose(fit.rates, GRAVITY, rtol=1e-6)
    assert (fit.converged, fit.nodes, fit.notes, fit.epsilon) == (True, list("abcde"), [], None)
    assert "tomogravity" in str(fit) and len(fit.to_frame()) == 20


def test_links_and_observed_pairs_are_met_and_lower_the_error():
    fit = tomogravity([UNEVEN.sum(1)], [UNEVEN.sum(0)], [[link_load(UNEVEN)]], [LINK], [(1, 2)], [[UNEVEN[1, 2]]])
    np.testing.assert_allclose([fit.rates.sum(1), fit.rates.sum(0)], [UNEVEN.sum(1), UNEVEN.sum(0)], rtol=1e-6)
    assert (link_load(fit.rates), fit.rates[1, 2]) == pytest.approx((link_load(UNEVEN), UNEVEN[1, 2]))
    assert np.linalg.norm(fit.rates - UNEVEN) < np.linalg.norm(fit.baseline - UNEVEN)


def test_the_sparse_steps_of_a_large_network_agree_with_the_dense_ones(monkeypatch):
    # The totals do not balance, so that every sweep of the mending is run.
    arguments = [UNEVEN.sum(1)], [1.2 * UNEVEN.sum(0)], [[link_load(UNEVEN), np.nan]], [LINK, LINK], [(1, 2)], [[9.0]]
    dense = tomogravity(*arguments).rates
    monkeypatch.setattr("jaxnet.estimation.tomogravity.SMALL_NETWORK", 0)
    np.testing.assert_allclose(tomogravity(*arguments).rates, dense, rtol=1e-9)


def test_an_unknown_total_is_not_zero():
    egress, ingress = np.tile(GRAVITY.sum(1), (2, 1)), np.tile(GRAVITY.sum(0), (2, 1))
    egress[:, 1] = ingress[0, 3] = np.nan
    np.testing.assert_allclose(tomogravity(egress, ingress).rates, GRAVITY, rtol=1e-6)
    one_side = tomogravity(None, ingress).rates
    np.testing.assert_allclose(one_side.sum(0), GRAVITY.sum(0), rtol=1e-6)
    assert (one_side.sum(1) > 0).all()


def test_links_alone_say_which_pairs_are_guesses():
    fit = tomogravity(flows=[[50.0]], routes=[LINK], nodes=range(5))
    assert link_load(fit.rates) == pytest.approx(50)
    assert "17 pair(s) pass through no meter" in fit.notes[0]


def test_totals_that_do_not_balance_get_a_note():
    assert "miss a meter" in tomogravity([GRAVITY.sum(1)], [2 * GRAVITY.sum(0)]).notes[0]


def test_no_readings_is_a_failure():
    fit = tomogravity(np.full((2, 3), np.nan))
    assert fit.failed and not fit.converged and fit.stop_reason is jaxnet.StopReason.NO_READINGS


def test_a_batch_needs_no_baseline_and_detect_refuses_it():
    window = jaxnet.Observations([GRAVITY.sum(1)], [GRAVITY.sum(0)])
    fits = jaxnet.estimate_many([window, window], None, "tomogravity")
    np.testing.assert_allclose([fit.rates for fit in fits], [GRAVITY, GRAVITY], rtol=1e-6)
    with pytest.raises(jaxnet.InputError, match="estimate alone"):
        jaxnet.detect(window, GRAVITY, method="tomogravity")
    with pytest.raises(jaxnet.InputError, match="3,500 nodes"):
        tomogravity(np.ones((1, 3501)))


def beside_a_big_pair(big):
    rates = np.zeros((1, 6, 6))
    rates[0, :4, :4] = [[0, 9, 1, 1], [1, 0, 1, 9], [9, 1, 0, 1], [1, 1, 9, 0]]
    rates[0, 4, 5] = big
    return rates.sum(2), rates.sum(1)


@pytest.mark.parametrize("big", [30, 3e6, 3e9])
def test_a_quiet_link_is_met_beside_a_big_pair(big):
    egress, ingress = beside_a_big_pair(big)
    fit = tomogravity(egress, ingress, [[18.0]], [[(0, 1), (1, 3)]])
    assert fit.rates[0, 1] + fit.rates[1, 3] == pytest.approx(18, rel=1e-3)
    np.testing.assert_allclose([fit.rates.sum(1), fit.rates.sum(0)], [egress[0], ingress[0]], rtol=1e-2)
    assert not fit.notes


def test_a_quiet_link_that_cannot_be_met_gets_a_note_beside_a_big_pair():
    assert "miss a meter" in tomogravity(*beside_a_big_pair(3e6), [[40.0]], [[(0, 1), (1, 3)]]).notes[0]


@pytest.mark.parametrize("unit", [1e-5, 1e6])
@pytest.mark.parametrize("totals", [([UNEVEN.sum(1)], [UNEVEN.sum(0)]), (None, None)], ids=["totals", "links alone"])
def test_a_links_unit_does_not_matter(unit, totals):
    def rates(scale):
        routes = [[(0, 1, scale), (2, 4, scale / 2), (3, 1, scale)], [(0, 1), (4, 2)]]
        flows = [[scale * link_load(UNEVEN), UNEVEN[0, 1] + UNEVEN[4, 2]]]
        return tomogravity(*totals, flows, routes, nodes=range(5)).rates

    np.testing.assert_allclose(rates(unit), rates(1.0), rtol=1e-8)


def test_a_busy_link_does_not_move_the_pairs_of_other_links():
    routes = [[(0, 1), (1, 2)], [(1, 2), (2, 0)], [(3, 4), (4, 3)]]
    quiet, busy = (tomogravity(flows=[[18.0, 30.0, load]], routes=routes).rates for load in (20.0, 1e7))
    np.testing.assert_allclose(busy[[0, 1, 2], [1, 2, 0]], quiet[[0, 1, 2], [1, 2, 0]])
