"""A model as the entries of a file, and back. `schema.MODEL` says how the tables are packed."""

from datetime import timedelta

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.monitoring.forecast.correlation import Correlation
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.network import KnownNetwork
from jaxnet.monitoring.forecast.past_scores import PastScores
from jaxnet.monitoring.forecast.season import N_LEVELS, Season
from jaxnet.monitoring.forecast.series import OutlierRuns, SeasonalSeries
from jaxnet.monitoring.forecast.variance import ErrorVariance
from jaxnet.monitoring.forecast.warm_up import WarmUp
from jaxnet.monitoring.stored import schema
from jaxnet.monitoring.stored.schema import Entries


def model_entries(model: Model) -> Entries:
    early = model.warm_up or WarmUp(
        totals=np.zeros((0, len(model.meters))),
        pairs=np.zeros((0, len(model.pairs))),
        slots=np.zeros((0, N_LEVELS), int),
    )
    entries = {
        "season_name": model.season.name,
        "bin_seconds": model.width.total_seconds() if model.width else 0.0,
        "timed": model.season.width is not None,
        "roster.nodes": model.network.nodes,
        "roster.links": model.network.links,
        "roster.routes": model.network.routes,
        "roster.pairs": model.network.pairs,
        "roster.idle": model.network.idle,
        **_under("volume", _series_entries(model.volume, early_readings=np.zeros((0, 1)))),
        **_under("meters", _series_entries(model.meters, early_readings=early.totals)),
        **_under("pairs", _series_entries(model.pairs, early_readings=early.pairs)),
        "correlation.products": model.correlation.products,
        "correlation.weights": np.array([model.correlation.weight_sum, model.correlation.weight_squares]),
        "correlation.surprise": model.correlation.surprise_variance,
        "correlation.bins": model.correlation.bins,
        "tails.scores": model.past_scores.scores,
        "tails.recorded": model.past_scores.recorded,
        "extreme_run": model.past_scores.extreme_run,
        "held_slots": early.slots,
        "last_readings": model.last_totals,
        "smallest_step": model.smallest_step,
        "pairs_complete": model.all_pairs_observed,
        "bins": model.bins,
        "ready": model.ready,
    }
    return _under("model", entries)


def model_from(entries: Entries) -> Model:
    """Raises KeyError or ValueError if an entry is missing or does not fit the others."""
    schema.check(entries, schema.MODEL)
    stored = _part("model", entries)
    width = timedelta(seconds=stored["bin_seconds"]) if stored["bin_seconds"] else None
    weight_sum, weight_squares = stored["correlation.weights"].tolist()
    early = WarmUp(totals=stored["meters.held"], pairs=stored["pairs.held"], slots=stored["held_slots"])
    model = Model(
        season=Season(stored["season_name"], width if stored["timed"] else None),
        width=width,
        network=KnownNetwork(
            nodes=stored["roster.nodes"],
            links=stored["roster.links"],
            routes=stored["roster.routes"],
            pairs=stored["roster.pairs"],
            idle=stored["roster.idle"],
        ),
        volume=_series_from(_part("volume", stored)),
        meters=_series_from(_part("meters", stored)),
        pairs=_series_from(_part("pairs", stored)),
        correlation=Correlation(
            products=stored["correlation.products"],
            weight_sum=weight_sum,
            weight_squares=weight_squares,
            bins=stored["correlation.bins"],
            surprise_variance=stored["correlation.surprise"],
        ),
        past_scores=PastScores(
            scores=stored["tails.scores"],
            recorded=stored["tails.recorded"],
            extreme_run=stored["extreme_run"],
        ),
        warm_up=None if stored["ready"] else early,
        last_totals=stored["last_readings"],
        smallest_step=stored["smallest_step"],
        all_pairs_observed=stored["pairs_complete"],
        bins=stored["bins"],
    )
    n_meters = 2 * model.network.n_nodes + len(model.network.links)
    if model.meters.sums.shape != (model.season.n_slots, n_meters):
        raise ValueError("its tables do not fit its season and its nodes")
    return model


def _series_entries(series: SeasonalSeries, early_readings: Floats) -> Entries:
    runs = series.runs
    return {
        "sums": series.sums,
        "exposures": series.exposures,
        "visits": series.visits,
        "drift": np.stack([series.drift_errors, series.drift_forecasts]),
        "regression": np.concatenate([series.blend_products, series.blend_targets[:, None]], axis=1),
        "run": np.stack([runs.length, runs.readings, runs.forecasts, runs.exposures]),
        "away": series.away.astype(float),
        "held": early_readings,
        **_under("noise", _variance_entries(series.variance)),
    }


def _series_from(stored: Entries) -> SeasonalSeries:
    drift_errors, drift_forecasts = stored["drift"]
    length, readings, forecasts, exposures = stored["run"]
    return SeasonalSeries(
        sums=stored["sums"],
        exposures=stored["exposures"],
        visits=stored["visits"],
        drift_errors=drift_errors,
        drift_forecasts=drift_forecasts,
        # Copies have the memory layout of a model that was never saved, so their sums round in the same way.
        blend_products=stored["regression"][:, :-1].copy(),
        blend_targets=stored["regression"][:, -1].copy(),
        runs=OutlierRuns(length=length, readings=readings, forecasts=forecasts, exposures=exposures),
        away=stored["away"] > 0,
        variance=_variance_from(_part("noise", stored)),
    )


def _variance_entries(variance: ErrorVariance) -> Entries:
    return {
        "shared": np.array([variance.shared_linear, variance.shared_quadratic]),
        "shared_weight": variance.shared_weights,
        "scale": variance.scale,
        "count": variance.scale_readings,
        "recent": variance.recent_errors,
        "products": np.array([variance.one_step_squares, variance.seasonal_squares, *variance.lagged_products]),
        "bins": variance.bins,
    }


def _variance_from(stored: Entries) -> ErrorVariance:
    shared_linear, shared_quadratic = stored["shared"].tolist()
    one_step_squares, seasonal_squares, *lagged_products = stored["products"].tolist()
    return ErrorVariance(
        shared_linear=shared_linear,
        shared_quadratic=shared_quadratic,
        shared_weights=stored["shared_weight"],
        scale=stored["scale"],
        scale_readings=stored["count"],
        bins=stored["bins"],
        recent_errors=stored["recent"],
        one_step_squares=one_step_squares,
        seasonal_squares=seasonal_squares,
        lagged_products=np.array(lagged_products),
    )


def _under(prefix: str, entries: Entries) -> Entries:
    return {f"{prefix}.{name}": value for name, value in entries.items()}


def _part(prefix: str, entries: Entries) -> Entries:
    """The reverse of `_under`."""
    start = f"{prefix}."
    return {name.removeprefix(start): value for name, value in entries.items() if name.startswith(start)}
