"""The array type of the records that the host fills and a kernel reads."""

from typing import TypeAlias

import numpy as np
from jaxtyping import Array

# Such a record holds NumPy arrays when it is built, 0-d ones for scalars, and JAX puts its own in their place on the
# way into compiled code. So a field is declared as, say, `Float[AnyArray, "meter pair"]`. Where a kernel needs what
# only a JAX array has, it calls `jnp.asarray`, which compiles to nothing. Records that only kernels make use `Array`.
# A record that is generic in its array type would say more, but beartype cannot check generic named tuples.
AnyArray: TypeAlias = Array | np.ndarray
