"""Baselines and states that release e4b5c69 wrote open whole, and go on as they did in it."""

import gzip
from datetime import timedelta

import numpy as np
import pytest
from first_release import read_json
from format_1_traffic import FOLDER, NODES, SAVED_AT, observations, outline, printed_outlines

import jaxnet

RECORDED = read_json(FOLDER / "going_on.json")
BASELINES = RECORDED["baselines"]
MODEL_STATES = RECORDED["states with a model"]
RATE_STATES = RECORDED["states with rates"]
COMMAND_STATES = RECORDED["states of the command"]
STATES = MODEL_STATES | RATE_STATES

# Allows for sums in another order, and for tables in single precision.
ROUNDING = 1e-6
# A later release may learn and judge better, so its forecasts may part from the recorded ones by this share.
LATER_MODEL = 0.05
# Alpha is 0.01 or 0.05. A p-value outside this range stays on its side under other draws or a better calibration.
IN_DOUBT = (0.002, 0.15)


@pytest.fixture(params=["as written", "saved again"])
def stored(request, tmp_path):
    """Gives the path of a file of the release, or of what the code under test saves after opening that file."""

    def path_of(name):
        path = tmp_path / f"{name}.npz"
        path.write_bytes(gzip.decompress((FOLDER / f"{name}.npz.gz").read_bytes()))
        with np.load(path) as archive:
            assert archive["format_version"] == 1
        if request.param == "saved again":
            kind = jaxnet.Baseline if name in BASELINES else jaxnet.Monitor
            kind.load(path).save(path)
        return path

    return path_of


def near(number, share):
    return None if number is None else pytest.approx(number, rel=share, abs=0)


def is_clear(p_value):
    return p_value is None or not IN_DOUBT[0] < p_value < IN_DOUBT[1]


def check_verdicts(found, recorded, forecast_share=LATER_MODEL):
    """The same bins get verdicts, with the same forecasts, and each that was clear stands with its suspect."""
    assert len(found) == len(recorded)
    for verdict, wanted in zip(found, recorded, strict=True):
        assert (verdict["time"], verdict.get("index")) == (wanted["time"], wanted.get("index"))
        assert verdict["expected"] == near(wanted["expected"], forecast_share)
        if is_clear(wanted["p_value"]):
            assert (verdict["anomalous"], verdict["suspect"]) == (wanted["anomalous"], wanted["suspect"])


def going_on(monitor, recorded, bins=None):
    """The verdicts when the monitor is given the bins that it has seen and `bins` more."""
    traffic = observations(recorded["view"])
    bins = len(recorded["verdicts"]) if bins is None else bins
    # Bins with no times cannot be recognised as seen.
    first = recorded["seen"] if traffic.start is None else 0
    return list(map(outline, monitor.update(traffic[first : recorded["seen"] + bins])))


def test_every_stored_file_has_a_record():
    names = {path.name.removesuffix(".npz.gz") for path in FOLDER.glob("*.npz.gz")}
    assert names == {*BASELINES, *STATES, *COMMAND_STATES}


@pytest.mark.parametrize("name", BASELINES)
def test_a_baseline_opens_whole(stored, name):
    recorded = BASELINES[name]
    baseline = jaxnet.Baseline.load(stored(name))
    assert baseline.nodes == recorded["nodes"]
    assert baseline.season == recorded["season"]
    assert baseline.bin == (recorded["bin_seconds"] and timedelta(seconds=recorded["bin_seconds"]))
    np.testing.assert_allclose(baseline.rates, recorded["rates"], rtol=ROUNDING)
    advice = jaxnet.advise(baseline, 1, observations=observations(recorded["view"]))
    np.testing.assert_allclose(advice.to_frame()["detectable"], recorded["detectable"], rtol=ROUNDING)


@pytest.mark.parametrize("name", BASELINES)
def test_a_baseline_judges_as_it_did(stored, name):
    recorded = BASELINES[name]
    baseline = jaxnet.Baseline.load(stored(name))
    traffic = observations(recorded["view"])
    verdicts = jaxnet.Monitor(baseline).update(traffic[SAVED_AT : SAVED_AT + len(recorded["verdicts"])])
    check_verdicts(list(map(outline, verdicts)), recorded["verdicts"])
    window = jaxnet.detect(traffic[60:63], baseline, method="mre")
    if is_clear(recorded["window_p_value"]):
        assert (window.p_value <= 0.05) == (recorded["window_p_value"] <= 0.05)


