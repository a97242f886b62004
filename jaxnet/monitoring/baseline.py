"""A baseline learned from history."""

from collections.abc import Iterable
from datetime import timedelta
from itertools import chain

from jaxnet.core.arrays import Floats
from jaxnet.core.baselines.protocol import LearnedNoise, cover_by_name
from jaxnet.core.clock import DAY, Periods, format_width
from jaxnet.core.errors import InputError
from jaxnet.core.pair_values import PairValues
from jaxnet.core.types import FilePath, Node, Period
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.problem import Problem
from jaxnet.monitoring.forecast.expected_rates import network_rates, window_rates
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.network.columns import WindowColumns
from jaxnet.monitoring.forecast.series.patience import Patience
from jaxnet.monitoring.forecast.series.season import WEEK, SeasonName
from jaxnet.monitoring.judge.learned_noise import ModelNoise
from jaxnet.monitoring.learner import Learner
from jaxnet.monitoring.stored import files
from jaxnet.monitoring.tuning import TUNING


def learn(
    observations: Observations, season: SeasonName | str = "auto", *, ignore: Iterable[Period] = ()
) -> "Baseline":
    """Learn what is normal from a history of records or totals. Anomalies in it do little harm.

    Args:
        observations: the history. Its latest weeks count most.
        season: the cycles to learn: `none`, `daily`, `weekly`, or `auto` for those that the bins and their span can
            show.
        ignore: days, or (start, end) periods, that are not learned from.

    Returns:
        A baseline for `detect`, `estimate`, `advise` or a `Monitor`.

    Raises:
        InputError: if the history has fewer than 14 bins with readings, or fewer than two cycles of a season that
            was asked for by name.
    """
    return learn_windows([observations], season, ignore)


def learn_windows(windows: Iterable[Observations], season: SeasonName | str, ignore: Iterable[Period]) -> "Baseline":
    """`learn`, from a history that comes in one or more consecutive windows."""
    ignored = Periods(ignore)
    windows = iter(windows)
    first = next(windows)
    model = Model.new(season, first)
    learner = Learner(model)
    patience = Patience.of(model.width, None)
    for window in chain([first], windows):
        columns = WindowColumns(model.roster, window)
        for index in range(window.n_bins):
            if not ignored.touch(window.time(index), window.time(index + 1)):
                learner.take(columns, index, alpha=0.0, patience=patience)
    _check_length(model)
    learner.finish_warm_up()
    return Baseline(model)


def _check_length(model: Model) -> None:
    needed = model.season.least_history
    if model.bins < needed:
        span = f" ({format_width(needed * model.width)} of data)" if model.width else ""
        raise InputError(
            f"the history is too short: it has {model.bins} bins with readings, "
            f"and at least {needed} are needed{span}. "
            "Give a longer period or a shorter bin, or save plain mean rates with `jaxnet learn --out rates.csv`"
        )


class Baseline:
    """Seasonal means, over-dispersion and correlations of a network's meters.

    `jaxnet.learn` makes one, and `Baseline.load` opens a saved one. Using it never changes it.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self._noise = ModelNoise(model)

    def __reduce__(self) -> tuple[type["Baseline"], tuple[Model]]:
        # The scorer's arrays are on a device, and stay behind.
        return Baseline, (self.model,)

    def __repr__(self) -> str:
        return f"Baseline({len(self.nodes)} nodes, {self.model.bins} bins of history, season {self.season})"

    @property
    def nodes(self) -> list[Node]:
        """The nodes that had traffic, in the order of `rates`."""
        return list(self.model.roster.names)

    @property
    def bin(self) -> timedelta | None:
        """The width of the bins that it was learned from, if they had one."""
        return self.model.width

    @property
    def season(self) -> SeasonName:
        """The longest cycle in use: `weekly`, `daily` or `none`."""
        model = self.model
        span = model.bins * (model.width or timedelta(0))
        if model.season.weekly and span >= WEEK:
            return "weekly"
        if model.season.daily and span >= DAY:
            return "daily"
        return "none"

    @property
    def rates(self) -> Floats:
        """Recent mean rates per bin, (P, P). From totals alone they are the gravity model's."""
        return self.usual_rates().dense

    def rates_for(self, observations: Observations) -> Floats:
        """The rates per bin that the season leads one to expect of a window.

        Args:
            observations: the window. Only its nodes and times are used.

        Returns:
            A (P, P) array in the window's node order. In a network of up to 128 nodes, a pair that the
            history lacks gets a small rate; in a larger one it gets none.

        Raises:
            InputError: if the window's bins have another width than the history's.
        """
        return self._listed_for(observations).dense

    def _listed_for(self, observations: Observations) -> PairValues:
        if observations.start is not None:
            self.model.check_timing(observations)
        return window_rates(self.model, observations)

    def save(self, path: FilePath) -> None:
        """Store the baseline.

        Args:
            path: the `.npz` file. It is replaced in one step, so it is never left half written.
        """
        files.save_model(path, self.model)

    @classmethod
    def load(cls, path: FilePath) -> "Baseline":
        """Open a stored baseline.

        Args:
            path: a file from `save` or `jaxnet learn`, of this release or an earlier one.

        Raises:
            InputError: if the file is missing, damaged, of another kind or from a newer release.
        """
        return cls(files.load_model(path))

    # The rest is the protocol that every kind of baseline meets.

    named = True

    @property
    def learned_noise(self) -> LearnedNoise:
        return self._noise

    def usual_rates(self) -> PairValues:
        return network_rates(self.model, self.model.expect(None).loads)

    def cover(self, observations: Observations) -> Observations:
        return cover_by_name(self.nodes, observations)

    def exact_rates_for(self, observations: Observations) -> None:
        return None

    def problem_for(self, observations: Observations) -> Problem:
        # Where unseen pairs have no rate, the length of the history says how rare they are.
        history = None if observations.n_nodes <= TUNING.core_nodes else self.model.pair_ledger.weight
        return Problem.build(observations, self._listed_for(observations), history)
