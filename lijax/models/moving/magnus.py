"""Smooth surfaces that are solved once for every path, and so on fixed steps."""

import abc
import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from lijax.models.local.base import AbstractSurface, Equation, solve_smoothly
from lijax.models.paths import steps_in
from lijax.numerics.loop import batch_max, repeat
from lijax.numerics.ode import chosen_method, propagate

_GAUSS = math.sqrt(3) / 6  # the two nodes lie this far from the middle of a unit step


class AbstractMagnusSurface(AbstractSurface):
    """A surface solved by the commutator-free Magnus method of fourth order.

    Each half of a step is exact, for a blend of the rates at the step's two Gauss nodes.
    """

    @abc.abstractmethod
    def longest_step(self) -> Float[Array, ""]:
        """A time, in years, over which the rates are close to a polynomial of low degree."""

    def solve(
        self, equation: Equation, state: Array, start: Scalar, end: Scalar, backward: bool = False
    ) -> Array:
        if chosen_method() is not None:
            return solve_smoothly(self, equation, state, start, end, backward)

        def half(i: Array, state: Array, args: Any) -> Array:
            surface, origin, length, steps = args
            # Under `vmap` the whole batch takes as many steps as its longest member.
            nodes = jnp.minimum(i // 2, steps - 1) + 0.5 + jnp.array([-_GAUSS, _GAUSS])
            times = origin + (-length if backward else length) * nodes
            first, second = jax.vmap(surface.leaving_rates)(times)
            rates = (first + second) / 2 + 2 * _GAUSS * (2 * (i % 2) - 1) * (second - first)
            return propagate(equation(rates), state, jnp.where(i < 2 * steps, length / 2, 0.0))

        steps = jnp.maximum(steps_in(end - start, self.longest_step()), 1.0)
        args = (self, end if backward else start, (end - start) / steps, steps)
        count = 2 * batch_max(jnp.nan_to_num(steps).astype(int))
        return repeat(half, 8, count, state, args) + 0 * steps
