"""Simulated networks: the paper's small ones, and large ones with hubs."""

from jaxnet.studies.simulation.cases import Case, meter, simulate, with_gaps
from jaxnet.studies.simulation.large import CTU_SIZES, CtuSize, ctu_case, sparse_case
from jaxnet.studies.simulation.paper import SCENARIOS, paper_baseline, paper_case

__all__ = [
    "CTU_SIZES",
    "SCENARIOS",
    "Case",
    "CtuSize",
    "ctu_case",
    "meter",
    "paper_baseline",
    "paper_case",
    "simulate",
    "sparse_case",
    "with_gaps",
]
