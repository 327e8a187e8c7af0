"""Single-name hedges: by random thinning (Errais et al. 5.2), or from a copula's own names."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from itertools import compress
from typing import Any, Literal, NamedTuple, final, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from lijax.calibration.single_name.bootstrap import bootstrap, usable
from lijax.calibration.single_name.by_count import thin_by_count
from lijax.calibration.single_name.thinning import (
    Thinning,
    by_name_jacobian,
    forward_substitution,
    thin_in_time,
    warn_of_misses,
)
from lijax.errors import InputError, MissingCapability, one_of, warn
from lijax.market.constituents import Constituents
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.market.schedule import Schedule
from lijax.market.survival import SurvivalCurve
from lijax.models.base import AbstractModel, checked_model
from lijax.models.capabilities import NameByName, Scalable, Survival, Thinnable
from lijax.numerics.checks import OUT_OF_RANGE, Numbers, replaced, solved
from lijax.numerics.programs import Program
from lijax.pricing.book import Book, Contracts, listed
from lijax.pricing.by_count import is_by_count
from lijax.pricing.legs import distinct_rows
from lijax.pricing.price import check_contracts
from lijax.pricing.single_name import cds_legs
from lijax.pricing.tranches import Tranches
from lijax.products.tranche import AbstractContract
from lijax.risk.by_count import jacobians_by_count
from lijax.risk.hedges import NameSwaps, hedge_coupons, indices

ThinningKind = Literal["count", "time", "paper"]
_JOB = "a hedge in single names"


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


class Names(NamedTuple):
    """The constituents' usable quotes, and their curves as bootstrapped on a discount curve."""

    quotes: Constituents
    curves: SurvivalCurve
    discount: DiscountCurve

    @classmethod
    def of(cls, constituents: Constituents, curve: DiscountCurve) -> "Names":
        quotes = usable(constituents, curve)
        return cls(quotes, bootstrap(quotes, curve), curve)

    def swaps(self, schedules: Sequence[Schedule]) -> NameSwaps:
        """Each name's CDS on these distinct schedules."""
        return NameSwaps(self.curves, np.asarray(self.quotes.recovery), schedules, self.discount)

    def in_spreads(self, figure: Callable[[SurvivalCurve], Array]) -> Float[Array, "name k tenor"]:
        """The derivatives of a figure of each name's curve in that name's spreads."""

        def moved(spreads: Array) -> Array:
            return figure(bootstrap(replaced(self.quotes, spreads=spreads), self.discount))

        return by_name_jacobian(moved, self.quotes.spreads)


class _Jacobians(NamedTuple):
    """Derivatives in one variable for each name and bucket of time, such as the name's hazard.

    Attributes:
        values: Those of the contracts' values.
        legs: Those of the index's protection and annuity, on the names' tenors and then on others.
        moves: How the variables move with the name's spreads.
        shares: Each name's share of the index.
        thinning: The thinning behind them, if any.
    """

    values: Float[Array, "#name bucket contract"]
    legs: Float[Array, "2 #name bucket schedule"]
    moves: Float[Array, "name bucket tenor"]
    shares: Float[Array, "#name"]
    thinning: Thinning | None


