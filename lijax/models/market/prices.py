"""(T, x)-forward prices from any model, and what follows from them."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from lijax.models.base import AbstractModel, checked_model
from lijax.models.market.base import AbstractMarketModel, ForwardPaths
from lijax.models.paths import checked_key
from lijax.numerics.checks import (
    FRACTION,
    OUT_OF_RANGE,
    POSITIVE,
    Numbers,
    array,
    checked_span,
    checked_times,
    checked_type,
    increasing,
    solved,
    whole,
)
from lijax.numerics.sweep import in_any_order

# A loss that equals a level but for rounding has not passed it.
_ROUNDING = 1e-12


class Breaches(NamedTuple):
    """How far forward prices are from being a law of a rising loss; each is 0 if they are one."""

    in_level: Float[Array, "*batch"]  # the largest fall as the level rises
    in_maturity: Float[Array, "*batch"]  # the largest rise as the maturity does
    above_one: Float[Array, "*batch"]


def forward_prices(
    model: AbstractModel, maturities: Numbers, levels: Numbers
) -> Float[Array, "maturity level"]:
    """Gives the forward prices F(0, T, x) of the bonds that pay 1 at T if the loss is at most x.

    Args:
        model: Any model.
        maturities: Increasing maturities, in years from today.
        levels: Levels of loss x, as fractions of the pool.

    Returns:
        The chance that the loss is at most each level at each maturity, under that maturity's
        forward measure.
    """
    checked_model(model)
    levels = array("levels", levels, FRACTION, ndim=1)
    if isinstance(model, AbstractMarketModel):  # whose prices hold up to each level, not from it
        levels = jnp.maximum(levels - 2 * _ROUNDING, 0.0)
    return solved(_forward_prices(model, checked_times(maturities), levels), OUT_OF_RANGE)


def zero_spreads(
    model: AbstractModel, maturities: Numbers, strikes: Numbers
) -> Float[Array, "maturity tranche"]:
    """The zero-coupon spread of the tranche between each strike and the next (Gehmlich et al. 32).

    It is -log(the mean of F(0, T, x) over the tranche) / T, which is infinite if that is used up.

    Args:
        model: Any model.
        maturities: Increasing maturities, in years from today.
        strikes: Increasing strikes, as fractions of the pool.

    Returns:
        The spread for each maturity and tranche, as a decimal.
    """
    checked_model(model)
    maturities = array("maturities", maturities, POSITIVE, ndim=1)
    strikes = increasing("strikes", strikes, FRACTION)
    capped = solved(_capped_loss(model, maturities, strikes), OUT_OF_RANGE)
    loss = jnp.diff(capped) / jnp.diff(strikes)[None, :]
    return -jnp.log1p(-jnp.minimum(loss, 1.0)) / maturities[:, None]


def simulate_forward_prices(
    model: AbstractMarketModel,
    time: Numbers,
    maturities: Numbers,
    key: PRNGKeyArray,
    paths: int = 10_000,
    step: Numbers = 1 / 64,
) -> ForwardPaths:
    """Simulates a market model's forward prices F(time, T, x) at a later time.

    Args:
        model: A market model. The levels x are its own.
        time: When the prices are observed, in years from today.
        maturities: Increasing maturities, in years from today.
        key: The source of randomness, such as `jax.random.key(0)`.
        paths: How many paths to draw.
        step: The longest time step, in years.

    Returns:
        The prices and the pool's loss on each path.
    """
    checked_type(model, AbstractMarketModel, "a market model")
    time, maturities = checked_span(time, increasing("maturities", maturities))
    step, key = array("step", step, POSITIVE, ndim=0), checked_key(key)
    return solved(
        _evolve(model, key, time, maturities, whole("paths", paths, 1), step), OUT_OF_RANGE
    )


def check_forward_prices(prices: Numbers) -> Breaches:
    """Measures the arbitrage in prices whose last axes are increasing maturities and levels.

    A market model makes each price a martingale, but does not keep them in order.

    Args:
        prices: Forward prices F(T, x), indexed [..., maturity, level].

    Returns:
        The size of each kind of breach.
    """
    prices = array("prices", prices)

    def largest(values: Array) -> Array:
        return jnp.max(values, axis=(-2, -1), initial=0.0)

    return Breaches(
        largest(-jnp.diff(prices)), largest(jnp.diff(prices, axis=-2)), largest(prices - 1)
    )


@jax.jit
def _capped_loss(model: AbstractModel, times: Array, caps: Array) -> Array:
    return in_any_order(
        lambda times: model.capped(times, caps, jnp.zeros_like(caps))[0], 0.0, times
    )


@jax.jit
def _forward_prices(model: AbstractModel, times: Array, levels: Array) -> Array:
    capped = partial(_capped_loss, model, times)
    return 1 - jax.jvp(capped, (levels + _ROUNDING,), (jnp.ones_like(levels),))[1]


@partial(jax.jit, static_argnames="count")
def _evolve(
    model: AbstractMarketModel, key: Array, time: Array, maturities: Array, count: int, step: Array
) -> ForwardPaths:
    return model.evolve(key, time, maturities, count, step)
