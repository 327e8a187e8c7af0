"""Newton's method for many small equations at once, with exact derivatives of the root.

optimistix would do, but it solves these structured systems as dense ones or one at a time, and
its host callbacks would keep them out of `jax.export` and of the cache of compiled code.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from lijax.numerics.kernel import as_kernel

Function = Callable[[Array], Array]
_MOST_STEPS = 60


def newton(
    residual: Function,
    guess: Array,
    step: Callable[[Function, Array], tuple[Array, Any]],
    solve: Callable[[Function, Array], Array],
) -> Array:
    """The root of the residual, differentiated by the implicit function theorem.

    Args:
        residual: The equations.
        guess: Where to start.
        step: From the equations and a point: the next point, and whether to go on after it.
        solve: From a linear function with the structure of the equations, and a vector: the
            solution of that system.
    """

    def search(function: Function, start: Array) -> Array:
        return iterate(partial(step, function), start)

    return lax.custom_root(residual, lax.stop_gradient(guess), search, solve)


def iterate(step: Callable[[Array], tuple[Array, Any]], start: Array) -> Array:
    """The point after `point, going = step(point)` while it is going. It has no derivative."""

    def going(state: Any) -> Array:
        return state[1] & (state[2] < _MOST_STEPS)

    def advance(state: Any) -> Any:
        return *step(state[0]), state[2] + 1

    return as_kernel(lambda: lax.while_loop(going, advance, (start, True, 0))[0])


def rising_root(residual: Function, guess: Array, highest: float) -> Array:
    """The root from 0 to `highest` of each of separate equations that rise and then flatten.

    Newton's steps climb to such a root from below. Where there is none, the result is an end.
    """

    def step(function: Function, x: Array) -> tuple[Array, Array]:
        value, derivative = jax.jvp(function, (x,), (jnp.ones_like(x),))
        wanted = jnp.where(
            derivative > 0, -value / derivative, jnp.where(value > 0, -x / 2, jnp.inf)
        )
        moved = jnp.clip(x + wanted, 0.0, highest)
        # Convergence is quadratic, so after a step this small the error is rounding.
        return moved, (jnp.abs(moved - x) > 1e-8 * x + 1e-13).any()

    start = jnp.minimum(guess, highest)
    return newton(residual, start, step, lambda linear, y: y / linear(jnp.ones_like(y)))
