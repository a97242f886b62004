"""Results as data frames and as JSON."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import TypeAlias

import numpy as np
import pandas as pd

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.results import Advice, AnyResult, Detection, Estimate, Event, Suspect, Verdict, holds, listed
from jaxnet.core.types import Node

_SUSPECT_LABELS = ["kind", "source", "destination", "change"]
_SUSPECT_NUMBERS = ["expected", "estimated", "low", "high", "p_value"]

_Json: TypeAlias = "bool | float | str | np.generic | Sequence[_Json] | dict[str, _Json] | None"


def to_frame(result: AnyResult) -> pd.DataFrame:
    """A row for each pair of an estimate or of advice, and otherwise for each suspect."""
    if isinstance(result, Estimate):
        return _estimate_frame(result)
    if isinstance(result, Advice):
        return _advice_frame(result)
    return _suspects_frame(result.suspects)


def _estimate_frame(fit: Estimate) -> pd.DataFrame:
    """A row for each pair with a baseline or an estimated rate."""
    baseline = listed(fit, "baseline")
    rates = listed(fit, "rates")
    cells = np.union1d(baseline.cells[baseline.values > 0], rates.cells[rates.values > 0])
    columns = {"baseline": baseline.at(cells), "rate": rates.at(cells)}
    if holds(fit, "standard_errors"):
        columns["standard_error"] = listed(fit, "standard_errors").at(cells)
    return _pairs_frame(fit.nodes, cells, columns)


def _advice_frame(advice: Advice) -> pd.DataFrame:
    shown = ~np.isnan(advice.detectable)
    columns = {
        "baseline": advice.baseline[shown],
        "detectable": advice.detectable[shown],
        "detectable_after": advice.detectable_after[shown],
    }
    return _pairs_frame(advice.nodes, np.flatnonzero(shown), columns)


def _pairs_frame(nodes: list[Node], cells: Ints, columns: dict[str, Floats]) -> pd.DataFrame:
    names = pd.Index(nodes, tupleize_cols=False)
    sources, destinations = np.divmod(cells, len(nodes))
    return pd.DataFrame({"source": names[sources], "destination": names[destinations], **columns})


def _suspects_frame(suspects: list[Suspect]) -> pd.DataFrame:
    rows = []
    for suspect in suspects:
        low, high = suspect.interval
        rows.append({**asdict(suspect), "low": low, "high": high})
    # As objects, or pandas would turn a column of whole-number names and None into floats.
    frame = pd.DataFrame(rows, columns=[*_SUSPECT_LABELS, *_SUSPECT_NUMBERS], dtype=object)
    return frame.astype(dict.fromkeys(_SUSPECT_NUMBERS, float))


def to_json(result: Detection | Verdict | Event | Advice) -> str:
    """One line of strict JSON, with node names as text."""
    if isinstance(result, Advice):
        fields = _advice_json(result)
    elif isinstance(result, Detection):
        fields = _detection_json(result)
    elif isinstance(result, Event):
        fields = _event_json(result)
    else:
        fields = _verdict_json(result)
    return json.dumps(_strict(fields), allow_nan=False)


def _advice_json(advice: Advice) -> _Json:
    return {
        "pairs": [{"source": str(source), "destination": str(destination)} for source, destination in advice.pairs],
        "bins": advice.bins,
        "detectable": _advice_frame(advice).astype({"source": str, "destination": str}).to_dict("records"),
    }


def _detection_json(result: Detection) -> _Json:
    return {
        "anomalous": result.anomalous,
        "p_value": result.p_value,
        "alpha": result.alpha,
        "test": result.test,
        "psi": result.psi,
        "divergence": result.divergence,
        "paper_anomalous": result.paper_anomalous,
        "paper_p_value": result.paper_p_value,
        "method": result.estimate.method,
        "iterations": result.estimate.iterations,
        "converged": result.estimate.converged,
        "suspects": [_suspect_json(suspect) for suspect in result.suspects],
        "notes": result.notes,
    }


def _verdict_json(verdict: Verdict) -> _Json:
    return {
        "time": None if verdict.time is None else verdict.time.isoformat(),
        "anomalous": verdict.anomalous,
        "p_value": verdict.p_value,
        "observed": verdict.observed,
        "expected": verdict.expected,
        "suspects": [_suspect_json(suspect) for suspect in verdict.suspects],
        "notes": verdict.notes,
        "incident": verdict.incident,
    }


def _event_json(event: Event) -> _Json:
    fields: dict[str, _Json] = {
        "event": event.event,
        "incident": event.incident,
        "time": None if event.time is None else event.time.isoformat(),
        "kind": event.kind,
        "size": event.size,
        "p_value": event.p_value,
        "suspects": [_suspect_json(suspect) for suspect in event.suspects],
    }
    return fields if event.reason is None else fields | {"reason": event.reason}


def _suspect_json(suspect: Suspect) -> _Json:
    return asdict(suspect) | {
        "source": _name(suspect.source),
        "destination": _name(suspect.destination),
        "alternatives": [[_names(pair) for pair in group] for group in suspect.alternatives],
        "settled_by": None if suspect.settled_by is None else _names(suspect.settled_by),
        "since": None if suspect.since is None else suspect.since.isoformat(),
    }


def _name(node: Node | None) -> str | None:
    return None if node is None else str(node)


def _names(pair: tuple[Node | None, Node | None]) -> list[str | None]:
    return [_name(node) for node in pair]


def _strict(value: _Json) -> _Json:
    """The value with NumPy's numbers as Python's, and null for NaN and the infinities."""
    if isinstance(value, dict):
        return {name: _strict(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
