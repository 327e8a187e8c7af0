"""A 1y option on a 5y tranche under BSLP: the grid against simulation, and its gradient."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import jax

import lijax as lj
from benchmarks import market
from benchmarks.harness import Result, Timing, measure, peak_memory

ACCURACY, PATHS = 1e-3, 100_000


def run() -> Iterator[Result]:
    surface, schedule = market.fitted_surface(), lj.Schedule.regular(6.0, start=1.0)
    forward = lj.price(surface, lj.Tranche(0.03, 0.06, schedule), market.CURVE).par_spread
    option = lj.TrancheOption(lj.Tranche(0.03, 0.06, schedule, forward))

    def value(model: lj.BSLP, method: lj.MonteCarlo | None = None) -> jax.Array:
        return lj.price(model, option, market.CURVE, method=method).value

    lift = partial(lj.BSLP.from_local, surface, 0.7, 0.3, 6.0)
    model, exact = lift(), value(lift(points=241))
    ours = measure(partial(jax.jit(value), model), lambda result: abs(result / exact - 1))
    gradient = measure(partial(jax.jit(jax.grad(value)), model))
    peak = peak_memory()

    # Time is linear in the paths, so a sample is scaled up to the standard error that is wanted.
    method = lj.MonteCarlo(paths=PATHS, step=1 / 24)
    error = lj.price(model, option, market.CURVE, method=method).standard_error / exact
    sample = measure(partial(jax.jit(value), model, method))
    scale = float(error / ACCURACY) ** 2
    times = [ours.median + scale * (time - ours.median) for time in sample.times]
    against = f"Simulation, scaled to {scale * PATHS:,.0f} paths"
    task = "BSLP option, 1y on a 5y tranche"
    yield Result(task, ours, against, Timing(times, ACCURACY), faster=20, error_unit="relative")
    gradient = replace(gradient, memory=peak)
    yield Result("Its gradient", gradient, "One price", ours, within=6, most_memory=2e9)
