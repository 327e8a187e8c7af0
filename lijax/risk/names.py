"""Single-name hedges by random thinning (Errais et al. 5.2)."""

import warnings
from functools import partial
from typing import Any, Literal, final, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.calibration.single_name.bootstrap import bootstrap, hazards_of
from lijax.calibration.single_name.thinning import (
    Thinning,
    by_name_jacobian,
    check_thinning,
    fitted,
    forward_substitution,
    warn_of_misses,
)
from lijax.errors import InputError, LijaxWarning
from lijax.market.constituents import Constituents
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.market.schedule import Schedule
from lijax.market.survival import SurvivalCurve
from lijax.models.base import AbstractModel
from lijax.models.capabilities import NameByName, Scalable, Survival, Thinnable
from lijax.numerics.checks import OUT_OF_RANGE, Numbers, checked_type, solved
from lijax.pricing.book import Book, Contracts, listed
from lijax.pricing.price import check_contracts, checked_curve
from lijax.pricing.single_name import cds_legs
from lijax.pricing.tranches import Tranches
from lijax.products.tranche import AbstractContract
from lijax.risk.copula import copula_deltas
from lijax.risk.hedges import index_hedges, indices

Shift = Literal["index", "paper"]


@final
class NameDeltas(eqx.Module):
    """Notionals of CDS protection that move as a contract does, per unit of its original notional.

    To hedge bought protection, sell these.

    Attributes:
        names: The names, in the order of the constituents.
        tenors: The tenors of their curves.
        deltas: In each name's CDS at the contract's maturity, for a parallel move in its spreads.
        by_tenor: In its CDS at each tenor, for a move in each spread.
        thinning: The fractions behind them; None under a copula.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    tenors: tuple[str, ...] = eqx.field(static=True)
    deltas: Float[Array, "*contract name"]
    by_tenor: Float[Array, "*contract name tenor"]
    thinning: Thinning | None


def name_deltas(
    model: AbstractModel,
    contracts: Contracts,
    curve: DiscountCurve,
    constituents: Constituents,
    *,
    hedge_coupon: Numbers | None = None,
    survival: Survival = "exact",
    shift: Shift = "index",
) -> NameDeltas:
    """Each contract's hedge in each name, with no bump size.

    A move in a name's spreads changes its fractions by dY(t), and scales the pool's intensity in
    proportion to dY(t).

    Args:
        model: An affine or a local-intensity model; or a copula, which needs no thinning, and
            takes the names' own curves in place of its hazard.
        contracts: One contract, or several.
        curve: The discount curve.
        constituents: The surviving names and their spreads.
        hedge_coupon: The coupon of the hedging swaps; by default each contract's own.
        survival: The formula for a thinned name, as in `thinned_survival`.
        shift: `"index"` sizes the scaling so that the index moves by what the name's CDS implies,
            and so the index's delta is the name's weight. `"paper"` scales by 1 + dY and hedges
            with par swaps; that scales the contagion too, and overstates every delta.
    """
    check_thinning(model, survival)
    checked_type(constituents, Constituents, "the Constituents that read_constituents gives")
    if shift not in get_args(Shift):
        raise InputError(f"shift must be index or paper, but is {shift!r}")
    book = listed(contracts)
    check_contracts(model, book)
    _check_count(constituents, model.pool)
    curves = bootstrap(constituents, checked_curve(curve))
    hedges = (index_hedges(book, hedge_coupon), indices(constituents.schedules, 0.0))
    if model.can(NameByName):
        if len(constituents.names) < model.pool.survivors:
            raise InputError("a copula's name deltas need the spreads of every surviving name")
        stack = Book.of(book, model.pool)
        both = solved(
            copula_deltas(model, stack, hedges, curve, constituents, curves), OUT_OF_RANGE
        )
        both = [x[0] if isinstance(contracts, AbstractContract) else x for x in both]
        return NameDeltas(constituents.names, tuple(constituents.tenors), both[0], both[1], None)
    for capability in (Thinnable, Scalable):
        model.require(capability, "a hedge in single names")
    schedules = tuple(contract.schedule for contract in book) if shift == "paper" else None
    arguments = (
        model,
        Book.of(book, model.pool),
        hedges,
        curve,
        constituents,
        curves,
        survival,
        schedules,
    )
    deltas, by_tenor, thinning = solved(_deltas(*arguments), OUT_OF_RANGE)
    warn_of_misses(thinning, constituents.names)
    if isinstance(contracts, AbstractContract):
        deltas, by_tenor = deltas[0], by_tenor[0]
    return NameDeltas(constituents.names, tuple(constituents.tenors), deltas, by_tenor, thinning)


def _check_count(constituents: Constituents, pool: Pool) -> None:
    given = len(constituents.names)
    if given > pool.survivors:
        widest = np.argsort(-np.nanmax(np.asarray(constituents.spreads), axis=1))
        suspects = ", ".join(
            constituents.names[i] for i in widest[: min(given - pool.survivors, 5)]
        )
        raise InputError(
            f"there are {given} constituents, but the pool has {pool.survivors} surviving names; "
            f"remove any that have defaulted (the widest: {suspects})"
        )
    if given < pool.survivors:
        warnings.warn(
            f"{pool.survivors - given} of the pool's {pool.survivors} surviving names are missing "
            "from the constituents, so they get no delta; the others' are not affected",
            LijaxWarning,
            stacklevel=3,
        )


@partial(jax.jit, static_argnames=("survival", "paper_schedules"))
def _deltas(
    model: Any,
    book: Book,
    hedges: tuple[Tranches, Tranches],
    curve: DiscountCurve,
    constituents: Constituents,
    curves: SurvivalCurve,
    survival: Survival,
    paper_schedules: tuple[Schedule, ...] | None,
) -> tuple[Array, Array, Thinning]:
    def market(spreads: Array) -> Array:
        hazards = hazards_of(spreads, constituents.recovery, constituents.schedules, curve)
        return SurvivalCurve(curves.times, hazards).survival(curves.times)

    thinning, thinned = fitted(model, curves, survival)
    moves: Float[Array, "name bucket tenor"] = forward_substitution(
        by_name_jacobian(thinned, thinning.fractions),
        by_name_jacobian(market, constituents.spreads),
    )

    def values(factors: Array) -> Any:
        scaled = model.scaled(curves.times, factors)
        if paper_schedules is not None:
            return book.values(scaled, curve), None
        return book.values(scaled, curve), [hedge.legs(scaled, curve) for hedge in hedges]

    slopes, hedge_slopes = jax.jacfwd(values)(jnp.ones(curves.times.size))
    changes = jnp.einsum("cb,nbt->cnt", slopes, moves)
    if paper_schedules is not None:
        annuities = {
            s: cds_legs(curves, s, curve)[1]
            for s in {*paper_schedules, *constituents.schedules}  # pyright: ignore[reportUnhashable]
        }
        own = jnp.stack([annuities[schedule] for schedule in paper_schedules])
        tenors = jnp.stack([annuities[schedule] for schedule in constituents.schedules], axis=1)
        return changes.sum(axis=2) / own, changes / tenors[None], thinning

    # A name is 1 / survivors of the index, so that is its share of the index's hedge.
    coupons, weight = hedges[0].coupon, 1 / model.pool.survivors
    (protection, annuity), (tenor_protection, tenor_annuity) = hedge_slopes
    index = (protection - coupons[:, None] * annuity) @ moves.sum(axis=2).T
    tenors = tenor_protection[None] - coupons[:, None, None] * tenor_annuity[None]
    ladder = jnp.linalg.solve(tenors.swapaxes(1, 2), slopes[:, :, None])[:, None, :, 0]
    return (
        weight * changes.sum(axis=2) / index,
        weight * jnp.broadcast_to(ladder, changes.shape),
        thinning,
    )
