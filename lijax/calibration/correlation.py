"""Compound and base correlations."""

import dataclasses
import functools
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lijax.calibration.skew import AtStrikes, Legs, Skew, lowest_root, repricing, strikes_of
from lijax.errors import InputError, one_of, warn
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.models.base import AbstractModel
from lijax.models.copula.base import AbstractCopula
from lijax.models.copula.base_correlation import BaseCorrelation
from lijax.models.copula.gaussian import GaussianCopula
from lijax.numerics.checks import checked_type, replaced
from lijax.numerics.least_squares import Vector
from lijax.numerics.programs import Program
from lijax.pricing.by_count import flat_hazard
from lijax.pricing.price import check_alive, checked_curve, price
from lijax.pricing.quoted import settled_upfronts
from lijax.pricing.tranches import Tranches
from lijax.products.quotes import Quote, Quotes
from lijax.products.tranche import Tranche


@dataclass(frozen=True)
class ImpliedCorrelations:
    """The correlations of a capital structure. One that does not exist is NaN.

    Attributes:
        tranches: The tranches, from the most junior.
        compound: For each, the lowest single correlation that reprices it.
        base: For each, the correlation of the tranche from 0 to its detachment. None affects the
            last tranche of a full structure, so that one is NaN.
        model: The curve through the base correlations that exist, which `price` accepts.
    """

    tranches: tuple[Tranche, ...]
    compound: Vector
    base: Vector
    model: BaseCorrelation | None


def implied_correlations(
    source: Pool | AbstractModel,
    quotes: Iterable[Quote | Tranche],
    curve: DiscountCurve,
    *,
    method: Literal["bootstrap", "compound"] = "bootstrap",
) -> ImpliedCorrelations:
    """The Gaussian copula's correlations for one maturity's adjoining tranches, from 0 up.

    Args:
        source: A `Pool`, whose names then share the flat hazard that reprices the quoted index; a
            copula, whose own names are used; or any other model, whose index gives the hazard.
        quotes: Quotes; or tranches, which are then priced by `source`.
        curve: The discount curve.
        method: `"bootstrap"` gives base correlations that reprice the quotes. `"compound"` gives
            those that match the expected losses at the compound correlations, as Hull does.

    Returns:
        The compound and base correlations, and a `BaseCorrelation` that reprices the quotes. A
        correlation that does not exist is NaN, with a warning.
    """
    one_of("method", method, ("bootstrap", "compound"))
    rows, curve = _quotes(source, quotes, checked_curve(curve))
    structure = _structure([q for q in rows if not q.tranche.is_index])
    copula = _copula(source, rows, structure[0].tranche, curve)
    tranches = tuple(quote.tranche for quote in structure)
    check_alive(tranches, copula.pool)
    legs, strikes = _exact_legs(copula, tranches, curve), np.array([t.detach for t in tranches])
    flat = functools.partial(np.full, 2)  # the same correlation at both strikes
    compound = np.array([repricing(quote, legs, copula.pool, flat) for quote in structure])
    base = np.full(strikes.size, np.nan)
    if method == "bootstrap":
        skew = Skew()
        skew.bootstrap(compress(structure, strikes < 1), legs, copula.pool)
        found = skew.curves.get(tranches[0].schedule.maturity, {})
        base[:] = [found.get(strike, np.nan) for strike in strikes]
    else:
        loss = 0.0
        for k in np.flatnonzero(_until_first_nan(compound) & (strikes < 1)):
            loss += legs(strikes_of(tranches[k]), flat(compound[k]))[0]
            base[k] = _with_protection(loss, strikes[k], legs)
    known = _until_first_nan(base)  # each rests on those below it
    for kind, missing in (("compound", np.isnan(compound)), ("base", ~known & (strikes < 1))):
        if missing.any():
            names = ", ".join(map(str, compress(structure, missing)))
            warn(f"no {kind} correlation reprices {names}")
    model = _on_names(BaseCorrelation, copula, strikes[known], base[known]) if known.any() else None
    return ImpliedCorrelations(tranches, compound, np.where(known, base, np.nan), model)


