"""Any list of contracts, as arrays that compiled code can price."""

from collections.abc import Iterable, Sequence
from typing import Any, final

import equinox as eqx
from jaxtyping import Array, Float

from lijax.errors import InputError
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.models.base import AbstractModel
from lijax.pricing.legs import Tranches
from lijax.pricing.valuation import Valuation
from lijax.products.tranche import AbstractContract, remaining_width


def listed(contracts: Any) -> list[AbstractContract]:
    """One contract or several, as a list."""
    book = list(contracts) if isinstance(contracts, Iterable) else [contracts]
    if not book:
        raise InputError("there are no contracts to price")
    for position, contract in enumerate(book):
        if not isinstance(contract, AbstractContract):
            raise InputError(f"contracts[{position}] is a {type(contract).__name__}, no contract")
    return book


@final
class Book(eqx.Module):
    """Contracts on one pool."""

    tranches: Tranches

    @classmethod
    def of(cls, contracts: Sequence[Any]) -> "Book":
        """Stacks the contracts."""
        return cls(Tranches.of(contracts))

    def valuation(self, model: AbstractModel, curve: DiscountCurve) -> Valuation:
        """Values per unit of remaining notional."""
        return Valuation.of_swap(*self.tranches.legs(model, curve), self.tranches.coupon)

    def factors(self, pool: Pool) -> Float[Array, " contract"]:
        """The fraction of each contract's original notional that remains."""
        attach, detach = self.tranches.attach, self.tranches.detach
        return remaining_width(attach, detach, pool) / (detach - attach)

    def values(self, model: AbstractModel, curve: DiscountCurve) -> Float[Array, " contract"]:
        """Values per unit of original notional."""
        return self.factors(model.pool) * self.valuation(model, curve).value
