"""The matrix A, which takes the pairs' rates to the totals, as sums over axes. It is never built."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float


class Network(NamedTuple):
    """The totals are P egresses, P ingresses and H routes. They hold the free pairs: those that are not observed."""

    free: Bool[Array, "node node"]
    routes: Float[Array, "route node node"]  # 0 on every pair that is not free

    @property
    def size(self) -> int:
        return len(self.free)

    def split(self, values: Array) -> list[Array]:
        """The egresses', the ingresses' and the routes' parts of the first axis."""
        return jnp.split(values, [self.size, 2 * self.size])

    def loads(self, rates: Float[Array, "node node"]) -> Float[Array, " total"]:
        """A times the rates."""
        free = jnp.where(self.free, rates, 0.0)
        return jnp.concatenate([free.sum(1), free.sum(0), (self.routes * free).sum((1, 2))])

    def gather(self, values: Float[Array, " total"]) -> Float[Array, "node node"]:
        """Aᵀ times the values."""
        return self.sum_over_views(lambda value: value, values)

    def gather_each(self, values: Float[Array, "total column"]) -> Float[Array, "node node column"]:
        """The same for each column."""
        egress, ingress, routed = self.split(values)
        on_routes = jnp.einsum("hij,hc->ijc", self.routes, routed)
        return jnp.where(self.free[:, :, None], egress[:, None] + ingress[None, :] + on_routes, 0.0)

    def sum_over_views(self, function: Callable[..., Array], *values: Array) -> Float[Array, "node node"]:
        """For each pair, the weighted sum over its totals of a function of their values, which may use the pair too."""
        egress, ingress, routed = zip(*map(self._by_pair, values), strict=True)
        on_routes = (self.routes * function(*routed)).sum(0)
        return jnp.where(self.free, function(*egress) + function(*ingress) + on_routes, 0.0)

    def least_over_views(self, values: Array, *, per_weight: bool) -> Float[Array, "node node"]:
        """For each pair, the least value among its totals, each divided by the pair's weight in it if `per_weight`."""
        egress, ingress, routed = self._by_pair(values)
        is_on = self.routes > 0
        routed = routed / jnp.where(is_on, self.routes, 1.0) if per_weight else routed
        on_routes = jnp.where(is_on, routed, jnp.inf).min(0, initial=jnp.inf)
        return jnp.where(self.free, jnp.minimum(jnp.minimum(egress, ingress), on_routes), jnp.inf)

    def gram(self, weights: Float[Array, "node node"]) -> Float[Array, "total total"]:
        """A diag(weights) Aᵀ."""
        free = jnp.where(self.free, weights, 0.0)
        weighted = self.routes * free
        by_source, by_destination = weighted.sum(2), weighted.sum(1)
        between_routes = jnp.einsum("hij,kij->hk", weighted, self.routes)
        identity = jnp.eye(self.size)
        return jnp.block(
            [
                [identity * free.sum(1), free, by_source.T],
                [free.T, identity * free.sum(0), by_destination.T],
                [by_source, by_destination, between_routes],
            ]
        )

    def quadratic(self, matrix: Float[Array, "total total"]) -> Float[Array, "node node"]:
        """aᵀ matrix a for each pair's column a of A."""
        size = self.size
        egress, ingress, _ = self.split(jnp.diag(matrix))
        with_source, with_destination, with_routes = self.split(matrix[:, 2 * size :])
        ends = egress[:, None] + ingress[None, :] + 2 * matrix[:size, size : 2 * size]
        mixed = with_source.T[:, :, None] + with_destination.T[:, None, :]
        routed = self.routes * (2 * mixed + jnp.einsum("hk,kij->hij", with_routes, self.routes))
        return jnp.where(self.free, ends + routed.sum(0), 0.0)

    @property
    def largest_weights(self) -> Float[Array, " total"]:
        """What one event adds to each total, at most. It is 1 but for routes."""
        largest = self.routes.max((1, 2), initial=0.0)
        return jnp.concatenate([jnp.ones(2 * self.size), jnp.where(largest > 0, largest, 1.0)])

    def _by_pair(self, values: Array) -> tuple[Array, Array, Array]:
        """The three parts of the values, shaped to broadcast against the pairs."""
        egress, ingress, routed = self.split(values)
        return egress[:, None], ingress[None, :], routed[:, None, None]
