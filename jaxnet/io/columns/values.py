"""Columns of cells as text and as numbers, however they were spelled."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxnet.core.arrays import Bools, Floats
from jaxnet.core.errors import InputError
from jaxnet.io.settings import Account, Undecided

_WESTERN = re.compile(r"[\x00-\x7fäöüßéèêëàâçñáíóúãõåøæîïôûùÄÖÜÉÈÀÇÑÁÍÓÚÅØÆ’–—“”€\xa0]*")
_SPACES = " \t\r\n\xa0\u202f\x1a"
UNKNOWN_WORDS = pa.array(["", "-", "na", "n/a", "#n/a", "nan", "null", "none", "u", "\\n"])


def decode(raw: bytes, account: Account) -> str:
    """UTF-8, or Windows-1252 where that gives ordinary Western words."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        guess = raw.decode("cp1252", "replace")
    if not _WESTERN.fullmatch(guess) or re.search(r"[^\x00-\x7f]{3}", guess):
        raise InputError(
            f"{raw[:60]!r} is not UTF-8; name the file's code page with --encoding, such as cp1252 or cp1251"
        )
    account.warn("Some text is not UTF-8 and was read as Windows-1252; --encoding names another code page.")
    return guess


def plain(column: Any) -> Any:
    """One array, with any dictionary undone."""
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def text(column: Any, account: Account) -> Any:
    """Trimmed strings, with "" for a missing cell."""
    column = plain(column)
    try:
        strings = column.cast(pa.string())
    except pa.ArrowNotImplementedError:
        raise InputError(f"a column holds {column.type} where plain values are needed; name another column") from None
    except pa.ArrowInvalid:
        coded = column.dictionary_encode()
        strings = pa.array([decode(raw, account) for raw in coded.dictionary.to_pylist()], pa.string()).take(
            coded.indices
        )
    if pa.types.is_floating(column.type):
        # A data frame turns whole-number ids into floats as soon as one is missing.
        whole = pc.and_(pc.equal(pc.floor(column), column), pc.less(pc.abs(column), 2.0**63))
        as_whole = pc.if_else(whole, column, 0).cast(pa.int64(), safe=False).cast(pa.string())
        strings = pc.if_else(whole, as_whole, pc.if_else(pc.is_nan(column), "", strings))
    return pc.utf8_trim(strings.fill_null(""), _SPACES)


def mask(condition: Any) -> Bools:
    return np.asarray(plain(condition).fill_null(False).to_numpy(zero_copy_only=False))


def is_numeric(column: Any) -> bool:
    return bool(
        pa.types.is_integer(column.type) or pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)
    )


class NumberReader:
    """Reads one file's numbers. The decimal mark is the same throughout it."""

    def __init__(self, account: Account, decimal: str | None, delimiter: str | None) -> None:
        self.account, self.decimal, self.delimiter = account, decimal, delimiter

    def read(self, column: Any) -> tuple[Floats, Bools]:
        """The values, NaN where there is none, and which cells held something that is no number."""
        column = plain(column)
        if is_numeric(column):
            values = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            return np.where(np.isinf(values), np.nan, values), np.isinf(values)
        cells = text(column, self.account)
        digits = self.digits(cells)
        values = digits.cast(pa.float64()).to_numpy(zero_copy_only=False)
        values = np.where(np.isinf(values), np.nan, values)
        missing = np.isnan(values)
        return values, missing & ~mask(pc.is_in(pc.utf8_lower(cells), UNKNOWN_WORDS)) if missing.any() else missing

    def digits(self, cells: Any) -> Any:
        """The cells in plain notation, null where they are not numbers."""
        if pc.all(pc.ascii_is_decimal(cells)).as_py():
            return cells
        cells = pc.replace_substring(cells, "\u2212", "-")
        mark = self._mark(cells)
        point, group = re.escape(mark), "[" + ",."[mark == ","] + " '’_\xa0\u202f]"
        number = (
            rf"^[+-]?((\d+|[1-9]\d{{0,2}}(({group}\d{{2,3}})*{group}\d{{3}}))"
            rf"({point}\d*)?|{point}\d+)([eE][+-]?\d{{1,3}})?$"
        )
        cleaned = pc.replace_substring(pc.replace_substring_regex(cells, group + r"|^\+", ""), ",", ".")
        return pc.if_else(pc.match_substring_regex(cells, number), cleaned, pa.scalar(None, pa.string()))

    def _mark(self, cells: Any) -> str:
        if self.decimal:
            return self.decimal
        either = pc.match_substring_regex(cells, r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$")
        clear = cells.filter(pc.invert(either))
        votes = {
            mark: pc.sum(
                pc.match_substring_regex(
                    clear, rf"^[+-]?([\d {other}']*\{mark}\d+([eE][+-]?\d+)?|[1-9]\d{{0,2}}(\{other}\d{{3}}){{2,}})$"
                )
            ).as_py()
            or 0
            for mark, other in (".,", ",.")
        }
        if any(votes.values()):
            self.decimal = max(votes, key=votes.__getitem__)
            return self.decimal
        # Only where the comma can be the decimal mark is 1,204 or 1.204 in doubt.
        doubtful = {";": "[.,]", "\t": ","}.get(self.delimiter or "")
        examples = cells.filter(pc.and_(either, pc.match_substring_regex(cells, doubtful))) if doubtful else []
        if len(examples):
            raise Undecided(
                f"the number {examples[0].as_py()!r} may have a decimal mark or a thousands separator; "
                "give the file's decimal mark with --decimal . or --decimal ,"
            )
        return "."
