"""The rates that a monitor holds to, as entries of its state file, and back."""

from datetime import timedelta

import numpy as np
from scipy import sparse

from jaxnet.core.baselines.convert import BaselineLike, as_baseline
from jaxnet.core.baselines.frame_rates import FrameRates
from jaxnet.core.baselines.matrix import RateMatrix
from jaxnet.core.baselines.rates import Rates
from jaxnet.monitoring.stored import schema
from jaxnet.monitoring.stored.schema import Entries


def rates_entries(given: BaselineLike) -> Entries:
    """They include `holds`, which says what kind of baseline to give back."""
    baseline = as_baseline(given)
    listed = baseline.usual_rates()
    matrix = {"size": listed.size, "cells": listed.cells, "rates": listed.values}
    if isinstance(baseline, Rates):
        return {
            "holds": "rates",
            "nodes": baseline.nodes,
            "bin": None if baseline.bin is None else baseline.bin.total_seconds(),
            "history": baseline.history,
            "frame_form": baseline.form if isinstance(baseline, FrameRates) else None,
            **matrix,
        }
    is_sparse = isinstance(baseline, RateMatrix) and baseline.is_sparse
    return {"holds": "sparse matrix" if is_sparse else "matrix", **matrix}


def rates_from(entries: Entries) -> BaselineLike:
    """Raises KeyError or ValueError if the entries do not fit together."""
    schema.check(entries, schema.MATRIX)
    size = entries["size"]
    # SciPy checks that the cells lie in the matrix.
    matrix = sparse.csr_array((entries["rates"], np.divmod(entries["cells"], size)), (size, size))
    if entries["holds"] == "sparse matrix":
        return matrix
    if entries["holds"] == "matrix":
        return matrix.toarray()
    schema.check(entries, schema.NAMED_RATES)
    width = None if entries["bin"] is None else timedelta(seconds=entries["bin"])
    rates = Rates(matrix, entries["nodes"], width, history=entries["history"])
    return FrameRates(rates, entries["frame_form"]) if entries["frame_form"] else rates
