"""Pair windows with their baselines, and work through them in chunks."""

from collections.abc import Callable, Iterable
from contextlib import closing
from typing import TypeVar

from jaxnet.core.baselines.convert import BaselineLike, as_baseline, one_for_each
from jaxnet.core.errors import InputError, whole_number
from jaxnet.core.window.covariance import Fluctuation
from jaxnet.core.window.observations import Observations, check_observations
from jaxnet.core.window.problem import Problem
from jaxnet.runtime.executors import CHUNK_CELLS, Executor, chunk_length_on, in_order
from jaxnet.runtime.progress import progress_bar

_Result = TypeVar("_Result")


class Trial:
    """A window, its baseline and its seed, checked. The window has all of the baseline's nodes."""

    def __init__(self, observations: Observations, baseline: BaselineLike, seed: int) -> None:
        check_observations(observations)
        self.seed = whole_number("seed", seed, least=0)
        self.baseline = as_baseline(baseline)
        self.observations = self.baseline.cover(observations)
        # Taken once, so that a result which is read later is not changed by an edit of the baseline.
        self.exact_rates = self.baseline.exact_rates_for(self.observations)

    def problem(self) -> Problem:
        if self.exact_rates is None:
            return self.baseline.problem_for(self.observations)
        return Problem.build(self.observations, self.exact_rates)

    def fluctuation(self, problem: Problem) -> Fluctuation | None:
        """What the baseline has learned to add to Poisson noise, if anything."""
        noise = self.baseline.learned_noise
        return None if noise is None else noise.fluctuation(self.observations, problem)


def pair_up(
    observations: Iterable[Observations],
    baselines: BaselineLike | Iterable[BaselineLike],
    seed: int | Iterable[int],
    make_trial: Callable[[Observations, BaselineLike, int], Trial] = Trial,
) -> list[Trial]:
    """Trials from lists. One baseline or one seed serves them all."""
    if isinstance(observations, Observations) or not isinstance(observations, Iterable):
        raise InputError("give a list of Observations, or use the single call")
    windows = list(observations)
    each_baseline = one_for_each(baselines, len(windows))
    seeds = _each_seed(seed, len(windows))
    if not len(windows) == len(each_baseline) == len(seeds):
        raise InputError(
            f"there are {len(windows)} observations, {len(each_baseline)} baselines and {len(seeds)} seeds; "
            "give one baseline and one seed, or one of each for every trial"
        )
    return [make_trial(*trial) for trial in zip(windows, each_baseline, seeds, strict=True)]


def _each_seed(seed: int | Iterable[int], count: int) -> list[int]:
    # An array with no axes holds one seed, although its type is iterable.
    if isinstance(seed, Iterable) and not isinstance(seed, str) and getattr(seed, "shape", None) != ():
        return list(seed)
    return [whole_number("seed", seed, least=0)] * count


def run_trials(
    work: Callable[[list[Trial]], list[_Result]],
    trials: list[Trial],
    device: str,
    executor: Executor | None,
    progress: bool | None,
) -> list[_Result]:
    """The result of each trial, in order. `work` is given one chunk of them at a time."""
    if not trials:
        return []
    nodes = max(trial.observations.n_nodes for trial in trials)
    bins = max(trial.observations.n_bins for trial in trials)
    length = chunk_length_on(executor, nodes, bins, device)
    chunks = [trials[first : first + length] for first in range(0, len(trials), length)]
    # Large networks keep every core busy by themselves, and two at once would double the memory.
    threads = 1 if nodes**2 > CHUNK_CELLS or len(chunks) == 1 else None
    results: list[_Result] = []
    finished = in_order(work, chunks, executor, threads)
    with progress_bar(progress) as bar, closing(finished):
        task = bar.add_task("Trials", total=len(trials))
        for done in finished:
            results += done
            bar.advance(task, len(done))
    return results
