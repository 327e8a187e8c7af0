"""Levenberg-Marquardt for small dense problems whose residuals are costly.

The loop runs on the host: each iteration is milliseconds of compiled work, so compiling the loop
too would gain nothing, and would cost seconds at start-up and hide all progress.
"""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float
from threadpoolctl import ThreadpoolController

from lijax.numerics.checks import namespace

Vector = Float[np.ndarray, " _"]
Matrix = Float[np.ndarray, "_ _"]

LONGEST_STEP = 3.0
_CORRECTIONS = 6
_NOISE = 1e-10  # residuals this small are rounding
_ROUNDING = 1e-10  # so is a gain that misses its prediction by this share of the objective


class Minimum(NamedTuple):
    """Where a search stopped.

    Attributes:
        point: The best point.
        residuals: The residuals there.
        remaining: The fraction of the objective that one more step was predicted to gain.
        blocked: Whether its last steps were cut short by residuals that are not finite.
        slope: The residuals' Jacobian there, if the search needed it.
    """

    point: Vector
    residuals: Vector
    remaining: float
    blocked: bool = False
    slope: Matrix | None = None


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager:
    """These matrices are too small for threads, which would only fight XLA's for the cores."""
    return _thread_pools().limit(limits=1, user_api="blas")


def block_diagonal(first: Matrix, second: Matrix | Float[Array, "row column"]) -> Matrix:
    """The two square matrices on one diagonal, in NumPy or in JAX as they are."""
    xp = namespace(first, second)
    return xp.pad(first, (0, len(second))) + xp.pad(second, (len(first), 0))


def levenberg_marquardt(
    residuals: Callable[[Vector], Vector],
    jacobian: Callable[[Vector], Matrix],
    ridge: Callable[[Vector], Matrix],
    start: Vector | Minimum,
    *,
    damping: float,
    tolerance: float,
    max_steps: int,
    report: Callable[[Vector], None] = lambda _: None,
) -> Minimum:
    """Minimises |r(x)|^2 + x' ridge(r) x, holding the ridge fixed within each step.

    Two additions keep it quick near an arbitrage, where the valley is curved and the residuals do
    not vanish. Each step is corrected for the bend in the residuals (geodesic acceleration,
    iterated). And a secant estimate of the curvature that Gauss-Newton drops is used whenever it
    predicted the last step better, as in NL2SOL. The search stops once a step is predicted to gain
    less than `tolerance` of the objective, or than rounding lets it see. `report` sees the
    residuals at each step. `start` may be where a search of the same residuals ended.
    """
    if not isinstance(start, Minimum):
        start = Minimum(start, residuals(start), np.inf)
    x, r = start.point, start.residuals
    dropped, use_dropped = np.zeros((x.size, x.size)), False
    previous, remaining, trusted, last_blocked = None, np.inf, np.inf, -np.inf
    for count in range(max_steps):
        slope = jacobian(x) if count or start.slope is None else start.slope
        if not (np.isfinite(r).all() and np.isfinite(slope).all()):
            return Minimum(x, r, np.inf)
        report(r)
        if previous is not None:
            dropped = _secant(dropped, x - previous[0], (slope - previous[1]).T @ r)
        here = _Expansion(x, r, slope, ridge(r))
        gradient, normal = slope.T @ r + here.ridge @ x, slope.T @ slope + here.ridge
        curvature = normal + dropped if use_dropped else normal
        if not np.isfinite(curvature).all():
            return Minimum(x, r, np.inf)
        values, vectors = np.linalg.eigh(curvature)
        growth = 2.0
        while True:
            inverse = (vectors / (np.abs(values) + damping)) @ vectors.T
            step = -inverse @ gradient
            predicted = float(-gradient @ step + damping * step @ step)
            if not np.isfinite(predicted):
                return Minimum(x, r, np.inf)
            remaining = predicted / (here.cost(x, r) + _NOISE)
            if remaining <= tolerance or predicted <= _NOISE**2:
                return Minimum(x, r, min(remaining, tolerance), count - last_blocked <= 3, slope)
            gain, trial, trial_r = here.attempt(residuals, step, inverse, predicted)
            # Where rounding hides the gain, steps are taken on trust for as long as they shrink.
            if predicted < abs(gain - predicted) < _ROUNDING * here.cost(x, r):
                if remaining > trusted / 2:
                    return Minimum(x, r, remaining, count - last_blocked <= 3, slope)
                gain, trusted = predicted, remaining
            if gain > 0:
                break
            last_blocked = count if np.isnan(gain) else last_blocked
            damping, growth = damping * growth, growth * 2
        plain = -2 * gradient @ step - step @ normal @ step
        use_dropped = abs(gain - plain + step @ dropped @ step) < abs(gain - plain)
        damping = max(damping * max(0.1, 1 - (2 * gain / predicted - 1) ** 3), 1e-14)
        previous, x, r = (x, slope), trial, trial_r
    return Minimum(x, r, remaining)


class _Expansion(NamedTuple):
    """The problem to first order around a point."""

    x: Vector
    r: Vector
    slope: Matrix
    ridge: Matrix

    def cost(self, x: Vector, r: Vector) -> float:
        return float(r @ r + x @ self.ridge @ x)

    def attempt(
        self, residuals: Callable[[Vector], Vector], step: Vector, inverse: Matrix, predicted: float
    ) -> tuple[float, Vector, Vector]:
        """The best gain, point and residuals among the step and its corrections."""
        best, corrected = (-np.inf, self.x, self.r), step
        for _ in range(_CORRECTIONS if np.abs(step).max() <= LONGEST_STEP else 0):
            x = self.x + corrected
            r = residuals(x)
            gain = self.cost(self.x, self.r) - self.cost(x, r)
            if np.isnan(gain) and corrected is step:
                return gain, x, r
            if not gain > best[0] + 0.02 * predicted:
                break
            best = (gain, x, r)
            correction = -inverse @ (self.slope.T @ (r - self.r - self.slope @ corrected))
            if gain > 0.9 * predicted or np.linalg.norm(correction) > np.linalg.norm(step):
                break
            corrected = step + correction
        return best


def _secant(curvature: Matrix, step: Vector, change: Vector) -> Matrix:
    """A symmetric rank-one update, after shrinking an estimate that has proved too large."""
    seen, expected = abs(step @ change), abs(step @ curvature @ step)
    curvature = curvature * (seen / expected if seen < expected else 1.0)
    miss = change - curvature @ step
    if abs(miss @ step) <= 1e-2 * np.linalg.norm(miss) * np.linalg.norm(step):
        return curvature
    return curvature + np.outer(miss, miss) / (miss @ step)
