"""The rates that a monitor holds to, as entries of its state file, and back."""

from typing import Any

import numpy as np
from scipy import sparse

from jaxnet.core.baselines.rates import Rates, listed_rates
from jaxnet.core.pair_values import PairValues


def flatten(baseline: Any) -> dict[str, Any]:
    """The entries for a `Rates`, an array or a sparse matrix."""
    if not isinstance(baseline, Rates):
        listed = listed_rates(baseline, range(np.shape(baseline)[0]))
        return {"holds": "sparse matrix" if sparse.issparse(baseline) else "matrix", **_entries(listed)}
    return {
        "holds": "rates",
        "nodes": baseline.nodes,
        "bin": baseline.bin and baseline.bin.total_seconds(),
        "history": baseline.history,
        "frame_form": baseline._frame_form,
        **_entries(baseline.listed),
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
    rates._frame_form = flat["frame_form"]
    return rates


def from_format_1(flat: dict[str, Any]) -> dict[str, Any]:
    """The entries that replace the (P, P) array of format 1, whose rates count as known exactly."""
    if flat["holds"] not in ("rates", "matrix"):
        return {}
    listed = listed_rates(flat["rates"], range(len(flat["rates"])))
    return {"history": None, "frame_form": None, **_entries(listed)}


def _entries(listed: PairValues) -> dict[str, Any]:
    return {"size": listed.size, "cells": listed.cells, "rates": listed.values}
