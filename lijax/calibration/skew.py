"""Base correlations by strike and maturity, for names that are alike, on the host."""

from collections.abc import Iterable
from typing import Any

import jax
import numpy as np
import scipy
from jaxtyping import Float

from lijax.market.pool import Pool
from lijax.models.copula.alike import ANGLES, tabulated_laws
from lijax.numerics.least_squares import Vector
from lijax.pricing.by_count import slice_amounts
from lijax.products.quotes import Quote
from lijax.products.tranche import remaining_width

Legs = Float[np.ndarray, "2 slice"]
_CORRELATIONS = np.sin(ANGLES) ** 2


class BaseLegs:
    """The legs of slices of a pool on one schedule, at any correlations, per unit of the pool.

    Args:
        pool: The names.
        weights: What a unit of loss, and of outstanding notional, is worth on each date.
        defaulted: Each surviving name's chance of default by each date.
    """

    def __init__(
        self,
        pool: Pool,
        weights: Float[np.ndarray, "2 time"],
        defaulted: Float[np.ndarray, " time"],
    ) -> None:
        used = weights.any(axis=0)
        laws = tabulated_laws(pool.survivors, defaulted[used])
        self.pool = jax.device_get(pool)
        self._table = scipy.interpolate.CubicSpline(ANGLES, weights[:, used] @ laws)

    def up_to(self, strikes: Vector, correlations: Vector) -> Legs:
        """The legs of the tranches from 0 to each strike."""
        table = self._table(np.arcsin(np.sqrt(np.clip(correlations, 0.0, _CORRELATIONS[-1]))))
        return np.einsum("slk,lsk->ls", table, slice_amounts(self.pool, 0 * strikes, strikes))


class Skew:
    """Base correlations that are linear between strikes and between maturities, and flat beyond.

    Attributes:
        curves: For each maturity, the correlation at each strike that has one.
        unmatched: The quotes that no correlation reprices.
    """

    def __init__(self) -> None:
        self.curves: dict[float, dict[float, float]] = {}
        self.unmatched: list[Quote] = []

    def add(self, legs: BaseLegs, quotes: Iterable[Quote]) -> None:
        """Bootstraps one maturity's tranches. The top one gives its attachment's correlation."""
        found: dict[float, float] = {}
        for quote in sorted(quotes, key=lambda quote: float(quote.tranche.detach)):
            tranche = quote.tranche
            strike = float(tranche.detach if tranche.detach < 1 else tranche.attach)
            if strike <= max(found, default=0.0):
                continue
            signs = np.sign(_misses(_CORRELATIONS, legs, quote, found, strike))
            if not (crossings := np.flatnonzero(signs[:-1] != signs[1:])).size:
                self.unmatched.append(quote)
                continue
            found[strike] = scipy.optimize.brentq(  # pyright: ignore[reportArgumentType]
                lambda x, *terms: _misses(np.array([x]), *terms)[0],
                *_CORRELATIONS[crossings[0] :][:2],
                args=(legs, quote, found, strike),
            )
            self.curves[tranche.schedule.maturity] = found

    def borrow(self) -> None:
        """Where a quote is unmatched, takes the higher strikes from the nearest whole maturity."""
        broken = {quote.tranche.schedule.maturity for quote in self.unmatched}
        if not (whole := [maturity for maturity in self.curves if maturity not in broken]):
            return
        for maturity in broken:
            own = (q.tranche for q in self.unmatched if q.tranche.schedule.maturity == maturity)
            limit = min(float(tranche.attach) for tranche in own)
            nearest = self.curves[min(whole, key=lambda other: abs(other - maturity))]
            kept = {k: x for k, x in self.curves.get(maturity, {}).items() if k <= limit}
            self.curves[maturity] = kept | {k: x for k, x in nearest.items() if k > limit}
        self.unmatched = []

    def legs(
        self, legs: BaseLegs, maturity: float, attach: Vector, detach: Vector, shift: float = 0.0
    ) -> Legs:
        """The legs of tranches of one maturity, with every correlation raised by `shift`."""
        maturities = sorted(self.curves)
        shares = [np.interp(maturity, maturities, row) for row in np.eye(len(maturities))]
        strikes = np.concatenate([attach, detach])
        correlations = shift + sum(
            share * _at(strikes, self.curves[own])
            for share, own in zip(shares, maturities, strict=True)
        )
        low, high = np.split(legs.up_to(strikes, correlations + 0 * strikes), 2, axis=1)
        return high - low


def _at(strikes: Any, found: dict[float, float]) -> Vector:
    return np.interp(strikes, [*found], [*found.values()])


def _misses(
    trials: Vector, legs: BaseLegs, quote: Quote, found: dict[float, float], strike: float
) -> Vector:
    """The quoted tranche's value less its upfront, at each trial correlation of the new strike."""
    tranche = quote.tranche
    ends = np.array([tranche.attach, tranche.detach])
    correlations = np.ravel([_at(ends, found | {strike: x}) for x in trials])
    both = legs.up_to(np.tile(ends, trials.size), correlations)
    protection, annuity = both[:, 1::2] - both[:, ::2]
    coupon = quote.value if quote.unit == "spread" else tranche.coupon
    width = remaining_width(ends[0], ends[1], legs.pool)
    return protection - coupon * annuity - quote.upfront * width
