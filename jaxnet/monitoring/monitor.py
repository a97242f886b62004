"""A verdict for each bin as it arrives."""

from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from dataclasses import replace
from datetime import timedelta

from jaxnet.core.baselines.convert import BaselineLike, as_baseline
from jaxnet.core.baselines.protocol import AnyBaseline
from jaxnet.core.clock import Periods, moment_at, parse_moment, seconds_of
from jaxnet.core.errors import InputError, check_alpha, check_choice, check_meter_error
from jaxnet.core.results import Event, Verdict
from jaxnet.core.types import FilePath, Moment, Node, Period, Width
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.pool import as_shown
from jaxnet.core.window.respelling import spelled_like
from jaxnet.detection.diagnostics import METER_ERROR_UNUSED
from jaxnet.monitoring.baseline import Baseline
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.network.columns import WindowColumns
from jaxnet.monitoring.forecast.series.patience import Patience, checked_period
from jaxnet.monitoring.forecast.series.season import SEASONS, SeasonName
from jaxnet.monitoring.holding import judge_against
from jaxnet.monitoring.incidents.budget import interval_of
from jaxnet.monitoring.judge.one_bin import no_verdict
from jaxnet.monitoring.judge.traces import Tracer
from jaxnet.monitoring.learner import Learner, Taken
from jaxnet.monitoring.progress import Progress
from jaxnet.monitoring.silence.attendance import Silence
from jaxnet.monitoring.stored import files
from jaxnet.monitoring.stored.input_state import InputState
from jaxnet.monitoring.stored.monitor_state import MonitorState

