"""A surface given as a function."""

from collections.abc import Callable
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from lijax.errors import InputError
from lijax.market.pool import Pool
from lijax.models.base import checked_pool, parameter
from lijax.models.local.base import AbstractSmoothSurface
from lijax.numerics.checks import require_x64


@final
class SmoothIntensity(AbstractSmoothSurface):
    """The pool's default rate as `function(time, count)`, of two scalars, smooth in time.

    The function is written in JAX. If it is an equinox module, its arrays are the model's
    parameters, which `grad` differentiates and `calibrate` fits. A negative rate, or a surface too
    stiff for 4,096 steps between two dates, fails the solve. Any other function must be pure: it is
    compiled once, and a later change to what it reads is not seen.
    """

    pool: Pool
    _skeleton: Any = eqx.field(static=True)
    parameters: PyTree = parameter("real")

    def __init__(self, pool: Pool, function: Callable[[Array, Array], Any]) -> None:
        require_x64()
        if not callable(function):
            raise InputError(f"function must take (time, count), but is {function!r}")
        self.pool = checked_pool(pool)
        self.parameters, self._skeleton = eqx.partition(function, eqx.is_array)

    def intensity(self, time: Float[Array, ""]) -> Float[Array, " name"]:
        function = eqx.combine(self.parameters, self._skeleton)
        rate = lambda count: jnp.asarray(function(time, count), dtype=float).reshape(())  # noqa: E731
        return jax.vmap(rate)(jnp.arange(float(self.pool.names)))
