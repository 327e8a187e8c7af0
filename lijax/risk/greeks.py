"""Sensitivities that hold the fit: the spread level, a default, a day, and the parameters."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.calibration.parameters import lookup, parameter_fields
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.models.base import AbstractModel, check_past_defaults
from lijax.models.capabilities import Defaultable, Tabulated
from lijax.numerics.checks import OUT_OF_RANGE, solved
from lijax.numerics.derivatives import forward_only
from lijax.numerics.least_squares import Vector
from lijax.numerics.programs import Program
from lijax.pricing.book import Book, compiled_figures
from lijax.pricing.tranches import Tranches
from lijax.products.tranche import AbstractContract
from lijax.risk.defaults import payments


def values_of(book: Book, model: AbstractModel, curve: DiscountCurve) -> Vector:
    """The values per unit of original notional."""
    return np.asarray(solved(compiled_figures(book, model, curve)[2], OUT_OF_RANGE))


def factors_of(contracts: Sequence[AbstractContract], pool: Pool) -> Vector:
    """The fraction of each contract's original notional that remains."""
    pool = jax.device_get(pool)
    return np.array([contract.factor(pool) for contract in contracts], dtype=float)


def scaled(model: Any, factor: Float[Array, ""]) -> AbstractModel:
    """The model with all its intensities times the factor."""
    return model.scaled(jnp.ones(1), factor[None])


def at_level(
    model: AbstractModel, book: Book, hedges: Tranches, curve: DiscountCurve, factor: Array
) -> tuple[Array, Array, Array]:
    """With all intensities scaled: each contract's value, and its index's value and par spread."""
    model = scaled(model, factor)
    protection, annuity = hedges.legs(model, curve)
    return book.values(model, curve), protection - hedges.coupon * annuity, protection / annuity


@partial(Program, seldom=True)
def index_greeks(
    model: AbstractModel, book: Book, hedges: Tranches, curve: DiscountCurve
) -> tuple[Float[Array, " contract"], Float[Array, " contract"], Float[Array, " hedge"]]:
    """The `hedge_ratios` of a book as all intensities scale."""
    return hedge_ratios(partial(at_level, model, book, hedges, curve))


def hedge_ratios(
    values: Callable[[Array], tuple[Array, Array, Array]],
) -> tuple[Array, Array, Array]:
    """Each delta, its derivative in the index's spread, and that of its hedge's value.

    `values` is like `at_level`. Any hedges beyond the contracts get only the last of the three.
    """

    def ratio(factor: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        value, index, spread = jax.jacfwd(values)(factor)
        delta = value / index[: value.size]
        return delta, (delta, index, spread)

    change, (delta, index, spread) = forward_only(jax.jacfwd(ratio, has_aux=True), jnp.ones(()))
    return delta, change / spread[: delta.size], index / spread


def jump_to_default(
    model: AbstractModel,
    contracts: Sequence[AbstractContract],
    book: Book,
    curve: DiscountCurve,
    values: Vector,
) -> Float[np.ndarray, " contract"]:
    """The payment and the change from `values` if a name defaults now, at the mean recovery."""
    pool, able = model.pool, model.require(Defaultable, "a jump to default")
    loss, left = (1 - float(model.mean_recovery())) / pool.names, 0.0
    if pool.survivors > 1:
        check_past_defaults(after := able.after_default())
        loss = float(after.pool.realised_loss) - float(pool.realised_loss)
        left = values_of(book, after, curve)
    return payments(contracts, pool, loss) + left - values


def theta(
    model: AbstractModel,
    contracts: Sequence[AbstractContract],
    curve: DiscountCurve,
    values: Vector,
) -> Float[np.ndarray, " contract"]:
    """A day's premium, and the change from `values` as the contract ages in today's market."""
    older = {s: s.a_day_later() for s in {contract.schedule for contract in contracts}}  # pyright: ignore[reportUnhashable]
    aged = [c if (s := older[c.schedule]) is None else c.on(s) for c in contracts]
    alive = np.array([older[contract.schedule] is not None for contract in contracts])
    premium = np.array([c.schedule.day * c.running_coupon() for c in contracts])
    later = alive * values_of(Book.of(aged, model.pool), model, curve)
    return later - values - premium * factors_of(contracts, model.pool)


def with_parameters(model: AbstractModel, values: dict[str, Any]) -> AbstractModel:
    """The model with these parameters, by dotted name, and with what it derives from them."""
    return eqx.tree_at(
        lambda model: [lookup(model, name) for name in values], model, list(values.values())
    ).refreshed()


def parameter_derivatives(
    model: AbstractModel, book: Book, curve: DiscountCurve
) -> dict[str, Float[np.ndarray, " contract"]]:
    """The derivative in each named parameter; for a table, in the log of each bucket's rates."""
    derivatives = {}
    for name, value in solved(_parameter_jacobian(model, book, curve), OUT_OF_RANGE).items():
        for position, leaf in enumerate(leaves := jax.tree.leaves(value)):
            label, table = name if len(leaves) == 1 else f"{name}.{position}", np.asarray(leaf)
            for place in np.ndindex(table.shape[1:]):
                derivatives[label + (str(list(place)) if place else "")] = table[:, *place]
    return derivatives


@partial(Program, seldom=True)
def _parameter_jacobian(model: Any, book: Book, curve: DiscountCurve) -> dict[str, Any]:
    if model.can(Tabulated):
        ends = model.bucket_ends()
        scaled = jax.jacfwd(lambda factors: book.values(model.scaled(ends, factors), curve))
        return {"log_rates": forward_only(scaled, jnp.ones(ends.size))}
    start = {name: lookup(model, name) for name, _ in parameter_fields(model)}

    def values(parameters: dict[str, Any]) -> Array:
        return book.values(with_parameters(model, parameters), curve)

    return forward_only(jax.jacfwd(values), start) if start else {}
