"""Schoenbucher's forward transition rates (Shi 4.2)."""

import math
from collections.abc import Callable
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from lijax.errors import InputError
from lijax.models.local.base import AbstractSurface
from lijax.models.local.piecewise import LocalIntensity
from lijax.models.moving.base import AbstractFromSurface, Function, Motion, root
from lijax.models.paths import Paths, Tally, assemble, draw_defaults, stepped
from lijax.numerics.checks import POSITIVE, Numbers, checked, checked_type, is_traced, replaced
from lijax.numerics.generators import Moves
from lijax.numerics.ode import propagate
from lijax.numerics.sweep import Times, piece_of

_REMOTE = 1e-14  # a chance below which v / P is not to be trusted
_MOST_VOLATILITY = 4.0  # relative to the rate
_MOST_BUCKETS = 1000
_MOST_BYTES = 2**32


@final
class ForwardRates(AbstractFromSurface):
    """The whole surface, moving with any volatility and the one drift that it allows (Shi 4.2).

        da_n(t, T) = mu dt + sigma dW,   mu = -sigma v / P

    P is the chance at t of n defaults at T, and v is its derivative as the surface moves along
    sigma. The rates are constant on buckets of T, and the state is their table, flattened.

    sigma is capped at 4 times the rate, so that the rate stays positive, and is set to 0 while P is
    below 1e-14. The drift is computed from sigma after these changes, so the condition still holds.

    Attributes:
        surface: Today's surface.
        volatility: sigma, as a JAX function of the scalars (t, T, n, a): a number, or one for each
            independent Brownian motion. If it is an equinox module, its arrays are parameters.
        horizon: The last time that the model covers.
        bucket: The longest bucket, in years. Buckets also end at the surface's own breaks.
    """

    surface: AbstractSurface
    volatility: Function
    horizon: float = eqx.field(static=True)
    bucket: float = eqx.field(static=True)

    def __init__(
        self,
        surface: AbstractSurface,
        volatility: Callable[[Array, Array, Array, Array], Any],
        horizon: Numbers,
        *,
        bucket: Numbers = 0.25,
    ) -> None:
        checked_type(surface, AbstractSurface, "a local-intensity surface")
        if is_traced((horizon, bucket)):
            raise InputError("the horizon and the bucket are static: give them as plain numbers")
        self.surface, self.volatility = surface, Function("volatility", "t, T, n, a", volatility)
        self.horizon = float(checked("horizon", horizon, POSITIVE, ndim=0))
        self.bucket = float(checked("bucket", bucket, POSITIVE, ndim=0))
        if self.horizon > _MOST_BUCKETS * self.bucket:
            raise InputError(f"the horizon holds over {_MOST_BUCKETS:,} buckets; lengthen them")
        shape = self.volatility.shape(0.0, 1.0, 0.0, 1.0)
        if len(shape) > 1 or 0 in shape:
            raise InputError(f"volatility must give a number or a vector, but gives shape {shape}")

    @property
    def times(self) -> Float[Array, " bucket"]:
        """The end of each bucket. One that ends where the last did is empty."""
        even = np.linspace(0, self.horizon, math.ceil(self.horizon / self.bucket - 1e-9) + 1)[1:]
        return jnp.sort(jnp.minimum(jnp.concatenate([even, self.surface.breaks()]), self.horizon))

    def last_time(self) -> float:
        return self.horizon

    def initial_state(self) -> Float[Array, " factor"]:
        edges = jnp.append(0.0, self.times)
        return jax.vmap(self.surface.intensity)((edges[:-1] + edges[1:]) / 2).ravel()

    def motion(self, time: Array, defaults: Array, state: Array) -> Motion:
        drift, loadings = _relative_motion(self, time, defaults, state)
        return state * drift, state[:, None] * loadings

    def chain_from(self, time: Array, defaults: Array, state: Array) -> AbstractSurface:
        # The constructor would refuse the empty buckets that a break at the horizon makes.
        flat = LocalIntensity(self.pool, [1.0], np.zeros((1, self.pool.names)))
        return replaced(flat, times=self.times, rates=state.reshape(-1, self.pool.names))

    def paths(self, key: PRNGKeyArray, times: Times, count: int, step: Scalar) -> Paths:
        today, breaks = self.initial_state(), self.times[:-1]
        most = _MOST_BYTES // (8 * today.size * (2 * times.size + breaks.size))
        if count > most:
            raise InputError(
                f"{count:,} paths of {today.size:,} rates need over {_MOST_BYTES >> 30} GB; "
                f"ask for at most {most:,} paths, or lengthen the buckets"
            )
        state, tally = stepped(_step, self, breaks, today, key, times, count, step)
        return assemble(self.pool, times, *tally, state=state.swapaxes(1, 2))


