import csv
import io
import json
from collections import Counter

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import SAMPLES, rows
from hypothesis import given
from hypothesis import strategies as st
from reading_cases import Command

import jaxnet
from jaxnet.io.reading import Reader
from jaxnet.io.settings import Settings
from jaxnet.io.sources import streams
from jaxnet.io.sources.json import splitting

CASES = SAMPLES.parent / "cases"
NINE = "2024-03-04T09:00:00"
AWKWARD = st.text('ab{}[],:"\\ \né', max_size=8)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | AWKWARD,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("tx"), inner),
    max_leaves=6,
)


def read(tmp_path, content, **flags):
    """The account, and the count of each pair."""
    (tmp_path / "input").write_bytes(content.encode() if isinstance(content, str) else content)
    reader = Reader(Settings(bin="1h", **flags)).load(tmp_path / "input")
    cells = reader.tally.pop()
    names = reader.rows.nodes.names
    pairs = Counter()
    for source, destination, amount in zip(cells.source, cells.destination, cells.amount, strict=True):
        pairs[names[source], names[destination]] += amount
    return reader.account, pairs


@pytest.mark.parametrize(
    ("name", "flags", "counts"),
    [
        ("argus_payload.binetflow", [], [3, 2]),
        ("zeek_comma.log", [], [1, 1]),
        ("snap.txt", ["--columns", "source,destination,time"], [1, 1, 1]),
        ("nfdump_none.json", [], []),
    ],
)
def test_the_cases(cli: Command, name: str, flags: list[str], counts: list[int]) -> None:
    done = cli("counts", CASES / name, "--bin", "1h", *flags)
    assert done.status == 0 and [row[3] for row in rows(done.out)] == counts
    assert f"{sum(counts)} read, {sum(counts)} kept" in done.err


@given(remarks=st.lists(st.text('a", ', max_size=6), min_size=2, max_size=8), block=st.sampled_from([40, 4096]))
def test_no_line_is_lost_to_a_stray_quote(tmp_path, remarks: list[str], block: int) -> None:
    lines = [f"{NINE},a,b,{remark}\n" for remark in remarks] + [f"{NINE},a,b,\n"] * len(remarks)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(streams, "BLOCK_BYTES", block)
        account, _ = read(tmp_path, "time,source,destination,remark\n" + "".join(lines))
    assert account.read == len(lines)
    assert account.kept >= len(lines) - sum("," in remark for remark in remarks)


@given(remarks=st.lists(st.text('a"\n', max_size=6), min_size=1, max_size=6), place=st.integers(0, 3))
def test_a_quoted_line_break_is_no_stray(tmp_path, remarks: list[str], place: int) -> None:
    table = [["time", "source", "destination"], *([NINE, "a", "b"] for _ in remarks)]
    for row, remark in zip(table, ["remark", *remarks], strict=True):
        row.insert(place, remark)
    csv.writer(written := io.StringIO()).writerows(table)
    account, pairs = read(tmp_path, written.getvalue())
    assert account.read == pairs["a", "b"] == len(remarks)


def test_a_stray_quote_in_a_name_drops_that_row_alone(tmp_path) -> None:
    good = f"{NINE},a,b\n"
    account, pairs = read(tmp_path, f'time,source,destination\n{NINE},a,"c\n{good * 3}{NINE},a,"New Y')
    assert pairs == {("a", "b"): 3} and account.dropped == {"malformed line": 1, "cut-off line": 1}


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("# From To Time\n% sym\n1\t2\t1709543100\n\n1\t2\t1709543101\n", "source,destination,time"),
        ("  1   2 1709543100\r\n  1   2 1709543101\r\n", "Source, Destination, Time"),
        (f"x;{NINE};1;2;tcp;5\ny;{NINE};1;2;udp;6\n", ",time,src,dst"),
        ('"2024-03-04 09:00",1,2,2\n', "time,source,destination,count"),
    ],
)
def test_columns_are_named_for_text_with_no_header(tmp_path, content: str, columns: str) -> None:
    account, pairs = read(tmp_path, content, columns=columns)
    assert pairs == {("1", "2"): 2} and not account.dropped


def test_names_that_do_not_fit_are_reported(tmp_path) -> None:
    with pytest.raises(jaxnet.InputError, match="gives 4 names, but its rows have 3 fields"):
        read(tmp_path, "1 2 1709543100\n", columns="source,destination,count,time")
    account, _ = read(tmp_path, json.dumps({"time": NINE, "src": "a", "dst": "b"}), columns="x,y,z")
    assert "not used" in account.warnings[0]


