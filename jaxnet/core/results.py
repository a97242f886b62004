"""What the estimators, the tests and the monitor return."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any, NamedTuple

from scipy import sparse

from jaxnet.core.arrays import Floats
from jaxnet.core.pair_values import PairValues

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# A p-value that underflows is given as this. Only what the baseline rules out has a p-value of 0.
SMALLEST_P_VALUE = 1e-300


class _Shown:
    """Display methods. The report package is imported only when one is called."""

    def to_frame(self) -> "pd.DataFrame":
        """The result's table: pairs for an estimate or advice, suspects for a verdict."""
        from jaxnet.report.tables import to_frame

        return to_frame(self)

    def plot(self) -> "Figure":
        """A Matplotlib figure of the result."""
        from jaxnet.report.figures import plot

        return plot(self)

    def __str__(self) -> str:
        from jaxnet.report.text import summary

        return summary(self)

    def _repr_html_(self) -> str:
        from jaxnet.report.html import fragment

        return fragment(self)


@dataclass(frozen=True)
class Suspect:
    """One explanation of what changed. Rates are per bin.

    `kind` is pair, node, hidden or volume, and `change` is rose, fell, appeared or vanished. For a node
    or hidden suspect, a known node that sends is the `source` and one that receives the `destination`.
    `interval` is a 95% interval for `estimated`, and `p_value` allows for the search. `alternatives`
    are sets of (source, destination) that explain the meters about as well; observing the pair
    `settled_by` would tell them apart.
    """

    kind: str
    source: Any
    destination: Any
    expected: float
    estimated: float
    p_value: float
    interval: tuple[float, float]
    change: str
    alternatives: tuple[tuple[tuple[Any, Any], ...], ...] = ()
    settled_by: tuple[Any, Any] | None = None


@dataclass(frozen=True, eq=False)
class Estimate(_Shown):
    """Fitted rates per bin, (P, P), with the prior weights ε (None for `mre` and `joint`).

    `status` is "converged" or says why not. `standard_errors` come from the joint estimator, and are
    NaN for pairs that it held fixed. `seconds` has the time of the warm start and of the fit, and
    `notes` any cautions on the estimate.

    The (P, P) arrays are built when they are first read. On a large network, read `sparse_rates`.
    """

    rates: Floats = field(repr=False)
    epsilon: Floats | None = field(repr=False)
    iterations: int
    converged: bool
    method: str
    status: str
    baseline: Floats = field(repr=False)
    nodes: list[Any] = field(repr=False)
    standard_errors: Floats | None = field(default=None, repr=False)
    seconds: dict[str, float] = field(default_factory=dict, repr=False)
    notes: list[str] = field(default_factory=list, repr=False)

    @property
    def sparse_rates(self) -> sparse.csr_array:
        """`rates` as a SciPy sparse matrix."""
        return listed(self, "rates").sparse()


class _DenseWhenRead:
    """A field of `Estimate` that may be given as `PairValues`, and always reads as an array."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __set__(self, estimate: Estimate, value: Floats | PairValues | None) -> None:
        vars(estimate)[self.name] = value

    def __get__(self, estimate: Estimate | None, owner: type) -> Floats | None:
        value = None if estimate is None else vars(estimate)[self.name]
        return value.dense if isinstance(value, PairValues) else value


for _name in ("rates", "epsilon", "baseline", "standard_errors"):
    setattr(Estimate, _name, _DenseWhenRead(_name))


def holds(estimate: Estimate, name: str) -> bool:
    """Whether the estimate has `epsilon` or `standard_errors`, without building the array."""
    return vars(estimate)[name] is not None


def listed(estimate: Estimate, name: str) -> PairValues:
    """One of the estimate's matrices, without building the array."""
    value = vars(estimate)[name]
    return value if isinstance(value, PairValues) else PairValues.from_matrix(value)


class Timeline(NamedTuple):
    """The network's volume in each bin, with what was expected and its 95% band."""

    times: list[datetime | None]
    observed: Floats
    expected: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class Detection(_Shown):
    """The verdict on a window. `anomalous` and `p_value` are None when there is no verdict.

    `psi` is the paper's statistic and `divergence` is psi / T, which estimates twice the Kullback-Leibler
    divergence. `paper_anomalous` and `paper_p_value` are Algorithm 1's answer, whichever test was chosen.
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


@dataclass(frozen=True)
class Verdict(_Shown):
    """The monitor's verdict on one bin. `observed` and `expected` are the network's volume, `band` its 95% range."""

    time: datetime | None
    anomalous: bool | None
    p_value: float | None
    suspects: list[Suspect] = field(default_factory=list)
    observed: float | None = None
    expected: float | None = None
    band: tuple[float, float] | None = None
    notes: list[str] = field(default_factory=list)
    index: int = 0


@dataclass(frozen=True, eq=False)
class Advice(_Shown):
    """Which (source, destination) `pairs` to observe next, best first.

    `detectable` is the smallest rise per bin on each pair, (P, P), that the present meters find with
    80% power in `bins` bins; `detectable_after` is the same once the advised pairs are observed too.
    """

    pairs: list[tuple[Any, Any]]
    detectable: Floats = field(repr=False)
    detectable_after: Floats = field(repr=False)
    bins: int
    baseline: Floats = field(repr=False)
    nodes: list[Any] = field(repr=False)
