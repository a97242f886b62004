from pathlib import Path

import pandas as pd
import pytest

import jaxnet


def test_rates_and_meters_as_spreadsheets_save_them(tmp_path: Path) -> None:
    (tmp_path / "rates").write_bytes(
        "Rates\r\n;b;a;Total\r\na;1,5;;1,5\r\nb;;2;2\r\nTotal;1,5;2;3,5\r\n".encode("utf-16")
    )
    rates = jaxnet.read_rates(tmp_path / "rates")
    assert (rates.nodes, rates.rates.tolist()) == (["a", "b"], [[0, 1.5], [2, 0]])
    (tmp_path / "meters").write_text("Meter; Source; Destination; Weight\nlink;a;b;0,5\nlink;b;a;\nprobe;a;b;\n")
    totals = pd.DataFrame({"time": "2024-01-01", "meter": ["out:a", "link", "probe"], "value": [4, 5, 4]})
    window = jaxnet.read(totals, "1d", meters=tmp_path / "meters")
    assert (window.routes.toarray().tolist(), window.pairs.tolist()) == ([[0, 0.5, 1, 0]], [[0, 1]])
    with pytest.raises(jaxnet.InputError, match="'lnk'.*--meters"):
        jaxnet.read(totals.replace("link", "lnk"), "1d", meters=tmp_path / "meters")
