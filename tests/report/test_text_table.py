import pytest
from rich.cells import cell_len

from jaxnet.report.text_table import text_table


def test_names_stay_text_and_columns_line_up_in_any_terminal(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("COLUMNS", "20")
    names = ["[red]a[/]", "2001:db8:a:b:100::1", "東京", "x " * 150 + "y"]
    lines = text_table(["node", "rate"], [[name, "1.5"] for name in [*names, "\x1b[2J\n"]])
    assert [line.removesuffix("1.5").strip() for line in lines[1:]] == [*names, r"\x1b[2J\n"]
    assert len(set(map(cell_len, lines))) == 1
