"""One instance of every model, on a small pool that has had a default."""

from functools import partial
from pathlib import Path

import jax
import numpy as np

import lijax as lj
import tests.outside  # noqa: F401
from lijax.calibration.starts import first_guesses
from lijax.io.tags import load_built_in
from lijax.registry import TYPES

load_built_in()
NAMES = 20


def pool():
    return lj.Pool(NAMES, 0.37, defaults=1, realised_loss=0.021)


def surface():
    rates = np.random.default_rng(0).uniform(0.3, 3.0, (3, NAMES))
    return lj.LocalIntensity(pool(), [0.6, 1.7, 4.0], rates)


def _ramp(slope, time, count):
    return 0.5 + slope * time * count


def two_factor(feedback=0.5):
    """A square-root intensity with outside jumps, in a short rate with a Gaussian factor."""
    covariance = np.zeros((2, 2, 3))
    covariance[0, 0, 1], covariance[1, 1, 0] = 0.25, 1e-4
    return lj.AffineProcess(
        pool(),
        initial=[1.0, 0.02],
        drift=[[0.8, -1.0, 0.0], [0.01, 0.0, -0.3]],
        intensity=[0.1, 1.0, 0.0],
        covariance=covariance,
        feedback=[feedback, 0.0],
        jump_rates=[[0.3, 0.0, 0.0]],
        jump_means=[[1.0, 0.0]],
        short_rate=[0.0, 0.02, 1.0],
    )


def multi():
    children = [lj.Pool(5, 0.3, 0.5, defaults=1), lj.Pool(8, 0.4), lj.Pool(7, 0.55)]
    return lj.MultiPortfolio(surface(), children, [2.0, np.linspace(0.5, 3, 8), 0.7])


def market(contagion=0.0):
    jumps = (lj.BetaJump(0.02, 0.7, 6.0), lj.BetaJump(0.3, 0.5, 20.0))
    return lj.TwoFactorMarketModel([2.0, 0.6], 1.0, [0.8, 0.5], [-0.6, -0.3], contagion, *jumps)


MODELS = {
    "local": surface,
    "convex": lambda: lj.ConvexCounterparty(pool(), 0.5, 0.3, 0.02, [1.5, 2.5], [1.1, 2.0]),
    "contagion": lambda: lj.Contagion(pool(), 0.02, [0.01, 0.03], [3, 10]),
    "mixed": lambda: lj.MixedPoisson(pool(), [0.3, 2.0], [0.7, 0.3]),
    "hawkes": lambda: lj.Hawkes(pool(), 0.8, 0.5, 1.0, 1.2, 0.4),
    "rates": two_factor,
    "copula": lambda: lj.GaussianCopula(pool(), np.linspace(0.01, 0.1, 19), 0.3),
    "bespoke": lambda: multi().select([0, 2]),  # an lj.Selection
    "smooth": lambda: lj.SmoothIntensity(pool(), jax.tree_util.Partial(_ramp, np.array(0.2))),
}

# These share their engine with those above.
MORE = {
    "linear": lambda: lj.LinearCounterparty(pool(), 0.5, 0.3),
    "tail": lambda: lj.Poisson(lj.Pool(NAMES, 0.5, defaults=1, tail_recovery=0.1), 4.0),
    "poisson": lambda: lj.Poisson(pool(), 1.2),
    "birth": lambda: lj.Birth(pool(), 0.8, 0.5, lj.DiscreteLoss([0.5, 1.0], [0.6, 0.4])),
    "bslp": lambda: lj.BSLP.from_local(surface(), 0.6, 0.3, 3.0, points=15),
    "squared": lambda: lj.CDOSquared(multi(), [[0, 1], [1, 2]], [[0.05, 0.3], [0.0, 0.8]]),
    "market": market,
    "levels": lambda: lj.Hawkes(pool(), 0.8, [0.5, 2.0], 1.0, 1.2, times=[0.7, 2.0]),
    "gaussian": lambda: lj.GaussianHawkes(pool(), 1.5, 1.5, 1.0, 0.5, 0.2),
    "jumps": lambda: lj.JumpHawkes(pool(), 0.8, 0.5, 1.0, 0.5, 0.4, 0.3, 2.0),
    "cox": lambda: lj.DoublyStochastic(pool(), 0.8, 0.5, 1.0, 0.9, loss=lj.BetaLoss(2.0, 3.0, 4)),
    "volatility": lambda: lj.StochasticVolatilityHawkes(
        pool(), 2, 2, 1, 0.5, 0.1, 0.1, 1, 0.2, 0.3
    ),
}


def _shocks(time, maturity, count, rate):
    return 0.2 * rate


def _scaled(factor, maturity, count):
    return 1.0 + 0 * factor[0]


def _none(time, factor, count):
    return 0 * factor


def _loadings(time, factor, count):
    return 0.1 + 0 * factor[:, None]


def _flat(time, maturity, level):
    return 0.01 * (maturity - time)


REST = {
    "lopatin": lambda: lj.LopatinMisirpashaev.from_local(
        lj.LinearCounterparty(pool(), 0.5, 0.3), 0.5, 2.0, 3.0, points=21
    ),
    "base": lambda: lj.BaseCorrelation(pool(), 0.05, [0.05, 0.3], [0.2, 0.3]),
    "names": lambda: lj.GaussianCopula(pool(), 0.05, 0.3, np.linspace(0.2, 0.5, 19)),
    "recovery": lambda: lj.GaussianCopula(
        lj.Pool(14, 0.4, defaults=1),
        0.05,
        0.3,
        random_recovery=lj.RandomRecovery([0.63, 0.17], [0.5, 0.5]),
    ),
    "individual": lambda: lj.IndividualSpread(surface(), 0.1, 0.3),
    "table": lambda: lj.ForwardPrices([1.0, 3.0], [0.1, 1.0], [[0.9, 1.0], [0.7, 1.0]]),
    "factors": lambda: lj.AffineMarketModel(
        [1.0], [[0.5, -0.5]], [[[0.0, 0.1]]], [None, lj.BetaJump(0.3, 0.5, 20.0)]
    ),
}
# A file holds no code, so these cannot be saved.
UNSAVED = {
    "forward-rates": lambda: lj.ForwardRates(surface(), _shocks, 3.0, bucket=1.0),
    "factor-surface": lambda: lj.FactorSurface(pool(), _scaled, [0.0], _none, _loadings),
    "levy": lambda: lj.LevyMarketModel(market(), _flat, lj.BetaJump(0.8, 0.8, 15.0)),
    "grid": lambda: MODELS["hawkes"]().on_grid(3.5, points=15),
}
# It prices no tranche, so its checks are those of index options.
INDEX_ONLY = {
    "pedersen": lambda: lj.Pedersen(
        pool(),
        [0.02, 0.04],
        0.5,
        [1.1, 3.0],
        smile=lj.Smile([0.2, 1.0], [[0.01, 0.04]] * 2, [[0.01, 0.2], [0.02, 0.1]], [1e-4, 2e-4]),
    )
}
# A registered model that is not listed above joins the conformance test at its first guess.
_LISTED = Path(__file__).read_text(encoding="utf-8")
_QUOTES = lj.Quotes([lj.Quote(lj.Tranche(0.0, 0.1, lj.Schedule.regular(3.0)), 0.1)])
GUESSED = {
    tag: partial(guess, pool(), _QUOTES)
    for tag, guess in first_guesses().items()
    if tag in TYPES and f"lj.{TYPES[tag].__name__}" not in _LISTED
}
EVERY = MODELS | MORE | REST | UNSAVED | GUESSED