def name_deltas(
    model: AbstractModel,
    contracts: Contracts,
    curve: DiscountCurve,
    constituents: Constituents,
    *,
    hedge_coupon: Numbers | None = None,
    thinning: ThinningKind = "count",
) -> NameDeltas:
    """Each contract's hedge in each single name's CDS, with no bump size.

    A top-down model has no names, so its defaults are first shared among them, which is called
    thinning.

    Args:
        model: An affine or a local-intensity model; or a copula, which needs no thinning, and
            takes the names' own curves in place of its hazard.
        contracts: One contract, or several.
        curve: The discount curve.
        constituents: The surviving names and their spreads. A quote that no hazard fits is left
            out, with a warning.
        hedge_coupon: The coupon of the hedging swaps, a decimal; by default each contract's own.
        thinning: With `"count"`, wide names default first and so carry the equity's delta. It
            covers tranches and baskets under a fixed loss; other contracts are thinned in time.
            With `"time"`, a name has the same share of every default, so names differ only by the
            shape of their curves. `"paper"` is that with the paper's formula for survival, as in
            `thinned_survival`; it also scales the pool's intensity by 1 plus the change in the
            name's fraction, and hedges with par swaps, which overstates deltas.

    Returns:
        The hedge ratios, per unit of each contract's original notional. For the index they are the
        names' weights, except under `"paper"`.

    Raises:
        InputError: There are more names than survive.
        MissingCapability: The model cannot be thinned.

    Examples:
        >>> quotes = lj.read_quotes("examples/itraxx-2025-03-28.csv")
        >>> curve = lj.DiscountCurve.flat(0.024)
        >>> fit = lj.calibrate(lj.Pool(125, 0.4), quotes, curve)
        >>> names = lj.read_constituents("examples/constituents-2025.csv", fit.date)
        >>> hedges = lj.name_deltas(fit.model, quotes[0].tranche, curve, names)
        >>> round(float(hedges.deltas[0]), 6)  # the index holds 1/125 of each name
        0.008
    """
    book = listed(contracts)
    check_contracts(checked_model(model), book)
    found = deltas_in(Names.of(constituents, curve), model, book, hedge_coupon, thinning)
    if isinstance(contracts, AbstractContract):
        found = replaced(found, deltas=found.deltas[0], by_tenor=found.by_tenor[0])
    return jax.device_put(found)


def deltas_in(
    names: Names, model: Any, contracts: Sequence[Any], coupon: Numbers | None, kind: ThinningKind
) -> NameDeltas:
    """`name_deltas`, as NumPy arrays, of contracts that the model is known to value."""
    one_of("thinning", kind, get_args(ThinningKind))
    _check_count(names.quotes, model.pool)
    deltas: Any = np.empty((len(contracts), len(names.quotes.names)))
    by_tenor: Any = np.empty(deltas.shape[:1] + names.quotes.spreads.shape)
    counted = np.array([kind == "count" and is_by_count(model, each) for each in contracts])
    thinning, tenors = None, names.quotes.schedules
    for own, method in ((~counted, partial(_by_solving, kind=kind)), (counted, _by_count)):
        if not (book := [*compress(contracts, own)]):
            continue
        coupons = np.asarray(hedge_coupons(book, coupon))
        schedules, rows = distinct_rows([*tenors, *(each.hedge_schedule() for each in book)])
        found = jax.device_get(method(model, book, schedules, names))
        if kind == "paper" and found.thinning is not None:
            deltas[own], by_tenor[own] = _in_par_swaps(found, book, names)
        else:
            deltas[own], by_tenor[own] = _in_index_shares(found, rows[len(tenors) :], coupons)
        thinning = found.thinning
    solved((deltas, by_tenor), OUT_OF_RANGE)
    if thinning is not None:
        warn_of_misses(thinning, names.quotes.names)
    return NameDeltas(names.quotes.names, names.quotes.tenors, deltas, by_tenor, thinning)


def _in_index_shares(found: _Jacobians, rows: Any, coupons: Any) -> tuple[Any, Any]:
    """The deltas, where a name's CDS is the index's exposure to that name over the name's share."""
    parallel, tenors = found.moves.sum(axis=2)[:, None], found.moves.shape[2]
    protection, annuity = (parallel @ found.legs)[:, :, 0, rows]
    deltas = (parallel @ found.values)[:, 0] / (protection - coupons * annuity)
    by_tenor = np.full(found.values.shape, np.nan)
    for coupon in np.unique(coupons):
        ladder, own = (found.legs[0] - coupon * found.legs[1])[..., :tenors], coupons == coupon
        with suppress(np.linalg.LinAlgError):  # as when no default is expected between two tenors
            by_tenor[..., own] = np.linalg.solve(ladder, found.values[..., own])
    return found.shares * deltas.T, found.shares[:, None] * by_tenor.transpose(2, 0, 1)


