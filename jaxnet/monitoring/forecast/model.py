"""What is normal for a network: its volume, each busy meter's share of that, their errors, and every meter's bursts."""

from copy import deepcopy
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.core.clock import format_width
from jaxnet.core.errors import InputError
from jaxnet.core.window.observations import Observations
from jaxnet.monitoring.forecast.bursts import BurstComparison, Bursts
from jaxnet.monitoring.forecast.comparing import ComparedBin
from jaxnet.monitoring.forecast.correlation import Correlation
from jaxnet.monitoring.forecast.network import choosing
from jaxnet.monitoring.forecast.network.columns import BinReadings, WindowColumns
from jaxnet.monitoring.forecast.network.keys import EGRESS, INGRESS, N_SIDES, UNWATCHED, Listed, pair_ends
from jaxnet.monitoring.forecast.network.ledger import Ledger
from jaxnet.monitoring.forecast.network.roster import Roster
from jaxnet.monitoring.forecast.network.watched import Joiners, Kept, Watched
from jaxnet.monitoring.forecast.past_scores import PastScores
from jaxnet.monitoring.forecast.series.patience import Patience
from jaxnet.monitoring.forecast.series.running import NEW, Growth
from jaxnet.monitoring.forecast.series.runs import Blamed
from jaxnet.monitoring.forecast.series.season import KIND_OF_DAY, NO_SEASON, TIME_OF_DAY, Season, Timing
from jaxnet.monitoring.forecast.series.seasonal import SeasonalSeries, SeriesBin
from jaxnet.monitoring.forecast.slow_changes import SlowChanges, Steps
from jaxnet.monitoring.forecast.warm_up import WarmUp
from jaxnet.monitoring.tuning import TUNING

# Readings that differ by less than this share of their size differ only by rounding.
_SAME_READING = 1e-9


class ExpectedTraffic(NamedTuple):
    volume: float
    shares: Floats
    steady: Floats

    @property
    def loads(self) -> Floats:
        """What each watched meter would read."""
        return self.volume * self.shares + self.steady


class Blame(NamedTuple):
    volume: Blamed
    meters: Blamed
    pairs: Blamed


