"""One instance of every model, on a small pool that has had a default."""

import jax
import numpy as np

import lijax as lj

NAMES = 20


def pool():
    return lj.Pool(NAMES, 0.37, defaults=1, realised_loss=0.021)


def surface():
    rates = np.random.default_rng(0).uniform(0.3, 3.0, (3, NAMES))
    return lj.LocalIntensity(pool(), [0.6, 1.7, 4.0], rates)


def _ramp(slope, time, count):
    return 0.5 + slope * time * count


MODELS = {
    "local": surface,
    "poisson": lambda: lj.Poisson(pool(), 1.2),
    "linear": lambda: lj.LinearCounterparty(pool(), 0.5, 0.3),
    "convex": lambda: lj.ConvexCounterparty(pool(), 0.5, 0.3, 0.02, [1.5, 2.5], [1.1, 2.0]),
    "contagion": lambda: lj.Contagion(pool(), 0.02, [0.01, 0.03], [3, 10]),
    "mixed": lambda: lj.MixedPoisson(pool(), [0.3, 2.0], [0.7, 0.3]),
    "smooth": lambda: lj.SmoothIntensity(pool(), jax.tree_util.Partial(_ramp, np.array(0.2))),
}
