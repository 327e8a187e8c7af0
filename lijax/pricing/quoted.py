"""Quoted spreads: the market's shorthand for an index's upfront, by the ISDA standard model."""

import datetime as dt
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.market.calendars import business_days_after
from lijax.market.curve import DiscountCurve
from lijax.market.dates import years_between
from lijax.market.indices import IndexName
from lijax.market.pool import Pool
from lijax.numerics.programs import Program
from lijax.pricing.single_name import SETTLEMENT_DAYS, Terms, flat_hazards, terms_of
from lijax.products.quotes import TOLERANCE, Quote, Quotes


@Program
def quoted_upfronts(
    spreads: Float[Array, " quote"],
    coupons: Float[Array, " quote"],
    recovery: Float[Array, ""],
    terms: Terms,
    curve: DiscountCurve,
) -> tuple[Float[Array, " quote"], Float[Array, " quote"]]:
    """The upfronts at settlement on these spreads' flat hazards, and their derivatives in them."""

    def upfront(spread: Array, coupon: Array, terms: Terms) -> Array:
        annuity = flat_hazards(spread[None], recovery, terms, curve)[1][0]
        return (spread - coupon) * annuity / curve.discount(terms.settlement)

    ones = jnp.ones_like(spreads)
    return jax.jvp(lambda moved: jax.vmap(upfront)(moved, coupons, terms), (spreads,), (ones,))


def settlement_date(quotes: Quotes, days: int | None = None) -> dt.date | None:
    """When upfronts are paid, if not at once: by default in three days if a spread is quoted."""
    if days is None and any(quote.unit == "quoted" for quote in quotes):
        days = SETTLEMENT_DAYS
    if not days or quotes.date is None:
        return None
    calendar = quotes.tranches[0].schedule.calendar or IndexName.of(quotes.index).currency()
    return business_days_after(quotes.date, days, calendar)


def with_settlement(quotes: Iterable[Quote], curve: DiscountCurve) -> tuple[Quotes, DiscountCurve]:
    """The quotes, and the curve as of their `settlement_date` unless it states a settlement."""
    quotes = Quotes(quotes)
    if curve.settlement is None and quotes.date and (paid := settlement_date(quotes)):
        curve = DiscountCurve(curve.times, curve.rates, settlement=years_between(quotes.date, paid))
    return quotes, curve


def settled_upfronts(
    quotes: Iterable[Quote], pool: Pool, curve: DiscountCurve
) -> tuple[Quotes, DiscountCurve]:
    """The quotes `as_upfronts` on their day of settlement, and the curve as of that day."""
    quotes, curve = with_settlement(quotes, curve)
    return as_upfronts(quotes, pool, curve), curve


def as_upfronts(quotes: Iterable[Quote], pool: Pool, curve: DiscountCurve) -> Quotes:
    """The quotes, with each quoted spread as its upfront.

    One with no bid and ask gets those of a spread 0.5 bp to either side, which is the room that it
    had. An index that is not a standard one is converted at the pool's recovery.
    """
    quotes = Quotes(quotes)
    recovery = np.asarray(quotes.conventional_recovery or pool.recovery)

    def converted(quote: Quote) -> Quote:
        sides = [max(float(quote.value) + x, 0.0) for x in (-TOLERANCE, TOLERANCE)]
        spreads = np.array([quote.value, *(sides if quote.bid is None else (quote.bid, quote.ask))])
        terms, coupons = terms_of((quote.tranche.schedule,) * 3), np.full(3, quote.tranche.coupon)
        mid, *sides = quoted_upfronts(spreads, coupons, recovery, terms, curve)[0].tolist()
        return Quote(quote.tranche, mid, "upfront", *sides)

    return quotes.with_rows(converted(q) if q.unit == "quoted" else q for q in quotes)
