"""Contracts whose legs are linear in the law of the default count, valued on the host.

A risk report values one book under thousands of slightly different laws. Each valuation is a matrix
product, so NumPy does them all in less time than JAX would take to compile one.
"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool, index_marks
from lijax.models.base import AbstractModel, loses_by_count
from lijax.models.capabilities import Solvable
from lijax.models.kolmogorov import default_distribution
from lijax.pricing.legs import lay_out
from lijax.pricing.price import price
from lijax.products.dynamic import NthToDefault
from lijax.products.tranche import AbstractContract, Tranche

Laws = Float[np.ndarray, "*batch time count"]
# Grids of times are padded to a multiple of this, so that they share compiled code.
_TIMES_A_BLOCK = 64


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


def slice_amounts(
    pool: Pool, attach: Float[np.ndarray, " slice"], detach: Float[np.ndarray, " slice"]
) -> Float[np.ndarray, "2 slice count"]:
    """Each slice's loss and outstanding notional after each number of further defaults.

    Give it a pool that is on the host, as `jax.device_get` makes it.
    """
    ends = (pool.loss_by_count(), 1 - pool.recovered_by_count())
    low, high = (np.clip(x[pool.defaults :], attach[:, None], detach[:, None]) for x in ends)
    return np.stack([low - attach[:, None], high - low])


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
        terms = [(contract.schedule, contract.premium) for contract in contracts]
        distinct = {term: row for row, term in enumerate(dict.fromkeys(terms))}
        periods = lay_out(tuple(distinct))
        self.times = np.asarray(periods.times)
        self.weights = np.asarray(periods.weights(jax.device_get(curve)))
        self.rows = np.array([distinct[term] for term in terms])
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
                legs[leg][..., own] = self.weights[leg, :, row] @ laws @ amounts[leg, own].T
        return legs

    def values(self, laws: Laws, pool: Pool) -> Float[np.ndarray, "*batch contract"]:
        """Values to the buyer under each law, per unit of original notional."""
        protection, annuity = self.legs(laws, pool)
        return protection - self.coupon * annuity

    def _amounts(self, pool: Pool) -> Float[np.ndarray, "2 contract count"]:
        amounts = slice_amounts(pool, self.attach, self.detach)
        amounts /= (self.detach - self.attach)[:, None]
        whole = (self.attach == 0) & (self.detach == 1)
        amounts[0, whole] *= index_marks(pool, self._maturity[whole])[:, None]
        if (baskets := self._rank > 0).any():
            ranks = self._rank[baskets, None]
            running = np.arange(pool.defaults, pool.names + 1) < ranks
            amounts[:, baskets] = (pool.recovery_of(ranks) - 1) * running, running
        return amounts
