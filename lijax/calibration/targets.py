"""Quotes as arrays, and a model's errors against them."""

from typing import Any, final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.models.base import AbstractModel
from lijax.numerics.checks import array, is_traced
from lijax.numerics.least_squares import Vector
from lijax.numerics.modules import FastModule
from lijax.numerics.programs import Program
from lijax.pricing.book import Book
from lijax.pricing.quoted import quoted_upfronts
from lijax.pricing.single_name import Terms, terms_of
from lijax.pricing.tranches import Tranches
from lijax.products.quotes import BASIS_POINT, TOLERANCE, Quotes
from lijax.products.tranche import Tranche

_TIGHTEST_HALF_SPREAD = 0.01 * BASIS_POINT
_EITHER_WAY = np.array([-TOLERANCE, TOLERANCE])


@final
class Targets(FastModule):
    """The quotes that a fit aims at, each in its own unit.

    Attributes:
        book: The quoted contracts.
        values: The mid quotes.
        low: The bid, or the mid less `TOLERANCE`.
        high: The ask, or the mid plus `TOLERANCE`.
        is_spread: Which quotes are par spreads.
        is_price: Which are prices; the rest are upfronts.
        conventional: The places of any quoted spreads, and their terms in the ISDA model.
        recovery: That at which they are converted, if their index has its own.
    """

    book: Any
    values: Float[Array, " quote"]
    low: Float[Array, " quote"]
    high: Float[Array, " quote"]
    is_spread: Bool[Array, " quote"]
    is_price: Bool[Array, " quote"]
    conventional: tuple[Int[Array, " quoted"], Terms] | None
    recovery: Float[Array, ""] | None

    def __init__(self, quotes: Quotes, pool: Pool | None = None) -> None:
        """Quotes on anything but tranches need the pool."""
        plain = pool is None or all(isinstance(each, Tranche) for each in quotes.tranches)
        self.book = (Tranches if plain else Book).of(quotes.tranches, pool)  # pyright: ignore[reportArgumentType]
        rows = [
            (q.value, *(q.value + _EITHER_WAY if q.bid is None else (q.bid, q.ask))) for q in quotes
        ]
        self.values, self.low, self.high = (jnp if is_traced(rows) else np).array(rows, float).T
        units = np.array([quote.unit for quote in quotes])
        self.is_spread, self.is_price = units == "spread", units == "price"
        places: Any = np.flatnonzero(units == "quoted")
        schedules = tuple(quotes[i].tranche.schedule for i in places)
        self.conventional = (places, terms_of(schedules)) if schedules else None
        own = quotes.conventional_recovery if schedules else None
        self.recovery = None if own is None else array("recovery", own)

    @property
    def weights(self) -> Float[Array, " quote"]:
        """What scales an error to a residual: 1 a basis point, or 1 a bid-ask spread."""
        width = self.high - self.low
        return 1 / width.clip(2 * _TIGHTEST_HALF_SPREAD)

    def excess(self, errors: Any) -> Vector:
        """How far each error puts the model outside the bid and ask; negative within them."""
        fitted = np.asarray(self.values + errors)
        return np.maximum(self.low - fitted, fitted - self.high)

    def quoted(self, protection: Any, annuity: Any, value: Any = None) -> Float[Array, " quote"]:
        """What the quotes would be with these legs, and with this value if they are not swaps."""
        xp = protection.__array_namespace__()
        upfront = protection - self.book.coupon * annuity if value is None else value
        points = xp.where(self.is_price, 1 - upfront, upfront)
        return xp.where(self.is_spread, protection / annuity, points)

    def errors(self, model: AbstractModel, curve: DiscountCurve) -> Float[Array, " quote"]:
        """Model less market."""
        return self.errors_of(self.book.legs(model, curve), model.pool.recovery, curve)

    def errors_of(self, legs: Any, recovery: Array, curve: DiscountCurve) -> Float[Array, " quote"]:
        """The errors of a model that has these legs."""
        quoted = self.quoted(*legs)
        if self.conventional is None:
            return quoted - self.values
        # A quoted spread's error is that of its upfront, over the upfront's slope in the spread.
        places, terms = self.conventional
        spreads, coupons = jnp.asarray(self.values)[places], jnp.asarray(self.book.coupon)[places]
        recovery = recovery if self.recovery is None else self.recovery
        upfronts, slopes = quoted_upfronts(spreads, coupons, recovery, terms, curve)
        errors = jnp.asarray(quoted - self.values)
        return errors.at[places].set((quoted[places] - upfronts) / slopes)


compiled_errors = Program(Targets.errors)