def _relative_motion(model: ForwardRates, time: Array, defaults: Array, state: Array) -> Motion:
    """mu / a and sigma / a."""
    rates = state.reshape(-1, model.pool.names)
    edges = jnp.maximum(jnp.append(0.0, model.times), time)
    lengths, counts = jnp.diff(edges), jnp.arange(model.pool.names)

    def relative(maturity: Array, count: Array, rate: Array) -> Float[Array, " noise"]:
        safe = jnp.where(rate > 1e-50, rate, 1.0)
        ratio = jnp.atleast_1d(model.volatility(time, maturity, count, safe)) / safe
        size = jnp.sqrt(jnp.maximum(ratio @ ratio / _MOST_VOLATILITY**2, 1.0))
        return jnp.where(rate > 1e-50, ratio / size, 0.0)

    by_bucket = jax.vmap(jax.vmap(relative, (None, 0, 0)), (0, None, 0))
    loadings = by_bucket(edges[:-1] + lengths / 2, counts, rates)
    of_chance, live = jax.vmap(
        lambda loading: _log_volatilities(rates, rates * loading, lengths, defaults), 2, (2, None)
    )(loadings)
    loadings = jnp.where(live[..., None], loadings, 0.0)
    return -(loadings * of_chance).sum(axis=2).ravel(), loadings.reshape(state.size, -1)


def _log_volatilities(
    rates: Float[Array, "bucket name"],
    sigma: Float[Array, "bucket name"],
    lengths: Float[Array, " bucket"],
    defaults: Array,
) -> tuple[Float[Array, "bucket name"], Array]:
    """v / P in each bucket, and whether its rate can still matter.

    The mean over the bucket's two ends is exact for the next default, where v / P is linear in T.
    """
    first = jax.nn.one_hot(defaults, rates.shape[1] + 1, dtype=float)

    def across(law: Array, bucket: Any) -> tuple[Array, Array]:
        law = propagate(Moves((jnp.append(bucket[0], 0.0),), ((1,),)), law, bucket[1])
        return law, law

    def laws(rates: Array) -> Float[Array, "edge name"]:
        return jnp.vstack([first, lax.scan(across, first, (rates, lengths))[1]])[:, :-1]

    chance, v = jax.jvp(laws, (rates,), (sigma,))
    remote = chance <= _REMOTE
    ratio = v / jnp.where(remote, 1.0, chance)
    of_chance = jnp.where(remote[:-1], ratio[1:], (ratio[:-1] + ratio[1:]) / 2)
    return of_chance, ~remote[1:] & (lengths > 0)[:, None]


def _step(
    model: ForwardRates, key: PRNGKeyArray, state: Array, tally: Tally, start: Array, length: Array
) -> tuple[Array, Tally]:
    """Defaults on the surface as it stands, then a log-normal move. Each is a martingale's step."""
    shocks, draws = jax.random.split(key)
    rows = state.reshape(len(state), -1, model.pool.names)
    rows = jnp.pad(rows[:, piece_of(model.times, start + length / 2)], ((0, 0), (0, 1)))

    def rates(defaults: Array, rows: Array) -> Array:
        return jnp.take_along_axis(rows, defaults[:, None], axis=1)[:, 0]

    tally = draw_defaults(rates, rows, draws, tally, length)
    drift, loadings = jax.vmap(lambda *path: _relative_motion(model, start + length, *path))(
        tally.defaults.astype(int), state
    )
    shocks = root(length) * jax.random.normal(shocks, (len(state), 1, loadings.shape[2]))
    noise = (loadings * (shocks - loadings * length / 2)).sum(axis=2)
    return state * jnp.exp(drift * length + noise), tally
