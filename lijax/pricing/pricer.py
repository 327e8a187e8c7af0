"""How contracts of one kind are valued together."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar, final

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from lijax.errors import InputError
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.models.base import AbstractModel
from lijax.pricing.legs import stacked
from lijax.pricing.monte_carlo import MonteCarlo
from lijax.pricing.valuation import Figures
from lijax.products.tranche import AbstractOnPool

PRICERS: dict[type, Any] = {}


class AbstractPricer(eqx.Module):
    """Contracts of one kind as arrays, so that one solve values them all.

    Defining a subclass makes it the pricer of the classes in `prices`. Its figures are per unit of
    original notional. For a product that needs no shared solve, `AbstractProduct` is simpler.

    Attributes:
        prices: The classes of contract that it values.
        solves_with: The capabilities, any one of which lets a model be used by `solved`.
        simulates_with: Likewise for `simulated`.
        coupon: Each contract's running premium.
    """

    prices: ClassVar[tuple[type, ...]] = ()
    solves_with: ClassVar[tuple[type, ...]] = (AbstractModel,)
    simulates_with: ClassVar[tuple[type, ...]] = ()
    coupon: eqx.AbstractVar[Float[Array, " contract"]]

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        PRICERS.update(dict.fromkeys(vars(cls).get("prices", ()), cls))

    @classmethod
    @abc.abstractmethod
    def of(cls, contracts: Sequence[Any], pool: Pool) -> "AbstractPricer":
        """Stacks the contracts, outside `jit`."""

    @abc.abstractmethod
    def solved(self, model: Any, curve: DiscountCurve) -> Figures:
        """Each contract's protection, annuity and value, from the model's equations."""

    def simulated(self, model: Any, curve: DiscountCurve, method: MonteCarlo) -> Array:
        """The same from paths, with the value's standard error, as an array [contract, 4]."""
        raise InputError(f"{type(self).__name__} does not simulate")

    def factors(self, pool: Pool) -> Float[Array, " contract"]:
        """The fraction of each contract's original notional that past defaults have left."""
        return jnp.ones(jnp.shape(self.coupon))


class AbstractProduct(AbstractOnPool):
    """A swap that gives its own legs. A subclass has the fields `schedule` and `coupon`.

    For a jump to default it must also define `paid_at_default`; without that, the figure is left
    out of its risk.
    """

    @abc.abstractmethod
    def legs(self, model: Any, curve: DiscountCurve) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """The values of the protection and of a premium of 1 a year, per unit of notional.

        It is traced by JAX, and may call `default_distribution`, `price` and the like.
        """

    def factor(self, pool: Pool) -> Any:
        return 1.0

    def paid_at_default(self, pool: Pool, loss: float) -> float:
        return float("nan")

    @property
    def label(self) -> str:
        return type(self).__name__


@final
class OneByOne(AbstractPricer):
    """Products that give their own legs."""

    prices = (AbstractProduct,)
    products: tuple[AbstractProduct, ...]
    coupon: Float[Array, " contract"]
    remaining: Float[Array, " contract"]

    @classmethod
    def of(cls, contracts: Sequence[Any], pool: Pool) -> "OneByOne":
        coupons, factors = zip(*((c.coupon, c.factor(pool)) for c in contracts), strict=True)
        return cls(products=tuple(contracts), coupon=stacked(coupons), remaining=stacked(factors))

    def factors(self, pool: Pool) -> Float[Array, " contract"]:
        return self.remaining

    def solved(self, model: Any, curve: DiscountCurve) -> Figures:
        protection, annuity = jnp.array([each.legs(model, curve) for each in self.products]).T
        return protection, annuity, protection - self.coupon * annuity


def pricer_of(kind: type) -> Any:
    """The pricer of a class of contracts, or None if it has none."""
    return next((PRICERS[base] for base in kind.__mro__ if base in PRICERS), None)
