"""Hedge ratios by the market's convention: a Gaussian copula whose base correlations are held."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy

from lijax.calibration.fit import Fit
from lijax.calibration.skew import BaseLegs, Skew
from lijax.errors import MissingCapability, listing
from lijax.market.pool import Pool
from lijax.market.schedule import Schedule
from lijax.models.capabilities import IndexOnly
from lijax.models.copula.base_correlation import BaseCorrelation
from lijax.numerics.least_squares import Vector
from lijax.pricing.by_count import CountBook, par_spreads
from lijax.pricing.quoted import as_upfronts
from lijax.products.quotes import Quote
from lijax.products.tranche import AbstractContract, Tranche, remaining_width

# The legs are smooth splines, so a central difference of this relative size is good to 8 digits.
_STEP = 1e-4
_LARGEST_HAZARD = 50.0


class MarketGreeks(NamedTuple):
    """For each contract, per unit of its original notional; NaN where `reason` applies.

    Attributes:
        delta: The hedge ratio in the index on the contract's schedule.
        correlation: The derivative of the value as all base correlations rise together.
        reason: Why some are not given, if so.
    """

    delta: Vector
    correlation: Vector
    reason: str | None


def is_convention(fit: Fit) -> bool:
    """Whether the fitted model is itself the market's convention."""
    return isinstance(fit.model, BaseCorrelation) or fit.model.can(IndexOnly)


def market_greeks(
    fit: Fit, contracts: Sequence[AbstractContract], coupons: Vector, growth: Any = 1.0
) -> MarketGreeks:
    """The hedge ratios in an index that pays `coupons`, and the sensitivities to correlation.

    Each maturity has one flat hazard, that of its index. The correlations reprice the quotes, and
    the model's own prices fill any gaps between quoted tranches. The Greeks are taken with each
    contract's hazard multiplied by its `growth`.
    """
    if fit.children:
        raise MissingCapability("a bespoke has no base correlations of its own")
    plain = np.array([isinstance(contract, Tranche) for contract in contracts])
    tranches = [contract for contract in contracts if isinstance(contract, Tranche)]
    figures, skew = np.full((2, len(contracts)), np.nan), Skew()
    if not tranches:
        return MarketGreeks(figures[0], figures[1], _reason(skew, plain, figures[0]))
    slices = _slices(fit)
    schedules = list(dict.fromkeys(t.schedule for t in (*slices, *tranches)))
    indices = [Tranche.index(schedule) for schedule in schedules]
    marks, pool = _marks(fit, [*indices, *slices]), _flat_pool(fit)
    grid = CountBook(indices, fit.curve)
    hazards = [_hazard(pool, grid, row, marks[row]) for row in range(len(schedules))]

    def legs_at(row: int, hazard: float) -> BaseLegs:
        return BaseLegs(pool, grid.weights[:, :, row], -np.expm1(-hazard * grid.times))

    for row, schedule in enumerate(schedules):
        if own := [q for q in marks[len(indices) :] if q.tranche.schedule == schedule]:
            skew.add(legs_at(row, hazards[row]), own)
    skew.borrow()
    book, found = CountBook(tranches, fit.curve), np.empty((2, len(tranches)))
    growth = np.broadcast_to(growth, plain.shape)[plain]
    for row, first in enumerate(np.unique(book.rows, return_index=True)[1]):
        schedule, own = tranches[first].schedule, book.rows == row
        hazard = hazards[schedules.index(schedule)] * growth[first]
        terms = (hazard, schedule.maturity, coupons[plain][own])
        found[:, own] = _greeks(pool, skew, book, row, *terms)
    figures[:, plain] = found
    return MarketGreeks(figures[0], figures[1], _reason(skew, plain, figures[0]))


