import gzip
from pathlib import Path

import pytest
from helpers import EXPECTED
from hypothesis import given
from hypothesis import strategies as st
from reading_cases import PLAIN, ZEEK, Command, sample

import jaxnet
from jaxnet.io.reading import Reader
from jaxnet.io.settings import Settings


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ZEEK.replace("conn\n", "dns\n"), "not connections"),
        (",a,b\na,0,1\nb,2,0\n", "no time column"),
        (sample("tlc_yellow_2014.csv"), "--regions"),
        ("time,source,destination\n" + "soon,a,b\n" * 3 + "2024-01-01,a,b\n", "most rows are unreadable"),
        ("time,source,destination\n2024-01-01,a,b\ntime,destination,source\n2024-01-01,a,b\n", "another order"),
        (gzip.compress(PLAIN.encode())[:-12], "cut off"),
        ("time,source,destination\n" + "x" * (3 << 20), "longer than the limit"),
        ('{"a":' * 5000, "deeper than the limit"),
        ("", "empty"),
    ],
    ids=range(9),
)
def test_what_cannot_be_read_is_refused(convert: Command, content: str | bytes, message: str) -> None:
    done = convert(content)
    assert done.status == 2 and message in done.err and not done.out


@pytest.mark.parametrize("name", [name for name in EXPECTED if "2014" not in name])
@given(data=st.data())
def test_damage_gives_a_result_or_a_clear_error(tmp_path: Path, name: str, data: st.DataObject) -> None:
    content = bytearray(sample(name))
    for _ in range(data.draw(st.integers(0, 4))):
        at = data.draw(st.integers(0, len(content)))
        content[at : at + data.draw(st.integers(0, 30))] = data.draw(
            st.binary(max_size=4) | st.sampled_from([b'"', b"\n", b",", b"\t", b"{", b"]", b"-"])
        )
    (tmp_path / "damaged").write_bytes(content[: len(content) - data.draw(st.integers(0, len(content)) | st.just(0))])
    time = "seen_at" if "autumn" in name else None
    try:
        reader = Reader(Settings(bin="1h", cumulative="snmp" in name, time=time)).load(tmp_path / "damaged")
        if reader.readings:
            reader.totals()
        counted = reader.tally.pop()
    except jaxnet.InputError as error:
        assert "damaged" in str(error)
    else:
        assert reader.readings or counted.rows.sum() == reader.account.kept
