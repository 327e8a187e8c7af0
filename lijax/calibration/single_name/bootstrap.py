"""Survival curves from CDS quotes."""

from functools import partial
from itertools import compress
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Scalar

from lijax.errors import InputError, warn
from lijax.market.constituents import Constituents
from lijax.market.curve import DiscountCurve
from lijax.market.schedule import Schedule
from lijax.market.survival import SurvivalCurve
from lijax.numerics.checks import checked_type, is_traced, require_x64
from lijax.numerics.programs import Program
from lijax.numerics.roots import rising_root
from lijax.pricing.price import checked_curve
from lijax.pricing.single_name import Steps, Terms, cds_legs, terms_of
from lijax.products.tranche import checked_schedule

_LARGEST_HAZARD = 1e3  # a year: default within hours
_REPRICED = 1e-11  # of upfront
_MOST_LISTED = 5


def bootstrap(constituents: Constituents, curve: DiscountCurve) -> SurvivalCurve:
    """Finds each name's survival curve from its CDS quotes.

    The pillars are the quoted maturities. Where a quote is missing, the hazard is flat from the
    name's quote before to its quote after. Derivatives in spreads, recovery and curve are exact, by
    the implicit function theorem.

    Args:
        constituents: The names and their CDS par spreads.
        curve: The discount curve.

    Returns:
        The curves, with `hazards[name, tenor]`, at which each quoted CDS is at par.

    Raises:
        InputError: No hazard fits a quote. Under a JAX transformation that gives NaN instead.

    Examples:
        >>> names = lj.read_constituents("examples/constituents-2025.csv", "2025-03-28")
        >>> lj.bootstrap(names, lj.DiscountCurve.flat(0.024)).hazards.shape
        (125, 3)
    """
    return _curves(constituents, curve)


def usable(constituents: Constituents, curve: DiscountCurve) -> Constituents:
    """The constituents without any quote that no hazard fits, or name that then has none.

    A warning names those quotes.
    """
    while True:
        failed, negative = map(np.asarray, _solved(constituents, curve)[1:])
        first = failed & (np.cumsum(failed, axis=1) == 1)
        spreads = np.where(first, np.nan, constituents.spreads)
        left: Any = ~np.isnan(spreads).all(axis=1)
        if not failed.any() or not left.any():
            return constituents
        warn(_explained(constituents, failed, negative, "such quotes are left out"))
        names, recovery = [*compress(constituents.names, left)], np.asarray(constituents.recovery)
        constituents = Constituents(names, constituents.schedules, spreads[left], recovery[left])


def at_par(
    coupons: Constituents, upfronts: Float[np.ndarray, "name tenor"], curve: DiscountCurve
) -> Constituents:
    """The par spreads of names that are quoted as these coupons and, beside them, upfronts."""
    schedules, recovery = coupons.schedules, coupons.recovery
    survival = _curves(coupons, curve, upfronts)
    legs = np.array([cds_legs(survival, schedule, curve) for schedule in schedules])
    spreads = (np.asarray(1 - recovery) * legs[:, 0] / legs[:, 1]).T
    return Constituents(coupons.names, schedules, spreads + 0 * coupons.spreads, recovery)


def index_spread(constituents: Constituents, schedule: Schedule, curve: DiscountCurve) -> Scalar:
    """The par spread of an index of these names, equally weighted, from the bottom up.

    It is sum(S V) / sum(V), with S each name's par spread on the schedule and V its annuity
    (Errais, Giesecke and Goldberg 2006, equation 44). The quoted index less this is the basis.

    Args:
        constituents: The names and their CDS par spreads.
        schedule: The index's schedule.
        curve: The discount curve.

    Returns:
        The par spread, as a decimal.
    """
    survival = bootstrap(constituents, curve)
    protection, annuity = cds_legs(survival, checked_schedule(schedule), curve)
    return (1 - constituents.recovery) @ protection / annuity.sum()


