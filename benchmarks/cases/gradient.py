"""The gradient of six tranches in every rate of the surface, against one price."""

from collections.abc import Iterator

import jax
import numpy as np

import lijax as lj
from benchmarks import market
from benchmarks.harness import Result, Side, in_turn

STEP = 1e-5


def run() -> Iterator[Result]:
    model = market.fitted_surface()

    def value(rates: jax.Array) -> jax.Array:
        surface = lj.LocalIntensity(model.pool, model.times, rates)
        return lj.price(surface, market.TRANCHES, market.CURVE).upfront.sum()

    rates, price, gradient = model.rates, jax.jit(value), jax.jit(jax.grad(value))
    direction = np.random.default_rng(0).uniform(0.5, 1.5, rates.shape) * rates

    def error(slopes: jax.Array) -> float:
        difference = price(rates + STEP * direction) - price(rates - STEP * direction)
        return abs((slopes * direction).sum() * 2 * STEP / difference - 1)

    ours, theirs = in_turn(Side(lambda: gradient(rates), error), Side(lambda: price(rates)))
    task = f"Gradient in {rates.size} rates"
    yield Result(task, ours, "One price, under `jit`", theirs, within=3.5, error_unit="relative")
