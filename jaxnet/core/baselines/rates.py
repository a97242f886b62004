"""A baseline of rates with node names."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Real

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.core.baselines.frame_forms import read_frame
from jaxnet.core.baselines.matrix import positive_rates, square_entries
from jaxnet.core.baselines.mean_rates import Measured, evident_guesses, guessed_routes, mean_rates
from jaxnet.core.baselines.protocol import cover_by_name
from jaxnet.core.clock import parse_width
from jaxnet.core.errors import InputError
from jaxnet.core.frames import is_frame
from jaxnet.core.pair_values import PairValues, is_among
from jaxnet.core.types import Node, Period, Table, Width
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.problem import Problem

# What all nodes sent and what all received may differ by this share through the meters' errors. A judgement.
_MOST_IMBALANCE = 0.05


class Rates:
    """A baseline of rates between named nodes.

    It is matched to observations by name, so their nodes may come in any order, and may be more or fewer.

    Args:
        rates: a (P, P) array, SciPy sparse matrix or labelled data frame, with senders in the rows. Only the
            positive rates are stored.
        nodes: the P names.
        bin: the span of time that the rates are for, such as `"1h"`. They are scaled to the bins of the data.
            Without it they are taken to be per bin of the data.
        history: the number of such bins that the rates are the means of. The test then allows for their error, and
            for stray traffic on pairs that the history never saw. Without it the rates are known exactly.
    """

    learned_noise = None

    def __init__(
        self, rates: Table, nodes: Iterable[Node], bin: Width | None = None, *, history: float | None = None
    ) -> None:
        self.nodes = list(nodes)
        self._listed = self._checked(rates)
        self._dense: Floats | None = None
        self._measured: Measured | None = None  # known only to `from_history`
        self.bin = None if bin is None else parse_width(bin)
        self.history = None if history is None else _checked_history(history)

    @staticmethod
    def from_history(observations: Observations, *, ignore: Iterable[Period] = ()) -> "Rates":
        """Each pair's mean over a history. The gravity model shares out what only totals show.

        Those shares are guesses, so `detect` does not test a pair's own counts against them, nor a link that the
        history did not read. To test those, learn from a history that has their readings.

        Args:
            observations: the history.
            ignore: days, or (start, end) periods, that are left out.
        """
        _check_has_pairs(observations)
        means = mean_rates(observations, ignore)
        rates = Rates(means.rates, observations.nodes, observations.bin, history=means.bins)
        rates._measured = means.measured
        return rates

    @property
    def rates(self) -> Floats:
        """The rates as a (P, P) array, built when first read."""
        if self._dense is None:
            self._dense = self._listed.sparse().toarray()
        return self._dense

    @rates.setter
    def rates(self, rates: Table) -> None:
        self._listed = self._checked(rates)
        self._dense = None
        self._measured = None

    def rates_for(self, observations: Observations) -> Floats:
        """Rates per bin in the observations' node order, with 0 for a node that has none."""
        return self._listed_for(observations).dense

    # The rest is the protocol that every kind of baseline meets.

    @property
    def named(self) -> bool:
        return True

    def usual_rates(self) -> PairValues:
        # Whoever has read the array may have edited it.
        return self._listed if self._dense is None else self._checked(self._dense)

    def cover(self, observations: Observations) -> Observations:
        return cover_by_name(self.nodes, observations)

    def problem_for(self, observations: Observations) -> Problem:
        history = None if self.history is None else self.history / self._scale(observations)
        problem = Problem.build(observations, self._listed_for(observations), history)
        if self.history is None or not (len(problem.direct) or problem.routes.nnz):
            return problem
        guesses = self._in_order(self._guesses(self.history), observations)
        if self._measured is not None:
            problem = replace(problem, guessed_routes=guessed_routes(problem.routes, guesses, self._measured))
        return replace(problem, guessed_pairs=problem.direct[is_among(problem.direct, guesses.cells)])

    def exact_rates_for(self, observations: Observations) -> PairValues | None:
        return self._listed_for(observations) if self.history is None else None

    def _guesses(self, history: float) -> PairValues:
        """The rates that a history's totals were shared out into."""
        listed = self.usual_rates()
        if self._measured is None:
            guessed = evident_guesses(listed, history)
        else:
            guessed = ~is_among(listed.cells, self._measured.cells)
        return PairValues(listed.size, listed.cells[guessed], listed.values[guessed])

    def _checked(self, rates: Table) -> PairValues:
        matrix = read_frame(rates).in_order(self.nodes) if is_frame(rates) else rates
        return positive_rates(square_entries(matrix), self.nodes)

    def _listed_for(self, observations: Observations) -> PairValues:
        listed = self._in_order(self.usual_rates(), observations)
        return PairValues(listed.size, listed.cells, listed.values * self._scale(observations))

    def _in_order(self, listed: PairValues, observations: Observations) -> PairValues:
        """Of these rates, those between the observations' nodes, in their order."""
        position = {str(name): at for at, name in enumerate(self.nodes)}
        own = np.array([position.get(str(name), -1) for name in observations.nodes])
        place = np.full(len(self.nodes), -1, np.int64)
        place[own[own >= 0]] = np.flatnonzero(own >= 0)
        source, destination = (place[end] for end in listed.ends)
        present = (source >= 0) & (destination >= 0)
        cells = (source * observations.n_nodes + destination)[present]
        order = np.argsort(cells, kind="stable")
        return PairValues(observations.n_nodes, cells[order], listed.values[present][order])

    def _scale(self, observations: Observations) -> float:
        return observations.bin / self.bin if self.bin and observations.bin else 1.0


def _checked_history(history: object) -> float:
    if isinstance(history, bool) or not isinstance(history, Real) or not 0 < float(history) < np.inf:
        raise InputError(
            f"history is {history!r}; give the number of bins that the rates are the means of, "
            "or None for rates that are known exactly"
        )
    return int(float(history)) if float(history).is_integer() else float(history)


def _check_has_pairs(observations: Observations) -> None:
    if not observations.need_not_balance:
        return
    is_read = ~np.isnan(observations.egress + observations.ingress)
    sent, received = observations.egress[is_read].sum(), observations.ingress[is_read].sum()
    if observations.lone_meters or abs(sent - received) > _MOST_IMBALANCE * max(sent, received):
        raise InputError(
            "these meters' totals do not balance, so no rates between pairs can explain them; "
            "learn a baseline of the meters themselves, with `jaxnet learn --out baseline.npz` or jaxnet.learn"
        )
