"""A model as the entries of a file, and back. `schema.MODEL` says how the tables are packed."""

from datetime import timedelta

import numpy as np

from jaxnet.monitoring.forecast.bursts import Bursts
from jaxnet.monitoring.forecast.correlation import Correlation
from jaxnet.monitoring.forecast.cusum import Cusum, Wander
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.network.keys import pair_ends, pair_keys
from jaxnet.monitoring.forecast.network.ledger import Ledger
from jaxnet.monitoring.forecast.network.roster import Roster
from jaxnet.monitoring.forecast.network.watched import Watched
from jaxnet.monitoring.forecast.past_scores import PastScores
from jaxnet.monitoring.forecast.series.running import COMPACT
from jaxnet.monitoring.forecast.series.season import N_LEVELS, Season
from jaxnet.monitoring.forecast.slow_changes import SlowChanges
from jaxnet.monitoring.forecast.warm_up import WarmUp
from jaxnet.monitoring.stored import schema
from jaxnet.monitoring.stored.schema import Entries, part, under
from jaxnet.monitoring.stored.series_tables import series_entries, series_from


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
        "roster.nodes": model.roster.names,
        "roster.idle": sorted(model.roster.idle),
        "roster.watched": model.watched.nodes,
        "roster.core": model.watched.n_core_nodes,
        "roster.links": list(model.watched.links),
        "roster.routes": model.watched.routes,
        "roster.pairs": np.column_stack(pair_ends(model.watched.pairs)),
        **under("volume", series_entries(model.volume, early_readings=np.zeros((0, 1)))),
        **under("meters", series_entries(model.meters, early_readings=early.totals)),
        **under("pairs", series_entries(model.pairs, early_readings=early.pairs)),
        "correlation.products": model.correlation.products,
        "correlation.weights": np.array([model.correlation.weight_sum, model.correlation.weight_squares]),
        "correlation.surprise": model.correlation.surprise_variance,
        "correlation.bins": model.correlation.bins,
        **under("meter_ledger", _ledger_entries(model.bursts.ledger)),
        **under("pair_ledger", _ledger_entries(model.pair_ledger)),
        "bursts.overshoots": model.bursts.overshoots,
        "bursts.recorded": model.bursts.recorded,
        "bursts.frequency": model.bursts.frequency,
        **under("slow", _slow_entries(model.slow_changes)),
        "tails.scores": model.past_scores.scores,
        "tails.recorded": model.past_scores.recorded,
        "held_slots": early.slots,
        "last_readings": model.last_totals,
        "smallest_step": model.smallest_step,
        "pairs_complete": model.all_pairs_observed,
        "bins": model.bins,
        "ready": model.ready,
    }
    return under("model", entries)


def model_from(entries: Entries) -> Model:
    """Raises KeyError or ValueError if an entry is missing or does not fit the others."""
    schema.check(entries, schema.MODEL)
    stored = part("model", entries)
    width = timedelta(seconds=stored["bin_seconds"]) if stored["bin_seconds"] else None
    weight_sum, weight_squares = stored["correlation.weights"].tolist()
    early = WarmUp(totals=stored["meters.held"], pairs=stored["pairs.held"], slots=stored["held_slots"])
    model = Model(
        season=Season(stored["season_name"], width if stored["timed"] else None),
        width=width,
        roster=Roster(names=stored["roster.nodes"], idle=set(stored["roster.idle"])),
        watched=Watched(
            nodes=stored["roster.watched"],
            links=tuple(stored["roster.links"]),
            routes=stored["roster.routes"],
            pairs=pair_keys(*stored["roster.pairs"].T),
            n_core_nodes=stored["roster.core"],
        ),
        volume=series_from(part("volume", stored)),
        meters=series_from(part("meters", stored)),
        pairs=series_from(part("pairs", stored)),
        correlation=Correlation(
            products=stored["correlation.products"],
            weight_sum=weight_sum,
            weight_squares=weight_squares,
            bins=stored["correlation.bins"],
            surprise_variance=stored["correlation.surprise"],
        ),
        bursts=Bursts(
            ledger=_ledger_from(part("meter_ledger", stored)),
            overshoots=stored["bursts.overshoots"],
            recorded=stored["bursts.recorded"],
            frequency=stored["bursts.frequency"],
        ),
        pair_ledger=_ledger_from(part("pair_ledger", stored)),
        slow_changes=_slow_from(part("slow", stored)),
        past_scores=PastScores(scores=stored["tails.scores"], recorded=stored["tails.recorded"]),
        warm_up=None if stored["ready"] else early,
        last_totals=stored["last_readings"],
        smallest_step=stored["smallest_step"],
        all_pairs_observed=stored["pairs_complete"],
        bins=stored["bins"],
    )
    _check_sizes(model)
    return model


def _check_sizes(model: Model) -> None:
    watched = model.watched
    fits = (
        model.meters.sums.shape == (model.season.n_slots, watched.n_meters),
        len(model.correlation.products) == len(watched.core_meters),
        model.slow_changes.matched.total.size == watched.n_core_nodes**2,
        watched.nodes.max(initial=-1) < len(model.roster),
    )
    if not all(fits):
        raise ValueError("its tables do not fit its season and its nodes")


def _ledger_entries(ledger: Ledger) -> Entries:
    figures = np.stack([ledger.active_bins, ledger.sums, ledger.peaks])
    return {"keys": ledger.keys, "updated": ledger.updated, "figures": figures, "bins": ledger.bins}


def _ledger_from(stored: Entries) -> Ledger:
    active_bins, sums, peaks = stored["figures"]
    return Ledger(
        keys=stored["keys"],
        updated=stored["updated"],
        active_bins=active_bins,
        sums=sums,
        peaks=peaks,
        bins=stored["bins"],
    )


def _slow_entries(changes: SlowChanges) -> Entries:
    def of_cusum(cusum: Cusum) -> Entries:
        sums = [cusum.total, cusum.retreat, cusum.bins, cusum.z_sum, cusum.own_z_sum, cusum.excess_sum, cusum.scale]
        return {"sums": np.stack(sums, dtype=COMPACT), "began": cusum.began}

    def of_wander(wander: Wander) -> np.ndarray:
        return np.stack([wander.recent, wander.squares, wander.readings])

    return {
        **under("meters", of_cusum(changes.meters)),
        **under("matched", of_cusum(changes.matched)),
        **under("pairs", of_cusum(changes.pairs)),
        "meters.wander": of_wander(changes.meter_wander),
        "pairs.wander": of_wander(changes.pair_wander),
    }


def _slow_from(stored: Entries) -> SlowChanges:
    def cusum(name: str) -> Cusum:
        total, retreat, bins, z_sum, own_z_sum, excess_sum, scale = stored[f"{name}.sums"].astype(COMPACT)
        began = stored[f"{name}.began"]
        return Cusum(
            total=total,
            retreat=retreat,
            bins=bins,
            z_sum=z_sum,
            own_z_sum=own_z_sum,
            excess_sum=excess_sum,
            began=began,
            scale=scale,
        )

    def wander(name: str) -> Wander:
        recent, squares, readings = stored[f"{name}.wander"]
        return Wander(recent=recent, squares=squares, readings=readings)

    return SlowChanges(
        meters=cusum("meters"),
        matched=cusum("matched"),
        pairs=cusum("pairs"),
        meter_wander=wander("meters"),
        pair_wander=wander("pairs"),
    )
