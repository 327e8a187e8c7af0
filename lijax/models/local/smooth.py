"""Surfaces that are smooth in time: a user's function, and the mixed Poisson process."""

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
from lijax.models.local.counterparty import Poisson
from lijax.numerics.checks import POSITIVE, SIMPLEX, Numbers, array, require_x64, sized
from lijax.registry import register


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


@final
@register("mixed-poisson")
class MixedPoisson(AbstractSmoothSurface):
    """A Poisson process whose rate is drawn once, unseen, from `rates` with chances `weights`.

    Its surface is the expected rate given the n defaults from today to t (Shi 3.27):

        a(t, n) = sum_i w_i r_i^(n+1) exp(-r_i t) / sum_i w_i r_i^n exp(-r_i t)
    """

    pool: Pool
    rates: Float[Array, " scenario"] = parameter("positive")
    weights: Float[Array, " scenario"] = parameter("simplex")

    def __init__(self, pool: Pool, rates: Numbers, weights: Numbers) -> None:
        self.pool = checked_pool(pool)
        self.rates = array("rates", rates, POSITIVE, ndim=1)
        self.weights = sized("weights", weights, self.rates.shape, "one a rate", SIMPLEX)

    def intensity(self, time: Float[Array, ""]) -> Float[Array, " name"]:
        further = jnp.maximum(jnp.arange(float(self.pool.names)) - self.pool.defaults, 0.0)
        prior = jnp.log(self.weights) - self.rates * time
        return jax.nn.softmax(prior[None, :] + jnp.outer(further, jnp.log(self.rates))) @ self.rates

    def count_law(self, times: Float[Array, " time"]) -> Float[Array, "time count"]:
        laws = jax.vmap(lambda rate: Poisson(self.pool, rate).count_law(times))(self.rates)
        return jnp.tensordot(self.weights, laws, axes=1)

    def after_default(self) -> "MixedPoisson":
        odds = self.weights * self.rates
        return MixedPoisson(self.pool.after_default(), self.rates, odds / odds.sum())
