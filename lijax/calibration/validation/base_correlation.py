"""What base correlation makes of tranches that are not quoted, as a yardstick for a fit."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from lijax.calibration.correlation import base_legs
from lijax.calibration.fit import Fit
from lijax.market.pool import Pool
from lijax.models.copula.gaussian import GaussianCopula
from lijax.models.kolmogorov import default_distribution
from lijax.numerics.least_squares import Vector
from lijax.pricing.tranches import Tranches
from lijax.products.quotes import Quote
from lijax.products.tranche import Tranche

# Legs are smooth in the angle whose squared sine is the correlation.
_ANGLES = np.linspace(0.0, np.arcsin(np.sqrt(0.99)), 25)
_CORRELATIONS = np.sin(_ANGLES) ** 2

# From a base tranche's maturity, strike and correlation to its two legs, per unit of the pool.
Legs = Callable[[float, float, float], Vector]


def base_correlation_spreads(
    pool: Pool, fit: Fit, tranches: Sequence[Tranche], left_out: Sequence[Tranche]
) -> Vector:
    """The par spreads of the tranches that were left out of a fit; NaN where there is none.

    The names are alike, on the fit's own curve of expected defaults, so that only the treatment of
    correlation differs. Each maturity is bootstrapped at correlations that are constant in time.
    They are linear between strikes and between maturities, and flat beyond.
    """
    legs, curves = _tabulated(pool, fit, tranches), {}
    for maturity in sorted({tranche.schedule.maturity for tranche in fit.quotes.tranches}):
        own = [q for q in fit.quotes if q.tranche.schedule.maturity == maturity]
        if found := _bootstrapped(legs, pool, [q for q in own if not q.tranche.is_index]):
            curves[maturity] = found

    def spread(tranche: Tranche) -> float:
        def correlation(strike: float) -> float:
            each = [_at(strike, found) for found in curves.values()]
            return float(np.interp(tranche.schedule.maturity, [*curves], each))

        protection, annuity = _tranche_legs(legs, tranche, correlation)
        return protection / annuity

    return np.array([spread(t) if curves and not t.is_index else np.nan for t in left_out])


def _tabulated(pool: Pool, fit: Fit, tranches: Sequence[Tranche]) -> Legs:
    bases = {
        (t.schedule.maturity, float(strike)): Tranche(0.0, strike, t.schedule)
        for t in tranches
        for strike in (t.attach, t.detach)
        if strike > 0
    }
    book, model = Tranches.of([*bases.values()]), fit.model
    times = np.unique(np.asarray(book.periods.times))
    left = np.asarray(default_distribution(model, times)) @ np.arange(pool.names, -1, -1)  # pyright: ignore[reportArgumentType]
    hazards = (-np.diff(np.log(left.clip(1e-200))) / np.diff(times)).clip(0)
    copula = GaussianCopula(pool, hazards, 0.0, times=times[1:])
    table = CubicSpline(_ANGLES, [base_legs(copula, x, book, fit.curve) for x in _CORRELATIONS])
    places = {key: place for place, key in enumerate(bases)}

    def legs(maturity: float, strike: float, correlation: float) -> Vector:
        angle = np.arcsin(np.sqrt(np.clip(correlation, 0.0, _CORRELATIONS[-1])))
        return table(angle)[places[maturity, strike]] if strike > 0 else np.zeros(2)

    return legs


def _bootstrapped(legs: Legs, pool: Pool, quotes: list[Quote]) -> dict[float, float]:
    """Each detachment's correlation in turn. The top tranche gives its attachment's instead."""
    found: dict[float, float] = {}
    for quote in sorted(quotes, key=lambda quote: float(quote.tranche.detach)):
        tranche = quote.tranche
        strike = float(tranche.detach if tranche.detach < 1 else tranche.attach)
        if strike <= max(found, default=0.0):
            continue
        coupon = quote.value if quote.unit == "spread" else tranche.coupon
        paid = quote.upfront * float((tranche.detach - tranche.attach) * tranche.factor(pool))

        def miss(x: Any, terms: Any = (tranche, strike, coupon, paid)) -> float:
            tranche, strike, coupon, paid = terms
            both = _tranche_legs(legs, tranche, lambda k: _at(k, found | {strike: x}))
            return both[0] - coupon * both[1] - paid

        signs = np.sign([miss(x) for x in _CORRELATIONS])
        if (crossings := np.flatnonzero(signs[:-1] != signs[1:])).size:
            found[strike] = brentq(miss, *_CORRELATIONS[crossings[0] :][:2])  # pyright: ignore[reportArgumentType]
    return found


def _at(strike: float, found: dict[float, float]) -> float:
    return float(np.interp(strike, [*found], [*found.values()]))


def _tranche_legs(legs: Legs, tranche: Tranche, correlation: Callable[[float], float]) -> Vector:
    strikes = float(tranche.attach), float(tranche.detach)
    low, high = (legs(tranche.schedule.maturity, k, correlation(k)) for k in strikes)
    return high - low
