"""First guesses for each model, so that a fit needs none from its user."""

from collections.abc import Callable

import numpy as np

from lijax.market.pool import Pool
from lijax.models.base import AbstractModel
from lijax.models.local.contagion import Contagion
from lijax.models.local.counterparty import ConvexCounterparty, LinearCounterparty, Poisson
from lijax.models.local.mixed import MixedPoisson
from lijax.products.quotes import Quotes


def _contagion(pool: Pool, quotes: Quotes) -> Contagion:
    strikes = np.unique([tranche.detach for tranche in quotes.tranches])
    counts = pool.defaults + (strikes - float(pool.realised_loss)) / (
        (1 - float(pool.recovery)) / pool.names
    )
    levels = np.unique(np.append(counts, pool.names).clip(1, pool.names).astype(int))
    return Contagion(pool, 0.005, np.full(levels.size, 0.005), levels.tolist())


STARTS: dict[str, Callable[[Pool, Quotes], AbstractModel | Pool]] = {
    "local": lambda pool, _: pool,
    "contagion": _contagion,
    "mixed-poisson": lambda pool, _: MixedPoisson(
        pool, pool.names * np.array([0.002, 0.01, 0.04, 0.2]), [0.6, 0.3, 0.08, 0.02]
    ),
    "convex": lambda pool, _: ConvexCounterparty(pool, 0.005 * pool.names, 0.2, 0.002),
    "linear": lambda pool, _: LinearCounterparty(pool, 0.005 * pool.names, 0.2),
    "poisson": lambda pool, _: Poisson(pool, 0.005 * pool.names),
}