@pytest.mark.parametrize("name", STATES)
def test_a_state_opens_whole(stored, name):
    recorded = STATES[name]
    monitor = jaxnet.Monitor.load(stored(name))
    assert monitor.alpha == recorded["alpha"]
    assert monitor.season == recorded["season"]
    assert monitor.nodes == recorded["nodes"]
    assert (monitor.learned is not None) == recorded["has_learned"]


@pytest.mark.parametrize("name", MODEL_STATES)
def test_a_state_with_a_model_goes_on_as_it_did(stored, name):
    recorded = MODEL_STATES[name]
    check_verdicts(going_on(jaxnet.Monitor.load(stored(name)), recorded), recorded["verdicts"])


@pytest.mark.parametrize("name", RATE_STATES)
def test_a_state_with_rates_raises_the_same_alarms(stored, name):
    recorded = RATE_STATES[name]
    check_verdicts(going_on(jaxnet.Monitor.load(stored(name)), recorded), recorded["verdicts"], ROUNDING)


@pytest.mark.parametrize("name", ["state-warming-up", "state-links", "state-in-a-shift"])
def test_a_state_can_be_saved_in_the_middle_of_going_on(stored, name):
    recorded = MODEL_STATES[name]
    path = stored(name)
    monitor = jaxnet.Monitor.load(path)
    verdicts = going_on(monitor, recorded, bins=3)
    monitor.save(path)
    verdicts += going_on(jaxnet.Monitor.load(path), recorded)
    assert verdicts == going_on(jaxnet.Monitor.load(stored(name)), recorded)


def test_held_baselines_come_back_as_their_own_kinds(stored):
    matrix = jaxnet.Monitor.load(stored("state-holding-array")).baseline
    assert isinstance(matrix, np.ndarray)
    assert (matrix[0, 1], matrix[1, 0]) == (300, 120)

    rates = jaxnet.Monitor.load(stored("state-holding-rates")).baseline
    assert isinstance(rates, jaxnet.Rates)
    assert (rates.nodes, rates.bin) == (NODES[::-1], timedelta(hours=1))
    np.testing.assert_allclose(rates.rates, matrix[::-1, ::-1] / 24)

    assert isinstance(jaxnet.Monitor.load(stored("state-holding-learned")).baseline, jaxnet.Baseline)
    assert jaxnet.Monitor.load(stored("state-records")).baseline is None


@pytest.mark.parametrize("name", COMMAND_STATES)
def test_the_command_goes_on_as_it_did(cli, stored, name):
    recorded = COMMAND_STATES[name]
    words = ["monitor", FOLDER / recorded["data"], "--state", stored(name), "--json", *recorded["flags"]]
    done = cli(*words)
    assert done.status == 0
    # The data has one of this bin's six hours. The release raised a false alarm there; now the bin stays open.
    part_filled = "2024-03-31T12:00:00" if name == "command-wider-bins" else None
    found, before = (
        [verdict for verdict in verdicts if verdict["time"] != part_filled]
        for verdicts in (printed_outlines(done.out), recorded["verdicts"])
    )
    check_verdicts(found, before)
    again = cli(*words)
    assert (again.status, again.out) == (0, "")


def test_the_command_resumes_a_state_from_python(cli, stored):
    done = cli("monitor", FOLDER / "daily.csv", "--state", stored("state-records"), "--to", "2024-03-09", "--json")
    recorded = MODEL_STATES["state-records"]["verdicts"]
    without_index = [{name: value for name, value in verdict.items() if name != "index"} for verdict in recorded]
    check_verdicts(printed_outlines(done.out), without_index)


@pytest.mark.parametrize("flag", [("--tz", "America/New_York"), ("--bin", "2h")], ids=["zone", "bin"])
def test_a_state_still_refuses_another_clock(cli, stored, flag):
    done = cli("monitor", FOLDER / "hourly.csv", "--state", stored("command-zone"), *flag)
    assert done.status == 2
    assert flag[0] in done.err
