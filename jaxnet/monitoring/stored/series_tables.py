"""A group of series as entries of a file, and back. `schema` says how the tables are packed."""

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.monitoring.forecast.series.blend import Blend
from jaxnet.monitoring.forecast.series.jobs import JOB, Jobs
from jaxnet.monitoring.forecast.series.running import COMPACT
from jaxnet.monitoring.forecast.series.runs import OutlierRuns
from jaxnet.monitoring.forecast.series.seasonal import SeasonalSeries
from jaxnet.monitoring.forecast.series.tails import Tails
from jaxnet.monitoring.forecast.series.variance import ErrorVariance
from jaxnet.monitoring.stored.schema import Entries, part, under

# The rows of a stored table of runs.
_RUN_FIELDS = ("length", "readings", "forecasts", "exposures", "blamed", "bins", "exposure_squares", "exposed_excesses")
# The columns of a stored table of jobs.
_JOB_FIELDS = ("series", "cycle", "phase", "credit", "confirmed", "reliability", "size", "due_by", "seen")


def series_entries(series: SeasonalSeries, early_readings: Floats) -> Entries:
    return {
        "sums": series.sums,
        "exposures": series.exposures,
        "visits": series.visits,
        "long_run": np.stack([series.long_sums, series.long_exposures]),
        "drift": np.stack([series.drift_errors, series.drift_forecasts]),
        "regression": np.concatenate([series.blend.products, series.blend.targets[:, None]], axis=1),
        "steady": series.steady,
        "run": np.stack([getattr(series.runs, name) for name in _RUN_FIELDS]),
        "away": series.away.astype(float),
        "held": early_readings,
        "jobs": np.column_stack([series.jobs.rows[name].astype(float) for name in _JOB_FIELDS]),
        **under("noise", _variance_entries(series.variance)),
        **under("tail", _tail_entries(series.tails)),
    }


def series_from(stored: Entries) -> SeasonalSeries:
    long_sums, long_exposures = stored["long_run"]
    drift_errors, drift_forecasts = stored["drift"]
    # Copies have the memory layout of a model that was never saved, so their sums round in the same way.
    regression = stored["regression"].astype(COMPACT)
    return SeasonalSeries(
        sums=stored["sums"].astype(COMPACT),
        exposures=stored["exposures"].astype(COMPACT),
        visits=stored["visits"].astype(COMPACT),
        long_sums=long_sums,
        long_exposures=long_exposures,
        steady=stored["steady"],
        drift_errors=drift_errors,
        drift_forecasts=drift_forecasts,
        blend=Blend(products=regression[:, :-1].copy(), targets=regression[:, -1].copy()),
        runs=OutlierRuns(**dict(zip(_RUN_FIELDS, stored["run"], strict=True))),
        away=stored["away"] > 0,
        variance=_variance_from(part("noise", stored)),
        tails=_tails_from(part("tail", stored)),
        jobs=_jobs_from(stored["jobs"], n_series=len(long_sums)),
    )


def _jobs_from(table: Floats, n_series: int) -> Jobs:
    rows = np.zeros(len(table), JOB)
    for name, column in zip(_JOB_FIELDS, table.T, strict=True):
        rows[name] = column
    if (rows["series"] >= n_series).any():
        raise ValueError("a job has no series")
    return Jobs(rows)


def _tail_entries(tails: Tails) -> Entries:
    return {
        "bins": np.stack([tails.readings, tails.active, tails.outlying]),
        "own": np.stack([tails.counts, tails.reaches]),
        "groups": np.stack([tails.group_counts, tails.group_reaches]),
        "since_shock": tails.bins_since_shock,
    }


def _tails_from(stored: Entries) -> Tails:
    readings, active, outlying = stored["bins"]
    counts, reaches = stored["own"]
    group_counts, group_reaches = stored["groups"]
    return Tails(
        readings=readings,
        active=active,
        outlying=outlying,
        counts=counts,
        reaches=reaches,
        group_counts=group_counts,
        group_reaches=group_reaches,
        bins_since_shock=stored["since_shock"],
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
        recent_errors=stored["recent"].astype(COMPACT),
        one_step_squares=one_step_squares,
        seasonal_squares=seasonal_squares,
        lagged_products=np.array(lagged_products),
    )
