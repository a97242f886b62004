from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from helpers import counts_csv, surge_history
from memory import peak_below
from reading_cases import Command
from scipy import sparse

import jaxnet
from jaxnet import InputError, Monitor, Rates
from jaxnet.io.files.archive import FORMAT_VERSION

STORED = Path(__file__).parents[2] / "stored"
# What the stored states of format 1 hold to. Each has seen the first two of these days, with alpha = 0.01.
RATES = np.array([[0, 5, 0], [2, 0, 7.5], [0, 1, 0]])
DAYS = jaxnet.Observations(
    [[5, 9, 1], [4, 10, 2], [65, 9, 1]], [[2, 6, 7], [3, 6, 7], [2, 66, 7]], nodes="abc", start="2024-01-01", bin="1d"
)


def test_learn_writes_the_bins_used_as_the_last_column(cli: Command) -> None:
    Path("counts.csv").write_text(counts_csv(surge_history()[:5]))
    Path("ignore.txt").write_text("2024-01-01\n")
    assert cli("learn", "counts.csv", "--out", "rates.csv", "--ignore", "ignore.txt").status == 0
    header, first = Path("rates.csv").read_text().splitlines()[:2]
    assert header == "source,destination,rate,bin,history" and first.endswith(",1d,4")
    rates = jaxnet.read_rates("rates.csv")
    assert rates.history == 4
    np.testing.assert_allclose(rates.rates, surge_history()[1:5].mean(0))


def with_history(folder: Path, first: str | int, second: str) -> Path:
    (folder / "rates.csv").write_text(f"source,destination,rate,History\na,b,1,{first}\nb,a,2,{second}\n")
    return folder / "rates.csv"


@pytest.mark.parametrize(("cells", "history"), [(("", ""), None), (("7", "7.0"), 7), (("2.5", "2.5"), 2.5)])
def test_the_history_column_is_optional(tmp_path: Path, cells: tuple[str, str], history: float | None) -> None:
    assert jaxnet.read_rates(with_history(tmp_path, *cells)).history == history


@pytest.mark.parametrize("cell", ["", "0", "-3", "long", "inf", "8"])
def test_a_bad_or_mixed_history_is_named(tmp_path: Path, cell: str) -> None:
    with pytest.raises(InputError, match=f"rates.csv: data row 2 has the history '?{cell}"):
        jaxnet.read_rates(with_history(tmp_path, 7, cell))


@pytest.mark.parametrize(("name", "kind"), [("rates", Rates), ("matrix", np.ndarray)])
def test_a_state_of_format_1_opens_whole_and_is_saved_anew(tmp_path: Path, name: str, kind: type) -> None:
    old = STORED / f"state-{name}-v1.npz"
    Monitor.load(old).save(tmp_path / "new.npz")
    for path, version in ((old, 1), (tmp_path / "new.npz", FORMAT_VERSION)):
        monitor = Monitor.load(path)
        assert np.load(path)["format_version"] == version
        assert (type(monitor.baseline), monitor.alpha, monitor.meter_error) == (kind, 0.01, 0)
        np.testing.assert_array_equal(getattr(monitor.baseline, "rates", monitor.baseline), RATES)
        if isinstance(monitor.baseline, Rates):
            assert (monitor.nodes, monitor.baseline.bin, monitor.baseline.history) == (
                list("abc"),
                timedelta(days=1),
                None,
            )
        assert [(verdict.index, verdict.anomalous) for verdict in monitor.update(DAYS)] == [(2, True)]


def test_a_large_state_is_as_small_as_its_pairs(tmp_path: Path) -> None:
    size, path = 50_000, tmp_path / "state.npz"
    matrix = sparse.eye_array(size, k=1, format="csr")
    with peak_below(40):
        Monitor(Rates(matrix, range(size), "1h", history=24), meter_error=0.02).save(path)
        monitor = Monitor.load(path)
        assert isinstance(monitor.baseline, Rates)
        assert (monitor.baseline.history, monitor.meter_error) == (24, 0.02)
        assert (monitor.baseline.usual_rates().sparse() != matrix).nnz == 0
        Monitor(matrix).save(path)
        assert (Monitor.load(path).baseline != matrix).nnz == 0


def test_a_state_with_cells_outside_its_network_is_damaged(tmp_path: Path) -> None:
    Monitor(RATES).save(tmp_path / "state.npz")
    entries = dict(np.load(tmp_path / "state.npz"))
    np.savez(tmp_path / "state.npz", **entries | {"cells": entries["cells"] + 5})
    with pytest.raises(InputError, match="damaged"):
        Monitor.load(tmp_path / "state.npz")


def test_the_command_line_resumes_a_state_that_holds_a_matrix(cli: Command) -> None:
    Path("counts.csv").write_text(counts_csv(surge_history()[:2]))
    Monitor(surge_history().mean(0)).save("state.npz")
    assert cli("monitor", "counts.csv", "--state", "state.npz", "--report", "report.html").status == 0
