import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from helpers import SAMPLES, rows
from reading_cases import ANSWER, PLAIN, Command

from jaxnet.io.sources.delimited import headers
from jaxnet.io.sources.packed import allowance

CASES = SAMPLES.parent / "cases"
HEADER, FIRST, SECOND = PLAIN.splitlines(keepends=True)
STATIONS = "id,name,latitude,longitude\n5,State St,41.87,-87.62\n"


def zipped(files, method=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method) as archive:
        for name, member in files.items():
            archive.writestr(name, member)
    return content.getvalue()


def workbook(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda content: pa.compress(content, "zstd", asbytes=True),
    "zip": lambda content: zipped({"a": content}),
    "zip with bzip2": lambda content: zipped({"a": content}, zipfile.ZIP_BZIP2),
    "zip with lzma": lambda content: zipped({"a": content}, zipfile.ZIP_LZMA),
    "zip of gzip": lambda content: zipped({"a.gz": gzip.compress(content)}, zipfile.ZIP_STORED),
    "zip of zip": lambda content: zipped({"a.zip": zipped({"a": content})}),
    "gzip of zip": lambda content: gzip.compress(zipped({"a": content})),
}


@pytest.mark.parametrize("name", ["records.csv.zip", "records.csv.bz2"])
def test_the_packed_cases(cli: Command, name: str) -> None:
    assert [row[3] for row in rows(cli("counts", CASES / name, "--bin", "1h").out)] == [1]


@pytest.mark.parametrize("packer", PACKERS)
def test_every_packing_holds_text_or_parquet_in_a_file_or_a_pipe(convert: Command, cli: Command, packer: str) -> None:
    pack = PACKERS[packer]
    assert rows(convert(pack(pd.read_csv(io.StringIO(PLAIN)).to_parquet())).out) == ANSWER
    assert rows(cli("counts", "-", "--bin", "1h", stdin=pack(PLAIN.encode())).out) == ANSWER
    cut = convert(pack(PLAIN.encode())[:-25])
    assert cut.status == 2 and "cut off" in cut.err


@pytest.mark.parametrize("pack", [bz2.compress, lzma.compress])
def test_joined_streams_are_all_read(convert: Command, pack) -> None:
    assert rows(convert(pack((HEADER + FIRST).encode()) + pack(SECOND.encode())).out) == ANSWER


def test_an_archive_is_read_as_a_folder_is(convert: Command) -> None:
    files = {
        "2019/": "",
        "2019/q1.csv": HEADER + FIRST,
        "2019/q1 (1).csv": HEADER + FIRST,
        "2019/q2.zip": zipped({"q2.csv": HEADER + SECOND}),
        "__MACOSX/2019/._q1.csv": b"\0\5\26\7",
        "stations.csv": STATIONS,
    }
    done = convert(zipped(files))
    assert rows(done.out) == ANSWER
    assert "stations.csv" in done.err and "a copy of" in done.err and "MACOSX" not in done.err
    for nothing, message in (({"stations.csv": STATIONS}, "input['stations.csv']: has no header"), ({}, "no files")):
        assert message in convert(zipped(nothing)).err


def test_a_fault_names_the_member(convert: Command) -> None:
    done = convert(zipped({"a.csv": PLAIN, "b.csv": HEADER + "soon,a,b,1\n"}))
    assert done.status == 2 and "input['b.csv']: most rows" in done.err


@pytest.mark.parametrize("packer", PACKERS)
def test_what_unpacks_too_far_is_refused_before_it_is_parsed(
    convert: Command, monkeypatch: pytest.MonkeyPatch, packer: str
) -> None:
    monkeypatch.setattr(allowance, "FREE_BYTES", 2 << 20)
    monkeypatch.setattr("jaxnet.io.sources.streams.BLOCK_BYTES", 4096)
    monkeypatch.setattr(headers, "parse", None)
    done = convert(PACKERS[packer](PLAIN.encode() + b"\n" * (3 << 20)))
    assert done.status == 2 and "unpacks past the limit" in done.err


def test_the_limit_spares_small_files_and_ordinary_ratios(convert: Command, monkeypatch: pytest.MonkeyPatch) -> None:
    assert rows(convert(gzip.compress(PLAIN.encode() + b"\n" * (1 << 20))).out) == ANSWER
    monkeypatch.setattr(allowance, "FREE_BYTES", 10)
    assert rows(convert(gzip.compress(PLAIN.encode())).out) == rows(convert(zipped({"a": PLAIN})).out) == ANSWER


def test_packing_within_packing_has_an_end(convert: Command) -> None:
    for packer in ("gzip", "zip"):
        content = PLAIN.encode()
        for _ in range(5):
            content = PACKERS[packer](content)
        assert "the limit of 3" in convert(content).err


def test_arrays_are_still_told_from_an_archive(convert: Command) -> None:
    counts = np.array([[[0, 2], [0, 0]]])
    np.savez_compressed(content := io.BytesIO(), counts, np.array(["2024-03-04T09:00"]), np.array(["a", "b"]))
    assert rows(convert(content.getvalue()).out) == [["2024-03-04T09:00:00", "a", "b", 2]]


def test_a_workbook_is_read_with_its_titles_dates_and_other_sheets(convert: Command) -> None:
    table = [
        ["Trips, March"],
        [],
        ["Time", "Source", "Destination", "Count", "Remark"],
        [datetime(2024, 3, 13, 8, 5), 7, "007", 1.204, 'a "b",\nc'],
        [datetime(2024, 3, 14), "007", 7, 2],
    ]
    done = convert(workbook({"Read me": [["About this file"]], "Trips": table, "Sheet3": []}))
    assert rows(done.out) == [["2024-03-13T08:00:00", "7", "007", 1.204], ["2024-03-14T00:00:00", "007", "7", 2]]
    assert "'Read me'" in done.err and "2 read" in done.err


def test_several_sheets_of_traffic_are_added_up_with_a_note(convert: Command) -> None:
    header, first, second = (line.strip().split(",") for line in (HEADER, FIRST, SECOND))
    done = convert(workbook({"one": [header, first], "two": [header, second]}))
    assert rows(done.out) == ANSWER and "input['one'], input['two']" in done.err


def test_a_sheet_with_a_cell_in_a_far_corner_is_refused(convert: Command) -> None:
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "time"
    book.save(content := io.BytesIO())
    assert "reaches to XFD1048576" in convert(content.getvalue()).err


def tarred(content):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        entry = tarfile.TarInfo("a.csv")
        entry.size = len(content)
        archive.addfile(entry, io.BytesIO(content))
    return packed.getvalue()


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (bytes.fromhex("d4c3b2a102000400") + bytes(16), "zeek -C -r"),
        (bytes.fromhex("a1b23c4d00020004") + bytes(16), "zeek -C -r"),
        (bytes.fromhex("0a0d0d0a1c0000004d3c2b1a") + bytes(16), "zeek -C -r"),
        (bytes.fromhex("0ca50200") + bytes(36), "nfdump -r"),
        (tarred(PLAIN.encode()), "tar -xf"),
        (np.random.default_rng(0).bytes(5000), "is no text"),
        (bytes.fromhex("d0cf11e0a1b11ae1") + bytes(600), "as a workbook"),
    ],
    ids=range(7),
)
def test_a_binary_file_gets_the_way_to_convert_it(convert: Command, content: bytes, advice: str) -> None:
    for stored in (content, gzip.compress(content)):
        done = convert(stored)
        assert done.status == 2 and advice in done.err
