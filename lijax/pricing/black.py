"""Black's formula, and the volatilities that it implies."""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from lijax.errors import InputError
from lijax.numerics.roots import newton
from lijax.pricing.legs import stacked
from lijax.pricing.valuation import Valuation
from lijax.products.dynamic import TrancheOption


def implied_volatility(
    valuation: Valuation, options: TrancheOption | Iterable[TrancheOption]
) -> Float[Array, "*contract"]:
    """The volatility of the forward spread at which Black's formula gives each option's value.

        value = annuity * Black(par_spread, coupon, volatility * sqrt(expiry))

    The forward includes any front-end protection. The result is NaN where no volatility gives the
    value, as when a tranche may be wiped out and the option is worth more than the formula allows.

    Args:
        valuation: What `price` gave for the options.
        options: One `TrancheOption`, or several.

    Returns:
        The volatilities, as decimals. For an `IndexOption`, use `index_volatility`.
    """
    book = list(options) if isinstance(options, Iterable) else [options]
    if not book or not all(isinstance(option, TrancheOption) for option in book):
        raise InputError("only a TrancheOption has a Black volatility; see index_volatility")
    if jnp.size(valuation.value) != len(book):
        raise InputError(f"the valuation is not that of these {len(book)} options")
    signs = np.array([1.0 if option.payer else -1.0 for option in book])
    expiries = np.array([option.schedule.start for option in book])
    strikes = stacked([option.coupon for option in book])
    premium = jnp.ravel(valuation.value / valuation.annuity)
    forward = jnp.ravel(valuation.par_spread)
    found = black_volatility(premium, forward, strikes, signs, expiries)
    return found.reshape(jnp.shape(valuation.value))


def black(forward: Array, strike: Array, sign: Array, deviation: Array) -> Array:
    """An undiscounted call (sign 1) or put (sign -1), given the deviation of the forward's log."""
    d = jnp.log(forward / strike) / deviation + deviation / 2
    return sign * (forward * ndtr(sign * d) - strike * ndtr(sign * (d - deviation)))


@jax.jit
@jax.vmap
def black_volatility(
    premium: Array, forward: Array, strike: Array, sign: Array, expiry: Array
) -> Array:
    """The volatility at which `black` gives each premium; NaN where there is none."""

    def miss(deviation: Array) -> Array:
        return black(forward, strike, sign, deviation) - premium

    def step(function: Any, deviation: Array) -> tuple[Array, Array]:
        value, slope = jax.jvp(function, (deviation,), (jnp.ones(()),))
        moved = jnp.clip(deviation - value / (slope + 1e-300), deviation / 2, 2 * deviation)
        return moved, abs(moved - deviation) > 1e-10 * deviation

    # From the formula's point of inflection, Newton's steps approach the root from one side.
    guess = jnp.sqrt(2 * abs(jnp.log(forward / strike))) + 1e-3
    deviation = newton(miss, guess, step, lambda linear, y: y / linear(jnp.ones(())))
    found = (miss(jnp.array(1e-8)) < 0) & (miss(jnp.array(20.0)) > 0) & (expiry > 0)
    found &= abs(miss(deviation)) <= 1e-8 * premium + 1e-16
    return jnp.where(found, deviation / jnp.sqrt(expiry), jnp.nan)
