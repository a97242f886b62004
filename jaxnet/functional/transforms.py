"""How the kernels, which are full of loops, behave under a caller's `vmap` and `shard_map`."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
from jax.custom_batching import custom_vmap

from jaxnet.runtime.batching import GPU_CHUNK
from jaxnet.runtime.programs import usual_promotion

_Result = TypeVar("_Result")


def transformable(kernel: Callable[..., _Result]) -> Callable[..., _Result]:
    """The kernel, with a `vmap` that takes the trials in turn on a CPU, and a chunk at a time elsewhere.

    A plain `vmap` would hold every trial's working arrays at once, and run each loop until the slowest trial ends.
    """
    plain = jax.jit(usual_promotion()(kernel))
    wrapped = custom_vmap(partial(_on_own_shard, plain))

    @wrapped.def_vmap
    def over_trials(size: int, is_batched: list[object], *arguments: object) -> tuple[_Result, object]:
        results = _on_own_shard(partial(_mapped, plain, wrapped, size, jax.tree.leaves(is_batched)), *arguments)
        return results, jax.tree.map(lambda _: True, results)

    return jax.jit(wrapped)


def _mapped(
    plain: Callable[..., _Result], wrapped: Callable[..., _Result], size: int, flags: list[bool], *arguments: object
) -> _Result:
    """`flags` marks the arguments' arrays that have an axis of `size` trials."""
    leaves, structure = jax.tree.flatten(arguments)

    def on_trial(function: Callable[..., _Result], of_trial: list[jax.Array]) -> _Result:
        own = iter(of_trial)
        merged = [next(own) if flag else leaf for leaf, flag in zip(leaves, flags, strict=True)]
        return function(*jax.tree.unflatten(structure, merged))

    trials = [leaf for leaf, flag in zip(leaves, flags, strict=True) if flag]
    return jax.lax.platform_dependent(
        cpu=lambda: jax.lax.map(partial(on_trial, wrapped), trials),
        default=lambda: jax.lax.map(partial(on_trial, plain), trials, batch_size=min(size, GPU_CHUNK) or None),
    )


def _on_own_shard(kernel: Callable[..., _Result], *arguments: object) -> _Result:
    """`shard_map` checks which values differ between devices, and refuses a loop that starts from a constant.

    The kernels never look beyond their own shard, so they run with the check off, and their results are marked as
    differing wherever an argument does.
    """
    varying = frozenset[str]().union(*map(_varying, jax.tree.leaves(arguments)))
    if not varying:
        return kernel(*arguments)
    # JAX has no public switch inside `shard_map`. A caller's own `check_vma=False` never gets this far.
    from jax._src import config

    with config._check_vma(False):  # noqa: SLF001
        # Any operation under the switch drops its result's mark.
        results = kernel(*jax.tree.map(lambda leaf: jax.numpy.where(True, leaf, leaf), arguments))
    return jax.tree.map(lambda leaf: jax.lax.pcast(leaf, tuple(varying - _varying(leaf)), to="varying"), results)


def _varying(value: object) -> frozenset[str]:
    return jax.typeof(value).manual_axis_type.varying
