"""What the readers of times, numbers and names share."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxnet.core.arrays import Bools
from jaxnet.core.errors import InputError
from jaxnet.io.sources.cells import Column, plain


class Undecided(InputError):
    """The values so far can be read in two ways. Later rows may settle it."""


def mask(condition: Column) -> Bools:
    """An Arrow condition for NumPy, false where it is null."""
    return np.asarray(plain(condition).fill_null(False).to_numpy(zero_copy_only=False))


def narrow_digits(cells: pa.StringArray) -> pa.StringArray:
    """With the full-width digits and marks of East Asian keyboards as ASCII."""
    if pc.all(pc.string_is_ascii(cells)).as_py() is not False:
        return cells
    return pc.if_else(pc.match_substring_regex(cells, "[０-９]"), pc.utf8_normalize(cells, "NFKC"), cells)


def is_numeric(column: Column) -> bool:
    return bool(
        pa.types.is_integer(column.type) or pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)
    )
