"""All that a monitor resumes from, as the entries of a file, and back."""

from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, NamedTuple

from jaxnet.core.baselines.convert import BaselineLike
from jaxnet.core.clock import Periods, format_width
from jaxnet.core.types import Period
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.series.patience import checked_period
from jaxnet.monitoring.stored import schema
from jaxnet.monitoring.stored.held_rates import rates_entries, rates_from
from jaxnet.monitoring.stored.learned_model import model_entries, model_from
from jaxnet.monitoring.stored.schema import Entries


@dataclass
class InputState:
    """How the command line made a monitor's bins from files. The next run must make them in the same way."""

    bin: str | None
    tz: str | None
    # What the pool of addresses carries from bin to bin: any values that JSON can hold.
    pool_memory: dict[str, Any] = field(default_factory=dict)


class MonitorState(NamedTuple):
    """At most one of the last three fields is set."""

    alpha: float
    meter_error: float
    season: str
    accept_after: timedelta | int | None
    ignore: list[Period]
    bins_seen: int
    seen_until: float | None
    input_state: InputState | None
    held_rates: BaselineLike | None = None
    held_model: Model | None = None
    learning_model: Model | None = None


def state_entries(state: MonitorState) -> Entries:
    inputs = state.input_state
    accept_after = state.accept_after
    return {
        "alpha": float(state.alpha),
        "meter_error": float(state.meter_error),
        "season": state.season,
        "accept_after": format_width(accept_after) if isinstance(accept_after, timedelta) else accept_after,
        "ignore": Periods(state.ignore).as_text(),
        "seen": state.bins_seen,
        "until": state.seen_until,
        "extra": {} if inputs is None else {"bin": inputs.bin, "tz": inputs.tz, "pool": inputs.pool_memory},
        **_baseline_entries(state),
    }


def _baseline_entries(state: MonitorState) -> Entries:
    if state.held_rates is not None:
        return rates_entries(state.held_rates)
    if state.held_model is not None:
        return {"holds": "baseline", **model_entries(state.held_model)}
    if state.learning_model is not None:
        return {"holds": "history", **model_entries(state.learning_model)}
    return {"holds": "nothing"}


def state_from(entries: Entries) -> MonitorState:
    """Raises KeyError or ValueError if an entry is missing or does not fit the others."""
    schema.check(entries, schema.MONITOR)
    extra = entries["extra"]
    state = MonitorState(
        alpha=entries["alpha"],
        meter_error=entries["meter_error"],
        season=entries["season"],
        accept_after=checked_period(entries["accept_after"]),
        ignore=[tuple(period) for period in entries["ignore"]],
        bins_seen=entries["seen"],
        seen_until=entries["until"],
        # A run that was stopped in its first window has saved no pool.
        input_state=InputState(bin=extra["bin"], tz=extra["tz"], pool_memory=extra.get("pool", {})) if extra else None,
    )
    match entries["holds"]:
        case "nothing":
            return state
        case "history":
            return state._replace(learning_model=model_from(entries))
        case "baseline":
            return state._replace(held_model=model_from(entries))
        case "rates" | "matrix" | "sparse matrix":
            return state._replace(held_rates=rates_from(entries))
        case unknown:
            raise ValueError(f"it holds {unknown!r}")