def _in_par_swaps(found: _Jacobians, contracts: list[Any], names: Names) -> tuple[Any, Any]:
    """The deltas of Errais et al.: changes in value over the annuities of the names' CDS."""
    annuity = cache(lambda schedule: cds_legs(names.curves, schedule, names.discount)[1])
    own = np.array([annuity(contract.schedule) for contract in contracts])
    at_tenors = np.transpose([annuity(schedule) for schedule in names.quotes.schedules])
    changes = np.einsum("bc,nbt->cnt", found.values[0], found.moves)
    return changes.sum(axis=2) / own, changes / at_tenors


def _by_count(model: Any, contracts: list[Any], schedules: Any, names: Names) -> _Jacobians:
    """In each name's hazards, with the names thinned by default count."""
    thinning = thin_by_count(model.require(Thinnable, _JOB), names.curves)
    found = jacobians_by_count(model, contracts, schedules, names.discount, names.curves, thinning)
    moves = np.linalg.inv(names.swaps(names.quotes.schedules).spread_jacobian.swapaxes(1, 2))
    return _Jacobians(*found, moves, np.full(1, 1 / model.pool.survivors), thinning)  # pyright: ignore[reportArgumentType]


def _by_solving(model: Any, contracts: list[Any], schedules: Any, names: Names, kind: str) -> Any:
    """The Jacobians from a copula's own names, or else from thinning in time."""
    arguments = model, Book.of(contracts, model.pool), indices(schedules, 0.0), names
    if model.can(NameByName):
        if len(names.quotes.names) < model.pool.survivors:
            raise MissingCapability(
                "a copula's name deltas need the spreads of every surviving name"
            )
        return solved(_in_copula(*arguments), OUT_OF_RANGE)
    model.require(Thinnable, _JOB).require(Scalable, _JOB)
    widest = names.quotes.names[np.asarray(names.curves.hazards).max(axis=1).argmax()]
    failure = f"thinning in time failed, perhaps on the widest name, {widest}; thin by count"
    return solved(_in_time(*arguments, "paper" if kind == "paper" else "exact"), failure)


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
        warn(
            f"{pool.survivors - given} of the pool's {pool.survivors} surviving names are missing "
            "from the constituents, so they get no delta"
        )


@Program
def _in_copula(model: Any, book: Book, index: Tranches, names: Names) -> _Jacobians:
    """In each name's hazards, at the copula's correlation, with the names on their own curves."""

    def figures(hazards: Array) -> Array:
        copula, curve = model.with_curves(names.curves.times, hazards), names.discount
        return jnp.concatenate([book.values(copula, curve), *index.legs(copula, curve)])

    found, pull = jax.vjp(figures, names.curves.hazards)
    jacobian = jnp.moveaxis(lax.map(lambda row: pull(row)[0], jnp.eye(found.size)), 0, 2)
    values, *legs = jnp.split(jacobian, [book.size, book.size + index.attach.size], axis=2)
    moves = names.in_spreads(lambda curves: curves.hazards)
    shares = model.names()[0] / model.pool.outstanding
    return _Jacobians(values, jnp.stack(legs), moves, shares, None)


@partial(jax.jit, static_argnames="kind")
def _in_time(model: Any, book: Book, index: Tranches, names: Names, kind: Survival) -> _Jacobians:
    """In a factor on the pool's intensity, which moves with a name's fraction of the defaults."""
    times, curve = names.curves.times, names.discount

    def figures(factors: Array) -> tuple[Array, Array]:
        scaled = model.scaled(times, factors)
        return book.values(scaled, curve), jnp.stack(index.legs(scaled, curve))

    values, legs = jax.jacfwd(figures)(jnp.ones(times.size))
    thinning, thinned = thin_in_time(model, names.curves, kind)
    in_spreads = names.in_spreads(lambda curves: curves.survival(times))
    moves = forward_substitution(by_name_jacobian(thinned, thinning.fractions), in_spreads)
    shares = jnp.full(1, 1 / model.pool.survivors)
    return _Jacobians(values.T[None], legs.swapaxes(1, 2)[:, None], moves, shares, thinning)
