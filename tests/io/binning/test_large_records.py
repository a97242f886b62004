import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import counts_csv, daily, surge_history
from memory import peak_below

import jaxnet
from jaxnet.core.arrays import Ints
from jaxnet.io.files.writing import write_rates


def ring(size: int) -> pd.DataFrame:
    """Two days on which each node sends one record to the next."""
    source = np.tile(np.arange(size), 2)
    days = np.repeat(pd.date_range("2024-01-01", periods=2), size)
    return pd.DataFrame({"time": days, "source": source, "destination": (source + 1) % size})


@pytest.fixture
def records(tmp_path: Path) -> tuple[Ints, Path]:
    """Counts in which some pairs never have traffic, and their file."""
    counts = surge_history(45)
    counts[:, 2, 3:] = 0
    (tmp_path / "counts.csv").write_text(counts_csv(counts))
    return counts, tmp_path / "counts.csv"


def test_records_list_only_busy_pairs_and_spell_out_the_rest(records: tuple[Ints, Path]) -> None:
    counts, path = records
    data, busy = jaxnet.read(path), np.count_nonzero(counts.sum(0))
    assert (data.all_observed, len(data.listed_cells), data.n_observed) == (True, busy, 30)
    wider = np.pad(counts, ((0, 0), (0, 1), (0, 1)))
    for build, truth in (
        (lambda: data, counts),
        (lambda: data[3:9], counts[3:9]),
        (lambda: data.including("x"), wider),
    ):
        window, shown = build(), ~np.eye(truth.shape[1], dtype=bool)
        assert len(window.listed_cells) == busy < 30
        np.testing.assert_array_equal(window.pairs, np.argwhere(shown))
        np.testing.assert_array_equal(window.cells, np.flatnonzero(shown))
        np.testing.assert_array_equal(window.pair_counts.toarray(), truth[:, shown])


def test_the_monitor_sees_no_difference_from_a_full_list(records: tuple[Ints, Path]) -> None:
    counts, path = records
    compact = jaxnet.read(path)
    full = daily(counts, True, nodes=compact.nodes, exhaustive=True)
    verdicts = jaxnet.Monitor().update(compact)
    assert verdicts == jaxnet.Monitor().update(full) and verdicts[35].anomalous


def test_a_share_of_the_pairs_is_drawn_as_from_one_table_of_lots() -> None:
    data = jaxnet.read(ring(400), "1d", observe=0.3, seed=5)
    tags = np.array([zlib.crc32(f"5:{name}".encode()) for name in data.nodes], np.uint64)
    lots = (tags[:, None] << np.uint64(32)) | tags
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0x9E3779B97F4A7C15):
        lots = (lots ^ (lots >> np.uint64(31))) * np.uint64(multiplier)
    np.testing.assert_array_equal(data.pairs, np.argwhere((lots < np.uint64(0.3 * 2.0**64)) & ~np.eye(400, dtype=bool)))
    assert not data.all_observed


def test_50000_nodes_go_from_records_to_a_rates_file_and_back(tmp_path: Path) -> None:
    size = 50_000
    with peak_below(100):
        data = jaxnet.read(ring(size), "1d", max_nodes=size)
        rates = jaxnet.Rates.from_history(data)
        write_rates(tmp_path / "rates.csv", rates.usual_rates(), rates.nodes, rates.bin, rates.history)
        stored = jaxnet.read_rates(tmp_path / "rates.csv")
        listed = stored.problem_for(data).baseline
    source, destination = listed.ends
    assert (source == np.arange(size)).all() and (destination == (source + 1) % size).all()
    assert (listed.values == 1).all() and stored.history == 2
    with pytest.raises(jaxnet.InputError, match="too many to list"):
        len(data.pairs)


def test_hiding_pairs_takes_no_square_of_the_nodes() -> None:
    with peak_below(40):
        assert jaxnet.read(ring(15_000), "1d", max_nodes=15_000, observe=0).n_observed == 0
        with pytest.raises(jaxnet.InputError, match="--observe 0.5 of 15,000 nodes.*smaller share"):
            jaxnet.read(ring(15_000), "1d", max_nodes=15_000, observe=0.5)
