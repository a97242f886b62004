"""Results as data frames and as JSON."""

import json
import math
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.results import Advice, Detection, Estimate, Suspect, Verdict, holds, listed

_SUSPECT_COLUMNS = ["kind", "source", "destination", "change", "expected", "estimated", "low", "high", "p_value"]


def to_frame(result: Any) -> pd.DataFrame:
    if isinstance(result, Estimate):
        return _estimate(result)
    if isinstance(result, Advice):
        columns = {
            "baseline": result.baseline,
            "detectable": result.detectable,
            "detectable_after": result.detectable_after,
        }
        shown = ~np.isnan(result.detectable)
        return _pairs(result.nodes, np.flatnonzero(shown), {name: matrix[shown] for name, matrix in columns.items()})
    rows = [{**asdict(suspect), "low": suspect.interval[0], "high": suspect.interval[1]} for suspect in result.suspects]
    return pd.DataFrame(rows, columns=_SUSPECT_COLUMNS, dtype=object).astype(dict.fromkeys(_SUSPECT_COLUMNS[4:], float))


def _estimate(fit: Estimate) -> pd.DataFrame:
    """A row for each pair with a baseline or an estimated rate."""
    matrices = {"baseline": listed(fit, "baseline"), "rate": listed(fit, "rates")}
    cells = np.union1d(*(matrix.cells[matrix.values > 0] for matrix in matrices.values()))
    if holds(fit, "standard_errors"):
        matrices["standard_error"] = listed(fit, "standard_errors")
    return _pairs(fit.nodes, cells, {name: matrix.at(cells) for name, matrix in matrices.items()})


def _pairs(nodes: list[Any], cells: Ints, columns: dict[str, Floats]) -> pd.DataFrame:
    names, (source, destination) = pd.Index(nodes, tupleize_cols=False), np.divmod(cells, len(nodes))
    return pd.DataFrame({"source": names[source], "destination": names[destination], **columns})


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
