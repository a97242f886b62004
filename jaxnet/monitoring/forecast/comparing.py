"""Put a bin's readings beside a model's forecast of them. Nothing here changes the model."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxnet.core.arrays import Floats, ratio
from jaxnet.monitoring.forecast.bursts import BurstComparison
from jaxnet.monitoring.forecast.network.columns import BinReadings
from jaxnet.monitoring.forecast.network.keys import EGRESS, N_SIDES, NOTHING, UNWATCHED, WHOLE, Listed, node_and_side
from jaxnet.monitoring.forecast.network.watched import ABSENT
from jaxnet.monitoring.forecast.series.comparison import Comparison
from jaxnet.monitoring.forecast.series.season import NO_SEASON, Timing
from jaxnet.monitoring.forecast.series.seasonal import BinRates, SeasonalSeries, SeriesBin
from jaxnet.monitoring.tuning import TUNING

if TYPE_CHECKING:
    from jaxnet.monitoring.forecast.model import Model


class NetworkComparison(NamedTuple):
    """One bin, or a window's mean. Meters and pairs are forecast at the volume that was seen."""

    volume: Comparison
    meters: Comparison
    pairs: Comparison | None
    bursts: BurstComparison
    listed_pairs: Listed
    all_pairs_observed: bool  # here and in the whole history, so a pair that the model lacks has always read 0
    is_balanced: bool
    has_no_pairs: bool = False


class ComparedBin(NamedTuple):
    """A bin as it is judged, and as each group of series learns it."""

    comparison: NetworkComparison
    volume: SeriesBin
    meters: SeriesBin
    pairs: SeriesBin | None


def compare(model: "Model", readings: BinReadings, timing: Timing, drift: bool = True) -> ComparedBin:
    """`drift` takes the bin for the next one, so that recent errors and absent meters count."""
    quantum = model.quantum
    volume_rates = model.volume.rates(model.season, timing, quantum)
    meter_rates = model.meters.rates(model.season, timing, quantum)
    shares = meter_rates.with_drift if drift else meter_rates.seasonal
    fitted = _fitted_volume(model, readings.totals, meter_rates, volume_rates.seasonal.item(), drift)
    exposure = float(np.nan_to_num(fitted))
    volume = model.volume.compare(np.array([fitted]), volume_rates, 1.0, quantum, drift)
    meters = model.meters.compare(readings.totals, meter_rates, exposure, quantum, drift)
    pairs = None
    if readings.pairs is not None and len(model.pairs):
        # Pairs have no slots of their own, but they do have jobs.
        pair_timing = timing._replace(slots=NO_SEASON.slots(None))
        pair_rates = model.pairs.rates(model.season, pair_timing, quantum)
        pair_exposure = _pair_exposure(model, exposure, meter_rates)
        pairs = model.pairs.compare(readings.pairs, pair_rates, pair_exposure, quantum, drift)
    # A burst must not raise the volume that it is judged at.
    loads = volume.comparison.forecast.mean * shares + model.meters.steady + meters.comparison.from_jobs
    comparison = NetworkComparison(
        volume=volume.comparison,
        meters=_as_judged(model, model.meters, meters.comparison),
        pairs=pairs and _as_judged(model, model.pairs, pairs.comparison),
        bursts=compare_bursts(model, readings, loads),
        listed_pairs=readings.listed_pairs,
        all_pairs_observed=readings.all_pairs_observed and model.all_pairs_observed,
        is_balanced=readings.is_balanced,
        has_no_pairs=readings.has_no_pairs,
    )
    return ComparedBin(comparison, volume, meters, pairs)


def compare_bursts(model: "Model", readings: BinReadings, loads: Floats | None) -> BurstComparison:
    """`loads` are the forecasts of the watched meters, if there are any yet."""
    watched = model.watched
    listed = readings.listed_meters
    if not len(listed.keys):
        return model.bursts.compare(NOTHING, NOTHING, model.quantum)
    nodes, sides = node_and_side(listed.keys)
    whole = np.bincount(sides, listed.values).max()
    unwatched = listed.values[(sides == EGRESS) & (watched.places(nodes) == ABSENT)].sum()
    keys = np.append([UNWATCHED, WHOLE], listed.keys)
    values = np.append([unwatched, whole], listed.values)
    with_sums = Listed(keys[values > 0], values[values > 0])
    forecasts = NOTHING
    if loads is not None:
        of_nodes = loads[: N_SIDES * watched.n_nodes]
        usual_whole = of_nodes.reshape(N_SIDES, -1).sum(1).max() + model.unwatched_traffic
        forecasts = Listed.of(np.append(watched.meter_keys, WHOLE), np.append(of_nodes, usual_whole))
    return model.bursts.compare(with_sums, forecasts, model.quantum)


def _as_judged(model: "Model", series: SeasonalSeries, comparison: Comparison) -> Comparison:
    """A large network's quiet series are watched only because they once raised an alarm, and their noise is unknown.

    Unless a job is due, they are judged by their bursts, like the quiet meters that have no series.
    """
    if model.roster.is_small:
        return comparison
    is_known = (series.tails.activity >= TUNING.leaving_activity) | (comparison.from_jobs > 0)
    forecast = comparison.forecast._replace(ready=comparison.forecast.ready & is_known)
    return Comparison(comparison.readings, forecast, comparison.tail_shapes, comparison.from_jobs)


def _fitted_volume(model: "Model", totals: Floats, rates: BinRates, usual: float, drift: bool) -> float:
    """The factor that scales the shares to the known readings, discounting meters that stand out."""
    meters = model.meters
    known = ~np.isnan(totals)
    readings = np.where(known, np.maximum(totals - meters.steady, 0.0), 0.0)
    shares = rates.with_drift if drift else rates.seasonal
    present = known & ~meters.away if drift else known
    weights = present * np.minimum(meters.n_readings, 1.0)
    if not weights @ shares > 0:
        return float(readings.sum()) if known.any() else np.nan
    volume = weights @ readings / (weights @ shares)
    if usual > 0:
        # A flood carries the mean away, and every other meter would then stand out. The median is safe from it.
        stray = meters.variance.terms(model.quantum).stray
        factors = (readings + stray) / (usual * shares + stray)
        votes = weights * np.sqrt(shares)
        votes = np.minimum(votes, np.sort(votes[votes > 0])[-TUNING.levelled_meters :][0])
        order = np.argsort(factors)
        running = votes[order].cumsum()
        median = usual * factors[order[np.searchsorted(running, running[-1] / 2)]]
        factor = TUNING.largest_volume_over_median
        volume = min(max(volume, median / factor), median * factor)
    for _ in range(TUNING.volume_refits):
        z = meters.forecast(rates, volume, model.quantum, drift).residuals(totals)
        discounted = weights / np.maximum(np.abs(z) / TUNING.outlier, 1.0) ** TUNING.volume_discount
        volume = discounted @ readings / (discounted @ shares)
    return float(volume)


def _pair_exposure(model: "Model", volume: float, meter_rates: BinRates) -> Floats:
    """A pair follows the seasons of its two ends, and so needs no table of slots of its own."""
    overall = model.meters.overall
    damping = TUNING.pair_season_damping
    swing = ratio(meter_rates.seasonal + damping * overall, (1 + damping) * overall, 1.0)
    sources, destinations = model.watched.pair_places
    return volume * swing[sources] * swing[model.watched.n_nodes + destinations]
