"""What the estimators, the tests and the monitor return."""

from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias, cast

from scipy import sparse

from jaxnet.core.arrays import Floats
from jaxnet.core.deferred import Deferred, Record, all_built, built_when_read, stored
from jaxnet.core.pair_values import PairValues
from jaxnet.core.types import Node

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# A p-value that underflows is given as this. Only what the baseline rules out has a p-value of 0.
SMALLEST_P_VALUE = 1e-300


class _Shown(Record):
    """Display methods. The report package is imported only when one is called."""

    __dict__ = property(all_built)

    def to_frame(self) -> "pd.DataFrame":
        """The result's table: pairs for an estimate or advice, suspects for a verdict."""
        from jaxnet.report.tables import to_frame

        return to_frame(self._as_result())

    def plot(self) -> "Figure":
        """A Matplotlib figure of the result."""
        from jaxnet.report.figures import plot

        return plot(self._as_result())

    def __str__(self) -> str:
        from jaxnet.report.text import summary

        return summary(self._as_result())

    def _repr_html_(self) -> str:
        from jaxnet.report.html import fragment

        return fragment(self._as_result())

    def _as_result(self) -> "AnyResult":
        return cast("AnyResult", self)


@dataclass(frozen=True)
class Suspect:
    """One explanation of what changed. Rates are per bin.

    Attributes:
        kind: `pair` for one pair, `node` for all that one node sends or receives, `hidden` for traffic between a known
            node and one outside the network, or `volume` for the whole network. `meter` is a meter that has
            no route, or in a `no-data` event a link's; its name is in `source`.
        source: the node that sends, or None where that does not apply.
        destination: the node that receives, or None where that does not apply.
        expected: the rate under the baseline.
        estimated: the rate in the window. NaN for a meter that gave no reading.
        p_value: the chance of so large a change in clean traffic, allowing for the search among all explanations.
        interval: a 95% interval for `estimated`.
        change: `rose`, `fell`, `appeared` or `vanished`, or `unreported` for a meter that gave no reading.
        alternatives: other sets of (source, destination) that would explain the meters about as well.
        settled_by: a pair that would tell this suspect from its alternatives, if it were observed.
        since: from a monitor, when the change began, if that was before this bin and the bins have times.
    """

    kind: str
    source: Node | None
    destination: Node | None
    expected: float
    estimated: float
    p_value: float
    interval: tuple[float, float]
    change: str
    alternatives: tuple[tuple[tuple[Node | None, Node | None], ...], ...] = ()
    settled_by: tuple[Node, Node] | None = None
    since: datetime | None = None


class Trace(NamedTuple):
    """The latest readings behind a suspect, and their forecasts, for a report to draw. The last is of this bin.

    `metered` has the ends of what was read: a pair, or a node with None at the other end. From totals, a pair is shown
    by what its source sent. NaN is an unknown reading, or one that had no forecast.
    """

    suspect: tuple[Node | None, Node | None]
    metered: tuple[Node | None, Node | None]
    observed: tuple[float, ...]
    expected: tuple[float, ...]


class StopReason(Enum):
    """Why a fit ended."""

    CONVERGED = "converged"
    """It met the tolerance."""
    STEP_LIMIT = "step limit"
    """It reached `max_iter` first. The rates are those of its last step."""
    NO_READINGS = "no readings"
    """Every reading was unknown."""
    OVERFLOW = "overflow"
    """The rates grew past what a float can hold."""
    START_UNSOLVED = "start unsolved"
    """The solver of the MRE programme did not reach the optimum."""


_STATUS = {
    StopReason.CONVERGED: "converged",
    StopReason.STEP_LIMIT: "did not converge in {iterations} iterations; raise max_iter",
    StopReason.NO_READINGS: "failed: there are no readings",
    StopReason.OVERFLOW: "failed: the rates overflowed; give the readings in a larger unit",
    StopReason.START_UNSOLVED: "failed: the MRE programme was not solved; try another start",
}


