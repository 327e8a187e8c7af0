"""Explicit Runge-Kutta steps on a known grid, as many as the equation needs."""

from collections.abc import Callable
from typing import Any

import diffrax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PyTree

from lijax.numerics.loop import Plan, batch_max, repeat

Field = Callable[[Array, PyTree], Array]

_SOLVER = diffrax.Tsit5(scan_kind="bounded")
# On the embedded fourth-order estimate. The fifth-order result is some hundred times closer.
_TOLERANCE = 2e-7
_MOST_STEPS = 2000


def integrate(
    field: Field,
    state: Array,
    args: PyTree,
    length: Float[Array, ""],
    speed: Float[Array, ""],
    scale: Array,
) -> Array:
    """The state after y' = field(y, args) for `length`; NaN if it cannot be had accurately.

    A first attempt takes steps of 1 / `speed`, which must be short enough to be stable. If its
    error estimate, times `scale` / (1 + |y|), is too large, a second takes as many more as that
    calls for. `field` must take all that is traced from `args`.
    """
    term = diffrax.ODETerm(lambda _, y, args: field(y, args))

    def step(_: Array, carry: Any, fixed: Any) -> Any:
        (y, error), (args, size, scale) = carry, fixed
        solver_state = _SOLVER.init(term, 0.0, size, y, args)
        y, estimate, *_ = _SOLVER.step(term, 0.0, size, y, args, solver_state, False)
        relative = lax.stop_gradient(jnp.abs(estimate) * scale / (1 + jnp.abs(y)))
        return y, error + jnp.max(relative)

    def attempt(carry: Any, _: None) -> tuple[Any, None]:
        best, best_error, steps = carry
        steps = batch_max(jnp.where(steps <= _MOST_STEPS, steps, 0.0))
        fixed = (args, length / jnp.maximum(steps, 1.0), lax.stop_gradient(scale))
        y, error = repeat(step, Plan(8), steps.astype(int), (state, jnp.zeros(())), fixed)
        error = lax.stop_gradient(error)
        again = jnp.ceil(1.2 * steps * jnp.nan_to_num(error / _TOLERANCE, nan=1e3) ** 0.25)
        again = jnp.where(error <= _TOLERANCE, 0.0, jnp.minimum(again, 16 * steps))
        return (jnp.where(steps > 0, y, best), jnp.where(steps > 0, error, best_error), again), None

    # Even a length of zero takes a step, which carries the derivative in the length.
    first = lax.stop_gradient(jnp.maximum(jnp.ceil(speed * length), 1.0))
    (state, error, _), _ = lax.scan(attempt, (state, jnp.inf, first), length=2)
    return state * jnp.where(error <= 10 * _TOLERANCE, 1.0, jnp.nan)
