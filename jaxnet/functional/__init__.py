"""The detector as pure JAX functions: arrays in and out, with no node names and no call to the host.

Each works under `jax.jit`, `jax.vmap` and `jax.shard_map`. They need 64-bit floats, which the caller turns on, with
`jax.config.update("jax_enable_x64", True)` or inside `with jax.enable_x64(True)`.

Shapes are checked when a function is traced. Values cannot be, so bad ones give NaN and never a verdict.
"""

from jaxnet.functional.calls import Fit, expected_counts, fit, score_test, simulate
from jaxnet.functional.window import Window

__all__ = ["Fit", "Window", "expected_counts", "fit", "score_test", "simulate"]