@dataclass(frozen=True, eq=False)
class Estimate(_Shown):
    """The fitted rate of every pair.

    Its (P, P) arrays have senders in the rows, and are built when first read. On a large network, read `sparse_rates`.

    Attributes:
        rates: the fitted rates per bin.
        epsilon: each pair's prior weight ε: how many bins of data its baseline counts for. None for the methods that
            have none: `mre`, `joint` and `tomogravity`.
        iterations: the number of steps taken.
        converged: whether the fit met its tolerance.
        method: the estimator that was used.
        status: `converged`, or a sentence that says why not and what to do.
        baseline: the baseline's rates per bin for this window. With no baseline, they are the gravity model's.
        nodes: the names of the rows and columns.
        standard_errors: from the `joint` method only, and NaN for pairs that it held fixed.
        seconds: the time that the start and the fit took.
        notes: cautions on the estimate.
        stop_reason: `status` as a value, for programs to test.
    """

    rates: Floats = field(repr=False)
    epsilon: Floats | None = field(repr=False)
    iterations: int
    converged: bool
    method: str
    status: str
    baseline: Floats = field(repr=False)
    nodes: list[Node] = field(repr=False)
    standard_errors: Floats | None = field(default=None, repr=False)
    seconds: dict[str, float] = field(default_factory=dict, repr=False)
    notes: list[str] = field(default_factory=list, repr=False)
    stop_reason: StopReason = field(default=StopReason.CONVERGED, repr=False)

    @property
    def failed(self) -> bool:
        """Whether the rates mean nothing. A fit that only reached `max_iter` has not failed."""
        return self.stop_reason not in (StopReason.CONVERGED, StopReason.STEP_LIMIT)

    @property
    def sparse_rates(self) -> sparse.csr_array:
        """`rates` as a SciPy sparse matrix."""
        return listed(self, "rates").sparse()


built_when_read(Estimate, "rates", "epsilon", "baseline", "standard_errors", "notes")


def listed_estimate(
    *,
    rates: PairValues | Floats,
    baseline: PairValues,
    nodes: list[Node],
    method: str,
    stop_reason: StopReason,
    iterations: int,
    seconds: dict[str, float],
    notes: list[str] | Deferred[list[str]],
    epsilon: PairValues | Floats | None = None,
    standard_errors: PairValues | None = None,
) -> Estimate:
    """An estimate whose matrices stay listed until they are read. The casts are to the type that they read as."""
    return Estimate(
        rates=cast(Floats, rates),
        epsilon=cast(Floats | None, epsilon),
        iterations=iterations,
        converged=stop_reason is StopReason.CONVERGED,
        method=method,
        status=_STATUS[stop_reason].format(iterations=iterations),
        baseline=cast(Floats, baseline),
        nodes=nodes,
        standard_errors=cast(Floats | None, standard_errors),
        seconds=seconds,
        notes=cast(list[str], notes),
        stop_reason=stop_reason,
    )


def holds(estimate: Estimate, name: Literal["epsilon", "standard_errors"]) -> bool:
    """Whether the estimate has this matrix, without building the array."""
    return stored(estimate)[name] is not None


def listed(estimate: Estimate, name: Literal["rates", "epsilon", "baseline", "standard_errors"]) -> PairValues:
    """One of the estimate's matrices, without building the array."""
    value = stored(estimate)[name]
    return value if isinstance(value, PairValues) else PairValues.from_matrix(value)


class Timeline(NamedTuple):
    """The network's volume in each bin, with what was expected and its 95% band."""

    times: list[datetime | None]
    observed: Floats
    expected: Floats
    low: Floats
    high: Floats


class Assessment(NamedTuple):
    """What a test finds in a window with no fit. `p_value` is None when there is no verdict."""

    p_value: float | None
    suspects: list[Suspect]
    notes: list[str]
    timeline: Timeline


