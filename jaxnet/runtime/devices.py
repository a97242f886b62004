"""Which devices the work runs on."""

from typing import Any

import jax

from jaxnet.core.errors import InputError


def find_devices(device: str) -> tuple[Any, ...]:
    try:
        return tuple(jax.local_devices(backend=None if device == "auto" else device))
    except RuntimeError:
        raise InputError(
            "JAX finds no GPU here; install the `cuda` extra on a machine that has one, or choose device cpu"
        ) from None
