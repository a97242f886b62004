"""The rates that a monitor holds to, as entries of its state file, and back."""

from typing import Any

import numpy as np
from scipy import sparse

from jaxnet.core.baselines.frame_rates import FrameRates
from jaxnet.core.baselines.matrix import RateMatrix
from jaxnet.core.baselines.rates import Rates
from jaxnet.core.pair_values import PairValues


def flatten(baseline: Any) -> dict[str, Any]:
    """The entries for a `Rates`, an array or a sparse matrix."""
    if not isinstance(baseline, Rates):
        return {"holds": "sparse matrix" if baseline.is_sparse else "matrix", **_entries(baseline.usual_rates())}
    return {
        "holds": "rates",
        "nodes": baseline.nodes,
        "bin": baseline.bin and baseline.bin.total_seconds(),
        "history": baseline.history,
        "frame_form": baseline.form if isinstance(baseline, FrameRates) else None,
        **_entries(baseline.usual_rates()),
    }


def restore(flat: dict[str, Any]) -> Any:
    """The kind of baseline that was stored. Raises KeyError or ValueError if the entries do not fit together."""
    size = flat["size"]
    # SciPy checks that the cells lie in the matrix, and that each has a rate.
    matrix = sparse.csr_array((flat["rates"], np.divmod(flat["cells"], size)), (size, size))
    if flat["holds"] == "sparse matrix":
        return matrix
    if flat["holds"] == "matrix":
        return matrix.toarray()
    rates = Rates(matrix, flat["nodes"], flat["bin"] and f"{flat['bin']:.0f}s", history=flat["history"])
    return FrameRates(rates, flat["frame_form"]) if flat["frame_form"] else rates


def from_format_1(flat: dict[str, Any]) -> dict[str, Any]:
    """The entries that replace the (P, P) array of format 1, whose rates count as known exactly."""
    if flat["holds"] not in ("rates", "matrix"):
        return {}
    listed = RateMatrix(flat["rates"]).usual_rates()
    return {"history": None, "frame_form": None, **_entries(listed)}


def _entries(listed: PairValues) -> dict[str, Any]:
    return {"size": listed.size, "cells": listed.cells, "rates": listed.values}
