"""Save and open the two kinds of file."""

from collections.abc import Callable
from typing import TypeVar

from jaxnet.core.types import FilePath
from jaxnet.io.files import archive
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.stored.learned_model import model_entries, model_from
from jaxnet.monitoring.stored.migrations import upgraded
from jaxnet.monitoring.stored.monitor_state import MonitorState, state_entries, state_from

_BASELINE = "baseline"
_STATE = "monitor state"
Resumed = TypeVar("Resumed")


def save_model(path: FilePath, model: Model) -> None:
    archive.save(path, _BASELINE, model_entries(model))


def load_model(path: FilePath) -> Model:
    return archive.load(path, _BASELINE, lambda entries: model_from(upgraded(entries)))


def save_state(path: FilePath, state: MonitorState) -> None:
    archive.save(path, _STATE, state_entries(state))


def load_state(path: FilePath, resume: Callable[[MonitorState], Resumed]) -> Resumed:
    """If `resume` refuses the state's settings, the file counts as damaged."""
    return archive.load(path, _STATE, lambda entries: resume(state_from(upgraded(entries))))
