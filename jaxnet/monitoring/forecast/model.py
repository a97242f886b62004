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
from jaxnet.monitoring.forecast.network import choosing, forgetting
from jaxnet.monitoring.forecast.network.columns import BinReadings, WindowColumns
from jaxnet.monitoring.forecast.network.keys import (
    EGRESS,
    INGRESS,
    N_SIDES,
    UNWATCHED,
    Listed,
    link_marks,
    node_and_side,
    node_marks,
    pair_ends,
    renumbered_meters,
    renumbered_pairs,
)
from jaxnet.monitoring.forecast.network.ledger import Ledger
from jaxnet.monitoring.forecast.network.roster import Roster
from jaxnet.monitoring.forecast.network.watched import ABSENT, Joiners, Kept, Watched
from jaxnet.monitoring.forecast.past_scores import PastScores
from jaxnet.monitoring.forecast.series.patience import Patience
from jaxnet.monitoring.forecast.series.running import NEW, Growth
from jaxnet.monitoring.forecast.series.runs import Blamed
from jaxnet.monitoring.forecast.series.season import KIND_OF_DAY, NO_SEASON, TIME_OF_DAY, WEEKDAY, Season, Timing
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


class Shifted(NamedTuple):
    """The series of each group whose run became the new normal: 1 if it was a rise, -1 if a fall, and otherwise 0."""

    volume: Floats
    meters: Floats
    pairs: Floats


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
        self.roster.note_bin(idle=columns.idle_names(index), pair_ends=columns.positions[further])
        return choosing.arrivals(self.watched, columns, index, links, were_observed=self.all_pairs_observed)

    def watch(self, joiners: Joiners) -> None:
        if not joiners.are_none:
            n_core_nodes = len(self.roster) if self.roster.is_small else self.watched.n_core_nodes
            self._regroup(self.watched.all_kept(n_core_nodes), joiners)

    def review(self) -> None:
        """Now and then, choose what has series, and forget what is long gone. That renumbers the other nodes."""
        is_due = self.bins % TUNING.review_bins == 0
        if not self.roster.is_small and (is_due or not self.ready):
            self._choose_series()
        if is_due and self.ready:
            self._forget_the_gone()

    def _choose_series(self) -> None:
        """In a large network, give series to what has become busy, and drop those of what is quiet."""
        ledgers = self.bursts.ledger, self.pair_ledger
        for ledger in ledgers:
            ledger.forget_faded()
        self.watch(choosing.now_busy(self.watched, *ledgers))
        kept = choosing.still_needed(
            self.watched, *ledgers, meters_in_question=self.meters.in_question, pairs_in_question=self.pairs.in_question
        )
        if not self.watched.keeps_as_is(kept):
            self._regroup(kept, Joiners())

    def _forget_the_gone(self) -> None:
        ledger = self.bursts.ledger
        was_small = self.roster.is_small
        unheard_bins = ledger.unheard_bins(forgetting.marks_of(self.watched))
        kept = forgetting.still_heard(
            self.watched,
            unheard_bins,
            self.width,
            is_small=was_small,
            meters_in_question=self.meters.in_question,
            pairs_in_question=self.pairs.in_question,
        )
        unheard_bins = unheard_bins[np.concatenate([kept.nodes, self.watched.n_nodes + kept.links])]
        if not self.watched.keeps_as_is(kept):
            self._strike_from_ledgers(np.delete(self.watched.nodes, kept.nodes))
            self._regroup(kept, Joiners())
        stays = forgetting.still_named(self.roster, self.watched, ledger, self.pair_ledger)
        if not stays.all():
            self._renumber(stays)
        ledger.set_marks(forgetting.marks_of(self.watched), unheard_bins)
        if self.roster.is_small and not was_small:
            self._watch_everything()
        # Idle names have no age, so they all go together, at one review in so many bins.
        if self.bins % TUNING.bins_to_forget < TUNING.review_bins:
            self.roster.forget_idle()

    def _strike_from_ledgers(self, nodes: Ints) -> None:
        """The entries of an unknown meter do not fade, and would have it watched again as a busy one."""
        positions = np.arange(len(self.roster))
        positions[nodes] = ABSENT
        self._renumber_ledgers(positions)

    def _renumber(self, stays: Bools) -> None:
        positions = np.where(stays, np.cumsum(stays) - 1, ABSENT)
        self.roster.keep(stays)
        self.watched = self.watched.renumbered(positions)
        self._renumber_ledgers(positions)

    def _renumber_ledgers(self, positions: Ints) -> None:
        self.bursts.ledger.renumber(*renumbered_meters(self.bursts.ledger.listed, positions))
        self.pair_ledger.renumber(*renumbered_pairs(self.pair_ledger.listed, positions))

    def _watch_everything(self) -> None:
        """In a small network every node is in the core, and its place there is its position in the roster."""
        size = len(self.roster)
        self.watch(choosing.all_the_rest(self.watched, size, self.pair_ledger))
        in_order = self.watched.all_kept(size)._replace(nodes=np.argsort(self.watched.nodes))
        self._regroup(in_order, Joiners())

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

    def learn_closed(self, compared: ComparedBin) -> None:
        """Take in an empty bin at a time that is always empty. Only the volume has anything to learn from it."""
        visits = self.volume.visits[compared.volume.rates.timing.slots]
        novel = bool((visits < self.season.bins_per_slot)[:WEEKDAY].any())
        self.volume.learn_trusted(compared.volume, quantum=self.quantum, novel=novel, bounded=True)
        self.volume.runs.end(np.array([True]))

    def learn(self, compared: ComparedBin, blame: Blame, patience: Patience) -> Shifted:
        """Take in a bin that was judged."""
        quantum = self.quantum
        volume = self.volume.learn(compared.volume, blame.volume, quantum=quantum, patience=patience)
        meters = self.meters.learn(compared.meters, blame.meters, quantum=quantum, patience=patience)
        self.correlation.learn(meters.z[self.watched.core_meters])
        shifted_pairs: Floats = np.zeros(len(self.pairs))
        if compared.pairs:
            shifted_pairs = self.pairs.learn(compared.pairs, blame.pairs, quantum=quantum, patience=patience).shifted
        if meters.shifted.any() or shifted_pairs.any():
            self.slow_changes = self.slow_changes.ended(self.watched, meters.shifted != 0, shifted_pairs != 0)
        return Shifted(volume.shifted, meters.shifted, shifted_pairs)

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
        self._note_heard(readings)

    def _note_heard(self, readings: BinReadings) -> None:
        """A link or a chosen pair counts even if it reads 0, since the next bin would only bring it back."""
        busy_nodes, _ = node_and_side(readings.listed_meters.keys)
        nodes = np.concatenate([busy_nodes, self.roster.latest.pair_ends])
        loads = readings.totals[len(readings.totals) - len(self.watched.links) :]
        links = np.flatnonzero(~np.isnan(loads))
        self.bursts.ledger.hear_of(np.concatenate([node_marks(nodes), link_marks(links)]))

    def _groups(self, compared: ComparedBin) -> list[tuple[SeasonalSeries, SeriesBin]]:
        groups = [(self.volume, compared.volume), (self.meters, compared.meters)]
        return groups if compared.pairs is None else [*groups, (self.pairs, compared.pairs)]
