"""The bootstrap of base correlations, and quick legs for names that are alike."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

import jax
import numpy as np
import scipy
from jaxtyping import Float

from lijax.market.pool import Pool
from lijax.models.copula.alike import ANGLES, tabulated_laws
from lijax.models.copula.base import HIGHEST_CORRELATION
from lijax.pricing.tranches import amounts_by_count
from lijax.products.quotes import Quote
from lijax.products.tranche import remaining_width

# Something at the attachment of each tranche, and then at its detachment.
AtStrikes = Float[np.ndarray, "2 *tranche"]
# From strikes and their base correlations to protection and annuity, per unit of the pool.
Legs = Callable[[AtStrikes, AtStrikes], Float[np.ndarray, "2 *tranche"]]
# A mezzanine value rises and then falls, so roots are bracketed on a grid.
_GRID = np.append(np.arange(20) / 20, [0.98, HIGHEST_CORRELATION])


class Skew:
    """Base correlations that are linear between strikes and between maturities, and flat beyond.

    Attributes:
        curves: For each maturity, the correlation at each strike that has one.
        unmatched: The quotes that no correlation reprices.
    """

    def __init__(self) -> None:
        self.curves: dict[float, dict[float, float]] = {}
        self.unmatched: list[Quote] = []

    def bootstrap(self, quotes: Iterable[Quote], legs: Legs, pool: Pool) -> None:
        """Adds one maturity's tranches. The top one gives its attachment's correlation."""
        found: dict[float, float] = {}
        for quote in sorted(quotes, key=lambda quote: float(quote.tranche.detach)):
            attach, detach = strikes = strikes_of(quote.tranche)
            new = detach if detach < 1 else attach
            if new <= max(found, default=0.0):
                continue
            correlation = repricing(quote, legs, pool, lambda x: _linear(strikes, found | {new: x}))  # noqa: B023
            if np.isnan(correlation):
                self.unmatched.append(quote)
            else:
                found[new] = correlation
                self.curves[quote.tranche.schedule.maturity] = found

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

    def at(self, maturity: float, strikes: AtStrikes) -> AtStrikes:
        """The correlations at one maturity; 0 if there are no curves."""
        maturities, correlations = sorted(self.curves), np.zeros(strikes.shape)
        for own, row in zip(maturities, np.eye(len(maturities)), strict=True):
            weight = np.interp(maturity, maturities, row)
            correlations += weight * _linear(strikes, self.curves[own])
        return correlations


class TabulatedLegs:
    """The `Legs` on one schedule of a pool whose names are alike, from a spline in correlation.

    Args:
        pool: The names.
        weights: What a unit of loss, and of outstanding notional, is worth on each date.
        defaulted: Each surviving name's chance of default by each date.
        change: If given, the legs are replaced by their derivative as `defaulted` moves by this.
    """

    def __init__(
        self,
        pool: Pool,
        weights: Float[np.ndarray, "2 time"],
        defaulted: Float[np.ndarray, " time"],
        change: Float[np.ndarray, " time"] | None = None,
    ) -> None:
        self._pool, used = jax.device_get(pool), weights.any(axis=0)
        laws = tabulated_laws(pool.survivors, defaulted[used], change is not None)
        table = (weights if change is None else weights * change)[:, used] @ laws
        # The laws are even in the angle, so they are flat at 0.
        ends: Any = (1, np.zeros(table.shape[1:])), "not-a-knot"
        self._spline = scipy.interpolate.CubicSpline(ANGLES, table, bc_type=ends)

    def __call__(
        self, strikes: AtStrikes, correlations: AtStrikes, derivative: bool = False
    ) -> Any:
        """The legs, or their derivative as all the correlations rise together."""
        angles = np.arcsin(np.sqrt(np.clip(correlations, 1e-16, HIGHEST_CORRELATION))).ravel()
        amounts = np.array(amounts_by_count(self._pool, np.zeros(strikes.size), strikes.ravel()))
        table = self._spline(angles, int(derivative))
        base = np.einsum("slk,lks->ls", table, amounts[:, self._pool.defaults :])
        base = (base / np.sin(2 * angles) if derivative else base).reshape(2, *strikes.shape)
        return base[:, 1] - base[:, 0]


def repricing(quote: Quote, legs: Legs, pool: Pool, trial: Callable[[float], AtStrikes]) -> float:
    """The lowest x whose correlations `trial(x)` reprice the quote; NaN if there is none."""
    attach, detach = strikes = strikes_of(quote.tranche)
    upfront = quote.upfront * remaining_width(attach, detach, pool)
    return lowest_root(lambda x: legs(strikes, trial(x)) @ [1, -quote.running] - upfront)


def lowest_root(function: Callable[[float], Any]) -> float:
    """The lowest correlation at which the function is zero; NaN if there is none."""
    previous = function(0.0)
    for low, high in pairwise(_GRID):
        if previous * (previous := function(high)) <= 0:
            return scipy.optimize.brentq(function, low, high, xtol=1e-13)  # pyright: ignore[reportReturnType]
    return np.nan


def strikes_of(tranche: Any) -> AtStrikes:
    """A tranche's attachment and detachment."""
    return np.array([tranche.attach, tranche.detach])


def _linear(strikes: AtStrikes, known: dict[float, float]) -> AtStrikes:
    return np.interp(strikes, [*known], [*known.values()])
