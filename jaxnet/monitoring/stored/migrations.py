"""Bring the entries of an older file up to the present format. No other module knows what older formats hold.

A step's numbers are those of its two formats, and so follow no tuned constant.
"""

from collections.abc import Callable

import numpy as np

from jaxnet.core.arrays import Floats, Ints, ratio
from jaxnet.core.baselines.matrix import RateMatrix
from jaxnet.io.files.archive import FORMAT_VERSION
from jaxnet.monitoring.stored.schema import Entries, part, under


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


# Of format 3: the most nodes and links in the core, and the memory of the ledgers and of the tails.
_CORE_NODES = 128
_CORE_LINKS = 256
_LEDGER_MEMORY = 200
_TAIL_MEMORY = 500


def _from_format_2(entries: Entries) -> Entries:
    """Format 2 has a series for every node and pair, and no ledgers, tails, jobs or CUSUMs.

    The series carry over, and the ledgers start from their means. Tails start as normal ones.
    """
    entries = entries | {"accept_after": None}
    model = part("model", entries)
    if not model:
        return entries
    size = len(model["roster.nodes"])
    n_core = min(size, _CORE_NODES)
    links = 2 * size + np.arange(min(len(model["roster.links"]), _CORE_LINKS))
    core = np.concatenate([np.arange(n_core), size + np.arange(n_core), links])
    means = {name: _mean_readings(model, name) for name in ("volume", "meters", "pairs")}
    event = model["smallest_step"] or 1.0
    meter_keys = np.concatenate([2 * np.arange(size), 2 * np.arange(size) + 1])
    sent = means["meters"][:size].sum()
    sources, destinations = model["roster.pairs"].astype(np.int64).T
    changes = {
        "roster.watched": np.arange(size),
        "roster.core": n_core,
        "correlation.products": model["correlation.products"][np.ix_(core, core)],
        "correlation.surprise": model["correlation.surprise"][core],
        **under(
            "meter_ledger",
            _ledger(np.append(meter_keys, -1), np.append(means["meters"][: 2 * size], sent), model["bins"], event),
        ),
        **under("pair_ledger", _ledger(sources << 32 | destinations, means["pairs"], model["bins"], event)),
        "bursts.overshoots": np.zeros((7, 200)),
        "bursts.recorded": 0,
        "bursts.frequency": 0.0,
        **under("slow.meters", _cusum_at_rest(2, len(means["meters"]))),
        **under("slow.matched", _cusum_at_rest(1, n_core**2)),
        **under("slow.pairs", _cusum_at_rest(2, len(sources))),
        # The five old families are now kept as squares.
        "tails.scores": np.vstack([model["tails.scores"].clip(0) ** 2, np.full((2, 730), np.nan)]),
    }
    for name, mean in means.items():
        changes |= under(name, _series_of_format_3(part(name, model), mean / event))
    return entries | under("model", changes)


def _mean_readings(model: Entries, name: str) -> Floats:
    if not model["ready"]:
        early = model[f"{name}.held"]
        return ratio(np.nansum(early, axis=0), (~np.isnan(early)).sum(0))
    volume = ratio(model["volume.sums"][0], model["volume.exposures"][0])
    return volume if name == "volume" else volume * ratio(model[f"{name}.sums"][0], model[f"{name}.exposures"][0])


def _poisson_activity(events: Floats) -> Floats:
    return -np.expm1(-events)


def _series_of_format_3(series: Entries, mean_events: Floats) -> Entries:
    n_series = len(mean_events)
    readings = np.minimum(series["visits"][0], _TAIL_MEMORY)
    # The long-run mean is a further correction, the third.
    regression = np.insert(np.insert(series["regression"], 2, 0.0, axis=0), 2, 0.0, axis=1)
    return {
        "long_run": np.stack([series["sums"][0], series["exposures"][0]]),
        "regression": regression,
        "steady": np.zeros(n_series),
        "run": _run_of_format_3(series["run"]),
        "jobs": np.zeros((0, 9)),
        "tail.bins": np.stack([readings, readings * _poisson_activity(mean_events), np.zeros(n_series)]),
        "tail.own": np.zeros((2, 2, n_series)),
        "tail.groups": np.zeros((2, 2, 9)),
        "tail.since_shock": 0,
    }


def _run_of_format_3(run: Floats) -> Floats:
    """Its bins are taken to have had equal exposures."""
    length, readings, forecasts, exposures = run
    bins = np.abs(length)
    exposure = ratio(exposures, bins)
    return np.vstack([run, np.zeros_like(bins), bins, exposure * exposures, exposure * (readings - forecasts)])


def _ledger(keys: Ints, means: Floats, bins: int, event: float) -> Entries:
    order = np.argsort(keys)
    weight = _LEDGER_MEMORY * (1 - (1 - 1 / _LEDGER_MEMORY) ** bins)
    figures = np.stack([weight * _poisson_activity(means / event), weight * means, means])[:, order]
    return {
        "keys": np.append(np.iinfo(np.int64).min, keys[order]),
        "updated": np.full(len(keys) + 1, bins),
        "figures": np.pad(figures, ((0, 0), (1, 0))),
        "bins": bins,
    }


def _cusum_at_rest(n_signs: int, n_series: int) -> Entries:
    wander = np.zeros((3, n_series))
    wander[1] = 1.5
    return {"sums": np.zeros((7, n_signs, n_series)), "began": np.zeros((n_signs, n_series)), "wander": wander}


def _from_format_3(entries: Entries) -> Entries:
    """Format 3 knows no incidents, silences or clock changes. All of these start from nothing."""
    if entries["kind"] == "baseline":
        return entries
    clock_change = {
        "day": -1,
        "sums": np.zeros(24),
        "counts": np.zeros(24),
        "shapes": np.full((28, 24), np.nan),
        "weekdays": np.full(28, np.nan),
        "moved": np.full((28, 2), np.nan),
        "evidence": np.zeros(2),
        "told": False,
    }
    return entries | {
        "budget": None,
        "incidents.open": [],
        "incidents.ended": [],
        "incidents.leading_since": None,
        "openings.counts": np.zeros(95),
        "openings.bins_to_close": np.zeros(95, int),
        "openings.bins": 0.0,
        "attendance.meters": None,
        **under("clock_change", clock_change),
    }


# Each step takes the format of its key to the next.
_STEPS: dict[int, Callable[[Entries], Entries]] = {1: _from_format_1, 2: _from_format_2, 3: _from_format_3}
