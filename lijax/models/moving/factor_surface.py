"""Parametric factor models of the surface (Shi 4.3)."""

from collections.abc import Callable
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from lijax.errors import InputError, warn
from lijax.market.pool import Pool
from lijax.models.base import checked_pool, parameter
from lijax.models.local.base import AbstractSurface
from lijax.models.local.smooth import SmoothIntensity
from lijax.models.moving.base import (
    AbstractMagnusSurface,
    AbstractMovingSurface,
    Function,
    Motion,
    drift_terms,
    root,
)
from lijax.models.paths import Paths, Tally, assemble, draw_defaults, stepped
from lijax.numerics.checks import Numbers, array, is_traced
from lijax.numerics.sweep import Times

# The drift condition is tried on a few paths at these times, for these times to maturity.
_TIMES = (0.0, 0.3, 0.9, 1.9, 3.9)
_AHEAD = (0.1, 0.5, 1.0, 3.0, 5.0)
_PATHS = 8
# The two terms of the condition must cancel to this share of their size.
_TOLERANCE = 1e-3


@final
class FactorSurface(AbstractMovingSurface):
    """A surface that is a function of a few diffusing factors (Shi, Definition 4.3.1).

        a_n(t, T) = function(Z, T, n),   dZ = drift(t, Z, N) dt + volatility(t, Z, N) dW

    Few such models are free of arbitrage. The constructor tries `drift_violation` on a sample of
    states, and warns if it is not 0. The functions are written in JAX; the arrays of any that is an
    equinox module are parameters. A negative rate fails the solve.

    Attributes:
        pool: The names.
        function: The default rate a year, from the vector Z and the scalars T and n; smooth in T.
        drift: One number a factor, from the time, the vector Z and the default count.
        volatility: Likewise: a matrix [factor, Brownian motion], or a vector for one motion.
        initial: Today's factors, as a vector.
    """

    pool: Pool
    function: Function
    drift: Function
    volatility: Function
    initial: Float[Array, " factor"] = parameter("real")

    def __init__(
        self,
        pool: Pool,
        function: Callable[[Array, Array, Array], Any],
        initial: Numbers,
        drift: Callable[[Array, Array, Array], Any],
        volatility: Callable[[Array, Array, Array], Any],
    ) -> None:
        self.pool, self.initial = checked_pool(pool), array("initial", initial, ndim=1)
        self.function = Function("function", "z, T, n", function)
        self.drift = Function("drift", "t, z, defaults", drift)
        self.volatility = Function("volatility", "t, z, defaults", volatility)

    def __check_init__(self) -> None:
        z = self.initial
        if z.size == 0:
            raise InputError("initial is empty; give at least one factor")
        if (shape := self.function.shape(z, 1.0, 0.0)) not in ((), (1,)):
            raise InputError(f"function must give one rate, but gives shape {shape}")
        if (shape := self.drift.shape(0.0, z, 0.0)) != z.shape:
            raise InputError(f"drift must give shape {z.shape} (factors), but gives {shape}")
        shape = self.volatility.shape(0.0, z, 0.0)
        if shape[:1] != z.shape or len(shape) > 2 or 0 in shape:
            raise InputError(f"volatility must give {z.size} row(s), but gives shape {shape}")
        sample = _sample(lax.stop_gradient(self))
        if is_traced(sample):
            jax.debug.callback(_warn_of_arbitrage, *sample)
        else:
            _warn_of_arbitrage(*sample)

    @property
    def surface(self) -> AbstractSurface:
        """Today's surface."""
        return SmoothIntensity(self.pool, jax.tree_util.Partial(_call, self.function, self.initial))

    def initial_state(self) -> Float[Array, " factor"]:
        return self.initial

    def motion(self, time: Array, defaults: Array, state: Array) -> Motion:
        loadings = self.volatility(time, state, defaults).reshape(state.size, -1)
        return self.drift(time, state, defaults), loadings

    def chain_from(self, time: Array, defaults: Array, state: Array) -> AbstractSurface:
        return _Slice(self.pool, self.function, jnp.asarray(state))

    def paths(self, key: PRNGKeyArray, times: Times, count: int, step: Scalar) -> Paths:
        state, tally = stepped(_step, self, jnp.zeros(0), self.initial, key, times, count, step)
        return assemble(self.pool, times, *tally, state=state.swapaxes(1, 2))


