"""The CUSUMs of a whole network: on its meters, on its observed pairs, and on the pairs that the meters point at."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Bools
from jaxnet.monitoring.forecast.cusum import SIGNS, Cusum, Step, Wander
from jaxnet.monitoring.forecast.network.keys import N_SIDES
from jaxnet.monitoring.forecast.network.watched import Regrouping, Watched
from jaxnet.monitoring.tuning import TUNING


class Steps(NamedTuple):
    meters: Step
    matched: Step | None
    pairs: Step | None


@dataclass(frozen=True)
class SlowChanges:
    meters: Cusum
    matched: Cusum  # rises on each pair i * n + j of the core's n nodes, as the totals show them
    pairs: Cusum
    meter_wander: Wander
    pair_wander: Wander

    @classmethod
    def at_rest(cls, watched: Watched) -> "SlowChanges":
        return cls(
            meters=Cusum.at_rest(len(SIGNS), watched.n_meters),
            matched=Cusum.at_rest(1, watched.n_core_nodes**2),
            pairs=Cusum.at_rest(len(SIGNS), len(watched.pairs)),
            meter_wander=Wander.unlearned(watched.n_meters),
            pair_wander=Wander.unlearned(len(watched.pairs)),
        )

    @property
    def cusums(self) -> tuple[Cusum, Cusum, Cusum]:
        return self.meters, self.matched, self.pairs

    @property
    def highest(self) -> float:
        return max(float(cusum.total.max(initial=0.0)) for cusum in self.cusums)

    def advanced(self, watched: Watched, steps: Steps, now: float) -> "SlowChanges":
        """The sums after one more bin."""
        scale = self.meter_wander.scale
        core = np.arange(watched.n_core_nodes)
        of_ends = np.maximum.outer(scale[core], scale[watched.n_nodes + core]).ravel()
        after = replace(
            self,
            meters=self.meters.advanced(steps.meters, scale, now),
            matched=self.matched.advanced(steps.matched, of_ends, now)
            if steps.matched
            else self.matched.ended(np.True_),
            pairs=self.pairs.advanced(steps.pairs, self.pair_wander.scale, now) if steps.pairs else self.pairs,
        )
        return self._without_side_effects(watched, after)

    def _without_side_effects(self, watched: Watched, after: "SlowChanges") -> "SlowChanges":
        """A large change moves other scores a little. When it ends, so do the spells that mostly ran beside it.

        So do those on the pairs of a node that changed, however long before it chance had begun them.
        """
        if self.highest < TUNING.telling_total:
            return after
        strength = [cusum.z_sum * (cusum.total >= TUNING.telling_total) for cusum in self.cusums]
        which = int(np.argmax([table.max(initial=0.0) for table in strength]))
        entry = int(strength[which].argmax())
        if after.cusums[which].total.flat[entry] > 0:
            return after
        longest = TUNING.side_effect_length * self.cusums[which].bins.flat[entry]
        meters, matched, pairs = (cusum.ended(cusum.bins <= longest) for cusum in after.cusums)
        changed = np.zeros(watched.n_nodes, bool)
        meter = entry % watched.n_meters
        if self.cusums[which] is self.meters and meter < N_SIDES * watched.n_nodes:
            changed[meter % watched.n_nodes] = True
        rest = replace(after, meters=meters, matched=matched, pairs=pairs)
        return rest.without_pairs_of(watched, sends=changed, receives=changed)

    def without_pairs_of(self, watched: Watched, *, sends: Bools, receives: Bools) -> "SlowChanges":
        """With no spell on any pair from a node that `sends`, or to one that `receives`."""
        core = np.arange(watched.n_core_nodes)
        sources, destinations = watched.pair_places
        return replace(
            self,
            matched=self.matched.ended(np.logical_or.outer(sends[core], receives[core]).ravel()),
            pairs=self.pairs.ended(sends[sources] | receives[destinations]),
        )

    def with_wander(self, steps: Steps, *, held_meters: Bools, held_pairs: Bools) -> "SlowChanges":
        """Having learned from the series that are not held."""
        meters = self.meter_wander.advanced(steps.meters.z, steps.meters.usable & ~held_meters)
        pairs = self.pair_wander
        if steps.pairs:
            pairs = pairs.advanced(steps.pairs.z, steps.pairs.usable & ~held_pairs)
        return replace(self, meter_wander=meters, pair_wander=pairs)

    def ended(self, watched: Watched, meters: Bools, pairs: Bools) -> "SlowChanges":
        """With no spell on these meters and pairs, nor on any pair of those meters, nor their side effects."""
        after = replace(self, meters=self.meters.ended(meters), pairs=self.pairs.ended(pairs))
        after = after.without_pairs_of(watched, sends=meters[: watched.n_nodes], receives=meters[watched.n_nodes :])
        return self._without_side_effects(watched, after)

    def regrouped(self, change: Regrouping) -> "SlowChanges":
        return SlowChanges(
            meters=self.meters.widened(change.meters),
            matched=self.matched.widened(change.core_pairs),
            pairs=self.pairs.widened(change.pairs),
            meter_wander=self.meter_wander.widened(change.meters),
            pair_wander=self.pair_wander.widened(change.pairs),
        )
