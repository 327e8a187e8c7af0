"""Adaptive solves, for equations whose coefficients are arbitrary functions of time."""

from collections.abc import Callable
from typing import Any

import diffrax
import jax.numpy as jnp
from jaxtyping import Array, Float


def solve_adaptively(
    field: Callable[[Float[Array, ""], Array], Array], state: Array, length: Float[Array, ""]
) -> Array:
    """The state after y' = field(s, y) for s from 0 to `length`; NaN if the solver gives up."""

    def scaled(fraction: Any, y: Array, _: Any) -> Array:
        return length * field(fraction * length, y)

    # Solving on the unit interval keeps the derivative in `length` right where it is zero.
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(scaled),
        diffrax.Tsit5(scan_kind="bounded"),
        0.0,
        1.0,
        0.05,
        state,
        stepsize_controller=diffrax.PIDController(rtol=1e-10, atol=1e-13),
        adjoint=diffrax.DirectAdjoint(),  # the one adjoint that supports both modes
        max_steps=4096,
        throw=False,
    )
    assert solution.ys is not None
    return solution.ys[0] * jnp.where(solution.result == diffrax.RESULTS.successful, 1.0, jnp.nan)
