import gzip
import json
import shutil
from pathlib import Path

import pytest
from helpers import SAMPLES, rows
from reading_cases import ZEEK, Command

CASES = SAMPLES.parent / "cases"


def log(first: int, stop: int) -> str:
    """Some hundreds of rows are longer than the opening by which files are first compared."""
    return ZEEK + "".join(f"{1709543100 + at}\t192.0.2.1\t192.0.2.2\tSF\n" for at in range(first, stop))


def folder(files: dict[str, str | bytes]) -> Path:
    Path("logs").mkdir()
    for name, content in files.items():
        Path("logs", name).write_bytes(content.encode() if isinstance(content, str) else content)
    return Path("logs")


def count(cli: Command, *data):
    done = cli("counts", *data, "--bin", "1h")
    assert done.status == 0, done.err
    return sum(row[3] for row in rows(done.out)), done.err


def test_a_log_beside_its_copy_or_given_twice_counts_once(cli: Command) -> None:
    total, notes = count(cli, CASES / "log_and_its_copy")
    assert total == 1 and "conn.log.gz (a copy of" in notes
    total, notes = count(cli, *[CASES / "zeek_comma.log"] * 2)
    assert total == 2 and "given twice" in notes


@pytest.mark.parametrize("n", [3, 300])
def test_earlier_and_windows_copies_count_once(cli: Command, n: int) -> None:
    files = {"a": log(0, n - 1), "b": log(0, n), "c": "\ufeff" + log(0, n).replace("\n", "\r\n"), "d": log(n, 2 * n)}
    total, notes = count(cli, folder(files))
    assert total == 2 * n and notes.count("a copy of logs/b") == 2


def test_files_that_only_start_alike_are_no_copies(cli: Command) -> None:
    row = "time,source,destination\n2024-03-04T09:00,a,b"
    files = {"a": log(0, 300) + log(400, 401), "b": log(0, 300) + log(500, 501), "c": row, "d": row + "c"}
    total, notes = count(cli, folder(files))
    assert total == 604 and "copy" not in notes


def test_a_zeek_folder_is_read_for_its_connections(cli: Command) -> None:
    ends = {"ts": 1709543100.5, "id.orig_h": "192.0.2.1", "id.resp_h": "192.0.2.2"}
    files = {
        "README": "Logs from the lab's sensor.\n",
        "stderr.log": "",
        "http.log.gz": gzip.compress(json.dumps(ends | {"trans_depth": 1}).encode()),
        "loaded_scripts.log": '{"name":"/opt/zeek/base/init-bare.zeek"}\n',
        "stats.log": '{"ts":1709543100.5,"peer":"zeek","mem":90,"pkts_proc":5,"bytes_recv":600,"tcp_conns":1}\n',
        "files.log": '{"ts":1709543100.5,"fuid":"F1","source":"HTTP","seen_bytes":5,"total_bytes":5}\n',
        "trace.pcap": bytes.fromhex("d4c3b2a102000400") + bytes(16),
        "page.html": "<html>" + "x" * (2 << 20),
    }
    shutil.copytree(CASES / "zeek_dir", folder(files), dirs_exist_ok=True, copy_function=shutil.copyfile)
    total, notes = count(cli, "logs")
    assert total == 2 and all(f"logs/{name}" in notes for name in [*files, "dns.log"])
    Path("logs/conn.log").unlink()
    assert cli("counts", "logs", "--bin", "1h").status == 2


@pytest.mark.parametrize(
    "content", [gzip.compress(log(5, 9).encode())[:-12], log(5, 9) + ZEEK.replace("conn\n", "dns\n")], ids=range(2)
)
def test_a_damaged_or_mixed_log_is_not_passed_over(cli: Command, content: str | bytes) -> None:
    done = cli("counts", folder({"a": log(0, 2), "b": content}), "--bin", "1h")
    assert done.status == 2 and "logs/b: " in done.err