@final
class _Slice(AbstractMagnusSurface):
    """The surface at one value of the factors."""

    pool: Pool
    function: Function
    state: Float[Array, " factor"]

    def longest_step(self) -> Float[Array, ""]:
        return jnp.asarray(0.13)  # two steps for a quarter's coupon

    def intensity(self, time: Float[Array, ""]) -> Float[Array, " name"]:
        counts = jnp.arange(self.pool.names)
        rates = jax.vmap(lambda count: _call(self.function, self.state, time, count))(counts)
        return jnp.where(rates >= 0, rates, jnp.nan)


def _call(function: Function, state: Array, time: Array, count: Array) -> Float[Array, ""]:
    return function(state, time, count).reshape(())


def _step(
    model: FactorSurface, key: PRNGKeyArray, state: Array, tally: Tally, start: Array, length: Array
) -> tuple[Array, Tally]:
    """Defaults on the surface as it stands, then an Euler step of the factors."""
    shocks, draws = jax.random.split(key)

    def rates(defaults: Array, args: Any) -> Array:
        function, state, time = args
        last = model.pool.names - 1
        rate = jax.vmap(lambda z, n: _call(function, z, time, n))(
            state, jnp.minimum(defaults, last)
        )
        return jnp.where(defaults <= last, rate, 0.0)

    tally = draw_defaults(rates, (model.function, state, start + length / 2), draws, tally, length)
    drift, loadings = jax.vmap(lambda *path: model.motion(start + length, *path))(
        tally.defaults.astype(int), state
    )
    shocks = root(length) * jax.random.normal(shocks, (len(state), 1, loadings.shape[2]))
    return state + drift * length + (loadings * shocks).sum(axis=2), tally


@jax.jit
def _sample(model: FactorSurface) -> tuple[Array, Array]:
    """Both terms of the drift condition, indexed [time, path, maturity, name]."""
    times = jnp.array(_TIMES)
    paths = model.paths(jax.random.key(0), times, _PATHS, jnp.asarray(1 / 32))

    def at(row: Any) -> tuple[Array, Array]:
        time, *states = row
        return jax.vmap(lambda *x: drift_terms(model, time + jnp.array(_AHEAD), time, *x))(*states)

    return lax.map(at, (times, paths.defaults.T, paths.state.swapaxes(0, 1)))


def _warn_of_arbitrage(drift: Any, covariation: Any) -> None:
    # A state that cannot be solved says nothing here, and fails whichever price reaches it.
    drift, covariation = np.asarray(drift), np.asarray(covariation)
    known = np.isfinite(drift) & np.isfinite(covariation)
    drift, covariation = np.where(known, drift, 0.0), np.where(known, covariation, 0.0)
    size = (abs(drift) + abs(covariation)).max(axis=(2, 3), keepdims=True)
    miss = abs(drift + covariation)
    miss = np.where(miss > _TOLERANCE * size + 1e-9, miss, 0.0)
    if miss.any():
        time, _, ahead, count = np.unravel_index(miss.argmax(), miss.shape)
        warn(
            f"this FactorSurface breaks the drift condition, by {miss.max():.2g} at "
            f"{_TIMES[time]:g} years for the rate at {_TIMES[time] + _AHEAD[ahead]:g} years and "
            f"{count} defaults. Its paths do not have its surface's law, so its prices admit "
            "arbitrage. See drift_violation; ForwardRates finds the drift for any volatility"
        )
