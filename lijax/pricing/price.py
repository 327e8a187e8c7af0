"""The one pricing verb."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import jax

from lijax.errors import InputError
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.market.survival import SurvivalCurve
from lijax.models.base import AbstractModel
from lijax.models.kolmogorov import OUT_OF_RANGE, checked_model
from lijax.numerics.checks import is_traced, require_x64, solved
from lijax.pricing.book import Book, listed
from lijax.pricing.single_name import price_single_names
from lijax.pricing.valuation import Valuation
from lijax.products.tranche import AbstractContract, Tranche, remaining_width


def price(
    model: AbstractModel,
    contracts: AbstractContract | Iterable[AbstractContract],
    curve: DiscountCurve,
) -> Valuation:
    """Values one contract, or a list of them from one solve.

    `jit`, `vmap`, `grad`, `jacfwd` and `hessian` work in the model, the curve, and a contract's
    strikes and coupon. A solve that fails raises `SolveError`; under a transformation it gives NaN,
    and `ok` is false.
    """
    require_x64()
    if isinstance(model, SurvivalCurve):
        return price_single_names(model, contracts, checked_curve(curve))
    checked_model(model, AbstractModel, "a model as its first argument")
    single = isinstance(contracts, AbstractContract)
    book = listed(contracts)
    check_alive(book, model.pool)
    valuation = _price(model, Book.of(book), checked_curve(curve), single)
    solved(valuation.value, OUT_OF_RANGE)
    return valuation


def checked_curve(curve: Any) -> DiscountCurve:
    """The argument, if it is a discount curve."""
    if not isinstance(curve, DiscountCurve):
        raise InputError(f"curve must be like DiscountCurve.flat(0.03), but is {curve!r}")
    return curve


def check_alive(tranches: Sequence[AbstractContract], pool: Pool) -> None:
    """Refuses a tranche that past defaults have used up: it has no value per unit of notional."""
    if pool.defaults == 0:
        return
    for tranche in tranches:
        width = remaining_width(tranche.attach, tranche.detach, pool)
        if not is_traced(width) and width < 1e-12:
            raise InputError(
                f"the pool's {pool.defaults} defaults have left nothing of the "
                f"{100 * tranche.attach:g}-{100 * tranche.detach:g}% tranche; leave it out"
            )


@partial(jax.jit, static_argnames="single")
def _price(model: AbstractModel, book: Book, curve: DiscountCurve, single: bool) -> Valuation:
    valuation = book.valuation(model, curve)
    return jax.tree.map(lambda field: field[0], valuation) if single else valuation
