"""The labels of data frames, and how two sets of labels are matched."""

import re
import warnings
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.errors import InputError
from jaxnet.core.types import Table

# Enough to show a pattern, in a message of one line.
_SHOWN_LABELS = 3
_POLARS_DEFAULT = re.compile(r"column_\d+")


def is_frame(table: Table) -> bool:
    """Whether this is a pandas, Polars or Arrow table."""
    if table is None or type(table) is np.ndarray:  # a batch asks this of every array that it has
        return False
    return isinstance(table, pd.DataFrame) or (hasattr(table, "__arrow_c_stream__") and hasattr(table, "columns"))


def as_pandas(table: Table) -> pd.DataFrame:
    """Any frame as a pandas one. Polars's stand-in names, `column_0` and so on, become positions."""
    if isinstance(table, pd.DataFrame):
        return table
    import pyarrow as pa

    frame = pa.table(table).to_pandas(date_as_object=False)
    if all(_POLARS_DEFAULT.fullmatch(str(label)) for label in frame.columns):
        positions = [int(label.removeprefix("column_")) for label in frame.columns]
        frame.columns = pd.RangeIndex(len(positions)) if is_default(positions) else positions
    return frame


def labelled_axes(table: Table, row_labels_in: str) -> tuple[pd.DataFrame, list[Hashable] | None]:
    """A frame's values, and its row labels if it has any.

    Polars and Arrow have no index. So a first column whose dtype kind is in `row_labels_in` labels the rows.
    """
    frame = as_pandas(table)
    has_index = not is_default(frame.index)
    if not has_index and frame.shape[1] > 1 and frame.dtypes.iloc[0].kind in row_labels_in:
        first = frame.iloc[:, 0]
        if first.dtype.kind != "O" or frame.dtypes.iloc[1].kind != "O":
            return frame.iloc[:, 1:], plain_labels(first)
    return frame, plain_labels(frame.index) if has_index or frame is table else None


def numbers(frame: pd.DataFrame, where: str) -> Floats:
    """The frame's values, with NaN for missing ones."""
    try:
        return frame.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{where} must be a table of numbers, with any labels as its index ({error})") from None


def plain_labels(labels: Iterable[Hashable]) -> list[Hashable]:
    """Labels as Python values. pandas turns whole-number ids into floats as soon as one is missing."""
    values = (label.item() if isinstance(label, np.generic) else label for label in labels)
    return [int(value) if isinstance(value, float) and value.is_integer() else value for value in values]


def is_default(labels: Iterable[Hashable]) -> bool:
    """Whether these are 0, 1, 2 and so on, which a frame has when nobody labelled it."""
    return all(isinstance(label, int | np.integer) and label == at for at, label in enumerate(labels))


def is_unlabelled(axis: pd.Index) -> bool:
    """Whether pandas numbered this axis itself. Ids that were given, and happen to be in order, are not a range."""
    return isinstance(axis, pd.RangeIndex) and is_default(axis)


def is_shuffled_default(names: Sequence[Hashable]) -> bool:
    """Whether these are 0, 1, 2 and so on in another order, so that a default label could be a name or a position."""
    positions = range(len(names))
    return list(map(key, names)) != list(map(key, positions)) and same_names(names, positions)


def warn_if_ambiguous(names: Sequence[Hashable], where: str) -> None:
    """For a frame with only pandas's own numbering, which is about to be matched to these names by position."""
    if is_shuffled_default(names):
        warnings.warn(
            f"{where} has only the default labels 0, 1, 2 and so on, and the nodes have those names in another order; "
            "they are matched by position; if that is right, pass frame.to_numpy(), and if not, label it with text",
            stacklevel=2,
        )


def key(label: Hashable) -> str:
    """What a label is matched by: 7 and "7" are one name, and so is one moment in two zones."""
    if isinstance(label, pd.Timestamp) and label.tzinfo:
        return str(label.tz_convert("UTC"))
    return str(label)


def same_names(labels: Iterable[Hashable], others: Iterable[Hashable]) -> bool:
    return set(map(key, labels)) == set(map(key, others))


def check_distinct(labels: Iterable[Hashable], where: str) -> None:
    seen: set[str] = set()
    for label in labels:
        if key(label) in seen:
            raise InputError(f"{key(label)!r} is listed twice in {where}; give each its own label")
        seen.add(key(label))


def unrelated(labels: Sequence[Hashable], others: Sequence[Hashable]) -> bool:
    """Whether these are as many as the others, and share none: a second way to name the same things, not a slip."""
    return 0 < len(labels) == len(others) and set(map(key, labels)).isdisjoint(map(key, others))


def warn_of_positions(labels: Sequence[Hashable], others: Sequence[Hashable], where: str, other: str) -> None:
    remedy = "they are matched by position; if that is right, pass frame.to_numpy(), and if not, give the same labels"
    warnings.warn(str(mismatch(list(map(key, labels)), list(map(key, others)), where, other, remedy)), stacklevel=2)


def order_of(labels: Sequence[Hashable], wanted: Sequence[Hashable], where: str, wanted_where: str) -> Ints:
    """The position in `labels` of each of `wanted`. Both hold the same labels, once each, or are `unrelated`."""
    if unrelated(labels, wanted):
        warn_of_positions(labels, wanted, where, wanted_where)
        return np.arange(len(labels))
    check_distinct(labels, where)
    check_distinct(wanted, wanted_where)
    position = {key(label): at for at, label in enumerate(labels)}
    wanted_keys = dict.fromkeys(map(key, wanted))
    extra = [label for label in position if label not in wanted_keys]
    missing = [label for label in wanted_keys if label not in position]
    if extra or missing:
        raise mismatch(extra, missing, where, wanted_where)
    return np.array([position[label] for label in wanted_keys], int)


def mismatch(extra: Sequence[str], missing: Sequence[str], where: str, other: str, remedy: str = "") -> InputError:
    """The error for labels that only `where` has (`extra`), and that only `other` has (`missing`)."""
    faults = [
        f"{_some(labels)} in {present} but not in {absent}"
        for labels, present, absent in ((extra, where, other), (missing, other, where))
        if labels
    ]
    remedy = remedy or "give both the same labels, or pass frame.to_numpy() to go by position"
    return InputError(f"{', and '.join(faults)}; {remedy}")


def _some(labels: Sequence[str]) -> str:
    if len(labels) == 1:
        return f"{labels[0]!r} is"
    shown = labels[:_SHOWN_LABELS]
    more = f" and {len(labels) - len(shown):,} more" if len(labels) > len(shown) else ""
    return f"{', '.join(map(repr, shown))}{more} are"
