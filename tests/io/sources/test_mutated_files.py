import gzip
import io
import re
import zipfile

import pytest
from helpers import SAMPLES
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxnet
from jaxnet.io.reading import Reader
from jaxnet.io.settings import Settings

FILES = sorted(path for folder in (SAMPLES, SAMPLES.parent / "cases") for path in folder.iterdir() if path.is_file())
WORD = re.compile(rb'"[^"\n]*"|[^,;\t \n{}\[\]":]+|[^\w]')
ODD = [
    *(bytes([mark]) for mark in b'"\n\r,;\t {}[]#-\0\xff'),
    *(b"", b"null", b"\nnull\n", b"true", b"{}", b'{"a":[1]}', b"1e999", b"9" * 25, b"NaN", b'"\\ud800"', b"\x1b[31m"),
]


def zipped(content: bytes) -> bytes:
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("a"), content)
    return packed.getvalue()


def mutated(content: bytes, data: st.DataObject) -> bytes:
    words = [word.span() for word in WORD.finditer(content)]
    for start, end in sorted(data.draw(st.lists(st.sampled_from(words), min_size=1, max_size=3)), reverse=True):
        content = content[:start] + data.draw(st.sampled_from(ODD)) + content[end:]
    return content


def check(tmp_path, data: st.DataObject) -> None:
    content = data.draw(st.sampled_from(FILES)).read_bytes()
    pack = data.draw(st.sampled_from([bytes, bytes, bytes, zipped, lambda plain: gzip.compress(plain, mtime=0)]))
    (tmp_path / "mutated").write_bytes(mutated(pack(content), data))
    flags = data.draw(st.sampled_from([{}, {}, {"cumulative": True}, {"volume": "bytes"}, {"columns": "src,dst,time"}]))
    try:
        Reader(Settings(bin="1h", **flags)).load(tmp_path / "mutated").observations()
    except jaxnet.InputError as error:
        assert str(error).isprintable()


@settings(max_examples=120)
@given(data=st.data())
def test_a_mutated_file_gives_a_result_or_a_printable_error(tmp_path, data: st.DataObject) -> None:
    check(tmp_path, data)


@pytest.mark.slow
@settings(max_examples=3000)
@given(data=st.data())
def test_many_mutated_files(tmp_path, data: st.DataObject) -> None:
    check(tmp_path, data)
