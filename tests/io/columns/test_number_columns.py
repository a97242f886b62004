import math

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxnet import InputError
from jaxnet.io.account import Account
from jaxnet.io.columns.numbers import NumberReader, Numbers


def read(cells: list[str], delimiter: str = ",", decimal: str | None = None) -> Numbers:
    return NumberReader(Account(), decimal, delimiter).read(pa.array(cells, pa.string()))


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("   2.5 M", 2_500_000),
        ("2,5 M", 2_500_000),
        ("4.1M", 4_100_000),
        ("1.2\xa0kB", 1200),
        ("3 GiB", 3 * 2**30),
        ("1.5 Mil", 1_500_000),
        ("1,204 bytes", 1204),
        ("1,234,567.5", 1_234_567.5),
        ("1e3", 1000),
    ],
)
def test_sizes_and_thousands(cell: str, value: float) -> None:
    assert read([cell, "40"]).values.tolist() == [value, 40]


def test_other_units_are_bad_numbers_and_grafanas_gaps_are_unknown() -> None:
    values, bad = read(["5 m", "5 Mb", "M", "undefined", "null", "2 K"])
    assert np.isnan(values[:-1]).all()
    assert bad.tolist() == [True, True, True, False, False, False]


def test_a_displayed_rate_or_a_rounded_counter_is_refused() -> None:
    with pytest.raises(InputError, match="'3.4 Mb/s' is a rate.*Formatted data"):
        read(["3.4 Mb/s"])
    with pytest.raises(InputError, match="'2.5 M'.*all their digits"):
        NumberReader(Account(), None, ",").counters(pa.array(["2.5 M"]), known=np.ones(1, bool))


@given(st.lists(st.integers(0, 10**13), min_size=1), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_numbers_are_read_back(cents: list[int], marks: str) -> None:
    cells = [f"{amount / 100:,.2f}".translate(str.maketrans(",.", marks)) for amount in cents]
    assert read(cells, ";").values.tolist() == [amount / 100 for amount in cents]


PIECES = ["1", "204", "0", "9" * 20, ",", ".", " ", "-", "+", "e", "e308", "M", "Gi", "B", "'", "\u2212", "٣", "\n"]
CELLS = st.lists(st.sampled_from(PIECES), max_size=7).map("".join) | st.text(max_size=5)


@given(st.lists(CELLS, min_size=1, max_size=10), st.sampled_from([None, ".", ","]))
@pytest.mark.filterwarnings("error")
def test_any_cells_give_numbers_or_a_message(cells: list[str], decimal: str | None) -> None:
    try:
        values, bad = read(cells, ";", decimal)
    except InputError:
        return
    for cell, value, is_bad in zip(cells, values, bad, strict=True):
        assert math.isnan(value) or (math.isfinite(value) and not is_bad and any(map(str.isdigit, cell)))
