"""The individual spread factor model (Shi 4.3.4)."""

from typing import Any, final

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar

from lijax.market.pool import Pool
from lijax.models.base import parameter, set_scalars
from lijax.models.local.base import AbstractSurface
from lijax.models.moving.base import AbstractFromSurface, AbstractMagnusSurface, Motion, root
from lijax.models.paths import Paths, Tally, assemble, draw_defaults, stepped
from lijax.numerics.checks import Numbers, checked_type
from lijax.numerics.special import exprel
from lijax.numerics.sweep import Times
from lijax.registry import register

# The most that the floor may add to the expected number of defaults, as a share of it.
_MOST_FLOORED = 0.01


@final
@register("individual-spread")
class IndividualSpread(AbstractFromSurface):
    """A surface in which only the rate of the next default moves (Shi, Definition 4.3.4).

        a_N(t, T) = surface(T, N) + K (x + B y),   K = exp(-reversion (T - t))
        dx = (y - reversion x) dt + volatility dW,   B = (1 - K) / reversion
        dy = (volatility^2 - 2 reversion y) dt

    The state (x, y) is 0 today and after each default. Default times keep the surface's law.

    The rate is Gaussian. Where it is negative a path has no default, and if that floor adds over 1%
    to the expected number of defaults, the simulation fails. Values after a path's end use the
    formula with no floor.

    Attributes:
        surface: Today's surface.
        volatility: That of the next default's rate, in defaults a year: it is not relative.
        reversion: The speed at which a shock fades with maturity.
    """

    surface: AbstractSurface
    volatility: Float[Array, ""] = parameter("non-negative", switch=True)
    reversion: Float[Array, ""] = parameter("non-negative", switch=True)

    def __init__(self, surface: AbstractSurface, volatility: Numbers, reversion: Numbers) -> None:
        checked_type(surface, AbstractSurface, "a local-intensity surface")
        self.surface = surface
        set_scalars(self, volatility=volatility, reversion=reversion)

    def initial_state(self) -> Float[Array, " 2"]:
        return jnp.zeros(2)

    def motion(self, time: Array, defaults: Array, state: Array) -> Motion:
        x, y = state
        drift = jnp.stack([y - self.reversion * x, self.volatility**2 - 2 * self.reversion * y])
        return drift, self.volatility * jnp.array([[1.0], [0.0]])

    def chain_from(self, time: Array, defaults: Array, state: Array) -> AbstractSurface:
        return _Shifted(self.pool, self.surface, self.reversion, time, defaults, state)

    def paths(self, key: PRNGKeyArray, times: Times, count: int, step: Scalar) -> Paths:
        today, breaks = (jnp.zeros(()),) * 4, self.surface.breaks()
        (x, y, hazard, floored), tally = stepped(
            _step, self, breaks, today, key, times, count, step
        )
        sound = floored.sum(axis=1) <= _MOST_FLOORED * hazard.sum(axis=1)
        valid = jnp.where(sound, 1.0, jnp.nan)[:, None]
        state = jnp.stack([x, y], axis=1)
        return assemble(self.pool, times, tally.defaults, valid * tally.likelihood, state=state)


@final
class _Shifted(AbstractMagnusSurface):
    """The surface as it is seen from one state."""

    pool: Pool
    base: AbstractSurface
    reversion: Float[Array, ""]
    since: Float[Array, ""]
    defaults: Int[Array, ""]
    state: Float[Array, " 2"]

    def breaks(self) -> Float[Array, " break"]:
        return self.base.breaks()

    def longest_step(self) -> Float[Array, ""]:
        return 0.26 / jnp.maximum(self.reversion, 1.0)  # one step for a quarter's coupon

    def intensity(self, time: Float[Array, ""]) -> Float[Array, " name"]:
        (x, y), ahead = self.state, time - self.since
        decay, span = _fading(self.reversion, jnp.where(ahead >= 0, ahead, 0.0))
        moved = jnp.arange(self.pool.names) == self.defaults
        return self.base.intensity(time) + jnp.where(moved, decay * (x + span * y), 0.0)


def _fading(reversion: Array, ahead: Array) -> tuple[Array, Array]:
    """K, and its integral B."""
    return jnp.exp(-reversion * ahead), ahead * exprel(-reversion * ahead)


def _step(
    model: IndividualSpread,
    key: PRNGKeyArray,
    state: Any,
    tally: Tally,
    start: Array,
    length: Array,
) -> tuple[Any, Tally]:
    """Half a step's shock, a step of defaults on the surface that results, and the other half.

    The chance of no default is exp(-B x - B^2 y / 2) times the surface's. A shock to x whose
    variance is added to y keeps its mean, so the length of the step does not bias the law.
    """
    x, y, hazard, floored = state
    shocks, draws = jax.random.split(key)
    shocks = model.volatility * root(length / 2) * jax.random.normal(shocks, (2, x.size))
    variance = model.volatility**2 * length / 2
    x, y = x + shocks[0], y + variance

    before, row = tally.defaults.astype(int), model.surface.leaving_rates(start + length / 2)
    decay, span = _fading(model.reversion, length)
    shift = exprel(-model.reversion * length) * (x + span * y / 2)
    rate = row[before] + jnp.where(before < model.pool.names, shift, 0.0)
    lift = jnp.where(rate < 0, -rate, 0.0)

    def rates(defaults: Array, args: Any) -> Array:
        row, before, first = args
        return jnp.where(defaults == before, first, row[defaults])

    tally = draw_defaults(rates, (row, before, rate + lift), draws, tally, length)
    kept = tally.defaults.astype(int) == before
    x, y = jnp.where(kept, decay * (x + span * y), 0.0), jnp.where(kept, decay**2 * y, 0.0)
    sums = lax.stop_gradient((hazard + (rate + lift) * length, floored + lift * length))
    return (x + shocks[1], y + variance, *sums), tally
