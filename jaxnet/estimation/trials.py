"""Pair windows with their baselines, and work through them in chunks."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Floats
from jaxnet.core.baselines.rates import Rates, labelled, listed_rates
from jaxnet.core.errors import InputError
from jaxnet.core.pair_values import PairValues
from jaxnet.core.results import Suspect, Timeline
from jaxnet.core.window.covariance import Fluctuation
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.problem import Problem
from jaxnet.runtime.executors import CHUNK_CELLS, chunk_length, in_order
from jaxnet.runtime.progress import progress_bar

Result = TypeVar("Result")


class Assessment(NamedTuple):
    p_value: float | None
    suspects: list[Suspect]
    notes: list[str]
    timeline: Timeline


class Learned(Protocol):
    """What estimation and detection need of a learned baseline."""

    @property
    def nodes(self) -> list[Any]: ...

    def rates_for(self, observations: Observations) -> Floats: ...

    def _fluctuation(self, observations: Observations, problem: Problem) -> Fluctuation: ...

    def _assess(self, observations: Observations, alpha: float) -> Assessment: ...


class Trial(NamedTuple):
    observations: Observations
    baseline: Any
    seed: int

    @property
    def learned(self) -> Learned | None:
        return self.baseline if hasattr(self.baseline, "_assess") else None

    def aligned(self) -> "Trial":
        """The trial with the baseline's nodes among the observations' own."""
        if not isinstance(self.observations, Observations):
            raise InputError(f"expected jaxnet.Observations, got {type(self.observations).__name__}")
        if self.seed < 0:
            raise InputError(f"seed is {self.seed}; give 0 or more")
        baseline = labelled(self.baseline, self.observations)
        if not (self.learned or isinstance(baseline, Rates)):
            return self._replace(baseline=baseline)
        names = baseline.nodes
        if names and not set(map(str, names)) & set(map(str, self.observations.nodes)):
            raise InputError(
                f"the baseline (nodes such as {names[0]!r}) and the data (such as {self.observations.nodes[0]!r}) "
                "have no node in common; name and group nodes in the same way for both"
            )
        return Trial(self.observations.including(names), baseline, self.seed)

    def problem(self) -> Problem:
        window, baseline = self.observations, self.baseline
        if isinstance(baseline, Rates):
            return Problem.build(window, baseline.listed_for(window), baseline.history_for(window))
        if self.learned:
            return Problem.build(window, PairValues.from_matrix(baseline.rates_for(window)))
        return Problem.build(window, listed_rates(baseline, window.nodes))


def pair_up(observations: Sequence[Observations], baselines: Any, seed: int | Sequence[int]) -> list[Trial]:
    """Trials from lists. One baseline or one seed serves them all."""
    if isinstance(observations, Observations):
        raise InputError("give a list of Observations, or use the single call")
    observations, baselines = list(observations), labelled(baselines)
    shared = hasattr(baselines, "rates_for") or sparse.issparse(baselines) or getattr(baselines, "ndim", 0) == 2
    baselines = [baselines] * len(observations) if shared else list(baselines)
    seeds = [seed] * len(observations) if isinstance(seed, int | np.integer) else list(seed)
    if not len(observations) == len(baselines) == len(seeds):
        raise InputError(
            f"there are {len(observations)} observations, {len(baselines)} baselines and {len(seeds)} seeds; "
            "give one baseline and one seed, or one of each for every trial"
        )
    return [Trial(*trial) for trial in zip(observations, baselines, seeds, strict=True)]


def run_trials(
    work: Callable[[list[Trial]], list[Result]], trials: list[Trial], device: str, executor: Any, progress: bool | None
) -> list[Result]:
    if not trials:
        return []
    trials = [trial.aligned() for trial in trials]
    nodes = max(trial.observations.n_nodes for trial in trials)
    length = chunk_length(nodes, max(trial.observations.n_bins for trial in trials), device)
    chunks = [trials[first : first + length] for first in range(0, len(trials), length)]
    results: list[Result] = []
    # Large networks keep every core busy by themselves, and two at once would double the memory.
    threads = 1 if nodes**2 > CHUNK_CELLS or len(chunks) == 1 else None
    with progress_bar(progress) as bar:
        task = bar.add_task("Trials", total=len(trials))
        for done in in_order(work, chunks, executor, threads):
            results += done
            bar.advance(task, len(done))
    return results
