"""Explicit Runge-Kutta steps on a known grid, as many as the equation needs."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PyTree

from lijax.numerics.derivatives import or_replayed
from lijax.numerics.internals import as_kernel
from lijax.numerics.loop import batch_max, repeat
from lijax.numerics.ode import chosen_method
from lijax.numerics.tsit5 import LeanTsit5

_MOST_STEPS = 2000
_TAPE = 2**13  # about how many numbers reverse mode keeps at a time


def integrate(
    term: diffrax.ODETerm,
    state: PyTree,
    args: PyTree,
    length: Float[Array, ""],
    speed: Float[Array, ""],
    scale: PyTree,
    tolerance: float,
    pointwise: bool = False,
) -> PyTree:
    """The state after `length` under a term that ignores time; NaN if that is not accurate.

    A first attempt takes steps of 1 / `speed`, which must be short enough to be stable. If its
    error estimate, times `scale` / (1 + |y|), passes the tolerance, a second takes as many more as
    that calls for. The estimate is of fourth order, and the result some hundred times closer.
    The state's arrays share one shape, and the term must take all that is traced from `args`.
    If `pointwise`, each element has its own equation, and each argument is a scalar or like it.
    """
    if (method := chosen_method()) is not None:
        solve = partial(method.solve, term, length=length)
        if not (pointwise and method.is_implicit()):
            return solve(state, args)
        # Solved apart, the equations give an implicit solver small linear systems.
        return jax.vmap(solve, (0, jax.tree.map(lambda x: 0 if x.ndim else None, args)))(
            state, args
        )
    solver = LeanTsit5(pointwise)

    def step(y: PyTree, size: Array, args: PyTree) -> tuple[PyTree, PyTree]:
        return solver.step(term, 0.0, size, y, args, None, False)[:2]

    known = lax.stop_gradient((state, args, length, speed, scale))
    result, error, steps = as_kernel(lambda: _attempts(step, tolerance, *known))
    # Only a derivative runs the steps again. A length of zero takes one, for the slope in it.
    steps = jnp.maximum(steps, 1.0)
    fixed = (length / steps, args)
    slots = min(max(_TAPE // sum(y.size for y in jax.tree.leaves(state)), 4), 64)
    again = lambda _, y, fixed: step(y, *fixed)[0]  # noqa: E731
    twin = repeat(again, slots, steps.astype(int), state, fixed, _MOST_STEPS)
    usable = jnp.where(error <= 10 * tolerance, 1.0, jnp.nan)
    return jax.tree.map(lambda y: y * usable, or_replayed(result, twin))


def _attempts(
    step: Callable[..., tuple[PyTree, PyTree]],
    tolerance: float,
    state: PyTree,
    args: PyTree,
    length: Array,
    speed: Array,
    scale: PyTree,
) -> tuple[PyTree, Array, Array]:
    """The last attempt's result, its error estimate, and how many steps it took."""

    def affordable(steps: Array) -> Array:
        return batch_max(jnp.where(steps <= _MOST_STEPS, steps, 0.0))

    def attempt(carry: Any) -> Any:
        *_, steps, tries = carry

        def graded(_: Array, carry: Any) -> Any:
            y, estimate = step(carry[0], length / steps, args)
            parts = jax.tree.map(lambda e, y, s: abs(e) * s / (1 + abs(y)), estimate, y, scale)
            return y, carry[1] + reduce(jnp.maximum, jax.tree.leaves(parts))

        blank = jnp.zeros(jax.tree.leaves(state)[0].shape)
        y, errors = lax.fori_loop(0, steps.astype(int), graded, (state, blank))
        error = jnp.max(errors)
        again = jnp.ceil(1.2 * steps * jnp.nan_to_num(error / tolerance, nan=1e3) ** 0.25)
        again = jnp.where(error <= tolerance, 0.0, jnp.minimum(again, 16 * steps))
        return y, error, steps, affordable(again), tries + 1

    first = jnp.where(length == 0, 0.0, jnp.maximum(jnp.ceil(speed * length), 1.0))
    start = (state, jnp.where(length == 0, 0.0, jnp.inf), 0.0, affordable(first), 0)
    return lax.while_loop(lambda carry: (carry[3] > 0) & (carry[4] < 2), attempt, start)[:3]
