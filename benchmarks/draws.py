"""Fits quotes drawn from copulas and affine models: `python -m benchmarks.draws FIRST LAST`.

Compiling for each new pool and set of strikes takes most of the time, so draws come in runs of
25 seeds that share those, and differ in the model, the level of spreads and the units.
"""

import sys
import warnings
from itertools import pairwise

import jax
import numpy as np

import lijax as lj

_STRUCTURES = (
    (0, 0.03, 0.07, 0.15, 1),
    (0, 0.03, 0.06, 0.09, 0.12, 0.22, 1),
    (0, 0.15, 0.25, 0.35, 1),
    (0, 0.1, 0.2, 0.35, 1),
)
RUN = 25


def drawn(seed: int) -> tuple[lj.Pool, list[lj.Quote], lj.DiscountCurve]:
    """A pool of 40 to 125 names at 15 to 1,500 bp, some of its quotes in any unit, and a curve."""
    pool, tranches = _contracts(np.random.default_rng([1, seed // RUN]))
    rng = np.random.default_rng([2, seed])
    hazard = np.exp(rng.uniform(np.log(15e-4), np.log(0.15))) / (1 - float(pool.recovery))
    if rng.random() < 0.5:
        model = lj.GaussianCopula(pool, hazard, rng.uniform(0.05, 0.8))
    else:
        rate, reversion = hazard * pool.survivors, rng.uniform(0.3, 2.0)
        branching = rng.uniform(0.0, 0.9)
        start, level = rate * rng.uniform(0.4, 1.0), rate * (1 - branching)
        feedback = branching * reversion / (1 - float(pool.recovery))
        model = lj.Hawkes(pool, start, level, reversion, feedback, rng.uniform(0, 1) * rate**0.5)
    curve = lj.DiscountCurve.flat(rng.uniform(0.0, 0.05))
    tranches = [lj.Tranche(*terms, rng.choice([0.01, 0.05])) for terms in tranches]
    value = jax.device_get(lj.price(model, tranches, curve))
    by_unit = {"spread": value.par_spread.clip(0), "upfront": value.upfront}
    by_unit["price"] = 1 - value.upfront
    units = rng.choice([*by_unit], len(tranches)).tolist()
    quotes = [lj.Quote(tranches[i], by_unit[unit][i], unit) for i, unit in enumerate(units)]
    return pool, quotes, curve


def _contracts(rng: np.random.Generator) -> tuple[lj.Pool, list[tuple]]:
    names, defaults = int(rng.integers(40, 126)), int(rng.choice([0, 0, 1, 2, 5]))
    pool = lj.Pool(names, rng.choice([0.3, 0.4]), defaults=defaults)
    strikes = [(0, 1), *pairwise(_STRUCTURES[rng.integers(len(_STRUCTURES))])]
    schedules = [
        lj.Schedule.regular(x) for x in ([5], [3], [5], [7], [5, 10], [3, 5, 7])[rng.integers(6)]
    ]
    alive = [(*k, s) for s in schedules for k in strikes if k[1] > pool.realised_loss + 0.005]
    kept = rng.random(len(alive)) < rng.choice([0.4, 0.7, 1.0])
    return pool, [terms for terms, keep in zip(alive, kept, strict=True) if keep] or alive[:2]


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", lj.LijaxWarning)
    seeds, misses = range(*map(int, sys.argv[1:3])), []
    for seed in seeds:
        if seed % RUN == 0:
            jax.clear_caches()
        fit = lj.calibrate(*drawn(seed))
        misses.append(1e4 * float(np.abs(fit.errors).max()))
        if not fit.converged or misses[-1] > 0.5:
            print(
                f"seed {seed}: misses by {misses[-1]:.3f} bp, converged {fit.converged}", flush=True
            )
    within = sum(miss <= 0.5 for miss in misses)
    print(f"{within} of {len(seeds)} within 0.5 bp; the largest miss is {max(misses):.3f} bp")


if __name__ == "__main__":
    main()
