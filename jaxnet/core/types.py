"""The kinds of value that users pass in, beside arrays."""

import os
from collections.abc import Hashable
from datetime import date, timedelta
from typing import Any, Literal, TypeAlias

import numpy as np

# A node's name: text from a file, any label from Python, or a position where there are no names.
Node: TypeAlias = Hashable
FilePath: TypeAlias = str | os.PathLike[str]
DeviceName: TypeAlias = Literal["auto", "cpu", "gpu"]
# A time, such as "2014-03-01T08:00". A datetime is a date.
Moment: TypeAlias = str | date | np.datetime64
# A span of time, such as "5m".
Width: TypeAlias = str | timedelta | np.timedelta64
# A whole day, or (start, end) with the end excluded.
Period: TypeAlias = Moment | tuple[Moment, Moment | None] | list[Moment]
# An array, nested lists, a SciPy sparse matrix, or a pandas, Polars or Arrow frame. They share no type.
Table: TypeAlias = Any
