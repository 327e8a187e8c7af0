"""Discount curves."""

from typing import final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.numerics.checks import (
    NON_NEGATIVE,
    POSITIVE,
    Numbers,
    array,
    checked,
    increasing,
    namespace,
    sized,
)
from lijax.numerics.sweep import piece_of
from lijax.registry import register


@final
@register("discount-curve")
class DiscountCurve(eqx.Module):
    """Continuously compounded zero rates at increasing times, in years.

    Forward rates are constant between the times (discount factors are log-linear), and the last
    forward rate runs on. With a `settlement` time, values are as of then and not of today, as an
    upfront that is paid three days after the trade is.
    """

    times: Float[Array, " pillar"]
    rates: Float[Array, " pillar"]
    settlement: Float[Array, ""] | None

    def __init__(
        self, times: Numbers, rates: Numbers, *, settlement: Numbers | None = None
    ) -> None:
        self.settlement = (
            None if settlement is None else array("settlement", settlement, NON_NEGATIVE, ndim=0)
        )
        self.times = increasing("times", times)
        self.rates = sized("rates", rates, self.times.shape, "one a time")

    @classmethod
    def flat(cls, rate: Numbers) -> "DiscountCurve":
        """One continuously compounded rate at every maturity."""
        return cls([1.0], checked("rate", rate, ndim=0)[None])

    @classmethod
    def from_factors(cls, times: Numbers, factors: Numbers) -> "DiscountCurve":
        """The curve through the given discount factors."""
        times = increasing("times", times)
        factors = sized("factors", factors, times.shape, "one a time", POSITIVE)
        return cls(times, -jnp.log(factors) / times)

    def discount(self, times: Numbers) -> Float[Array, "*time"]:
        """The value of 1 paid at each time: today's, or that at settlement."""
        today = self._from_today(times)
        return today if self.settlement is None else today / self._from_today(self.settlement)

    def _from_today(self, times: Numbers) -> Float[Array, "*time"]:
        xp = namespace(self, times)
        times, zero = xp.asarray(times, dtype=float), np.zeros(1)
        knots = xp.concatenate([zero, self.times])
        exponents = xp.concatenate([zero, self.rates * self.times])
        piece = piece_of(self.times, times)
        forward = (xp.diff(exponents) / xp.diff(knots))[piece]
        return xp.exp(-exponents[piece] - forward * (times - knots[piece]))