@dataclass(frozen=True, eq=False)
class Detection(_Shown):
    """The verdict on a window.

    Attributes:
        anomalous: whether `p_value` is at most `alpha`. None when there is no verdict; `notes` then says why.
        p_value: the chance that clean traffic would differ from the baseline this much. None with no verdict.
        alpha: the false-alarm rate that was asked for.
        test: the test that gave `p_value`.
        psi: the paper's statistic ψ, which measures how far the fitted rates are from the baseline.
        divergence: ψ over the number of bins, which estimates twice the Kullback-Leibler divergence.
        paper_anomalous: the verdict of the paper's own test, whichever test was chosen.
        paper_p_value: that test's p-value.
        estimate: the fitted rates.
        suspects: what changed, likeliest first.
        notes: cautions on the data and the verdict.
        timeline: the network's volume in each bin, beside what was expected.
        seconds: the time that each stage took.
    """

    anomalous: bool | None
    p_value: float | None
    alpha: float
    test: str
    psi: float | None
    divergence: float | None
    paper_anomalous: bool | None
    paper_p_value: float | None
    estimate: Estimate
    suspects: list[Suspect]
    notes: list[str]
    timeline: Timeline = field(repr=False)
    seconds: dict[str, float] = field(default_factory=dict, repr=False)


built_when_read(Detection, "suspects", "notes", "timeline")


@dataclass(frozen=True)
class Event:
    """A change in one of a monitor's incidents.

    Attributes:
        event: `opened`, `changed` or `closed`. An incident changes when it spreads to other nodes, when it grows
            severalfold, or when a fall turns into silence.
        incident: the incident's id. It is the same in each of its events, and if an event is repeated after a restart.
        time: for `opened` the incident's first bin, for `changed` the bin of the change, and for `closed` the first
            bin after the incident. None if the bins have no times.
        kind: `traffic`, or `no-data` for silence where traffic or a reading was due.
        size: how far the traffic was from its forecast, up or down, summed over the incident's bins so far.
        p_value: the smallest so far.
        suspects: the main ones, largest first, each as it was in its worst bin.
        reason: why it closed: `ended`, or `new-normal` if the change goes on and has been accepted. Otherwise None.
    """

    event: Literal["opened", "changed", "closed"]
    incident: str
    time: datetime | None
    kind: Literal["traffic", "no-data"]
    size: float
    p_value: float
    suspects: list[Suspect]
    reason: Literal["ended", "new-normal"] | None = None


@dataclass(frozen=True)
class Verdict(_Shown):
    """The monitor's verdict on one bin.

    Attributes:
        time: when the bin starts, if that is known.
        anomalous: whether `p_value` is at most the monitor's alpha. None when there is no verdict, as during the
            warm-up; `notes` then says why.
        p_value: the chance that a normal bin would be this surprising. None with no verdict.
        suspects: what changed, likeliest first.
        observed: the whole network's traffic in the bin.
        expected: the forecast of that traffic.
        band: the range that holds it in 95% of normal bins.
        notes: remarks on the bin.
        index: how many bins the monitor had seen before this one.
        incident: the id of the incident that is open, or None. Of several, it is the one that this bin's first suspect
            belongs to, or else the latest.
        events: what this bin opened, changed or closed.
    """

    time: datetime | None
    anomalous: bool | None
    p_value: float | None
    suspects: list[Suspect] = field(default_factory=list)
    observed: float | None = None
    expected: float | None = None
    band: tuple[float, float] | None = None
    notes: list[str] = field(default_factory=list)
    index: int = 0
    # For reports: a suspect's first alarm brings the bins before it, and each bin until soon after its last brings one.
    traces: tuple[Trace, ...] = field(default=(), repr=False, compare=False)
    incident: str | None = None
    events: tuple[Event, ...] = ()
    # For reports: by id, the incidents that this bin is a part of, and the suspects that each has in it.
    parts: dict[str, list[Suspect]] = field(default_factory=dict, repr=False, compare=False)


@dataclass(frozen=True, eq=False)
class Advice(_Shown):
    """Which pairs to observe next.

    Attributes:
        pairs: the (source, destination) to observe, best first.
        detectable: for each pair, the smallest rise per bin that the present meters find with 80% power, (P, P).
        detectable_after: the same once the advised pairs are observed too.
        bins: the length of the windows that those figures are for.
        baseline: the baseline's rates per bin, (P, P).
        nodes: the names of the rows and columns.
    """

    pairs: list[tuple[Node, Node]]
    detectable: Floats = field(repr=False)
    detectable_after: Floats = field(repr=False)
    bins: int
    baseline: Floats = field(repr=False)
    nodes: list[Node] = field(repr=False)


# The results that can show themselves as text, a table and a figure.
AnyResult: TypeAlias = Advice | Detection | Estimate | Verdict
