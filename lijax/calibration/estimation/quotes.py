"""From days of ordinary quotes to zero-coupon spreads."""

import warnings
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from lijax.calibration.calibrate import calibrate
from lijax.errors import InputError, LijaxWarning, SolveError
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.models.market.prices import zero_spreads
from lijax.numerics.checks import replaced
from lijax.pricing.by_count import flat_hazard
from lijax.products.quotes import Quote, Quotes


def day_spreads(
    quotes: Quotes,
    maturities: Sequence[float],
    strikes: np.ndarray,
    pool: Pool,
    curve: DiscountCurve,
) -> tuple[Float[np.ndarray, "maturity tranche"], bool]:
    """One day's zero-coupon spreads, and whether its quotes are consistent.

    A tranche is NaN unless both its edges are quoted at that maturity, since the surface would
    only be guessing.
    """
    edges = np.zeros((len(maturities), strikes.size), bool)
    edges[:, 0] = True
    for tranche in quotes.tranches:
        row = maturities.index(tranche.schedule.maturity)
        edges[row] |= np.isin(strikes, [float(tranche.attach), float(tranche.detach)])
    known = edges[:, :-1] & edges[:, 1:]
    spreads = np.full(known.shape, np.nan)
    if strikes.size == 2:
        for quote in quotes:
            row = maturities.index(quote.tranche.schedule.maturity)
            spreads[row] = _index_spread(quote, pool, replaced(curve, settlement=None))
    if strikes.size == 2 or not known.any():
        return spreads, True
    # The caller gives one warning for all days.
    with warnings.catch_warnings(action="ignore", category=LijaxWarning):
        fit = calibrate(pool, quotes, curve)
    if not fit.converged:
        raise SolveError(f"the fit to the quotes of {quotes.date} did not converge")
    return np.where(known, zero_spreads(fit.model, maturities, strikes), np.nan), fit.consistent


def _index_spread(quote: Quote, pool: Pool, curve: DiscountCurve) -> float:
    """The index's zero-coupon spread at the flat hazard that reprices the quote."""
    schedule = quote.tranche.schedule
    hazard = flat_hazard(quote, pool, curve)
    if np.isnan(hazard):
        raise InputError(f"no default rate gives the quote {quote} of {schedule.trade_date}")
    loss = (float(pool.recovery) - 1) * np.expm1(-hazard * schedule.maturity)
    return float(-np.log1p(-loss) / schedule.maturity)
