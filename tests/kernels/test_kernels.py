"""The kernels as compiled programs: what they lower to, what they transfer, and when they compile."""

import re
import subprocess
import sys
from functools import partial
from unittest.mock import patch

import jax
import numpy as np
from helpers import split

import jaxnet
from jaxnet.detection.noise import Noise
from jaxnet.detection.score.large import LargeScores
from jaxnet.estimation import joint
from jaxnet.estimation.em import compiled
from jaxnet.estimation.mre import convex, hub, listed, structured
from jaxnet.estimation.mre.programme import Start, scaled
from jaxnet.estimation.options import Options
from jaxnet.estimation.trials import Trial
from jaxnet.kernels import joint as joint_kernel
from jaxnet.kernels import scores, sparse_scores
from jaxnet.kernels.em import listed as em
from jaxnet.kernels.learned_scores import BinErrors, bin_scores_on_host
from jaxnet.kernels.mre import dense, sparse
from jaxnet.kernels.scores import bin_scores
from jaxnet.runtime import batching, programs
from jaxnet.studies.simulation import paper_case

CASE = paper_case(501, "clean", observed=0.2)


def first_programme(problem):
    programmes = []
    hub.solve(problem, lambda programme: programmes.append(programme) or convex.solve_listed(programme))
    return programmes[0]


def sparse_score_calls():
    """Each kernel of the score test on large networks, with arguments that the test gives it."""
    window, baseline = CASE[:2]
    noise = Noise(Trial(window, jaxnet.Rates(baseline, window.nodes, history=50), 0).problem(), 0.01)
    with patch.object(programs, "call", wraps=programs.call) as call:
        LargeScores(noise, jax.devices()[0]).statistics(noise.residual, draws=1, seed=0)
    calls = {each.args[0]: each for each in call.call_args_list}
    assert sparse_scores.statistics in calls
    return [(partial(kernel, **each.kwargs), each.args[1:]) for kernel, each in calls.items()]


def tasks():
    problem = Trial(*CASE[:2], 0).problem()
    cells = problem.cells_in_play()
    start = Start(cells, CASE.rates.ravel()[cells] + 0.1)
    sparse_task = listed.pack(first_programme(problem))[0]
    em_task = compiled.pack(problem, start, None, Options())[0]
    return [
        (em.fit, em_task, {"solver": "newton", "lanes": 128}),
        (em.fit, em_task, {"solver": "lbfgs", "lanes": 128}),
        (dense.solve, structured.pack(problem, structured.presolve(problem), scaled(problem)), {}),
        (sparse.solve, sparse_task, {"dense_core": True}),
        (sparse.solve, sparse_task, {"dense_core": False}),
        (joint_kernel.fit, joint.pack(problem, start, None, Options())[0], {}),
    ]


def test_the_host_and_the_device_give_the_same_learned_scores():
    rng = np.random.default_rng(0)
    z = rng.normal(size=12) * [9, *[1] * 11]
    scales = rng.uniform(0.5, 2, 12) * (np.arange(12) != 4)
    errors = BinErrors(
        z, z.clip(-3, 3), scales, scales > 0.7, rng.uniform(1, 2, 12), np.corrcoef(rng.normal(size=(12, 40)))
    )
    signatures = scores.Signatures(rng.integers(12, size=(20, 3)), rng.random((20, 3)))
    with jax.enable_x64(True):
        on_device = bin_scores(errors, signatures)
    for found, wanted in zip(bin_scores_on_host(errors, signatures), on_device, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-10)


def test_every_kernel_lowers_for_cuda_without_callbacks():
    signatures = scores.Signatures(np.zeros((9, 2), np.int32), np.ones((9, 2)))
    vector, draws = np.ones(6), np.ones((6, 5))
    calls = [
        (scores.window_statistics, (draws, draws, signatures, np.ones(9), vector)),
        (bin_scores, (BinErrors(vector, vector, vector, vector > 0, vector, np.eye(6)), signatures)),
    ]
    calls += sparse_score_calls()
    for kernel, task, static in tasks():
        calls.append(
            (
                partial(batching.mapped, single=kernel, vectorise=True, **static),
                (jax.tree.map(lambda x: np.stack([x, x]), task),),
            )
        )
    with jax.enable_x64(True):
        for function, arguments in calls:
            module = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
            assert not re.search(r"custom_call @\w*callback|stablehlo\.(outfeed|infeed|send|recv)", module)


def test_the_gpu_strategy_gives_the_same_fit_with_no_transfers():
    for kernel, task, static in [tasks()[0], tasks()[2]]:
        with jax.enable_x64(True):
            stacked = jax.device_put(jax.tree.map(lambda x: np.stack([x, x]), task))
            with jax.transfer_guard("disallow"):
                results = [
                    jax.jit(partial(batching.mapped, single=kernel, vectorise=flag, **static))(stacked)
                    for flag in (True, False)
                ]
        np.testing.assert_allclose(results[0][0], results[1][0], atol=1e-5)


def test_a_new_window_of_the_same_shape_compiles_nothing():
    compiled = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda name, *_, **__: compiled.append(name) if "backend_compile" in name else None
    )
    cases = [paper_case(seed, observed=seed % 5 / 10, nodes=7) for seed in range(25)]
    jaxnet.detect_many(*split(cases[:3]))
    assert compiled
    compiled.clear()
    jaxnet.detect_many(*split(cases[3:]))
    assert not compiled


def test_using_jaxnet_leaves_the_settings_of_jax_alone():
    code = (
        "import jaxnet, jax, numpy as n; jaxnet.estimate(jaxnet.Observations(n.ones((2,3)), "
        "n.ones((2,3))), n.ones((3,3)), 'mlem'); print(jax.numpy.ones(1).dtype)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "float32\n"
