"""Raw cells as text, whatever their type or code page."""

import re
from typing import TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from jaxnet.core.errors import InputError
from jaxnet.io.account import Account

Column: TypeAlias = pa.Array | pa.ChunkedArray

_WESTERN = re.compile(r"[\x00-\x7fäöüßéèêëàâçñáíóúãõåøæîïôûùÄÖÜÉÈÀÇÑÁÍÓÚÅØÆ’–—“”€\xa0]*")
# Western words seldom have three accented letters in a row. Another alphabet, read as Windows-1252, has little else.
_OTHER_ALPHABET = re.compile(r"[^\x00-\x7f]{3}")
_SPACES = " \t\r\n\xa0\u202f\x1a"  # with the no-break spaces, and DOS's end-of-file mark


def decode(raw: bytes, account: Account) -> str:
    """UTF-8, or Windows-1252 where that gives ordinary Western words."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        guess = raw.decode("cp1252", "replace")
    if not _WESTERN.fullmatch(guess) or _OTHER_ALPHABET.search(guess):
        raise InputError(
            f"{raw[:60]!r} is not UTF-8; name the file's code page with --encoding, such as cp1252 or cp1251"
        )
    account.warn("Some text is not UTF-8 and was read as Windows-1252; --encoding names another code page.")
    return guess


def in_one_piece(column: Column) -> pa.Array:
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def plain(column: Column) -> pa.Array:
    """One array, with any dictionary undone."""
    column = in_one_piece(column)
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def text(column: Column, account: Account) -> pa.StringArray:
    """Trimmed strings, with "" for a missing cell."""
    column = plain(column)
    try:
        strings = column.cast(pa.string())
    except pa.ArrowNotImplementedError:
        raise InputError(f"a column holds {column.type} where plain values are needed; name another column") from None
    except pa.ArrowInvalid:
        if pa.types.is_temporal(column.type):
            raise InputError(f"a column holds {column.type} values that are no valid times; name another") from None
        coded = column.dictionary_encode()
        decoded = [decode(raw, account) for raw in coded.dictionary.to_pylist()]
        strings = pa.array(decoded, pa.string()).take(coded.indices)
    if pa.types.is_floating(column.type):
        # A data frame turns whole-number ids into floats as soon as one is missing.
        whole = pc.and_(pc.equal(pc.floor(column), column), pc.less(pc.abs(column), 2.0**63))
        as_whole = pc.if_else(whole, column, 0).cast(pa.int64(), safe=False).cast(pa.string())
        strings = pc.if_else(whole, as_whole, pc.if_else(pc.is_nan(column), "", strings))
    return pc.utf8_trim(strings.fill_null(""), _SPACES)
