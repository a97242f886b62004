"""Bring the entries of an older file up to the present format. No other module knows what older formats hold."""

from collections.abc import Callable

from jaxnet.core.baselines.matrix import RateMatrix
from jaxnet.io.files.archive import FORMAT_VERSION
from jaxnet.monitoring.stored.schema import Entries


def upgraded(entries: Entries) -> Entries:
    for version in range(int(entries["format_version"]), FORMAT_VERSION):
        entries = _STEPS[version](entries)
    return entries


def _from_format_1(entries: Entries) -> Entries:
    """Format 1 counts a monitor's meters and rates as exact, and has the rates as a (P, P) array."""
    if entries["kind"] == "baseline":
        return entries
    changes: Entries = {"meter_error": 0.0}
    if entries["holds"] in ("rates", "matrix"):
        listed = RateMatrix(entries["rates"]).usual_rates()
        changes |= {"size": listed.size, "cells": listed.cells, "rates": listed.values}
        changes |= {"history": None, "frame_form": None}
    return entries | changes


# Each step takes the format of its key to the next.
_STEPS: dict[int, Callable[[Entries], Entries]] = {1: _from_format_1}
