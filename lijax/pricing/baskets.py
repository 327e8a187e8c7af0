"""Nth-to-default baskets."""

from collections.abc import Sequence
from typing import Any, final

import numpy as np
from jaxtyping import Array, Float, Int

from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.models.base import AbstractModel
from lijax.models.capabilities import CountSuffices, Simulable
from lijax.models.paths import Paths
from lijax.numerics.checks import namespace
from lijax.pricing.legs import Periods, lay_out, stacked
from lijax.pricing.monte_carlo import MonteCarlo, simulated_swaps
from lijax.pricing.pricer import AbstractPricer
from lijax.pricing.valuation import Figures
from lijax.products.dynamic import NthToDefault


@final
class Baskets(AbstractPricer):
    """Baskets on one pool, stacked."""

    prices = (NthToDefault,)
    solves_with, simulates_with = (CountSuffices,), (Simulable,)
    rank: Int[Array, " contract"]
    coupon: Float[Array, " contract"]
    periods: Periods

    @classmethod
    def of(cls, contracts: Sequence[NthToDefault], pool: Pool) -> "Baskets":
        ranks: Any = np.array([contract.rank for contract in contracts])
        coupons = stacked([contract.coupon for contract in contracts])
        return cls(ranks, coupons, lay_out(tuple((c.schedule, c.premium) for c in contracts)))

    def factors(self, pool: Pool) -> Float[Array, " contract"]:
        """1 for each basket that is still running."""
        return (self.rank > pool.defaults).astype(float)

    def solved(self, model: Any, curve: DiscountCurve) -> Figures:
        counts, ranks = np.arange(model.pool.names + 1)[:, None], self.rank[None]
        amounts = basket_amounts(counts, ranks, _recovery(model, ranks))
        expected = model.count_law(self.periods.times)[None] @ amounts
        protection, annuity = self.periods.legs(curve, *expected)
        return protection, annuity, protection - self.coupon * annuity

    def simulated(self, model: Any, curve: DiscountCurve, method: MonteCarlo) -> Array:
        def amounts(paths: Paths, rank: Array) -> Array:
            return basket_amounts(paths.defaults, rank, _recovery(model, rank))

        return simulated_swaps(model, curve, method, self.periods, self.coupon, amounts, self.rank)


def basket_amounts(defaults: Any, rank: Any, recovery: Any) -> Float[Array, "2 ..."]:
    """A basket's loss and outstanding notional. The loss counts down to 0, as a tranche's does."""
    running = (defaults < rank).astype(float)
    return namespace(running, recovery).stack([(recovery - 1) * running, running])


def _recovery(model: AbstractModel, rank: Array) -> Array:
    pool = model.pool
    return model.mean_recovery() if pool.tail_recovery is None else pool.recovery_of(rank)
