"""A baseline learned from history."""

from collections.abc import Iterable
from datetime import timedelta
from os import PathLike
from typing import Any

import jax
import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.core.baselines.protocol import LearnedNoise, cover_by_name
from jaxnet.core.clock import Periods, format_width
from jaxnet.core.errors import InputError
from jaxnet.core.pair_values import PairValues
from jaxnet.core.results import Assessment
from jaxnet.core.window.covariance import Fluctuation, poisson_covariance
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.problem import Problem
from jaxnet.io.files import archive
from jaxnet.monitoring.forecast import warm_up
from jaxnet.monitoring.forecast.expected_rates import pair_rates, unseen_rate
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.roster import Match
from jaxnet.monitoring.judge import frozen
from jaxnet.monitoring.judge.scoring import Scorer
from jaxnet.monitoring.stepping import step
from jaxnet.monitoring.stored import storage
from jaxnet.runtime.devices import find_devices


def learn(observations: Observations, season: str = "auto", *, ignore: Iterable[Any] = ()) -> "Baseline":
    """Learn what is normal from a history of records or totals. Anomalies in it do little harm.

    Args:
        season: `auto` (the daily and weekly cycles that the bins and their span can show), `none`,
            `daily` or `weekly`.
        ignore: days, or (start, end) periods, that are not learned from.
    """
    model = Model.new(season, observations.bin, observations.start is not None)
    scorer, match, periods = Scorer(model), Match(model.roster, observations), Periods(ignore)
    for index in range(observations.n_bins):
        if not periods.touch(observations.time(index), observations.time(index + 1)):
            step(scorer, match, index, observations.time(index), None)
    needed = model.season.least_history
    if model.bins < needed:
        span = f" ({format_width(needed * observations.bin)} of data)" if observations.bin else ""
        raise InputError(
            f"the history is too short: it has {model.bins} bins with readings, "
            f"and at least {needed} are needed{span}. "
            "Give a longer period or a shorter bin, or save plain mean rates with `jaxnet learn --out rates.csv`"
        )
    if not model.ready:
        warm_up.finish(model, scorer)
    return Baseline(model)


def check_timing(model: Model, observations: Observations) -> None:
    if model.width and observations.bin and model.width != observations.bin:
        learned = format_width(model.width)
        raise InputError(
            f"the baseline has bins of {learned} and the data of {format_width(observations.bin)}; use --bin {learned}"
        )
    if (model.season.daily or model.season.weekly) and observations.start is None:
        raise InputError("the baseline is seasonal, so the observations need start and bin")


class Baseline:
    """Seasonal means, over-dispersion and correlations of a network's meters. `jaxnet.learn` makes one."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._scorer = Scorer(model)

    def __reduce__(self) -> Any:
        return Baseline, (self._model,)

    def __repr__(self) -> str:
        return f"Baseline({len(self.nodes)} nodes, {self._model.bins} bins of history, season {self.season})"

    @property
    def nodes(self) -> list[Any]:
        """The nodes that had traffic, in the order of `rates`."""
        return list(self._model.roster.nodes)

    @property
    def bin(self) -> timedelta | None:
        return self._model.width

    @property
    def season(self) -> str:
        """The longest cycle in use: `weekly`, `daily` or `none`."""
        model = self._model
        days = model.bins * model.bin_seconds / 86_400
        return (
            "weekly" if model.season.weekly and days >= 7 else "daily" if model.season.daily and days >= 1 else "none"
        )

    @property
    def rates(self) -> Floats:
        """Recent mean rates per bin, (P, P). From totals alone they are the gravity model's."""
        volume, shares = self._model.expect(None)
        return pair_rates(self._model, volume * shares)

    def save(self, path: str | PathLike[str]) -> None:
        archive.save(path, "baseline", storage.flatten(self._model))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Baseline":
        return archive.load(path, "baseline", lambda flat: cls(storage.restore(flat)))

    def rates_for(self, observations: Observations) -> Floats:
        """The seasonal rates per bin for this window, in its node order."""
        model = self._model
        if observations.start is not None:
            check_timing(model, observations)
        expected = (model.expect(observations.time(index)) for index in range(observations.n_bins))
        loads = sum((volume * shares for volume, shares in expected), np.zeros(len(model.meters))) / observations.n_bins
        position = Match(model.roster, observations).position
        rates = np.pad(pair_rates(model, loads), (0, 1), constant_values=unseen_rate(model))[np.ix_(position, position)]
        np.fill_diagonal(rates, 0.0)
        return rates

    # The rest is the protocol that every kind of baseline meets.

    named = True

    @property
    def learned_noise(self) -> LearnedNoise:
        return self

    def usual_rates(self) -> PairValues:
        return PairValues.from_matrix(self.rates)

    def cover(self, observations: Observations) -> Observations:
        return cover_by_name(self.nodes, observations)

    def problem_for(self, observations: Observations) -> Problem:
        return Problem.build(observations, PairValues.from_matrix(self.rates_for(observations)))

    def assess(self, observations: Observations, alpha: float, device: str) -> Assessment:
        check_timing(self._model, observations)
        if device == "auto":
            return frozen.assess(self._scorer, observations, alpha)
        with jax.default_device(find_devices(device)[0]):
            return frozen.assess(self._scorer, observations, alpha)

    def fluctuation(self, observations: Observations, problem: Problem) -> Fluctuation:
        """The covariance of the window's mean totals, less what the pairs' own noise explains."""
        model, bins, size = self._model, np.array([float(problem.n_bins)]), len(self.nodes)
        volume, shares = model.expect(None)
        linear, quadratic, stray = model.meters.noise.terms(model.quantum)
        level = volume * shares + stray
        deviation = np.sqrt(level * (linear + quadratic * level) * model.meters.noise.inflation(bins, model.bins))
        linear, quadratic, _ = model.volume.noise.terms(model.quantum)
        swing = volume * (linear + quadratic * volume) * model.volume.noise.inflation(bins, model.bins)
        covariance = model.correlation.matrix(size) * np.outer(deviation, deviation) + swing * np.outer(shares, shares)

        position = Match(model.roster, observations).position
        links = [
            2 * size + model.roster.links.index(name) if name in model.roster.links else -1
            for name in observations.meters
        ]
        order = np.concatenate([position, np.where(position < 0, -1, size + position), links]).astype(int)
        unit = float(max(model.meters.noise.shared[0], model.quantum))
        poisson = poisson_covariance(problem, problem.baseline.cells, problem.baseline.values)
        own = unit * poisson[: len(order)][:, : len(order)].toarray()
        values, vectors = np.linalg.eigh(np.pad(covariance, (0, 1))[np.ix_(order, order)] - own)
        return Fluctuation((vectors * values.clip(0)) @ vectors.T / problem.n_bins, unit)
