"""Pedersen's formulas, for many options at once. The last axis of every array is the option."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from lijax.market.curve import DiscountCurve
from lijax.numerics.roots import newton, rising_root
from lijax.pricing.black import black
from lijax.pricing.single_name import Terms, flat_hazards

ByOption = Float[Array, " option"]

# The annuity times (spread + _SCALE) is nearly flat in spread / (spread + _SCALE), so a polynomial
# in that, through Chebyshev's points, has it to 1e-9 for every spread up to the widest.
_TERMS, _SCALE, _WIDEST = 18, 0.4, 3.0
_REACH = _WIDEST / (_WIDEST + _SCALE)
_ANGLES = np.pi * (np.arange(_TERMS) + 0.5) / _TERMS
_SPREADS = _SCALE / (2 / _REACH / (1 + np.cos(_ANGLES)) - 1)
_TO_SERIES = np.linalg.inv(np.vander(np.cos(_ANGLES), increasing=True))
# The trapezoid rule over the whole normal law, and Gauss and Legendre's on one side of the strike.
_NORMALS = np.linspace(-7.0, 8.5, 48)[:, None]
_CHANCES = np.exp(-(_NORMALS[:, 0] ** 2) / 2) / np.exp(-(_NORMALS**2) / 2).sum()
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(28)
_HIGHEST_VOLATILITY = 20.0


def annuity_series(
    terms: Terms, recovery: Float[Array, ""], curve: DiscountCurve
) -> Float[Array, "term schedule"]:
    """For each forward-starting schedule, the ISDA annuity at its start as a function of spread."""

    def one(terms: Terms) -> Array:
        hazards, annuities = flat_hazards(jnp.asarray(_SPREADS), recovery, terms, curve)
        at_start = annuities * jnp.exp(hazards * terms.edges[0])
        series = jnp.dot(_TO_SERIES, at_start * (_SPREADS + _SCALE))
        return series / curve.discount(terms.payments[0])

    return jax.vmap(one, out_axes=1)(terms)


@jax.custom_jvp
@jax.jit
def _polynomial(series: Float[Array, "term *point"], x: Float[Array, "*point"]) -> Array:
    total = series[-1]
    for k in reversed(range(len(series) - 1)):
        total = series[k] + x * total
    return total


# Another polynomial is far quicker to compile than the derivative of each of Horner's steps.
_polynomial.defjvps(
    lambda change, _, series, x: _polynomial.fun(change, x),
    lambda change, _, series, x: (
        change
        * _polynomial(series[1:] * np.arange(1.0, len(series)).reshape(-1, *(1,) * x.ndim), x)
    ),
)


class Upfronts(NamedTuple):
    """The upfront of a quoted spread at each option's expiry, and its inverse."""

    series: Float[Array, "term option"]
    coupon: ByOption

    def at(self, spreads: Float[Array, "*node option"]) -> Float[Array, "*node option"]:
        """(spread - coupon) times the annuity."""
        series, coupon = (x.reshape(x.shape[:-1] + (1,) * (spreads.ndim - 1) + (-1,)) for x in self)
        spreads = jnp.minimum(spreads, _WIDEST)
        inverse = 1 / (spreads + _SCALE)
        place = 2 / _REACH * spreads * inverse - 1
        return (spreads - coupon) * inverse * _polynomial(series, place)

    def spread_of(self, upfronts: ByOption) -> ByOption:
        """The quoted spread that has each upfront; 0 for one that is lower than any spread's."""
        return rising_root(lambda s: self.at(s) - upfronts, jnp.zeros(upfronts.shape), _WIDEST)


