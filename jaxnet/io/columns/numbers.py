"""Columns of numbers, whatever their decimal mark and grouping."""

import re
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.core.errors import InputError
from jaxnet.io.account import Account
from jaxnet.io.columns.values import Undecided, is_numeric, mask, narrow_digits
from jaxnet.io.sources.cells import Column, plain, text

_UNKNOWN_WORDS = pa.array(["", "-", "na", "n/a", "#n/a", "nan", "null", "none", "u", "\\n", "undefined"])
_OTHER_MARK = {".": ",", ",": "."}
_FITS_EITHER_MARK = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
# By delimiter, the marks that leave 1,204 or 1.204 in doubt. With any other, the decimal mark is the point.
_DOUBTFUL_MARKS = {";": "[.,]", "\t": ","}

# What a unit after a number multiplies it by. nfdump's K, M and G are powers of 1,000; Mil, Bil and Tri are Grafana's.
_UNITS = {
    "": 1.0,
    "k": 1e3,
    **{prefix: 1000.0**power for power, prefix in enumerate("KMGTP", 1)},
    **{f"{prefix}i": 1024.0**power for power, prefix in enumerate("KMGTP", 1)},
    "Mil": 1e6,
    "Bil": 1e9,
    "Tri": 1e12,
}
_SIZE = rf"^(?P<number>.*\d)[ \x{{a0}}\x{{202f}}]*(?P<unit>{'|'.join(_UNITS)})(?:B|[Bb]ytes?)?$"
_RATE = r"\d *[a-z]*(/s|ps)$"


class Numbers(NamedTuple):
    values: Floats  # NaN where there is none
    bad: Bools  # the cell held something, but no number


class NumberReader:
    """Reads one file's numbers. The decimal mark is the same throughout it."""

    def __init__(self, account: Account, decimal: str | None, delimiter: str | None) -> None:
        self._account = account
        self._decimal = decimal
        self._delimiter = delimiter

    def read(self, column: Column) -> Numbers:
        column = plain(column)
        if is_numeric(column):
            values = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            return Numbers(np.where(np.isinf(values), np.nan, values), np.isinf(values))
        cells = text(column, self._account)
        values = self._values(cells)
        values = np.where(np.isinf(values), np.nan, values)
        bad = np.isnan(values)
        if bad.any():
            bad &= ~mask(pc.is_in(pc.utf8_lower(cells), _UNKNOWN_WORDS))
        return Numbers(values, bad)

    def counters(self, column: Column, known: Bools) -> Ints:
        """Unsigned integers, as floats lose digits above 2^53. The `known` cells must be whole."""
        column = plain(column)
        cells = text(column, self._account)
        digits = pc.replace_substring_regex(cells if is_numeric(column) else self._digits(cells), r"\.0*$", "")
        if pc.any(pc.match_substring(digits, "e", ignore_case=True)).as_py():
            digits = pa.array(map(_in_full, digits.to_pylist()), pa.string())
        whole = mask(pc.ascii_is_decimal(digits))
        if (known & ~whole).any():
            cell = cells[int(np.argmax(known & ~whole))].as_py()
            raise InputError(f"the counter value {cell!r} is not a whole number; export counters with all their digits")
        try:
            return np.asarray(pc.if_else(pa.array(whole), digits, "0").cast(pa.uint64()).to_numpy())
        except pa.ArrowInvalid:
            raise InputError("a counter value exceeds 64 bits; check the value column") from None

    def _values(self, cells: pa.StringArray) -> Floats:
        """NaN where there is no number."""
        if pc.all(pc.ascii_is_decimal(cells)).as_py():
            return _floats(cells)
        if not pc.any(pc.match_substring_regex(cells, r"\d[^\d]*[a-zA-Z]$")).as_py():
            return _floats(self._digits(cells))
        rates = cells.filter(pc.match_substring_regex(cells, _RATE, ignore_case=True))
        if len(rates):
            raise InputError(
                f"the value {rates[0].as_py()!r} is a rate as it was displayed; export plain numbers "
                "(in Grafana, turn off 'Formatted data')"
            )
        number, unit = pc.extract_regex(cells, _SIZE).flatten()
        factor = np.array(list(_UNITS.values()))[pc.index_in(unit, pa.array(list(_UNITS))).fill_null(0).to_numpy()]
        values = _floats(self._digits(pc.coalesce(number, cells)))
        with np.errstate(over="ignore"):
            return np.where(factor > 1, np.rint(values * factor), values)

    def _digits(self, cells: pa.StringArray) -> pa.StringArray:
        """The cells in plain notation, null where they are not numbers."""
        if pc.all(pc.ascii_is_decimal(cells)).as_py():
            return cells
        cells = pc.replace_substring(narrow_digits(cells), "\u2212", "-")
        mark = self._mark(cells)
        point = re.escape(mark)
        separator = f"[{_OTHER_MARK[mark]} '’_\xa0\u202f]"
        grouped = rf"[1-9]\d{{0,2}}({separator}\d{{2,3}})*{separator}\d{{3}}"  # India groups by twos
        number = rf"^[+-]?((\d+|{grouped})({point}\d*)?|{point}\d+)([eE][+-]?\d{{1,3}})?$"
        cleaned = pc.replace_substring(pc.replace_substring_regex(cells, separator + r"|^\+", ""), ",", ".")
        return pc.if_else(pc.match_substring_regex(cells, number), cleaned, pa.scalar(None, pa.string()))

    def _mark(self, cells: pa.StringArray) -> str:
        if self._decimal:
            return self._decimal
        fits_either = pc.match_substring_regex(cells, _FITS_EITHER_MARK)
        clear = cells.filter(pc.invert(fits_either))
        votes = {mark: _votes(clear, mark) for mark in ".,"}
        if any(votes.values()):
            self._decimal = max(votes, key=votes.__getitem__)
            return self._decimal
        doubtful = _DOUBTFUL_MARKS.get(self._delimiter or "")
        examples = cells.filter(pc.and_(fits_either, pc.match_substring_regex(cells, doubtful))) if doubtful else []
        if len(examples):
            raise Undecided(
                f"the number {examples[0].as_py()!r} may have a decimal mark or a thousands separator; "
                "give the file's decimal mark with --decimal . or --decimal ,"
            )
        return "."


def _floats(digits: pa.StringArray) -> Floats:
    return np.asarray(digits.cast(pa.float64()).to_numpy(zero_copy_only=False))


def _votes(cells: pa.StringArray, mark: str) -> int:
    """How many cells show that this is the decimal mark: by a fraction, or by several groups with the other."""
    other = _OTHER_MARK[mark]
    fraction = rf"[\d {other}']*\{mark}\d+([eE][+-]?\d+)?"
    groups = rf"[1-9]\d{{0,2}}(\{other}\d{{3}}){{2,}}"
    return pc.sum(pc.match_substring_regex(cells, rf"^[+-]?({fraction}|{groups})$")).as_py() or 0


def _in_full(number: str | None) -> str | None:
    """4.150000000E+09 as plain digits. 4.15E+09 has lost some, and stays as it is."""
    if number and Decimal(number).as_tuple().exponent == 0:
        return format(Decimal(number), "f")
    return number
