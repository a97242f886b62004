"""A verdict for each bin as it arrives."""

from collections.abc import Iterable, Iterator
from copy import deepcopy
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from jaxnet.core.baselines.convert import as_baseline
from jaxnet.core.clock import Periods, seconds_of
from jaxnet.core.errors import InputError, check_alpha, check_choice, check_meter_error
from jaxnet.core.results import Verdict
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.pool import name_pooled
from jaxnet.detection.assessment import METER_ERROR_UNUSED, assess
from jaxnet.io.files import archive
from jaxnet.monitoring.baseline import Baseline, check_timing
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.roster import Match
from jaxnet.monitoring.forecast.season import SEASONS
from jaxnet.monitoring.judge.scoring import Scorer
from jaxnet.monitoring.stepping import step
from jaxnet.monitoring.stored import held_rates, storage


class Monitor:
    """Judges each bin from earlier bins alone.

    Args:
        baseline: what to hold to, as for `detect`. Without one the monitor learns as it goes.
        alpha: the share of normal bins that may raise an alarm.
        season: as for `learn`.
        ignore: days, or (start, end) periods, that are neither flagged nor learned.
        meter_error: as for `detect`. It applies only where the monitor holds to rates.
    """

    def __init__(
        self,
        baseline: Any = None,
        alpha: float = 0.05,
        *,
        season: str = "auto",
        ignore: Iterable[Any] = (),
        meter_error: float = 0.0,
    ) -> None:
        check_alpha(alpha)
        check_choice("season", season, SEASONS)
        check_meter_error(meter_error)
        self.alpha, self.baseline, self.season, self.ignore = alpha, baseline, season, list(ignore)
        self.meter_error = meter_error
        Periods(self.ignore)
        self._scorer: Scorer | None = None
        self._seen = 0
        self._until: float | None = None  # the end of the last bin
        self._extra: dict[str, Any] = {}  # what the command line keeps with the state

    @property
    def nodes(self) -> list[Any]:
        """The nodes that have had traffic so far."""
        return list(self._scorer.model.roster.nodes if self._scorer else getattr(self.baseline, "nodes", []))

    @property
    def learned(self) -> Baseline | None:
        """What it has learned so far, as a baseline; None while it holds to one or has no verdicts yet."""
        return Baseline(deepcopy(self._scorer.model)) if self._scorer and self._scorer.model.ready else None

    @property
    def _holds_rates(self) -> bool:
        return self.baseline is not None and not isinstance(self.baseline, Baseline)

    def update(self, observations: Observations) -> list[Verdict]:
        """One verdict for each new bin. Bins that start before the last one ended are passed over."""
        return list(self.stream(observations))

    def stream(self, observations: Observations) -> Iterator[Verdict]:
        """`update`, yielding each verdict as it is reached. The monitor may be saved between any two."""
        periods, match = Periods(self.ignore), None
        baseline = None if self.baseline is None else as_baseline(self.baseline)
        if self._holds_rates:
            observations.check_parts(self.meter_error)
        if baseline is None:
            self._scorer = self._scorer or Scorer(
                Model.new(self.season, observations.bin, observations.start is not None)
            )
            check_timing(self._scorer.model, observations)
            match = Match(self._scorer.model.roster, observations)
        for index in range(observations.n_bins):
            time, end = observations.time(index), observations.time(index + 1)
            if time is not None and self._until is not None and seconds_of(time) < self._until:
                continue
            if periods.touch(time, end):
                verdict = Verdict(time, None, None, notes=["Ignored."])
            elif self._scorer and match:
                verdict = step(self._scorer, match, index, time, self.alpha)
            else:
                verdict = self._held(observations[index : index + 1], baseline)
            if self.meter_error and not self._holds_rates and self._seen == 0:
                verdict = replace(verdict, notes=[*verdict.notes, METER_ERROR_UNUSED])
            if verdict.suspects and observations.pooled:
                verdict = replace(verdict, suspects=name_pooled(verdict.suspects, observations[index : index + 1]))
            self._seen, self._until = self._seen + 1, None if end is None else seconds_of(end)
            yield replace(verdict, index=self._seen - 1)

    def _held(self, window: Observations, baseline: Any) -> Verdict:
        meter_error = self.meter_error if self._holds_rates else 0.0
        p_value, suspects, notes, line = assess(window, baseline, self.alpha, self._seen, meter_error=meter_error)
        if p_value is None:
            return Verdict(window.start, None, None, notes=notes or ["No readings in this bin."])
        seen, expected, low, high = (float(np.nan_to_num(values[0])) for values in line[1:])
        return Verdict(window.start, p_value <= self.alpha, p_value, suspects, seen, expected, (low, high), notes)

    def save(self, path: str | PathLike[str]) -> None:
        """Store the state, replacing the file in one step."""
        flat = {
            "alpha": self.alpha,
            "meter_error": float(self.meter_error),
            "season": self.season,
            "seen": self._seen,
            "until": self._until,
            "extra": self._extra,
        }
        flat |= {"ignore": Periods(self.ignore).as_text(), "holds": "nothing"}
        if isinstance(self.baseline, Baseline):
            flat |= {"holds": "baseline", **storage.flatten(self.baseline._model)}
        elif self.baseline is not None:
            flat |= held_rates.flatten(as_baseline(self.baseline))
        elif self._scorer:
            flat |= {"holds": "history", **storage.flatten(self._scorer.model)}
        archive.save(path, "monitor state", flat)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Monitor":
        """Resume exactly where `save` left off."""
        return archive.load(path, "monitor state", cls._restore)

    @classmethod
    def _restore(cls, flat: dict[str, Any]) -> "Monitor":
        if flat["format_version"] == 1:
            flat = flat | {"meter_error": 0.0} | held_rates.from_format_1(flat)
        ignore = map(tuple, flat["ignore"])
        monitor = cls(None, flat["alpha"], season=flat["season"], ignore=ignore, meter_error=flat["meter_error"])
        monitor._seen, monitor._until, monitor._extra = flat["seen"], flat["until"], flat["extra"]
        match flat["holds"]:
            case "baseline":
                monitor.baseline = Baseline(storage.restore(flat))
            case "rates" | "matrix" | "sparse matrix":
                monitor.baseline = held_rates.restore(flat)
            case "history":
                monitor._scorer = Scorer(storage.restore(flat))
            case other if other != "nothing":
                raise InputError(f"it holds {other!r}")
        return monitor
