"""Each tuned loop against `diffeqsolve` on the same equation, in value and in gradient."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

import lijax as lj
from benchmarks import market
from benchmarks.harness import Result, measure

# Errors of par spread below this are those of the reference, or rounding.
FLOOR_BP = 1e-8
ADJOINT = diffrax.RecursiveCheckpointAdjoint()


def _tsit5(tolerance: float) -> lj.ODE:
    controller = diffrax.PIDController(rtol=tolerance, atol=tolerance / 100)
    return lj.ODE(diffrax.Tsit5(), controller, ADJOINT)


def _ramp(slope: jax.Array, time: jax.Array, count: jax.Array) -> jax.Array:
    return 0.3 + 0.1 * time + slope * count


def _seasonal(factor: jax.Array, maturity: jax.Array, count: jax.Array) -> jax.Array:
    return jnp.exp(factor[0]) * _ramp(jnp.asarray(0.3), maturity, count)


def _still(time: jax.Array, factor: jax.Array, count: jax.Array) -> jax.Array:
    return 0 * factor


def _loading(time: jax.Array, factor: jax.Array, count: jax.Array) -> jax.Array:
    return 0 * factor[:, None]


def _models() -> dict[str, Any]:
    jumps = (lj.BetaJump(0.02, 0.7, 6.0), lj.BetaJump(0.3, 0.5, 20.0))
    smooth = jax.tree_util.Partial(_ramp, jnp.asarray(0.3))
    return {
        "Surface": market.fitted_surface(),
        "Hawkes": lj.Hawkes(market.POOL, 1.0, 1.0, 1.0, 1.0, 0.5),
        "Two-factor": lj.TwoFactorMarketModel([2, 0.6], 1, [0.8, 0.5], [-0.6, -0.3], 0, *jumps),
        "Smooth surface": lj.SmoothIntensity(market.POOL, smooth),
        "Factor surface": lj.FactorSurface(market.POOL, _seasonal, [0.0], _still, _loading),
    }


def _spreads(method: lj.ODE | None, model: Any) -> jax.Array:
    return lj.price(model, market.TRANCHES, market.CURVE, method=method).par_spread


def _error(exact: jax.Array, spreads: jax.Array) -> float:
    return 1e4 * np.abs(spreads - exact).max()


def _rows(name: str, model: Any, method: lj.ODE, label: str, exact: Any) -> Iterator[Result]:
    error = partial(_error, exact)
    sides = [partial(_spreads, each) for each in (None, method)]
    ours, theirs = (measure(partial(jax.jit(side), model), error) for side in sides)
    yield Result(f"{name}, six tranches", ours, label, theirs, faster=2, error_unit="bp")
    slopes = (jax.jit(jax.grad(lambda m, side=side: side(m).sum())) for side in sides)
    ours, theirs = (measure(partial(slope, model)) for slope in slopes)
    yield Result("Its gradient", ours, label, theirs, faster=2)


def run() -> Iterator[Result]:
    for name, model in _models().items():
        exact = _spreads(_tsit5(1e-13), model)
        misses = partial(_error, exact)
        accuracy = max(misses(_spreads(None, model)), FLOOR_BP)
        methods = (_tsit5(10.0**-digits) for digits in range(6, 14, 2))
        loosest = next(m for m in methods if misses(_spreads(m, model)) <= 3 * accuracy)
        yield from _rows(name, model, loosest, "`diffeqsolve`, Tsit5", exact)
        if name == "Surface":
            method = lj.ODE(lj.Uniformization(), adjoint=ADJOINT)
            yield from _rows(name, model, method, "`diffeqsolve`, `Uniformization`", exact)
