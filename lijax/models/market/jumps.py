"""Jumps in the pool's loss."""

from typing import final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from lijax.models.base import parameter, set_scalars
from lijax.numerics.checks import Numbers
from lijax.numerics.quadrature import tanh_sinh
from lijax.registry import register


@final
@register("beta-jump")
class BetaJump(eqx.Module):
    """Losses that come `weight` times a year, each a Beta(a, b) fraction of the pool."""

    weight: Float[Array, ""] = parameter("non-negative", switch=True)
    a: Float[Array, ""] = parameter("positive")
    b: Float[Array, ""] = parameter("positive")

    def __init__(self, weight: Numbers, a: Numbers, b: Numbers) -> None:
        set_scalars(self, weight=weight, a=a, b=b)

    def below(self, levels: Float[Array, " level"]) -> tuple[Float[Array, "level node"], Array]:
        """Sizes from 0 to each positive level, and their chances.

        A quadrature stands in for `betainc`, which has no derivative in its shapes.
        """
        log_node, log_rest, log_weight = (part[None, :] for part in tanh_sinh())
        levels = levels[:, None]
        log_size, whole = jnp.log(levels) + log_node, levels >= 1
        room = jnp.where(whole, 1.0, 1 - levels + levels * np.exp(log_rest))
        log_room = jnp.where(whole, log_rest, jnp.log(room))
        density = self.log_density(log_size, log_room)
        return jnp.exp(log_size), levels * jnp.exp(log_weight + density)

    def log_density(self, log_size: Array, log_room: Array) -> Array:
        """The log of the density at a size y, from the logs of y and of 1 - y."""
        # JAX's `betaln` is good only to 1e-7.
        log_beta = gammaln(self.a) + gammaln(self.b) - gammaln(self.a + self.b)
        return (self.a - 1) * log_size + (self.b - 1) * log_room - log_beta


def survived(below: tuple[Array, Array], exponent: Array) -> Float[Array, "*batch level"]:
    """E[exp(exponent * y); y <= level], from `BetaJump.below`; `exponent` ends in a level axis."""
    sizes, chances = (part.reshape((1,) * (exponent.ndim - 1) + part.shape) for part in below)
    return (chances * jnp.exp(exponent[..., None] * sizes)).sum(axis=-1)
