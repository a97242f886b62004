"""Put a fit and its tests together as a `Detection`."""

from time import perf_counter
from typing import cast

from jaxnet.core.deferred import Deferred
from jaxnet.core.results import Detection, Estimate, Suspect, Timeline
from jaxnet.detection.assessment import ChosenTest
from jaxnet.detection.psi import PaperTest


def conclude(
    fit: Estimate,
    test: ChosenTest,
    paper: PaperTest,
    *,
    p_value: float | None,
    n_bins: int,
    suspects: list[Suspect] | Deferred[list[Suspect]],
    notes: list[str] | Deferred[list[str]],
    timeline: Timeline | Deferred[Timeline],
    began: float,
) -> Detection:
    """`began` is when the test did, by `perf_counter`. The casts are to the type that a deferred field reads as."""
    return Detection(
        anomalous=test.rejects(p_value),
        p_value=p_value,
        alpha=test.alpha,
        test=test.name,
        psi=paper.psi,
        divergence=None if paper.psi is None else paper.psi / n_bins,
        paper_anomalous=test.rejects(paper.p_value),
        paper_p_value=paper.p_value,
        estimate=fit,
        suspects=cast(list[Suspect], suspects),
        notes=cast(list[str], notes),
        timeline=cast(Timeline, timeline),
        seconds={**fit.seconds, "test": perf_counter() - began},
    )
