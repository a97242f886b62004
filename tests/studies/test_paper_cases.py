import pytest

from jaxnet import InputError
from jaxnet.studies import paper_case


def test_an_anomaly_that_could_change_nothing_is_refused():
    empty = next(seed for seed in range(99) if not paper_case(seed, nodes=2).baseline.any())
    with pytest.raises(InputError, match="no traffic that could vanish"):
        paper_case(empty, "vanish", nodes=2)
    with pytest.raises(InputError, match="nodes is 1"):
        paper_case(0, "rates", nodes=1)
