"""First guesses for each model, so that a fit needs none from its user."""

from collections.abc import Callable

import numpy as np

from lijax.errors import InputError
from lijax.market.pool import Pool
from lijax.models.affine.hawkes import Birth, DoublyStochastic, GaussianHawkes, Hawkes, JumpHawkes
from lijax.models.affine.stochastic_volatility import StochasticVolatilityHawkes
from lijax.models.base import AbstractModel
from lijax.models.copula.gaussian import BaseCorrelation, GaussianCopula
from lijax.models.local.contagion import Contagion
from lijax.models.local.counterparty import ConvexCounterparty, LinearCounterparty, Poisson
from lijax.models.local.mixed import MixedPoisson
from lijax.products.quotes import Quotes

USUAL_STARTS = 8


def _base_correlation(pool: Pool, quotes: Quotes) -> BaseCorrelation:
    strikes = np.unique([tranche.detach for tranche in quotes.tranches if tranche.detach < 1])
    if not strikes.size:
        raise InputError("base correlations need tranche quotes, and these are all of the index")
    return BaseCorrelation(pool, 0.005, strikes, np.linspace(0.3, 0.6, strikes.size))


def _contagion(pool: Pool, quotes: Quotes) -> Contagion:
    strikes = np.unique([tranche.detach for tranche in quotes.tranches])
    counts = pool.defaults + (strikes - float(pool.realised_loss)) / (
        (1 - float(pool.recovery)) / pool.names
    )
    levels = np.unique(np.append(counts, pool.names).clip(1, pool.names).astype(int))
    return Contagion(pool, 0.005, np.full(levels.size, 0.005), levels.tolist())


def _hawkes(pool: Pool) -> tuple[Pool, float, float, float, float]:
    """The pool, initial rate, level, reversion and feedback of a mildly contagious market."""
    return pool, 0.005 * pool.names, 0.005 * pool.names, 1.0, 1.0


STARTS: dict[str, Callable[[Pool, Quotes], AbstractModel | Pool]] = {
    "local": lambda pool, _: pool,
    "contagion": _contagion,
    "mixed-poisson": lambda pool, _: MixedPoisson(
        pool, pool.names * np.array([0.002, 0.01, 0.04, 0.2]), [0.6, 0.3, 0.08, 0.02]
    ),
    "convex": lambda pool, _: ConvexCounterparty(pool, 0.005 * pool.names, 0.2, 0.002),
    "linear": lambda pool, _: LinearCounterparty(pool, 0.005 * pool.names, 0.2),
    "copula": lambda pool, _: GaussianCopula(pool, 0.005, 0.3),
    "base-correlation": _base_correlation,
    "poisson": lambda pool, _: Poisson(pool, 0.005 * pool.names),
    "birth": lambda pool, _: Birth(pool, 0.005 * pool.names, 0.3),
    "hawkes": lambda pool, _: Hawkes(*_hawkes(pool)),
    "gaussian": lambda pool, _: GaussianHawkes(*_hawkes(pool), 0.05),
    "square-root": lambda pool, _: Hawkes(*_hawkes(pool), 0.5),
    "square-root-jumps": lambda pool, _: JumpHawkes(*_hawkes(pool), 0.5, 0.02, 10.0),
    "stochastic-volatility": lambda pool, _: StochasticVolatilityHawkes(
        *_hawkes(pool), 0.003, 0.003, 1.0, 0.05
    ),
    "doubly-stochastic": lambda pool, _: DoublyStochastic(*_hawkes(pool)[:-1], 0.5, 0.02, 10.0),
}
