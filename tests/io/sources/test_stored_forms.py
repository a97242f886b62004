import gzip
import io
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import EXPECTED, rows
from reading_cases import ANSWER, PLAIN, Command, sample

import jaxnet
from jaxnet.io.sources import streams

TEXT_SAMPLES = [name for name in EXPECTED if not name.endswith(".parquet")]


def check_sample(convert: Command, name: str, content: str | bytes) -> None:
    command = "counts" if "counts" in EXPECTED[name] else "totals"
    done = convert(content, *EXPECTED[name]["args"], command=command)
    assert rows(done.out) == sorted(EXPECTED[name][command]), done.err


@pytest.mark.parametrize("name", EXPECTED)
def test_samples_plain_and_compressed(convert: Command, name: str) -> None:
    content = sample(name)
    halves = content[:300], content[300:]
    for stored in (
        content,
        b"".join(map(gzip.compress, halves)),
        b"".join(pa.compress(half, "zstd", asbytes=True) for half in halves),
    ):
        check_sample(convert, name, stored)


@pytest.mark.parametrize("name", TEXT_SAMPLES)
def test_samples_as_other_systems_save_them(convert: Command, name: str) -> None:
    text = sample(name).decode("utf-8-sig").replace("\r\n", "\n")
    for content in (
        text.encode("utf-16"),
        text.encode("utf-16-be"),
        text.encode("utf-8-sig"),
        text.replace("\n", "\r\n"),
        text.replace("\n", "\r"),
        text.rstrip("\n"),
    ):
        check_sample(convert, name, content)


@pytest.mark.parametrize("name", TEXT_SAMPLES)
def test_samples_do_not_depend_on_the_block_size(convert: Command, monkeypatch: pytest.MonkeyPatch, name: str) -> None:
    monkeypatch.setattr(streams, "BLOCK_BYTES", 257)
    check_sample(convert, name, sample(name))


def test_frames_folders_and_standard_input_read_alike(cli: Command) -> None:
    frame = pd.read_csv(io.StringIO(PLAIN), parse_dates=["time"])
    Path("folder").mkdir()
    frame[:1].to_csv("folder/a.csv", index=False)
    frame[1:].to_parquet("folder/b.parquet")
    assert (
        rows(cli("counts", "folder", "--bin", "1h").out)
        == rows(cli("counts", "-", "--bin", "1h", stdin=PLAIN.encode()).out)
        == ANSWER
    )
    for table in (
        frame,
        frame.set_index("time"),
        pl.from_pandas(frame),
        pa.table(frame),
        frame.astype({"source": "category"}),
    ):
        assert jaxnet.read(table, "1d").egress.sum(axis=0).tolist() == [1204, 2.5]


def test_frames_may_have_rare_types() -> None:
    ends = pa.array([bytes(16), bytes(15) + b"\1"], pa.uuid())
    counts = pa.array([1, 2]).cast(pa.float16())
    table = pa.table({"time": ["2024-03-04"] * 2, "source": ends, "destination": ends[::-1], "count": counts})
    observations = jaxnet.read(table, "1d")
    assert observations.nodes[1] == "00000000-0000-0000-0000-000000000001" and observations.egress.tolist() == [[1, 2]]
    frame = pd.DataFrame({"time": pd.period_range("2024-03-04", periods=2), "source": "a", "destination": "b"})
    for periods in (frame, frame.set_index("time")):
        assert jaxnet.read(periods, "1d").egress.tolist() == [[1, 0], [1, 0]]