def _greeks(
    pool: Pool, skew: Skew, book: CountBook, row: int, hazard: float, maturity: float, coupons: Any
) -> tuple[Vector, Vector]:
    """The delta and the correlation's derivative, for the tranches on one schedule."""
    own = book.rows == row
    attach, detach, weights = book.attach[own], book.detach[own], book.weights[:, :, row]

    def base(scale: float) -> tuple[BaseLegs, Vector]:
        """The base tranches at a multiple of the hazard, and the values of the hedges."""
        defaulted = -np.expm1(-scale * hazard * book.times)
        protection, annuity = _index_legs(pool, weights, defaulted)
        return BaseLegs(pool, weights, defaulted), protection - coupons * annuity

    def values(legs: BaseLegs, shift: float) -> Vector:
        protection, annuity = skew.legs(legs, maturity, attach, detach, shift)
        return (protection - book.coupon[own] * annuity) / (detach - attach)

    down, today, up = map(base, (1 - _STEP, 1.0, 1 + _STEP))
    trade, index = values(up[0], 0.0) - values(down[0], 0.0), up[1] - down[1]
    slope = (values(today[0], _STEP) - values(today[0], -_STEP)) / (2 * _STEP)
    # Above a strike that has no correlation, only the whole pool's value is known.
    limit = min((float(q.tranche.attach) for q in skew.unmatched), default=1.0) * bool(skew.curves)
    inner = np.where(detach < 1, detach, attach)
    return np.where(inner <= limit, (trade / index, slope * (inner > 0)), np.nan)  # pyright: ignore[reportReturnType]


def _reason(skew: Skew, plain: Any, deltas: Vector) -> str | None:
    reasons = ["the market's convention covers only tranches and indices"] * (not plain.all())
    if np.isnan(deltas[plain]).any():
        lacking = f"no base correlation reprices {listing(skew.unmatched)}"
        reasons.append(lacking if skew.unmatched else "no tranche is quoted")
    return "; ".join(reasons) or None


def _slices(fit: Fit) -> list[Tranche]:
    """At each maturity, the adjoining tranches between all the strikes that are quoted."""
    strikes: dict[Schedule, set[float]] = {}
    for tranche in fit.quotes.tranches:
        if isinstance(tranche, Tranche) and not tranche.is_index:
            own = strikes.setdefault(tranche.schedule, {0.0})
            own |= {float(tranche.attach), float(tranche.detach)}
    return [
        Tranche(low, high, schedule)
        for schedule, own in strikes.items()
        for low, high in pairwise(sorted(own - {1.0}))
        if remaining_width(low, high, fit.model.pool) > 1e-9
    ]


def _marks(fit: Fit, tranches: list[Tranche]) -> list[Quote]:
    """Each tranche's quote if it has one, and otherwise the model's par spread."""

    def key(tranche: Any) -> Any:
        return type(tranche), tranche.schedule, float(tranche.attach), float(tranche.detach)

    model, pool = fit.model, fit.model.pool
    quoted = {key(q.tranche): q for q in as_upfronts(fit.quotes, pool, fit.curve)}
    if all(key(tranche) in quoted for tranche in tranches):
        return [quoted[key(tranche)] for tranche in tranches]
    pairs = zip(tranches, par_spreads(model, tranches, fit.curve).clip(0), strict=True)
    return [quoted.get(key(tranche)) or Quote(tranche, spread) for tranche, spread in pairs]


def _flat_pool(fit: Fit) -> Pool:
    """The fit's pool with one recovery, as the convention has it."""
    pool = fit.model.pool
    past = {"defaults": pool.defaults, "realised_loss": pool.realised_loss}
    return jax.device_get(Pool(pool.names, fit.model.mean_recovery(), **past))


def _index_legs(pool: Pool, weights: Any, defaulted: Vector) -> tuple[float, float]:
    """The index's protection and annuity, per unit of its remaining notional."""
    return (1 - pool.recovery) * weights[0] @ defaulted, weights[1] @ (1 - defaulted)


def _hazard(pool: Pool, grid: CountBook, row: int, quote: Quote) -> float:
    coupon = quote.value if quote.unit == "spread" else quote.tranche.coupon

    def miss(hazard: float) -> float:
        legs = _index_legs(pool, grid.weights[:, :, row], -np.expm1(-hazard * grid.times))
        return float(legs[0] - coupon * legs[1] - quote.upfront)

    if not miss(0.0) < 0 < miss(_LARGEST_HAZARD):
        raise MissingCapability(f"no flat hazard reprices the index {quote}")
    return scipy.optimize.brentq(miss, 0.0, _LARGEST_HAZARD, xtol=1e-15)  # pyright: ignore[reportReturnType]