@given(
    records=st.lists(st.dictionaries(st.sampled_from("tx"), VALUES), max_size=6),
    indent=st.sampled_from([None, 0, 2]),
    in_array=st.booleans(),
    size=st.sampled_from([1, 7, 60, 4096]),
)
def test_json_splits_as_it_parses(records: list, indent: int | None, in_array: bool, size: int) -> None:
    texts = [json.dumps(part, indent=indent, ensure_ascii=False) for part in ([records] if in_array else records)]
    content = "\n".join(texts).encode()
    pieces = (content[at : at + size] for at in range(0, len(content), size))
    assert list(map(json.loads, b"".join(splitting.as_lines(pieces)).splitlines())) == records


@pytest.mark.parametrize("damaged", ['{"time": "2024, "src": "a"}', '{"time": 1', '{"time": [', "null", "oops"])
def test_a_damaged_record_in_an_array_takes_no_other_with_it(tmp_path, damaged: str) -> None:
    good = json.dumps({"time": NINE, "src": "a", "dst": "b"})
    account, pairs = read(tmp_path, f"[{good},\n{damaged},\n{good},\n{good}]\n[\nNo matching flows\n]\n[{good[:20]}")
    assert pairs == {("a", "b"): 3} and account.read == 5


NESTED = [{"at": {"utc": NINE}, "flow": {"ends": {"a": "x", "b": end}, "n": 2}, "tags": [1, 2]} for end in "yz"]
NESTED_FLAGS = {"time": "at.utc", "source": "flow.ends.a", "destination": "flow.ends.b", "count": "flow.n"}


def test_nested_keys_are_columns_in_every_form(tmp_path) -> None:
    table = pa.Table.from_pylist(NESTED)
    dotted = pd.json_normalize(NESTED[1]).to_json(orient="records", lines=True)
    for content in (json.dumps(NESTED), f"{json.dumps(NESTED[0])}\n{dotted}", pd.DataFrame(NESTED).to_parquet()):
        assert read(tmp_path, content, **NESTED_FLAGS)[1] == {("x", "y"): 2, ("x", "z"): 2}
    for frame in (table, pl.from_arrow(table), pd.DataFrame(NESTED)):
        assert jaxnet.read(frame, "1h", **NESTED_FLAGS).ingress.tolist() == [[0, 2, 2]]
    with pytest.raises(jaxnet.InputError, match="several values"):
        jaxnet.read(table, "1h", **NESTED_FLAGS | {"source": "tags"})
    assert jaxnet.read(CASES / "nested_ends.parquet", "1h").egress.sum() > 0


def test_an_object_is_never_a_name(tmp_path) -> None:
    records = [{"time": NINE, "src": source, "dst": "b"} for source in ("a", {"ip": 1}, ["a"], [1, 2], "a")]
    account, pairs = read(tmp_path, "\n".join(map(json.dumps, records)))
    assert pairs == {("a", "b"): 3} and account.dropped == {"missing end": 2}


def test_wide_json_gains_the_meters_that_come_late(cli: Command, convert: Command, monkeypatch) -> None:
    case = rows(cli("totals", CASES / "wide_totals.jsonl").out)
    assert [row[1:] for row in case] == [["in:a", 10], ["out:a", 10], ["in:a", 11], ["out:a", 11]]
    monkeypatch.setattr(streams, "BLOCK_BYTES", 40)
    late = json.dumps({"time": "2024-03-04T12:00:00Z", "in:b": 5, "out:b": 6})
    done = convert((CASES / "wide_totals.jsonl").read_text() + late, command="totals")
    assert ["2024-03-04T12:00:00", "out:b", 6] in rows(done.out)


def test_reading_ahead_keeps_the_same_account(tmp_path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(streams, "BLOCK_BYTES", 200)
    monkeypatch.setattr(streams, "_LARGE_BYTES", 0)
    account, pairs = read(tmp_path, "time,source,destination\n" + f"{NINE},a,b\n{NINE},a,b\nbroken\n" * 20)
    assert pairs == {("a", "b"): 40} and account.dropped == {"malformed line": 20}


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_a_summary_that_a_spreadsheet_padded_is_no_flow(tmp_path, quoting: int) -> None:
    original = (SAMPLES / "nfdump_old.csv").read_text()
    table = list(csv.reader(original.splitlines()))
    padded = [row + [""] * (len(table[0]) - len(row)) for row in table]
    csv.writer(saved := io.StringIO(), quoting=quoting).writerows(padded * 2)
    assert read(tmp_path, saved.getvalue()) == read(tmp_path, original * 2)


def test_json_under_a_remark_is_read_and_under_a_title_refused(tmp_path) -> None:
    record = json.dumps({"time": NINE, "src": "a", "dst": "b"})
    assert read(tmp_path, f"// exported\n# today\n{record}\n")[1] == {("a", "b"): 1}
    with pytest.raises(jaxnet.InputError, match="line 2"):
        read(tmp_path, f"Flows\n{record}\n")
