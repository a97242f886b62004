from typing import Any

import numpy as np
from helpers import SAMPLES

import jaxnet


def test_pooled_totals_balance_and_the_output_says_so() -> None:
    cases: list[tuple[dict[str, Any], list[str]]] = [
        ({"nodes": "192.0.2.0/24"}, ["(other)", "192.0.2.10", "192.0.2.25"]),
        ({"max_nodes": 2}, ["(other)", "192.0.2.25"]),
    ]
    for options, nodes in cases:
        window = jaxnet.read(SAMPLES / "argus.binetflow", "1h", **options)
        assert sorted(window.nodes, key=str) == nodes and "pooled" in window.notes[1]
        np.testing.assert_array_equal(window.egress.sum(axis=1), window.ingress.sum(axis=1))
    assert jaxnet.read(SAMPLES / "argus.binetflow", "1h", prefix=24).nodes == [
        "192.0.2.0/24",
        "198.51.100.0/24",
        "203.0.113.0/24",
    ]
