import bz2
import lzma
from contextlib import closing
from io import BytesIO

import pytest

from jaxnet.core.errors import InputError
from jaxnet.io.sources.streams import Stream

pytestmark = pytest.mark.parametrize("pack", [bz2.compress, lzma.compress], ids=["bzip2", "xz"])
PARTS = [b"first\n" * 9, b"second\n" * 9, b"third\n" * 9]


def unpacked(content):
    with closing(Stream(BytesIO(content))) as stream:
        return b"".join(stream.pieces(1 << 16))


@pytest.mark.parametrize("n_zeros", [0, 4, 20_000])
def test_every_stream_is_read_whatever_the_padding(pack, n_zeros):
    parts = [PARTS[0], b"", b"long\n" * 300_000, PARTS[2]]
    assert unpacked(b"".join(pack(part) + bytes(n_zeros) for part in parts)) == b"".join(parts)


def test_no_flipped_bit_in_a_later_stream_loses_data_in_silence(pack):
    first, second, third = map(pack, PARTS)
    for at in range(len(second)):
        damaged = bytearray(second)
        damaged[at] ^= 0x10
        try:
            content = unpacked(first + damaged + third)
        except InputError as error:
            assert "damaged" in str(error)
        else:
            assert content == b"".join(PARTS)


def test_a_later_stream_cut_anywhere_is_refused(pack):
    first, second, _ = map(pack, PARTS)
    for length in range(1, len(second)):
        with pytest.raises(InputError, match="cut off"):
            unpacked(first + second[:length])


def test_plain_rows_after_the_last_stream_are_refused(pack):
    with pytest.raises(InputError, match="damaged"):
        unpacked(pack(PARTS[0]) + PARTS[1])