def _curves(
    constituents: Constituents, curve: DiscountCurve, upfronts: Any = None
) -> SurvivalCurve:
    hazards, failed, negative = _solved(constituents, curve, upfronts)
    if not is_traced(hazards) and np.asarray(failed).any():
        raise InputError(_explained(constituents, np.asarray(failed), np.asarray(negative)))
    return SurvivalCurve([schedule.maturity for schedule in constituents.schedules], hazards)


def _solved(constituents: Constituents, curve: DiscountCurve, upfronts: Any = None) -> Any:
    require_x64()
    checked_type(constituents, Constituents, "the Constituents that read_constituents gives")
    quotes = constituents.spreads, constituents.recovery, terms_of(constituents.schedules)
    return _hazards(*quotes, checked_curve(curve), upfronts)


@partial(Program, seldom=True)
def _hazards(
    spreads: Float[Array, "name tenor"],
    recovery: Float[Array, " name"],
    terms: Terms,
    curve: DiscountCurve,
    upfronts: Float[np.ndarray, "name tenor"] | None,
) -> tuple[Float[Array, "name tenor"], Bool[Array, "name tenor"], Bool[Array, "name tenor"]]:
    """The hazards, which quotes could not be fitted, and which of those were too low."""
    pillars = terms.edges[:, -1]
    places = jnp.arange(pillars.size)

    def fit(state: tuple[Array, Array], tenor: tuple[Array, Array, Terms]) -> Any:
        (hazards, is_open), (place, spread, terms) = state, tenor
        steps, quoted = Steps.of(terms, pillars, curve), ~jnp.isnan(spread)
        spread = jnp.where(quoted, spread, 0.0)
        paid = 0.0 if upfronts is None else upfronts[:, place] * curve.discount(terms.settlement)

        def upfront(hazard: Array) -> Array:
            protection, annuity = steps.legs(jnp.where(is_open, hazard[:, None], hazards))
            return jnp.where(quoted, (1 - recovery) * protection - spread * annuity - paid, hazard)

        # The mean hazard to a maturity is about its spread over the loss.
        spans = steps.exposure[:, -1]
        needed = spread / (1 - recovery) * spans.sum() - (hazards * ~is_open) @ spans
        guess = jnp.maximum(needed, 0.0) / (is_open @ spans + 1e-100)
        hazard = rising_root(upfront, guess, _LARGEST_HAZARD)
        excess = lax.stop_gradient(upfront(hazard))
        failed = quoted & ~(jnp.abs(excess) <= _REPRICED)
        hazards = jnp.where(is_open & quoted[:, None], hazard[:, None], hazards)
        spoilt = is_open & failed[:, None]
        is_open &= ~quoted[:, None] | (places > place)[None, :]
        return (hazards, is_open), (spoilt, failed, excess > 0)

    start = jnp.zeros(spreads.shape), jnp.ones(spreads.shape, bool)
    (hazards, is_open), (spoilt, failed, negative) = lax.scan(
        fit, start, (places, spreads.T, terms)
    )
    unknown = spoilt.any(axis=0) | is_open[:, :1]
    return hazards * jnp.where(unknown, jnp.nan, 1.0), failed.T, negative.T


def _explained(
    constituents: Constituents,
    failed: np.ndarray,
    negative: np.ndarray,
    remedy: str = "correct the quote or leave it blank",
) -> str:
    spreads, recovery = np.asarray(constituents.spreads), np.asarray(constituents.recovery)
    tenors, problems = constituents.tenors, []
    for i in np.flatnonzero(failed.any(axis=1)):
        j = int(failed[i].argmax())
        cause = (
            "is too low for the quotes before it: it needs a negative hazard"
            if negative[i, j]
            else f"is too high for {100 * recovery[i]:g}% recovery: it needs an unbounded hazard"
        )
        problems.append(
            f"{constituents.names[i]}: {tenors[j]} at {1e4 * spreads[i, j]:g} bp {cause}"
        )
    if len(problems) > _MOST_LISTED:
        problems[_MOST_LISTED:] = [f"{len(problems) - _MOST_LISTED} more name(s) fail too"]
    return "; ".join([*problems, remedy])
