"""Black's formula for options on a spread."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from lijax.errors import InputError
from lijax.pricing.book import listed
from lijax.pricing.legs import stacked
from lijax.pricing.valuation import Valuation
from lijax.products.dynamic import TrancheOption


def implied_volatility(valuation: Valuation, options: Any) -> Float[Array, "*contract"]:
    """The volatility of the forward spread at which Black's formula gives each option's value.

        value = annuity * Black(par_spread, coupon, volatility * sqrt(expiry))

    The forward includes any front-end protection. The result is NaN where no volatility gives the
    value, as when a tranche may be wiped out and the option is worth more than the formula allows.

    Args:
        valuation: What `price` gave for the options.
        options: One `TrancheOption`, or several.
    """
    book: list[Any] = listed(options)
    if not all(isinstance(option, TrancheOption) for option in book):
        raise InputError("only a TrancheOption has an implied volatility")
    if jnp.size(valuation.value) != len(book):
        raise InputError(f"the valuation is not that of these {len(book)} options")
    signs = np.array([1.0 if option.payer else -1.0 for option in book])
    expiries = np.array([option.schedule.start for option in book])
    strikes = stacked([option.coupon for option in book])
    premium, forward = (
        jnp.ravel(valuation.value / valuation.annuity),
        jnp.ravel(valuation.par_spread),
    )
    return _implied(premium, forward, strikes, signs, expiries).reshape(jnp.shape(valuation.value))


@jax.jit
@jax.vmap
def _implied(premium: Array, forward: Array, strike: Array, sign: Array, expiry: Array) -> Array:
    def miss(deviation: Array) -> Array:
        d = jnp.log(forward / strike) / deviation + deviation / 2
        return sign * (forward * ndtr(sign * d) - strike * ndtr(sign * (d - deviation))) - premium

    def bisect(function: Any, _: Array) -> Array:
        def halve(_: Array, ends: Array) -> Array:
            middle = ends.mean()
            return jnp.where(function(middle) > 0, ends.at[1].set(middle), ends.at[0].set(middle))

        return lax.fori_loop(0, 60, halve, jnp.array([1e-8, 20.0])).mean()

    deviation = lax.custom_root(miss, jnp.ones(()), bisect, lambda slope, y: y / slope(1.0))
    found = (miss(jnp.array(1e-8)) < 0) & (miss(jnp.array(20.0)) > 0) & (expiry > 0)
    return jnp.where(found, deviation / jnp.sqrt(expiry), jnp.nan)
