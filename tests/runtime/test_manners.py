"""Devices, executors, forks and memory."""

import os
import subprocess
import sys
from concurrent.futures import Future
from unittest.mock import patch

import jax
import numpy as np
import pytest
from helpers import split

import jaxnet
from jaxnet.detection.dense.p_values import bootstrap_p_value
from jaxnet.estimation.options import Options
from jaxnet.estimation.trials import Trial
from jaxnet.runtime import executors, programs
from jaxnet.studies.methods import evaluate
from jaxnet.studies.simulation import paper_case

CASES = [paper_case(seed, bins=4, nodes=3) for seed in range(110)]


def run_python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True, timeout=240
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


class Stalled:
    """An executor that runs its first job, fails its second, and never gets to the rest."""

    def __init__(self, failure):
        self.failure, self.futures = failure, []

    def submit(self, work, item):
        future = Future()
        if not self.futures:
            future.set_result(work(item))
        elif len(self.futures) == 1:
            future.set_exception(self.failure)
        self.futures.append(future)
        return future


@pytest.mark.parametrize("failure", [ZeroDivisionError, KeyboardInterrupt])
def test_a_failure_or_an_interruption_cancels_the_work_that_is_out(failure):
    executor = Stalled(failure())
    with pytest.raises(failure):
        jaxnet.estimate_many(*split(CASES), executor=executor)
    assert [future.cancelled() for future in executor.futures] == [False, False, True, True]


def test_workers_decide_the_device_and_the_chunks():
    class GpuWorkers:
        def submit(self, work, item):
            future = Future()
            if isinstance(item, list):
                future.set_result([len(item)] * len(item))
            else:
                gpu = type("Gpu", (), {"platform": "gpu"})
                with patch.object(executors, "find_devices", return_value=(gpu,)):
                    future.set_result(work(item))
            return future

    assert set(jaxnet.detect_many(*split(CASES), device="gpu", executor=GpuWorkers())) == {len(CASES)}


def holding(most_slots):
    """A device whose memory goes by a call's slots, whether they are used or not."""
    run = jax.stages.Compiled.__call__

    def limited(program, *arrays):
        if max(len(leaf) for leaf in jax.tree.leaves(arrays) if leaf.ndim) > most_slots:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate")
        return run(program, *arrays)

    return patch.object(jax.stages.Compiled, "__call__", limited)


def dense_fits():
    return [fit.rates for fit in jaxnet.estimate_many(*split(CASES[:9]), "mlem")]


def listed_fits():
    return [fit.rates for fit in jaxnet.estimate_many(*split(CASES[:9]), "mlem", start="sparse")]


def bootstrap():
    return bootstrap_p_value(Trial(CASES[0].observations, CASES[0].baseline, 0), 5.0, Options(method="mlem"), 19)


def study_errors():
    return [evaluation.error for evaluation in evaluate(CASES[:9], "mlem", detectors={})]


@pytest.mark.parametrize("work", [dense_fits, listed_fits, bootstrap, study_errors])
@pytest.mark.slow
def test_a_device_that_runs_out_of_memory_gets_fewer_slots_and_then_a_clear_error(work):
    wanted = work()
    with holding(4):
        np.testing.assert_array_equal(work(), wanted)
    with holding(0), pytest.raises(MemoryError, match="the device ran out of memory; use fewer"):
        work()


def test_only_the_latest_programs_are_kept(monkeypatch):
    monkeypatch.setattr(programs, "MOST_KEPT", 3)
    monkeypatch.setattr(programs, "_kept", type(programs._kept)())  # noqa: SLF001
    for length in (1, 2, 3, 1, 4):
        assert programs.call(jax.numpy.sum, np.ones(length)) == length
    assert [program.args_info[0][0].shape for program in programs.kept()] == [(3,), (1,), (4,)]


@pytest.mark.slow
def test_the_default_device_holds_in_every_thread_and_step():
    code = """
import jax, jaxnet
from concurrent.futures import ThreadPoolExecutor
from jaxnet.runtime import programs
from jaxnet.studies.simulation import CTU_SIZES, ctu_case, paper_case
small, large = paper_case(0, bins=4, nodes=3), ctu_case(0, CTU_SIZES[6], False)
with jax.default_device(jax.devices()[1]), ThreadPoolExecutor(2) as threads:
    for executor, device in ((None, "auto"), (threads, "auto"), (None, "cpu")):
        jaxnet.estimate_many([small.observations] * 70, small.baseline, "mlem", executor=executor, device=device)
    jaxnet.detect(large.observations, large.baseline)
print({d.id for p in programs.kept() for place in jax.tree.leaves(p.output_shardings) for d in place.device_set})
"""
    assert run_python(code, XLA_FLAGS="--xla_force_host_platform_device_count=2", JAX_PLATFORMS="cpu") == "{1}\n"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_pool_is_refused_and_told_to_spawn():
    code = """
import multiprocessing, jaxnet
from concurrent.futures import ProcessPoolExecutor
from jaxnet.studies import paper_case
case = paper_case(0, bins=4, nodes=3)
jaxnet.estimate(case.observations, case.baseline, "mlem")
with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
    try:
        jaxnet.estimate_many([case.observations], case.baseline, "mlem", executor=pool)
    except jaxnet.InputError as error:
        print(error)
"""
    assert "get_context('spawn')" in run_python(code)
