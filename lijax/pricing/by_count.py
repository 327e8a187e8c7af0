"""The legs of tranches and baskets as linear maps of the law of the default count, in NumPy.

The weights and amounts are those that `price` uses. A risk report applies them to thousands of
slightly different laws, and NumPy does all those products before JAX could compile one.
"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import scipy
from jaxtyping import Float

from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.models.base import AbstractModel, loses_by_count
from lijax.models.capabilities import Solvable
from lijax.models.kolmogorov import default_distribution
from lijax.pricing.baskets import basket_amounts
from lijax.pricing.legs import basis_factors, distinct_rows, lay_out
from lijax.pricing.price import price
from lijax.pricing.tranches import amounts_by_count
from lijax.products.dynamic import NthToDefault
from lijax.products.quotes import Quote
from lijax.products.tranche import AbstractContract, Tranche

Laws = Float[np.ndarray, "*batch time count"]
# Grids of times are padded to a multiple of this, so that they share compiled code.
_TIMES_A_BLOCK = 64
_LARGEST_HAZARD = 50.0


def is_by_count(model: AbstractModel, contract: AbstractContract) -> bool:
    """Whether the model's law of the default count on each date is all that the contract needs."""
    static = isinstance(contract, Tranche | NthToDefault)
    return static and loses_by_count(model) and model.can(Solvable)


def further_laws(model: Any, times: Float[np.ndarray, " time"]) -> Laws:
    """The chance of 0 to `pool.survivors` further defaults by each of the sorted times."""
    padded = np.pad(times, (0, -times.size % _TIMES_A_BLOCK), "edge")
    return np.asarray(default_distribution(model, padded))[: times.size, model.pool.defaults :]


def par_spreads(
    model: Any, tranches: Sequence[Tranche], curve: DiscountCurve
) -> Float[np.ndarray, " tranche"]:
    """The tranches' par spreads, from the law of the count where that is enough."""
    if not is_by_count(model, tranches[0]):
        return np.asarray(price(model, tranches, curve).par_spread)
    book = CountBook(tranches, curve)
    return np.divide(*book.legs(further_laws(model, book.times), model.pool))


def flat_hazard(quote: Quote, pool: Pool, curve: DiscountCurve) -> float:
    """The one hazard of independent names that reprices an index quote; NaN if none does."""
    book, pool = CountBook([Tranche.index(quote.tranche.schedule)], curve), jax.device_get(pool)
    basis = basis_factors(pool, quote.tranche.schedule.maturity)
    # Recovery is linear in a default's rank, so its mean is that at the defaults' mean rank.
    first, last = (pool.recovery_of(rank) for rank in (pool.defaults + 1, pool.names))
    (per_loss, per_notional), times = book.weights[:, :, 0], book.times
    running, upfront = quote.running, quote.upfront

    def miss(hazard: float) -> float:
        defaulted = -np.expm1(-hazard * times)
        loss = (1 - first - (last - first) * defaulted / 2) * defaulted
        return basis * loss @ per_loss - running * (1 - defaulted) @ per_notional - upfront

    if not miss(0.0) <= 0 <= miss(_LARGEST_HAZARD):
        return np.nan
    return scipy.optimize.brentq(miss, 0.0, _LARGEST_HAZARD, xtol=1e-15)  # pyright: ignore[reportReturnType]


class CountBook:
    """Tranches and baskets as linear functions of the law of the number of further defaults.

    Attributes:
        times: The dates on which the law is needed, in years.
        weights: For each leg, date and distinct schedule, what a unit of the leg's amount is worth.
        rows: The schedule of each contract, as a position in `weights`.
        attach: Each contract's lower strike.
        detach: Its upper strike.
        coupon: Its running premium.
    """

    def __init__(self, contracts: Sequence[AbstractContract], curve: DiscountCurve) -> None:
        distinct, self.rows = distinct_rows([(c.schedule, c.premium) for c in contracts])
        periods = lay_out(distinct)
        self.times = np.asarray(periods.times)
        self.weights = np.asarray(periods.weights(jax.device_get(curve)))
        self.attach, self.detach, self.coupon, self._rank, self._maturity = np.array(
            [
                (c.attach, c.detach, c.coupon, getattr(c, "rank", 0), c.schedule.maturity)
                for c in contracts
            ],
            dtype=float,
        ).T

    def legs(self, laws: Laws, pool: Pool) -> Float[np.ndarray, "2 *batch contract"]:
        """Protection and annuity under each law, per unit of original notional."""
        amounts = self._amounts(jax.device_get(pool))
        legs = np.empty((2, *laws.shape[:-2], self.rows.size))
        for row in range(self.weights.shape[2]):
            own = self.rows == row
            for leg in range(2):
                legs[leg][..., own] = self.weights[leg, :, row] @ laws @ amounts[leg][:, own]
        return legs

    def values(self, laws: Laws, pool: Pool) -> Float[np.ndarray, "*batch contract"]:
        """Values to the buyer under each law, per unit of original notional."""
        protection, annuity = self.legs(laws, pool)
        return protection - self.coupon * annuity

    def _amounts(self, pool: Pool) -> Float[np.ndarray, "2 count contract"]:
        amounts = np.array(amounts_by_count(pool, self.attach, self.detach))
        amounts[0] *= basis_factors(pool, self._maturity, self.attach, self.detach)
        amounts /= self.detach - self.attach
        counts, ranks = np.arange(pool.names + 1)[:, None], self._rank[self._rank > 0]
        amounts[..., self._rank > 0] = basket_amounts(counts, ranks, pool.recovery_of(ranks))
        return amounts[:, pool.defaults :]
