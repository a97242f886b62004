"""All that a monitor resumes from, as the entries of a file, and back."""

from datetime import timedelta
from typing import NamedTuple

from jaxnet.core.baselines.convert import BaselineLike
from jaxnet.core.clock import Periods, format_width
from jaxnet.core.types import Period
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.series.patience import checked_period
from jaxnet.monitoring.progress import Progress
from jaxnet.monitoring.stored import schema
from jaxnet.monitoring.stored.held_rates import rates_entries, rates_from
from jaxnet.monitoring.stored.input_state import InputState, input_entries, input_from
from jaxnet.monitoring.stored.learned_model import model_entries, model_from
from jaxnet.monitoring.stored.progress_tables import progress_entries, progress_from
from jaxnet.monitoring.stored.schema import Entries


class MonitorState(NamedTuple):
    """At most one of the last two fields is set, and then what `progress` has learned is not stored."""

    alpha: float
    meter_error: float
    season: str
    accept_after: timedelta | int | None
    ignore: list[Period]
    incidents: str | None
    progress: Progress
    input_state: InputState | None
    held_rates: BaselineLike | None = None
    held_model: Model | None = None


def state_entries(state: MonitorState) -> Entries:
    holds_baseline = state.held_rates is not None or state.held_model is not None
    progress = progress_entries(state.progress, with_model=not holds_baseline)
    accept_after = state.accept_after
    return {
        "alpha": float(state.alpha),
        "meter_error": float(state.meter_error),
        "season": state.season,
        "accept_after": format_width(accept_after) if isinstance(accept_after, timedelta) else accept_after,
        "ignore": Periods(state.ignore).as_text(),
        "budget": state.incidents,
        **progress,
        **input_entries(state.input_state, progress),
        **_baseline_entries(state),
    }


def _baseline_entries(state: MonitorState) -> Entries:
    if state.held_rates is not None:
        return rates_entries(state.held_rates)
    if state.held_model is not None:
        return {"holds": "baseline", **model_entries(state.held_model)}
    return {"holds": "nothing" if state.progress.model is None else "history"}


def state_from(entries: Entries) -> MonitorState:
    """Raises KeyError or ValueError if an entry is missing or does not fit the others."""
    schema.check(entries, schema.MONITOR)
    state = MonitorState(
        alpha=entries["alpha"],
        meter_error=entries["meter_error"],
        season=entries["season"],
        accept_after=checked_period(entries["accept_after"]),
        ignore=[tuple(period) for period in entries["ignore"]],
        incidents=entries["budget"],
        progress=progress_from(entries, with_model=entries["holds"] == "history"),
        input_state=input_from(entries),
    )
    match entries["holds"]:
        case "nothing" | "history":
            return state
        case "baseline":
            return state._replace(held_model=model_from(entries))
        case "rates" | "matrix" | "sparse matrix":
            return state._replace(held_rates=rates_from(entries))
        case unknown:
            raise ValueError(f"it holds {unknown!r}")
