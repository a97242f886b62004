"""A verdict for each bin as it arrives."""

from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from dataclasses import replace
from datetime import datetime

import numpy as np

from jaxnet.core.baselines.convert import BaselineLike, as_baseline
from jaxnet.core.baselines.protocol import AnyBaseline
from jaxnet.core.clock import Periods, seconds_of
from jaxnet.core.errors import check_alpha, check_choice, check_meter_error
from jaxnet.core.results import Verdict
from jaxnet.core.types import FilePath, Node, Period, Width
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.pool import name_pooled
from jaxnet.detection.diagnostics import METER_ERROR_UNUSED
from jaxnet.monitoring.baseline import Baseline
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.network.columns import WindowColumns
from jaxnet.monitoring.forecast.series.patience import Patience, checked_period
from jaxnet.monitoring.forecast.series.season import SEASONS, SeasonName
from jaxnet.monitoring.judge.one_bin import no_verdict
from jaxnet.monitoring.judge.traces import Tracer
from jaxnet.monitoring.learner import Learner, Taken
from jaxnet.monitoring.stored import files
from jaxnet.monitoring.stored.monitor_state import InputState, MonitorState


class Monitor:
    """Judges each bin from earlier bins alone.

    Args:
        baseline: what to compare every bin with, of any kind that `detect` takes. Without one the monitor learns as
            it goes, and gives its first verdict after a warm-up of at least 28 bins.
        alpha: the false-alarm rate: the share of normal bins that may be called anomalous.
        season: the cycles to learn, as for `learn`.
        ignore: days, or (start, end) periods, that are neither flagged nor learned.
        meter_error: the share by which each reading may be off, as for `detect`. It applies only where the monitor
            holds to rates.
        accept_after: how long a change must last to become the new normal: a span such as `"3d"`, or a number of
            bins. By default it is a day or 14 bins, whichever is longer.

    Attributes:
        input_state: the bin width, zone and pooled addresses with which the command line has read this monitor's
            data, or None if it has read none. It is saved with the monitor.

    Raises:
        InputError: if an argument is wrong. The message says how to put it right.
    """

    def __init__(
        self,
        baseline: BaselineLike | None = None,
        alpha: float = 0.05,
        *,
        season: SeasonName | str = "auto",
        ignore: Iterable[Period] = (),
        meter_error: float = 0.0,
        accept_after: Width | int | None = None,
    ) -> None:
        check_alpha(alpha)
        check_choice("season", season, SEASONS)
        check_meter_error(meter_error)
        self.baseline = baseline
        self.alpha = alpha
        self.season = season
        self.ignore = _checked_periods(ignore)
        self.meter_error = meter_error
        self.accept_after = checked_period(accept_after)
        self.input_state: InputState | None = None
        self._tracer = Tracer()
        self._learner: Learner | None = None
        self._bins_seen = 0
        self._seen_until: float | None = None  # the end of the last bin, in seconds

    @property
    def nodes(self) -> list[Node]:
        """The nodes that have had traffic so far, or those that its baseline names."""
        if self._learner is not None:
            return list(self._learner.model.roster.names)
        held = self._held_baseline()
        return list(held.nodes) if held is not None and held.named else []

    @property
    def learned(self) -> Baseline | None:
        """A copy of what it has learned so far; None while it holds to a baseline or has no verdicts yet."""
        if self._learner is None or not self._learner.model.ready:
            return None
        return Baseline(deepcopy(self._learner.model))

    @property
    def holds_rates(self) -> bool:
        """Whether its baseline is plain rates, and not learned. Only then does `meter_error` apply."""
        held = self._held_baseline()
        return held is not None and held.learned_noise is None

    def _held_baseline(self) -> AnyBaseline | None:
        # `baseline` stays as it was given, and may be edited or replaced between calls.
        return None if self.baseline is None else as_baseline(self.baseline)

    def update(self, observations: Observations) -> list[Verdict]:
        """Judge each new bin in turn. A monitor with no baseline then learns from it.

        Args:
            observations: one or more bins. Those that start before the last bin seen had ended are passed over, so
                a growing window can be given again and again.

        Returns:
            One verdict for each new bin.

        Raises:
            InputError: if the bins do not fit the baseline, or the bins seen before.
        """
        return list(self.stream(observations))

    def stream(self, observations: Observations) -> Iterator[Verdict]:
        """`update`, one verdict at a time. The monitor may be saved between any two.

        Args:
            observations: as for `update`.

        Yields:
            The verdict on each new bin, as soon as it is reached.
        """
        ignored = Periods(self.ignore)
        verdict_on = self._judge_for(observations)
        for index in range(observations.n_bins):
            start = observations.time(index)
            end = observations.time(index + 1)
            if self._has_seen(start):
                continue
            verdict, seen = Taken(no_verdict(start, "Ignored.")) if ignored.touch(start, end) else verdict_on(index)
            if self._bins_seen == 0 and self.meter_error and not self.holds_rates:
                verdict = replace(verdict, notes=[*verdict.notes, METER_ERROR_UNUSED])
            named = verdict.suspects
            if verdict.suspects and observations.pooled:
                named = name_pooled(verdict.suspects, observations[index : index + 1])
            if self._learner is not None:
                traces = self._tracer.follow(seen, self._learner.model.roster, suspects=verdict.suspects, named=named)
                verdict = replace(verdict, traces=traces)
            verdict = replace(verdict, suspects=named, index=self._bins_seen)
            self._bins_seen += 1
            self._seen_until = None if end is None else seconds_of(end)
            yield verdict

    def _has_seen(self, start: datetime | None) -> bool:
        return start is not None and self._seen_until is not None and seconds_of(start) < self._seen_until

    def _judge_for(self, observations: Observations) -> Callable[[int], Taken]:
        """Check a window, and return what gives the verdict on its bin at an index."""
        held = self._held_baseline()
        if held is not None:
            if held.learned_noise is None:
                observations.check_parts(self.meter_error)
            return lambda index: Taken(self._against(held, observations, index))
        learner = self._learner = self._learner or Learner(Model.new(self.season, observations))
        learner.model.check_timing(observations)
        columns = WindowColumns(learner.model.roster, observations)
        patience = Patience.of(learner.model.width, checked_period(self.accept_after))
        return lambda index: learner.take(columns, index, alpha=self.alpha, patience=patience)

    def _against(self, baseline: AnyBaseline, observations: Observations, index: int) -> Verdict:
        from jaxnet.detection.assessment import assess  # imports JAX, which a learning monitor never needs

        window = observations[index : index + 1]
        # Each bin has its own draws, and has the same ones after a restart.
        seed = self._bins_seen
        found = assess(window, baseline, self.alpha, seed, meter_error=self.meter_error)
        if found.p_value is None:
            return no_verdict(window.start, *(found.notes or ["No readings in this bin."]))
        line = found.timeline
        observed, expected, low, high = np.nan_to_num([line.observed, line.expected, line.low, line.high]).ravel()
        return Verdict(
            time=window.start,
            anomalous=found.p_value <= self.alpha,
            p_value=found.p_value,
            suspects=found.suspects,
            observed=float(observed),
            expected=float(expected),
            band=(float(low), float(high)),
            notes=found.notes,
        )

    def save(self, path: FilePath) -> None:
        """Store the settings, the baseline or what has been learned, and how far the monitor has got.

        Args:
            path: the `.npz` file. It is replaced in one step, so it is never left half written.
        """
        state = MonitorState(
            alpha=self.alpha,
            meter_error=self.meter_error,
            season=self.season,
            accept_after=checked_period(self.accept_after),
            ignore=self.ignore,
            bins_seen=self._bins_seen,
            seen_until=self._seen_until,
            input_state=self.input_state,
        )
        if isinstance(self.baseline, Baseline):
            state = state._replace(held_model=self.baseline.model)
        elif self.baseline is not None:
            state = state._replace(held_rates=self.baseline)
        elif self._learner is not None:
            state = state._replace(learning_model=self._learner.model)
        files.save_state(path, state)

    @classmethod
    def load(cls, path: FilePath) -> "Monitor":
        """Resume exactly where `save` left off.

        Args:
            path: a file from `save` or `jaxnet monitor --state`, of this release or an earlier one.

        Raises:
            InputError: if the file is missing, damaged, of another kind or from a newer release.
        """
        return files.load_state(path, cls._resumed)

    @classmethod
    def _resumed(cls, state: MonitorState) -> "Monitor":
        baseline = state.held_rates if state.held_model is None else Baseline(state.held_model)
        monitor = cls(
            baseline,
            state.alpha,
            season=state.season,
            ignore=state.ignore,
            meter_error=state.meter_error,
            accept_after=state.accept_after,
        )
        monitor.input_state = state.input_state
        monitor._learner = None if state.learning_model is None else Learner(state.learning_model)
        monitor._bins_seen = state.bins_seen
        monitor._seen_until = state.seen_until
        return monitor


def _checked_periods(periods: Iterable[Period]) -> list[Period]:
    if isinstance(periods, Iterator):  # which the check would use up
        periods = list(periods)
    Periods(periods)
    return list(periods)
