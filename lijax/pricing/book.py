"""Any list of contracts, as arrays that compiled code can price."""

from collections.abc import Iterable, Sequence
from typing import Any, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from lijax.errors import InputError
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.models.base import AbstractModel
from lijax.numerics.programs import Program
from lijax.pricing.baskets import Baskets
from lijax.pricing.forwards import Forwards
from lijax.pricing.index_options import IndexOptions
from lijax.pricing.leveraged import Leveraged
from lijax.pricing.monte_carlo import MonteCarlo
from lijax.pricing.pricer import PRICERS, AbstractPricer, pricer_of
from lijax.pricing.tranches import Tranches
from lijax.pricing.valuation import Figures, Valuation
from lijax.products.tranche import AbstractContract

Contracts = AbstractContract | Iterable[AbstractContract]
# Importing a pricer is what lists it.
_BUILT_IN = (Tranches, Forwards, IndexOptions, Leveraged, Baskets)


def listed(contracts: Contracts) -> list[AbstractContract]:
    """One contract or several, as a list."""
    book = list(contracts) if isinstance(contracts, Iterable) else [contracts]
    if not book:
        raise InputError("there are no contracts to price")
    for position, contract in enumerate(book):
        if type(contract) not in PRICERS and pricer_of(type(contract)) is None:
            kind = type(contract).__name__
            raise InputError(f"contracts[{position}] is a {kind}, and no contract on a pool")
    return book


@final
class Book(eqx.Module):
    """Contracts on one pool, in stacks of one kind each.

    Attributes:
        stacks: The stacks.
        order: Where each contract lies in them, if there are several.
        method: The simulation to use, if the caller asked for one.
    """

    stacks: tuple[AbstractPricer, ...]
    order: Int[Array, " contract"] | None
    method: MonteCarlo | None

    @classmethod
    def of(
        cls, contracts: Sequence[AbstractContract], pool: Pool, method: MonteCarlo | None = None
    ) -> "Book":
        """Stacks the contracts."""
        kinds: dict[tuple[type, type], list[int]] = {}
        for position, contract in enumerate(contracts):
            kind = (type(contract), type(getattr(contract, "tranche", None)))
            kinds.setdefault(kind, []).append(position)
        stacks = tuple(
            pricer_of(kind).of([contracts[position] for position in positions], pool)
            for (kind, _), positions in kinds.items()
        )
        order: Any = np.argsort(np.concatenate(list(kinds.values()))) if len(kinds) > 1 else None
        return cls(stacks, order, method)

    @property
    def size(self) -> int:
        """The number of contracts."""
        return sum(np.size(stack.coupon) for stack in self.stacks)

    def factors(self, pool: Pool) -> Float[Array, " contract"]:
        """The fraction of each contract's original notional that remains."""
        return self._in_order([stack.factors(pool) for stack in self.stacks])

    def values(self, model: AbstractModel, curve: DiscountCurve) -> Float[Array, " contract"]:
        """Values per unit of original notional."""
        return self.figures(model, curve)[2]

    def valuation(self, model: AbstractModel, curve: DiscountCurve) -> Valuation:
        """Values per unit of remaining notional."""
        factors = self.factors(model.pool)
        protection, annuity, value, error = (x / factors for x in self.figures(model, curve))
        upfront = protection - self._in_order([stack.coupon for stack in self.stacks]) * annuity
        return Valuation(protection, annuity, upfront, protection / annuity, value, error)

    def legs(self, model: AbstractModel, curve: DiscountCurve) -> Figures:
        """Protection, annuity and value, per unit of remaining notional."""
        valuation = self.valuation(model, curve)
        return valuation.protection, valuation.annuity, valuation.value

    def figures(self, model: AbstractModel, curve: DiscountCurve) -> list[Array]:
        """Protection, annuity, value and its standard error, per unit of original notional."""

        def figures(stack: AbstractPricer) -> tuple[Array, ...]:
            if self.method is not None or not any(map(model.can, stack.solves_with)):
                return tuple(stack.simulated(model, curve, self.method or MonteCarlo()).T)
            solved = stack.solved(model, curve)
            return *solved, 0 * lax.stop_gradient(solved[2])

        return [self._in_order(figure) for figure in zip(*map(figures, self.stacks), strict=True)]

    def _in_order(self, by_stack: Sequence[Array]) -> Array:
        joined = jnp.concatenate(by_stack)
        return joined if self.order is None else joined[self.order]


compiled_figures = Program(Book.figures, seldom=True)
