"""Hedge ratios by the market's convention: a Gaussian copula whose base correlations are held."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np

from lijax.calibration.fit import Fit
from lijax.calibration.skew import Skew, TabulatedLegs
from lijax.errors import MissingCapability, listing
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.market.schedule import Schedule
from lijax.models.capabilities import IndexOnly
from lijax.models.copula.base_correlation import BaseCorrelation
from lijax.numerics.least_squares import Vector
from lijax.pricing.by_count import CountBook, flat_hazard, par_spreads
from lijax.pricing.quoted import as_upfronts
from lijax.products.quotes import Quote
from lijax.products.tranche import AbstractContract, Tranche, remaining_width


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
    the model's own prices stand for any unquoted tranches between them. The Greeks are taken with
    each contract's hazard multiplied by its `growth`.
    """
    if fit.children:
        raise MissingCapability("a bespoke has no base correlations of its own")
    groups: dict[tuple[Schedule, str], list[int]] = {}
    for place, contract in enumerate(contracts):
        if isinstance(contract, Tranche):
            groups.setdefault((contract.schedule, contract.premium), []).append(place)
    pool, growth = _flat_pool(fit), np.broadcast_to(growth, len(contracts))
    hazards, skew = _bootstrapped(fit, pool, [key[0] for key in groups]) if groups else ({}, Skew())
    figures = np.full((2, len(contracts)), np.nan)
    for (schedule, _), own in groups.items():
        tranches, hazard = [contracts[i] for i in own], hazards[schedule] * growth[own[0]]
        figures[:, own] = _greeks(tranches, coupons[own], pool, hazard, skew, fit.curve)
    covered, reasons = [place for own in groups.values() for place in own], []
    if len(covered) < len(contracts):
        reasons.append("the market's convention covers only tranches and indices")
    if np.isnan(figures[0, covered]).any():
        lacking = f"no base correlation reprices {listing(skew.unmatched)}"
        reasons.append(lacking if skew.unmatched else "no tranche is quoted")
    return MarketGreeks(figures[0], figures[1], "; ".join(reasons) or None)


def _bootstrapped(fit: Fit, pool: Pool, more: list[Schedule]) -> tuple[dict[Schedule, float], Skew]:
    """The flat hazard on each quoted schedule and on some more, and the base correlations."""
    slices, hazards, skew = _slices(fit), {}, Skew()
    schedules = dict.fromkeys([*(tranche.schedule for tranche in slices), *more])
    quotes = _quoted_or_priced(fit, [*map(Tranche.index, schedules), *slices])
    for schedule in schedules:
        index, *others = (quote for quote in quotes if quote.tranche.schedule == schedule)
        hazards[schedule] = hazard = flat_hazard(index, pool, fit.curve)
        if not hazard > 0:
            raise MissingCapability(f"no flat hazard reprices the index {index}")
        if others:
            book = CountBook([index.tranche], fit.curve)
            legs = TabulatedLegs(pool, book.weights[..., 0], -np.expm1(-hazard * book.times))
            skew.bootstrap(others, legs, pool)
    skew.borrow()
    return hazards, skew


def _greeks(
    tranches: list[Any],
    coupons: Vector,
    pool: Pool,
    hazard: float,
    skew: Skew,
    curve: DiscountCurve,
) -> np.ndarray:
    """The delta and the derivative in correlation, for tranches that share their periods."""
    book = CountBook(tranches, curve)
    weights, strikes = book.weights[..., 0], np.array([book.attach, book.detach])
    correlations = skew.at(tranches[0].schedule.maturity, strikes)
    defaulted = -np.expm1(-hazard * book.times)
    change = hazard * book.times * (1 - defaulted)  # the derivative in the hazard's logarithm
    in_hazard = TabulatedLegs(pool, weights, defaulted, change)(strikes, correlations)
    in_correlation = TabulatedLegs(pool, weights, defaulted)(strikes, correlations, derivative=True)
    protection, annuity = np.stack([in_hazard, in_correlation], axis=1)
    figures = (protection - book.coupon * annuity) / (book.detach - book.attach)
    figures[0] /= (1 - pool.recovery) * weights[0] @ change + coupons * (weights[1] @ change)
    # Above a strike that has no correlation, only the whole pool's value is known.
    highest = np.where(book.detach < 1, book.detach, book.attach)
    limit = min((q.tranche.attach for q in skew.unmatched), default=1.0) if skew.curves else 0.0
    figures[1, highest == 0] = 0.0
    return np.where(highest <= limit, figures, np.nan)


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


def _quoted_or_priced(fit: Fit, tranches: list[Tranche]) -> list[Quote]:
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