_DEFAULT_ALPHA = 0.05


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
        incidents: a budget such as `"1/week"` (or `hour`, `day`, `month`), in place of `alpha`. The threshold is then
            set so that about that many incidents open on traffic like its own past. A large anomaly always opens one.

    Raises:
        InputError: if an argument is wrong. The message says how to put it right.
    """

    def __init__(
        self,
        baseline: BaselineLike | None = None,
        alpha: float = _DEFAULT_ALPHA,
        *,
        season: SeasonName | str = "auto",
        ignore: Iterable[Period] = (),
        meter_error: float = 0.0,
        accept_after: Width | int | None = None,
        incidents: str | None = None,
    ) -> None:
        check_alpha(alpha)
        if incidents is not None:
            interval_of(incidents)
            if alpha != _DEFAULT_ALPHA:
                raise InputError("alpha and incidents both set the threshold; give one of them")
        check_choice("season", season, SEASONS)
        check_meter_error(meter_error)
        self.baseline = baseline
        self.alpha = alpha
        self.season = season
        self.ignore = _checked_periods(ignore)
        self.meter_error = meter_error
        self.accept_after = checked_period(accept_after)
        self.incidents = incidents
        # These two are for the command line: what it hands from run to run, and what it takes back to judge again.
        self.input_state: InputState | None = None
        self.progress = Progress()
        self._tracer = Tracer()
        self._learner: Learner | None = None

    @property
    def nodes(self) -> list[Node]:
        """The nodes that have had traffic and are not long gone, or those that its baseline names."""
        if self.progress.model is not None:
            return list(self.progress.model.roster.names)
        held = self._held_baseline()
        return list(held.nodes) if held is not None and held.named else []

    @property
    def learned(self) -> Baseline | None:
        """A copy of what it has learned so far; None while it holds to a baseline or has no verdicts yet."""
        model = self.progress.model
        return Baseline(deepcopy(model)) if model is not None and model.ready else None

    @property
    def open_incidents(self) -> list[Event]:
        """Each incident that is open, oldest first, as an `opened` event with its present size and suspects."""
        return [incident.event("opened", incident.start) for incident in self.progress.tracker.open]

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
            One verdict for each new bin. Its `events` say which incidents it opened, changed or closed.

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
        observations = spelled_like(observations, self.nodes)
        ignored = Periods(self.ignore)
        interval = self._interval(observations)
        verdict_on = self._judge_for(observations)
        progress = self.progress
        for index in range(observations.n_bins):
            start = observations.time(index)
            if progress.has_seen(start):
                continue
            notes = progress.notes_before(observations, index)
            if progress.bins_seen == 0 and self.meter_error and not self.holds_rates:
                notes.append(METER_ERROR_UNUSED)
            alpha = self.alpha if interval is None else progress.threshold(interval, observations)
            silence = None
            taken = Taken(no_verdict(start, "Ignored."))
            if not ignored.touch(start, observations.time(index + 1)):
                silence = progress.silence(observations, index, alpha)
                taken = verdict_on(index, alpha, silence)
            verdict = self._as_shown(taken, observations, index)
            verdict = replace(verdict, notes=[*verdict.notes, *notes])
            is_ready = self.baseline is not None or (progress.model is not None and progress.model.ready)
            yield progress.advance(
                observations, index, taken._replace(verdict=verdict), silence, alpha, interval, is_ready=is_ready
            )

    def _interval(self, observations: Observations) -> timedelta | None:
        if self.incidents is None:
            return None
        if observations.bin is None:
            raise InputError("incidents is a rate in time, so the observations need bin; or give alpha")
        return interval_of(self.incidents)

    def _as_shown(self, taken: Taken, observations: Observations, index: int) -> Verdict:
        """With addresses in place of the pool, and with what a report draws."""
        verdict = taken.verdict
        named = verdict.suspects
        if verdict.suspects and (observations.pooled or observations.lone_meters):
            named = as_shown(verdict.suspects, observations[index : index + 1])
        model = self.progress.model
        if model is not None:
            traces = self._tracer.follow(taken.seen, model.roster, suspects=verdict.suspects, named=named)
            verdict = replace(verdict, traces=traces)
        return replace(verdict, suspects=named)

    def _judge_for(self, observations: Observations) -> Callable[[int, float, Silence], Taken]:
        """Check a window, and return what gives the verdict on its bin at an index, at an alpha."""
        progress = self.progress
        held = self._held_baseline()
        if held is not None:
            if held.learned_noise is None:
                observations.check_parts(self.meter_error)

            def against_baseline(index: int, alpha: float, silence: Silence) -> Taken:
                window = observations[index : index + 1]
                # Each bin has its own draws, and has the same ones after a restart.
                verdict = judge_against(
                    held,
                    window,
                    alpha=alpha,
                    seed=progress.bins_seen,
                    meter_error=self.meter_error,
                    has_budget=self.incidents is not None,
                )
                return Taken(verdict)

            return against_baseline
        model = progress.model = progress.model or Model.new(self.season, observations)
        if self._learner is None or self._learner.model is not model:
            self._learner = Learner(model)
        learner = self._learner
        model.check_timing(observations)
        columns = WindowColumns(model.roster, observations)
        patience = Patience.of(model.width, checked_period(self.accept_after))
        return lambda index, alpha, silence: learner.take(
            columns, index, alpha=alpha, patience=patience, silence=silence, has_budget=self.incidents is not None
        )

    def rewind(self, time: Moment) -> list[Event]:
        """Judge the bins from an earlier time on as new ones, after a wrong clock has carried the monitor past them.

        What it has learned is kept.

        Args:
            time: the start of the first bin to judge, in the same form as the bins' own times.

        Returns:
            A `closed` event for each incident that was open.

        Raises:
            InputError: if the monitor has not got as far as that time.
        """
        moment = parse_moment(time)
        until = self.progress.seen_until
        if until is None or seconds_of(moment) > until:
            reached = "has judged no bin" if until is None else f"is at {moment_at(until, moment.tzinfo).isoformat()}"
            raise InputError(f"cannot rewind to {moment.isoformat()}: the monitor {reached}; give an earlier time")
        return self.progress.rewind(moment)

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
            incidents=self.incidents,
            progress=self.progress,
            input_state=self.input_state,
        )
        if isinstance(self.baseline, Baseline):
            state = state._replace(held_model=self.baseline.model)
        elif self.baseline is not None:
            state = state._replace(held_rates=self.baseline)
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
        if state.incidents is not None:
            interval_of(state.incidents)
        monitor.incidents = state.incidents
        monitor.input_state = state.input_state
        monitor.progress = state.progress
        return monitor


def _checked_periods(periods: Iterable[Period]) -> list[Period]:
    if isinstance(periods, Iterator):  # which the check would use up
        periods = list(periods)
    Periods(periods)
    return list(periods)
