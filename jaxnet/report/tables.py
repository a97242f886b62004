"""Results as data frames and as JSON."""

import json
import math
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from jaxnet.core.results import Advice, Detection, Estimate, Suspect, Verdict

_SUSPECT_COLUMNS = ["kind", "source", "destination", "change", "expected", "estimated", "low", "high", "p_value"]


def to_frame(result: Any) -> pd.DataFrame:
    if isinstance(result, Estimate):
        columns = {"baseline": result.baseline, "rate": result.rates, "standard_error": result.standard_errors}
        return _pairs(result.nodes, (result.rates > 0) | (result.baseline > 0), columns)
    if isinstance(result, Advice):
        columns = {
            "baseline": result.baseline,
            "detectable": result.detectable,
            "detectable_after": result.detectable_after,
        }
        return _pairs(result.nodes, ~np.isnan(result.detectable), columns)
    rows = [{**asdict(suspect), "low": suspect.interval[0], "high": suspect.interval[1]} for suspect in result.suspects]
    return pd.DataFrame(rows, columns=_SUSPECT_COLUMNS, dtype=object).astype(dict.fromkeys(_SUSPECT_COLUMNS[4:], float))


def _pairs(nodes: list[Any], shown: Any, columns: dict[str, Any]) -> pd.DataFrame:
    names, (source, destination) = pd.Index(nodes, tupleize_cols=False), np.nonzero(shown)
    values = {name: matrix[shown] for name, matrix in columns.items() if matrix is not None}
    return pd.DataFrame({"source": names[source], "destination": names[destination], **values})


def _name(node: Any) -> str | None:
    return None if node is None else str(node)


def _suspect(suspect: Suspect) -> dict[str, Any]:
    return asdict(suspect) | {
        "source": _name(suspect.source),
        "destination": _name(suspect.destination),
        "alternatives": [[list(map(_name, pair)) for pair in group] for group in suspect.alternatives],
        "settled_by": suspect.settled_by and list(map(_name, suspect.settled_by)),
    }


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _strict(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(result: Detection | Verdict | Advice) -> str:
    """One line of strict JSON, with node names as text."""
    fields: dict[str, Any]
    if isinstance(result, Advice):
        pairs = [{"source": str(source), "destination": str(destination)} for source, destination in result.pairs]
        table = to_frame(result).astype({"source": str, "destination": str})
        return json.dumps(
            _strict({"pairs": pairs, "bins": result.bins, "detectable": table.to_dict("records")}), allow_nan=False
        )
    if isinstance(result, Detection):
        names = ["anomalous", "p_value", "alpha", "test", "psi", "divergence", "paper_anomalous", "paper_p_value"]
        fields = {name: getattr(result, name) for name in names}
        fields |= {name: getattr(result.estimate, name) for name in ("method", "iterations", "converged")}
    else:
        fields = {"time": result.time and result.time.isoformat()}
        fields |= {name: getattr(result, name) for name in ("anomalous", "p_value", "observed", "expected")}
    return json.dumps(
        _strict(fields | {"suspects": list(map(_suspect, result.suspects)), "notes": result.notes}), allow_nan=False
    )
