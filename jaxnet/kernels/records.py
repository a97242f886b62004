"""The records that the host fills and a kernel reads. This module does not import JAX."""

from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from jaxtyping import Float, Int

# Such a record holds NumPy arrays when it is built, 0-d ones for scalars, and JAX puts its own in their place on the
# way into compiled code. So a field is declared as, say, `Float[AnyArray, "meter pair"]`. Where a kernel needs what
# only a JAX array has, it calls `jnp.asarray`, which compiles to nothing. Records that only kernels make use `Array`.
# A record that is generic in its array type would say more, but beartype cannot check generic named tuples.
if TYPE_CHECKING:
    import numpy as np
    from jaxtyping import Array

    AnyArray: TypeAlias = Array | np.ndarray
else:
    AnyArray = Any  # to jaxtyping, anything with a shape and a dtype


class Signatures(NamedTuple):
    """The meters that each pair loads. Padding has weight 0."""

    meters: Int[AnyArray, "pair slot"]
    weights: Float[AnyArray, "pair slot"]
