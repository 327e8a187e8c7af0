"""From days of ordinary quotes to zero-coupon spreads."""

import warnings
from collections.abc import Sequence

import jax
import numpy as np
import scipy
from jaxtyping import Float

from lijax.calibration.calibrate import calibrate
from lijax.errors import InputError, LijaxWarning, SolveError
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.models.market.prices import zero_spreads
from lijax.numerics.checks import replaced
from lijax.products.quotes import Quote, Quotes

_HIGHEST_HAZARD = 20.0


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
            spreads[row] = _index_spread(quote, float(pool.recovery), curve)
    if strikes.size == 2 or not known.any():
        return spreads, True
    # The caller gives one warning for all days.
    with warnings.catch_warnings(action="ignore", category=LijaxWarning):
        fit = calibrate(pool, quotes, curve)
    if not fit.converged:
        raise SolveError(f"the fit to the quotes of {quotes.date} did not converge")
    return np.where(known, zero_spreads(fit.model, maturities, strikes), np.nan), fit.consistent


def _index_spread(quote: Quote, recovery: float, curve: DiscountCurve) -> float:
    """At the flat hazard that reprices the quote. NumPy, as each day has a schedule of its own."""
    schedule, value = quote.tranche.schedule, float(quote.value)
    times, accruals = np.array(schedule.times), np.array(schedule.accruals)
    curve = replaced(jax.device_get(curve), settlement=None)
    discount, paid = curve.discount(times), curve.discount(schedule.payments)
    upfront, coupon = quote.upfront, value if quote.is_spread else float(quote.tranche.coupon)
    # Accrued that the buyer gets back is earned whether or not a name then defaults.
    accruals[0] -= schedule.accrued

    def excess(hazard: float) -> float:
        alive = np.exp(-hazard * times)
        protection = (recovery - 1) * (discount[:-1] + discount[1:]) / 2 @ np.diff(alive)
        annuity = accruals * paid @ (alive[:-1] + alive[1:]) / 2 - schedule.accrued * (1 - paid[0])
        return protection - coupon * annuity - upfront

    if excess(0.0) > 0 or excess(_HIGHEST_HAZARD) < 0:
        raise InputError(f"no default rate gives the quote {quote} of {schedule.trade_date}")
    hazard = np.asarray(scipy.optimize.brentq(excess, 0.0, _HIGHEST_HAZARD, xtol=1e-14))
    return float(-np.log1p((1 - recovery) * np.expm1(-hazard * times[-1])) / times[-1])
