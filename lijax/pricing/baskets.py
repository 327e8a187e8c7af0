"""Nth-to-default baskets."""

from collections.abc import Sequence
from typing import Any, final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.models.base import AbstractModel
from lijax.models.capabilities import CountSuffices, Simulable
from lijax.models.paths import Paths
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
        running = jnp.cumsum(model.count_law(self.periods.times), axis=1)[:, self.rank - 1]
        loss = (_recovery(model, self.rank)[None] - 1) * running
        protection, annuity = self.periods.legs(curve, loss, running)
        return protection, annuity, protection - self.coupon * annuity

    def simulated(self, model: Any, curve: DiscountCurve, method: MonteCarlo) -> Array:
        def amounts(paths: Paths, rank: Array) -> Array:
            running = (paths.defaults < rank).astype(float)
            return jnp.stack([(_recovery(model, rank) - 1) * running, running])

        return simulated_swaps(model, curve, method, self.periods, self.coupon, amounts, self.rank)


def _recovery(model: AbstractModel, rank: Array) -> Array:
    own = model.pool.tail_recovery is None
    recovery = model.mean_recovery() if own else model.pool.recovery_of(rank)
    return jnp.broadcast_to(recovery, rank.shape)
