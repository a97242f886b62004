"""A matrix's margins, known by their arithmetic. Where that leaves a doubt, the name decides, and a note says so."""

import re
from enum import IntEnum

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.io.account import Account

# These are all judgements.
_ROUNDING = 0.01  # a sheet may show its figures rounded, so sums of fractions need only agree to this share
_ROUGHLY = 0.25  # the share by which a doubtful margin may miss the sum of the whole table
_CELLS_TO_PROVE = 3  # so many sums that agree are no accident, whatever the cells that are hidden
_MOST_AFTER_SUM = 3  # columns such as a share or a rank
_JUDGED_BLOCKS = 20  # of a row's name; enough to tell, and quick
_NAMES_A_SUM = re.compile(
    r"\W*(all|alle|sum|sums|summe|suma|summa|somme|somma|soma|som|(ins)?gesamt\w*|totaal|totale|totalt|totaux|razem|"
    r"ensemble|overall|σ|итого|всего|合計|合计|总计|(\w+ )?totals?( \w+)?)\W*"
)
_NAMES_A_SHARE = re.compile(r".*%.*|(share|percent|percentage|pct|anteil)( of .*)?")


class _Fit(IntEnum):
    """How well a line sums up others."""

    NONE = 0
    DOUBTFUL = 1
    CERTAIN = 2


class Margins:
    """Follows one file's batches. The first settles which columns are margins. A cell that is hidden is NaN."""

    def __init__(self, account: Account) -> None:
        self._account = account
        self._columns: Bools | None = None
        self._names: set[str] = set()
        self._sums: Floats | float = 0.0  # of each column, over the rows of data so far

    def columns(self, table: Floats, labels: list[str], origins: set[str]) -> Bools:
        """A margin stands at an edge, and is the sum or the mean of the other columns in every row."""
        if self._columns is None:
            self._find_columns(table, labels, origins)
            self._columns = np.isin(labels, list(self._names))
        return self._columns if len(self._columns) == len(labels) else np.zeros(len(labels), bool)

    def rows(self, table: Floats, origins: list[str], blocks: Ints, nodes: set[str]) -> Bools:
        """A margin is no destination, and sums the other rows of its time, or all the rows before it."""
        names = np.array(origins, object)
        for name in dict.fromkeys(origins):
            if name and name not in nodes and name not in self._names:
                self._judge(name, self._row_fit(name, table, names, blocks))
        is_margin = np.isin(names, list(self._names))
        self._sums = self._earlier(table) + table[~is_margin].sum(0)
        return is_margin

    def _find_columns(self, table: Floats, labels: list[str], origins: set[str]) -> None:
        size = len(labels)
        while size > 2 and labels[size - 1] not in origins and _NAMES_A_SHARE.fullmatch(labels[size - 1].casefold()):
            size -= 1
            self._leave_out_derived(labels[size])
        table = table[:, :size]
        for pair in ([size - 2, size - 1], [0, 1]) if size >= 4 else ():
            if all(_fit(table[:, at], np.delete(table, pair, axis=1).T) == _Fit.CERTAIN for at in pair):
                for at in pair:
                    self._judge(labels[at], _Fit.CERTAIN)
                return
        for at in (size - 1, 0) if size >= 3 else ():
            if self._judge(labels[at], _fit(table[:, at], np.delete(table, at, axis=1).T)):
                return
        for at in reversed(range(max(size - 1 - _MOST_AFTER_SUM, 2), size - 1)):
            after = labels[at + 1 : size]
            may_be_sum = labels[at] not in origins or _is_named_as_sum(labels[at])
            if may_be_sum and origins.isdisjoint(after) and self._judge(labels[at], _fit(table[:, at], table.T[:at])):
                for name in after:
                    self._leave_out_derived(name)
                return

    def _earlier(self, table: Floats) -> Floats | float:
        return self._sums if np.shape(self._sums) == table.shape[1:] else 0.0

    def _row_fit(self, name: str, table: Floats, names: np.ndarray, blocks: Ints) -> _Fit:
        is_own = names == name
        is_data = ~is_own & ~np.isin(names, list(self._names))
        own = np.flatnonzero(is_own)
        of_all = _fit(table[own[0]], table[is_data], self._earlier(table)) if len(own) == 1 else _Fit.NONE
        # The batch may end inside its last block, and a block with one busy row shows little, so most must agree.
        shown = [at for at in own[:_JUDGED_BLOCKS] if table[at].any()]
        fits = sorted(_fit(table[at], table[is_data & (blocks == blocks[at])]) for at in shown)
        return max(of_all, fits[(len(fits) - 1) // 2]) if fits else of_all

    def _judge(self, name: str, fit: _Fit) -> bool:
        """Whether the line is left out."""
        if fit == _Fit.CERTAIN or (fit == _Fit.DOUBTFUL and _is_named_as_sum(name)):
            self._names.add(name)
            self._account.warn(f"{name!r} sums up the matrix's other rows or columns, and was left out as a margin.")
        elif fit == _Fit.DOUBTFUL or _is_named_as_sum(name):
            self._account.warn(
                f"{name!r} may be a margin of the matrix, but its sums do not prove it, so it was kept as a node. "
                "To leave it out, rename it Total."
            )
        return name in self._names

    def _leave_out_derived(self, name: str) -> None:
        self._names.add(name)
        self._account.warn(f"{name!r} follows the matrix's destinations and is no origin, so it was left out.")


def _is_named_as_sum(name: str) -> bool:
    return bool(_NAMES_A_SUM.fullmatch(name.casefold()))


def _fit(line: Floats, others: Floats, earlier: Floats | float = 0.0) -> _Fit:
    is_whole = ~np.isnan(line + others.sum(0) + earlier)
    others = np.nan_to_num(others)
    sums = others.sum(0) + np.nan_to_num(earlier)
    rounding = (len(others) + 1) / 2  # each figure may be out by a half
    if not len(others) or (line < sums - rounding)[~is_whole].any():
        return _Fit.NONE
    if not sums[is_whole].any():
        return _Fit.DOUBTFUL if sums.any() and (line >= sums).all() else _Fit.NONE
    line, others, sums = line[is_whole], others[:, is_whole], sums[is_whole]
    is_sum = np.allclose(line, sums, rtol=_ROUNDING if (others % 1).any() else 0.0)
    is_mean = (line % 1).any() and np.allclose(line, others.mean(0), rtol=_ROUNDING)
    is_close = np.allclose(line, sums, rtol=_ROUNDING, atol=rounding)
    # One line equal to one other proves nothing, so two must have traffic.
    if np.count_nonzero(others.any(axis=1)) >= 2 or np.any(earlier):
        if (is_sum or is_mean) and (is_whole.all() or np.count_nonzero(line) >= _CELLS_TO_PROVE):
            return _Fit.CERTAIN
        is_large = _ROUNDING * (sums - others.max(0)) >= rounding
        if is_close and np.count_nonzero(is_large) >= _CELLS_TO_PROVE:
            return _Fit.CERTAIN
    is_rough = (line >= others.max(0)).all() and np.abs(line - sums).sum() <= _ROUGHLY * sums.sum()
    return _Fit.DOUBTFUL if is_rough else _Fit.NONE