@dataclass
class Model:
    """All that is learned. Its size depends on the network and the season, not on the length of the history."""

    season: Season
    width: timedelta | None
    roster: Roster
    watched: Watched
    volume: SeasonalSeries  # a single series, with an exposure of 1
    meters: SeasonalSeries  # their exposure is the volume, so their rates are shares of it
    pairs: SeasonalSeries  # the observed pairs; their exposure is the volume times the seasons of their ends
    correlation: Correlation  # of the core's meters
    bursts: Bursts  # of every node's meters, watched or not
    pair_ledger: Ledger  # of every observed pair
    slow_changes: SlowChanges
    past_scores: PastScores
    warm_up: WarmUp | None  # None once it is over
    last_totals: Floats  # the known ones of the last bin
    smallest_step: float  # between readings; 0 until there is one
    all_pairs_observed: bool  # in every bin so far
    bins: int

    @classmethod
    def new(cls, season_name: str, observations: Observations) -> "Model":
        """A model that has learned nothing, for bins like these."""
        season = Season(season_name, None if observations.start is None else observations.bin)
        volume = SeasonalSeries.empty(season.n_slots)
        volume.grow(Growth(order=np.array([NEW]), silent=np.array([False])), SeasonalSeries.empty(season.n_slots))
        return cls(
            season=season,
            width=observations.bin,
            roster=Roster(),
            watched=Watched(),
            volume=volume,
            meters=SeasonalSeries.empty(season.n_slots),
            pairs=SeasonalSeries.empty(NO_SEASON.n_slots),
            correlation=Correlation.unlearned(0),
            bursts=Bursts.unlearned(),
            pair_ledger=Ledger.empty(),
            slow_changes=SlowChanges.at_rest(Watched()),
            past_scores=PastScores.empty(),
            warm_up=WarmUp.empty(),
            last_totals=np.zeros(0),
            smallest_step=0.0,
            all_pairs_observed=True,
            bins=0,
        )

    @property
    def ready(self) -> bool:
        """Whether it can forecast."""
        return self.warm_up is None

    @property
    def quantum(self) -> float:
        """The smallest step between readings so far: one event, in whatever unit they come."""
        return self.smallest_step or 1.0

    @property
    def unwatched_traffic(self) -> float:
        """What the nodes with no series usually send in a bin."""
        return float(self.bursts.ledger.usual(np.array([UNWATCHED])).mean.item())

    def check_timing(self, observations: Observations) -> None:
        """Refuse bins of another width, or with no times where the season needs them."""
        if self.width and observations.bin and self.width != observations.bin:
            learned = format_width(self.width)
            given = format_width(observations.bin)
            raise InputError(f"the baseline has bins of {learned} and the data of {given}; use --bin {learned}")
        if (self.season.daily or self.season.weekly) and observations.start is None:
            raise InputError("the baseline is seasonal, so the observations need start and bin")

    def is_novel(self, slots: Ints) -> bool:
        """Whether this time of day, or this kind of day, has never been seen."""
        if not self.season.coarse:
            return False
        return any(slot and not self.volume.visits[slot].item() for slot in (slots[TIME_OF_DAY], slots[KIND_OF_DAY]))

    def expect(self, time: datetime | None) -> ExpectedTraffic:
        """The seasonal traffic at a time; its overall mean if that is None."""
        timing = Timing(self.season.slots(time))
        volume = self.volume.rates(self.season, timing, self.quantum).seasonal
        shares = self.meters.rates(self.season, timing, self.quantum).seasonal
        return ExpectedTraffic(volume.item(), shares, self.meters.steady)

    def with_room_for(self, observations: Observations) -> "Model":
        """A model that also knows the window's nodes, links and pairs. It shares the rest with this one."""
        wider = replace(self, roster=Roster(list(self.roster.names), set(self.roster.idle)))
        columns = WindowColumns(wider.roster, observations)
        for index in range(observations.n_bins):
            joiners = wider.meet(columns, index)
            if not joiners.are_none:
                if wider.meters is self.meters:
                    wider = deepcopy(wider, {id(wider.roster): wider.roster})
                wider.watch(joiners)
        return wider

    # The methods below change the model, and nothing else does.

    def meet(self, columns: WindowColumns, index: int) -> Joiners:
        """Add a bin's new names to the roster. Returns what must be watched before the bin is read."""
        links = columns.new_links(self.watched, index)
        further = np.concatenate([links.ends, columns.read_pairs(index)], axis=None)
        self.roster.add(columns.new_names(index, further))
        self.roster.idle |= columns.idle_names(index)
        return choosing.arrivals(self.watched, columns, index, links, were_observed=self.all_pairs_observed)

    def watch(self, joiners: Joiners) -> None:
        if not joiners.are_none:
            n_core_nodes = len(self.roster) if self.roster.is_small else self.watched.n_core_nodes
            self._regroup(self.watched.all_kept(n_core_nodes), joiners)

    def review(self) -> None:
        """Now and then, give series to what has become busy in a large network, and drop those of what is quiet."""
        is_due = not self.ready or self.bins % TUNING.review_bins == 0
        if self.roster.is_small or not is_due:
            return
        ledgers = self.bursts.ledger, self.pair_ledger
        for ledger in ledgers:
            ledger.forget_faded()
        self.watch(choosing.now_busy(self.watched, *ledgers))
        kept = choosing.still_needed(
            self.watched, *ledgers, meters_in_question=self.meters.in_question, pairs_in_question=self.pairs.in_question
        )
        if not self.watched.keeps_as_is(kept):
            self._regroup(kept, Joiners())

    def _regroup(self, kept: Kept, joiners: Joiners) -> None:
        change = self.watched.regrouped(kept, joiners)
        self.watched = change.watched
        self.meters.grow(change.meters, self.volume)
        self.pairs.grow(change.pairs, self.volume)
        self.correlation.grow(change.core_meters)
        self.slow_changes = self.slow_changes.regrouped(change)
        if self.warm_up is not None:
            self.warm_up.grow(change.meters, change.pairs)

    def count_bin(self, readings: BinReadings, slots: Ints) -> None:
        """Note what a new bin shows of the meters themselves. During the warm-up, keep it for later."""
        self._learn_smallest_step(np.concatenate([readings.totals, readings.listed_meters.values]))
        self.all_pairs_observed &= readings.all_pairs_observed
        self.bins += 1
        if self.warm_up is not None:
            self.warm_up.add(readings, slots)

    def _learn_smallest_step(self, totals: Floats) -> None:
        known = np.unique(totals[~np.isnan(totals)])
        values = np.sort(np.concatenate([[0.0], known, self.last_totals]))
        steps = np.diff(values)
        steps = steps[steps > _SAME_READING * values[1:]]
        if len(steps):
            self.smallest_step = float(min(steps.min(), self.smallest_step or np.inf))
        self.last_totals = known

    def restart(self) -> None:
        """Prepare for a pass over the warm-up: forget all but the tails and a first guess at the variances."""
        for series in (self.volume, self.meters, self.pairs):
            series.restart()
        self.correlation = Correlation.unlearned(len(self.watched.core_meters))

    def end_warm_up(self) -> None:
        self.warm_up = None

    def learn_scores(self, scores: Floats) -> None:
        self.past_scores.record(scores)

    def learn_surprise(self, surprise: Floats, usable: Bools) -> None:
        """Take in each meter's surprise. Call it before `learn`."""
        core = self.watched.core_meters
        settled = ~self.meters.runs.lasted(1) & (np.abs(surprise) < TUNING.shock)
        self.correlation.learn_surprise(surprise[core], use=(usable & settled)[core])

    def learn_warm_up_tails(self, compared: ComparedBin) -> None:
        for series, seen in self._groups(compared):
            series.learn_tails(seen, with_shocks=self.bursts.frequency > TUNING.usual_burst_frequency)

    def learn_trusted(self, compared: ComparedBin, *, bounded: bool) -> None:
        """Take in a bin that was not judged. See `SeasonalSeries.learn_trusted`."""
        novel = self.is_novel(compared.meters.rates.timing.slots)
        for series, seen in self._groups(compared):
            outcome = series.learn_trusted(seen, quantum=self.quantum, novel=novel, bounded=bounded)
            if series is self.meters:
                self.correlation.learn(outcome.z[self.watched.core_meters])

    def learn(self, compared: ComparedBin, blame: Blame, patience: Patience) -> bool:
        """Take in a bin that was judged. Returns whether a change became the new normal."""
        quantum = self.quantum
        volume = self.volume.learn(compared.volume, blame.volume, quantum=quantum, patience=patience)
        meters = self.meters.learn(compared.meters, blame.meters, quantum=quantum, patience=patience)
        self.correlation.learn(meters.z[self.watched.core_meters])
        shifted_pairs = np.zeros(len(self.pairs), bool)
        if compared.pairs:
            shifted_pairs = self.pairs.learn(compared.pairs, blame.pairs, quantum=quantum, patience=patience).shifted
        if meters.shifted.any() or shifted_pairs.any():
            self.slow_changes = self.slow_changes.ended(self.watched, meters.shifted, shifted_pairs)
        return bool(volume.shifted.any() or meters.shifted.any())

    def learn_slow_changes(self, advanced: SlowChanges, steps: Steps) -> None:
        self.slow_changes = advanced.with_wander(
            steps, held_meters=self.meters.runs.held, held_pairs=self.pairs.runs.held
        )

    def learn_bursts(self, seen: BurstComparison, readings: BinReadings) -> None:
        """Take a bin into the ledgers. Call it after `learn`, so that a run's first bin teaches and the rest do not."""
        if not len(seen.keys):
            return
        keys = self.watched.meter_keys
        runs = self.meters.runs
        held = np.isin(seen.keys, keys[(runs.held & (runs.length > 1))[: len(keys)]])
        growth = TUNING.peak_growth if self.ready else TUNING.warm_up_peak_growth
        bounded = Listed(seen.keys, np.minimum(seen.readings, growth * seen.ordinary))
        self.bursts.learn(seen, bounded.values, held=held, unknown=readings.unknown_meters, quantum=self.quantum)
        pairs = readings.listed_pairs
        sources, destinations = pair_ends(pairs.keys)
        bound = np.minimum(bounded.at(N_SIDES * sources + EGRESS), bounded.at(N_SIDES * destinations + INGRESS))
        self.pair_ledger.learn(pairs.keys, np.where(bound > 0, np.minimum(pairs.values, bound), pairs.values))

    def _groups(self, compared: ComparedBin) -> list[tuple[SeasonalSeries, SeriesBin]]:
        groups = [(self.volume, compared.volume), (self.meters, compared.meters)]
        return groups if compared.pairs is None else [*groups, (self.pairs, compared.pairs)]
