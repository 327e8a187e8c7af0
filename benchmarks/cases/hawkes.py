"""A Hawkes capital structure, against the same transform vectorised in NumPy and SciPy."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import jax
import numpy as np
from scipy.integrate import solve_ivp

import lijax as lj
from benchmarks.harness import Result, measure

NAMES, STEPS, RATE = 125, 5, 0.05
LOSSES = np.array([0.4, 0.6, 0.8, 1.0])
STRIKES = np.array([0.0, 0.03, 0.07, 0.15, 0.3, 1.0])
TIMES = np.arange(21) / 4


def _scipy_law(size: int, per_default: float, per_loss: float, tolerance: float) -> np.ndarray:
    """The first `size` chances of the count or the loss, on the circle that lijax uses."""
    u = (np.log(1e-11) - 2j * np.pi * np.arange(size + 1)) / (2 * size)

    def slope(_: float, y: np.ndarray) -> np.ndarray:
        beta = y[: u.size]
        jump = np.exp(per_default * u[:, None] + np.outer(beta + per_loss * u, LOSSES)).mean(axis=1)
        return np.concatenate([jump - 1 - beta, beta])

    options = {"t_eval": TIMES, "rtol": tolerance, "atol": tolerance}
    y = solve_ivp(slope, (0, 5), np.zeros(2 * u.size, complex), "DOP853", **options).y.T
    damped = np.fft.irfft(np.exp(y[:, : u.size] + y[:, u.size :]))[:, :size]
    law = damped * 1e-11 ** -(np.arange(size) / (2 * size))
    return np.column_stack([law, 1 - law.sum(axis=1)])


def _scipy_spreads(tolerance: float) -> np.ndarray:
    gone = _scipy_law(NAMES, 1, 0, tolerance) @ np.arange(NAMES + 1) / NAMES
    amounts = np.arange(NAMES * STEPS + 1) / (NAMES * STEPS)
    capped = _scipy_law(NAMES * STEPS, 0, STEPS, tolerance) @ np.minimum(amounts[:, None], STRIKES)
    capped[:, -1] = LOSSES.mean() * gone
    loss = np.diff(capped, axis=1)
    left = np.diff(STRIKES) - loss
    left[:, -1] -= (1 - LOSSES.mean()) * gone
    discount = np.exp(-RATE * TIMES)
    protection = (discount[:-1] + discount[1:]) / 2 @ np.diff(loss, axis=0)
    return protection / (discount[1:] / 4 @ (left[:-1] + left[1:]) / 2)


def run() -> Iterator[Result]:
    pool, loss = lj.Pool(NAMES, 0.4), lj.DiscreteLoss(LOSSES, np.full(4, 0.25))
    tranches = [lj.Tranche(a, b, lj.Schedule.regular(5.0)) for a, b in pairwise(STRIKES)]
    curve, exact = lj.DiscountCurve.flat(RATE), _scipy_spreads(1e-13)

    def spreads(parameters: jax.Array) -> jax.Array:
        return lj.price(lj.Hawkes(pool, *parameters, loss=loss), tranches, curve).par_spread

    def error(values: np.ndarray) -> float:
        return 1e4 * np.abs(np.asarray(values) - exact).max()

    point = jax.numpy.ones(4)
    ours = measure(partial(jax.jit(spreads), point), error)
    calls = (partial(_scipy_spreads, tolerance) for tolerance in np.logspace(-3, -12, 19))
    theirs = measure(next(call for call in calls if error(call()) <= ours.error), error)
    task = "Hawkes, five tranches, random losses"
    yield Result(task, ours, "NumPy and `solve_ivp`", theirs, faster=8, error_unit="bp")
    gradient = measure(partial(jax.jit(jax.grad(lambda p: spreads(p).sum())), point))
    yield Result("Its gradient", gradient, "One price", ours, within=4)
