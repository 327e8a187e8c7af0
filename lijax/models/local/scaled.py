"""A surface with its rates scaled."""

from typing import final

import jax.numpy as jnp
from jaxtyping import Array, Float

from lijax.market.pool import Pool
from lijax.models.local.base import AbstractSurface, Equation
from lijax.numerics.sweep import piece_of


@final
class ScaledSurface(AbstractSurface):
    """The rates of `base`, times a factor for each bucket of time."""

    base: AbstractSurface
    times: Float[Array, " bucket"]
    factors: Float[Array, " bucket"]

    @property
    def pool(self) -> Pool:
        return self.base.pool

    def is_piecewise(self) -> bool:
        return self.base.is_piecewise()

    def breaks(self) -> Float[Array, " break"]:
        return jnp.concatenate([self.base.breaks(), self.times[:-1]])

    def intensity(self, time: Float[Array, ""]) -> Float[Array, " name"]:
        return self.factors[piece_of(self.times, time)] * self.base.intensity(time)

    def solve(
        self,
        equation: Equation,
        state: Array,
        start: Float[Array, ""],
        end: Float[Array, ""],
        backward: bool = False,
    ) -> Array:
        factor = self.factors[piece_of(self.times, (start + end) / 2)]
        return self.base.solve(lambda rates: equation(factor * rates), state, start, end, backward)
