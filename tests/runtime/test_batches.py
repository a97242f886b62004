import os
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest
from helpers import split

import jaxnet
from jaxnet.studies import Outcome, simulation_study
from jaxnet.studies.simulation import paper_case

CASES = [paper_case(seed, ("clean", "rates")[seed % 2], observed=seed % 3 / 5) for seed in range(20)]


@pytest.mark.slow
def test_each_result_equals_the_single_call():
    cases = [*CASES, paper_case(1, "rates", 7, nodes=4)]
    for case, batched in zip(cases, jaxnet.detect_many(*split(cases)), strict=True):
        single = jaxnet.detect(case.observations, case.baseline)
        assert single.p_value == batched.p_value
        np.testing.assert_allclose(single.estimate.rates, batched.estimate.rates, atol=5e-3)


def test_a_failed_trial_spoils_no_other():
    windows, baselines = split(CASES[:3])
    unknown = np.full((100, 10), np.nan)
    unread = jaxnet.Observations(unknown, unknown, unknown[:, :2], windows[1].routes)
    results = jaxnet.detect_many([windows[0], unread, windows[2]], baselines)
    assert (results[1].anomalous, results[1].p_value, results[1].estimate.converged) == (None, None, False)
    np.testing.assert_array_equal(results[2].estimate.rates, jaxnet.estimate_many(windows, baselines)[2].rates)


def test_lists_must_match():
    assert jaxnet.estimate_many([], []) == []
    with pytest.raises(jaxnet.InputError, match="2 observations, 1 baselines"):
        jaxnet.estimate_many(split(CASES)[0][:2], [CASES[0].baseline])


@pytest.mark.slow
def test_two_devices_give_the_same_fits(tmp_path):
    code = f"""
import jax, jaxnet, numpy as np
from jaxnet.runtime import programs
from jaxnet.studies.simulation import paper_case
cases = [paper_case(seed, ("clean", "rates")[seed % 2], observed=seed % 3 / 5) for seed in range(5)]
fits = jaxnet.estimate_many([c.observations for c in cases], [c.baseline for c in cases])
np.save({str(tmp_path / "rates.npy")!r}, [fit.rates for fit in fits])
print({{len(jax.tree.leaves(program.output_shardings)[0].device_set) for program in programs.kept()}})
"""
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2", "JAX_PLATFORMS": "cpu"}
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | flags, capture_output=True, text=True)
    assert done.stdout == "{2}\n", done.stderr
    np.testing.assert_allclose(
        np.load(tmp_path / "rates.npy"), [fit.rates for fit in jaxnet.estimate_many(*split(CASES[:5]))], atol=1e-6
    )


def test_a_cluster_gives_the_local_results_though_a_worker_is_killed():
    distributed = pytest.importorskip("distributed")
    windows, baselines = split(CASES * 4)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        processes, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            for _ in range(600):
                if busy := [address for address, tasks in client.processing().items() if tasks]:
                    os.kill(processes[busy[0]], 9)
                    killed.append(busy[0])
                    return
                time.sleep(0.05)

        (killer := threading.Thread(target=kill_a_busy_worker)).start()
        remote = jaxnet.estimate_many(windows, baselines, "mlem", executor=client)
        killer.join()
    assert killed
    np.testing.assert_allclose(
        [fit.rates for fit in remote], [fit.rates for fit in jaxnet.estimate_many(windows, baselines, "mlem")]
    )


@pytest.mark.slow
def test_the_study_resumes_and_takes_a_detector_of_ones_own(tmp_path):
    calls = []

    def volume(case):
        calls.append(1)
        if len(calls) == 30:
            raise KeyboardInterrupt
        return Outcome(abs(case.observations.egress.sum(1).mean() - case.baseline.sum()))

    with pytest.raises(KeyboardInterrupt):
        simulation_study(tmp_path, 4, detectors={"volume": volume})
    tables = simulation_study(tmp_path, 4, detectors={"volume": volume})
    assert len(calls) == 38 * 2 + 2  # every job once, and the interrupted one again
    assert {"score", "mre-hp", "rand-hp", "mlem", "ta-map", "oracle", "volume"} <= set(tables["accuracy"]["method"])
    overall = pd.read_csv(tmp_path / "accuracy_overall.csv").groupby("method")["accuracy"].mean()
    assert overall["score"] > overall["mlem"]
    assert (tmp_path / "roc.png").read_bytes().startswith(b"\x89PNG")