def _until_first_nan(values: Vector) -> Any:
    return np.isfinite(values.cumsum())


def _with_protection(protection: float, strike: float, legs: Legs) -> float:
    """The correlation at which the tranche from 0 to the strike has this protection."""
    return lowest_root(lambda x: legs(np.array([0.0, strike]), np.full(2, x))[0] - protection)


def _on_names(kind: Any, copula: Any, *terms: Any) -> Any:
    names = (copula.recoveries, copula.notionals, copula.times)
    return kind(copula.pool, copula.hazard, *terms, *names, random_recovery=copula.random_recovery)


def _quotes(
    source: Any, given: Iterable[Any], curve: DiscountCurve
) -> tuple[Quotes, DiscountCurve]:
    rows: Any = given if isinstance(given, Quotes) else list(given)
    if not rows or not all(isinstance(row, Tranche) for row in rows):
        checked_type(source, Pool | AbstractModel, "a pool or a model as its first argument")
        return settled_upfronts(rows, source if isinstance(source, Pool) else source.pool, curve)
    checked_type(source, AbstractModel, "a model to price the tranches")
    spreads = np.asarray(price(source, rows, curve).par_spread).clip(0)
    return Quotes(map(Quote, rows, spreads)), curve


def _structure(quotes: list[Quote]) -> list[Quote]:
    quotes = sorted(quotes, key=lambda quote: float(quote.tranche.attach))
    if len({quote.tranche.schedule for quote in quotes}) != 1:  # pyright: ignore[reportUnhashable]
        found = ", ".join(sorted({quote.maturity for quote in quotes})) or "none"
        raise InputError(f"correlations need tranches of one maturity, but there are: {found}")
    reached = 0.0
    for quote in quotes:
        if abs(quote.tranche.attach - reached) > 1e-12:
            raise InputError(f"tranches must adjoin from 0, but {quote} follows {100 * reached:g}%")
        reached = float(quote.tranche.detach)
    return quotes


def _copula(source: Any, quotes: Quotes, tranche: Tranche, curve: DiscountCurve) -> AbstractCopula:
    if isinstance(source, AbstractCopula):
        return source
    if isinstance(source, Pool):
        pool, own = source, (q for q in quotes if q.tranche.schedule == tranche.schedule)
        index = next((quote for quote in own if quote.tranche.is_index), None)
        if index is None:
            raise InputError("there is no index quote to give the hazard; pass a GaussianCopula")
    else:
        pool = source.pool
        if pool.tail_recovery is None:
            pool = replaced(pool, recovery=source.mean_recovery())
        (index,), _ = _quotes(source, [Tranche.index(tranche.schedule)], curve)
    if np.isnan(hazard := flat_hazard(index, pool, curve)):
        raise InputError(f"no hazard rate reprices the index {index}")
    return GaussianCopula(pool, hazard, 0.0)


def _exact_legs(copula: AbstractCopula, tranches: Iterable[Tranche], curve: DiscountCurve) -> Legs:
    """The copula's own legs, between any two of the tranches' strikes."""
    book = Tranches.of([dataclasses.replace(tranche, attach=0.0) for tranche in tranches])

    @functools.cache
    def base_legs(correlation: float) -> np.ndarray:
        return np.vstack([np.zeros(2), _base_legs(copula, correlation, book, curve)])

    def legs(strikes: AtStrikes, correlations: AtStrikes) -> Vector:
        low, high = np.abs(strikes[:, None] - np.append(0.0, book.detach)).argmin(axis=1)
        return base_legs(float(correlations[1]))[high] - base_legs(float(correlations[0]))[low]

    return legs


@Program
def _base_legs(
    copula: AbstractCopula, correlation: Array, book: Tranches, curve: DiscountCurve
) -> Array:
    """The protection and annuity of each base tranche at one correlation, per unit of the pool."""
    flat = _on_names(GaussianCopula, copula, correlation)
    return jnp.stack(book.solved(flat, curve)[:2], 1) * book.detach[:, None]