class Struck(NamedTuple):
    """Options as the formulas see them, per unit of remaining notional.

    Attributes:
        upfronts: The upfront of each spread.
        forward: The expected upfront at expiry, with front-end protection from today.
        exercise: The exercise amount, less any losses since the trade.
        sign: 1 for a payer, and -1 for a receiver.
        expiry: In years.
        discount: Today's value of 1 at the settlement of exercise.
    """

    upfronts: Upfronts
    forward: ByOption
    exercise: ByOption
    sign: ByOption
    expiry: ByOption
    discount: ByOption

    def premiums(self, volatility: ByOption) -> ByOption:
        """Today's values."""
        return self.discount * (self._time_values(volatility) + self._intrinsic())

    def premiums_on_price(self, volatility: ByOption) -> ByOption:
        """Today's values by Black's formula on the forward price, on which a payer is a put."""
        prices, deviation = (
            (1 - self.forward, 1 - self.exercise),
            volatility * jnp.sqrt(self.expiry),
        )
        return self.discount * black(*prices, -self.sign, deviation)

    def volatilities(self, premiums: ByOption) -> ByOption:
        """The volatilities that give the premiums; NaN where none does, or where all nearly do."""
        wanted = premiums / self.discount - self._intrinsic()
        usable = (wanted > 1e-11) & (self.expiry > 0)

        def miss(logs: Array) -> Array:
            ratio = (self._time_values(jnp.exp(logs)) + 1e-100) / jnp.where(usable, wanted, 1.0)
            return jnp.where(usable, jnp.log(ratio), logs)

        def step(function: Any, logs: Array) -> tuple[Array, Array]:
            value, slope = jax.jvp(function, (logs,), (jnp.ones_like(logs),))
            move = jnp.clip(jnp.where(slope > 1e-6, -value / slope, -jnp.sign(value)), -0.7, 0.7)
            moved = jnp.clip(logs + move, -9.0, np.log(_HIGHEST_VOLATILITY))
            return moved, (jnp.abs(moved - logs) > 1e-6).any()

        guess = jnp.full(wanted.shape, -0.5)
        logs = newton(miss, guess, step, lambda linear, y: y / linear(jnp.ones_like(y)))
        return jnp.where(usable & (jnp.abs(miss(logs)) < 1e-7), jnp.exp(logs), jnp.nan)

    def _intrinsic(self) -> ByOption:
        is_payer_out = self.exercise >= self.forward
        return jnp.where(
            is_payer_out == (self.sign > 0), 0.0, self.sign * (self.forward - self.exercise)
        )

    def _time_values(self, volatility: ByOption) -> ByOption:
        """Those of the options on the side that is out of the money, so that parity is exact."""
        deviation, at = jnp.sqrt(volatility**2 * self.expiry + 1e-18), self.upfronts.at
        growth = jnp.exp(deviation[None] * _NORMALS)

        def excess(medians: Array) -> Array:
            return _CHANCES @ at(medians[None] * growth) - self.forward

        mean = self.upfronts.spread_of(lax.stop_gradient(self.forward))
        medians = rising_root(excess, mean * jnp.exp(-(deviation**2) / 2), _WIDEST)
        strikes = jnp.maximum(self.upfronts.spread_of(self.exercise), 1e-12)
        side = jnp.where(self.exercise >= self.forward, 1.0, -1.0)
        # In normal deviations on the option's own side: from the strike to where nothing is left.
        first = jnp.clip(side * jnp.log(strikes / medians) / deviation, -8.0, 30.0)
        half = (jnp.sqrt(first**2 + 45.0) + jnp.minimum(deviation, 2.0) - first) / 2
        normals = first[None] + half[None] * (1 + _NODES[:, None])
        spreads = medians[None] * jnp.exp((side * deviation)[None] * normals)
        payoffs = (at(spreads) - self.exercise[None]) * jnp.exp(-(normals**2) / 2)
        values = side * half * (_WEIGHTS @ payoffs) / np.sqrt(2 * np.pi)
        # A strike beyond every spread's upfront is never worth exercising.
        values = jnp.where(values > 0, values, 0.0)
        return values * jnp.where(jnp.abs(excess(medians)) < 1e-9, 1.0, jnp.nan)
