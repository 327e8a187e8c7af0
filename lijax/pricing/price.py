"""The one pricing verb."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
from jaxtyping import Array, Bool

from lijax.errors import InputError, LijaxWarning
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.market.survival import SurvivalCurve
from lijax.models.base import AbstractModel
from lijax.models.kolmogorov import OUT_OF_RANGE, checked_model
from lijax.numerics.checks import is_traced, require_x64, solved
from lijax.numerics.ode import ODE, failure, solving_by
from lijax.pricing.book import Book, listed
from lijax.pricing.monte_carlo import MonteCarlo
from lijax.pricing.single_name import price_single_names
from lijax.pricing.tranches import Tranches
from lijax.pricing.valuation import Valuation
from lijax.products.tranche import AbstractContract, Tranche


def price(
    model: AbstractModel | SurvivalCurve,
    contracts: Any,
    curve: DiscountCurve,
    *,
    method: MonteCarlo | ODE | None = None,
) -> Valuation:
    """Values one contract, or a list of them from one solve.

    `jit`, `vmap`, `grad`, `jacfwd` and `hessian` work in the model, the curve, and a contract's
    strikes and coupon. A solve that fails raises `SolveError`; under a transformation it gives NaN,
    and `ok` is false.

    Args:
        model: A model of a pool; or for a `CDS` or `DefaultableBond`, a `SurvivalCurve`.
        contracts: A contract, or an iterable of them.
        curve: The discount curve.
        method: An `ODE`, to solve the model's equations by `diffeqsolve`; or a `MonteCarlo`, to
            simulate instead. What the model has no equation for is simulated in any case.
    """
    require_x64()
    if method is not None:
        checked_model(method, MonteCarlo | ODE, "a MonteCarlo or an ODE as its method")
    simulation, ode = (None, method) if isinstance(method, ODE) else (method, None)
    if isinstance(model, SurvivalCurve) and simulation is None:
        return price_single_names(model, contracts, checked_curve(curve))
    checked_model(model, AbstractModel, "a model as its first argument")
    single = isinstance(contracts, AbstractContract)
    book = listed(contracts)
    assert isinstance(model, AbstractModel)
    check_contracts(model, book)
    stacked = Book.of(book, model.pool, simulation)
    with solving_by(ode):
        valuation = _price(model, stacked, checked_curve(curve), single)
    solved(valuation.value, failure(OUT_OF_RANGE, ode))
    if model.may_have_arbitrage() and not is_traced(valuation):
        flagged = [c.label for c, bad in zip(book, has_arbitrage(model, book), strict=True) if bad]
        if flagged:
            warnings.warn(
                f"arbitrage: the expected loss is negative, or falls with time, for the "
                f"{', the '.join(flagged)}",
                LijaxWarning,
                stacklevel=2,
            )
    return valuation


def has_arbitrage(model: AbstractModel, tranches: Any) -> Bool[Array, "*contract"]:
    """Whether each tranche's expected loss is negative, falls with time, or passes its width.

    Base correlations can do that, and so can a market model; no other model can.
    """
    checked_model(model, AbstractModel, "a model as its first argument")
    book: list[Any] = listed(tranches)
    if not all(isinstance(tranche, Tranche) for tranche in book):
        raise InputError("only tranches and indices are checked for arbitrage")
    flags = jax.jit(Tranches.has_arbitrage)(Tranches.of(book), model)
    return flags[0] if isinstance(tranches, Tranche) else flags


def checked_curve(curve: Any) -> DiscountCurve:
    """The argument, if it is a discount curve."""
    if not isinstance(curve, DiscountCurve):
        raise InputError(f"curve must be like DiscountCurve.flat(0.03), but is {curve!r}")
    return curve


def check_contracts(model: AbstractModel, contracts: Sequence[AbstractContract]) -> None:
    """Refuses a contract that the model cannot value."""
    check_alive(contracts, model.pool)
    if model.has_short_rate() and any(
        getattr(c, "tranche", c).premium == "in advance" for c in contracts
    ):
        raise InputError("premiums in advance are not priced under a random short rate")
    longest = max(contract.schedule.maturity for contract in contracts)
    if longest > model.last_time() + 1e-9:
        raise InputError(
            f"a maturity of {longest:.4g} years is past the model's horizon of "
            f"{model.last_time():.4g}; lift it with a longer one"
        )


def check_alive(contracts: Sequence[AbstractContract], pool: Pool) -> None:
    """Refuses a contract that past defaults have used up: it has no value per unit of notional."""
    for contract in contracts:
        if pool.defaults == 0 and isinstance(contract, Tranche):
            continue
        factor = contract.factor(pool)
        if not is_traced(factor) and factor < 1e-9:
            raise InputError(
                f"the pool's {pool.defaults} defaults have left nothing of the {contract.label}; "
                "leave it out"
            )


@partial(jax.jit, static_argnames="single")
def _price(model: AbstractModel, book: Book, curve: DiscountCurve, single: bool) -> Valuation:
    valuation = book.valuation(model, curve)
    return jax.tree.map(lambda field: field[0], valuation) if single else valuation
