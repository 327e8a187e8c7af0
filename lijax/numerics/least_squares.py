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
# A search that goes on from another starts with this share of its damping, if its step is short.
_BOLDER, _SHORT_STEP = 0.01, 0.6
_NOISE = 1e-10  # residuals this small are rounding
_ROUNDING = 1e-10  # so is a gain that misses its prediction by this share of the objective


class _Slopes(NamedTuple):
    """The last Jacobian to be computed, its point, and Broyden's update of it to the latest."""

    exact: Matrix
    point: Vector
    latest: Matrix


class Minimum(NamedTuple):
    """Where a search stopped.

    Attributes:
        point: The best point.
        residuals: The residuals there.
        remaining: The fraction of the objective that one more step was predicted to gain.
        blocked: Whether its last steps were cut short by residuals that are not finite.
        slopes: What a search of the same residuals can go on from.
    """

    point: Vector
    residuals: Vector
    remaining: float
    blocked: bool = False
    slopes: _Slopes | None = None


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
    reach: float = 0.0,
    report: Callable[[Vector], None] = lambda _: None,
) -> Minimum:
    """Minimises |r(x)|^2 + x' ridge(r) x, holding the ridge fixed within each step.

    Two additions keep it quick near an arbitrage, where the valley is curved and the residuals do
    not vanish. Each step is corrected for the bend in the residuals (geodesic acceleration,
    iterated). And a secant estimate of the curvature that Gauss-Newton drops is used whenever it
    predicted the last step better, as in NL2SOL. The search stops once a step is predicted to gain
    less than `tolerance` of the objective, or than rounding lets it see. `report` sees the
    residuals at each step. `start` may be where a search of the same residuals ended. Within
    `reach` of its point, a Jacobian is updated and not computed again, so the minimum is rough.
    """
    if not isinstance(start, Minimum):
        start = Minimum(start, residuals(start), np.inf)
    x, r, known = start.point, start.residuals, start.slopes
    dropped, use_dropped, has_served = np.zeros((x.size, x.size)), False, True
    remaining, trusted, last_blocked = np.inf, np.inf, -np.inf
    for count in range(max_steps):
        if known is None or not has_served or np.abs(x - known.point).max() > reach:
            if not np.isfinite(slope := jacobian(x)).all():
                return Minimum(x, r, np.inf)
            if known is not None and count:
                dropped = _secant(dropped, x - known.point, (slope - known.exact).T @ r)
            known = _Slopes(slope, x, slope)
        here, before = _Expansion(x, r, known.latest, ridge(r)), remaining
        gradient, normal = here.slope.T @ r + here.ridge @ x, here.slope.T @ here.slope + here.ridge
        if not all(np.isfinite(each).all() for each in (gradient, normal, dropped)):
            return Minimum(x, r, np.inf)
        report(r)
        curvature, growth = _convex(normal + dropped if use_dropped else normal), 2.0
        if start.slopes is not None and not count:
            bold = _damped_inverse(curvature, _BOLDER * damping) @ gradient
            damping *= _BOLDER if np.abs(bold).max() <= _SHORT_STEP else 1.0
        while True:
            inverse = _damped_inverse(curvature, damping)
            step = -inverse @ gradient
            predicted = float(-gradient @ step + damping * step @ step)
            if not np.isfinite(predicted):
                return Minimum(x, r, np.inf)
            if predicted < 0:  # rounding has swallowed the damping
                damping = 10 * damping + 1e-14
                continue
            remaining = predicted / (here.cost(x, r) + _NOISE)
            if remaining <= tolerance or predicted <= _NOISE**2:
                return Minimum(x, r, min(remaining, tolerance), count - last_blocked <= 3, known)
            gain, trial, trial_r = here.attempt(residuals, step, inverse, predicted)
            # Where rounding hides the gain, steps are taken on trust for as long as they shrink.
            if predicted < abs(gain - predicted) < _ROUNDING * here.cost(x, r):
                if remaining > trusted / 2:
                    return Minimum(x, r, remaining, count - last_blocked <= 3, known)
                gain, trusted = predicted, remaining
            if gain > 0 or known.point is not x:
                break
            last_blocked = count if np.isnan(gain) else last_blocked
            damping, growth = damping * growth, growth * 2
        has_served = gain > 0.9 * predicted
        if gain > 0:
            plain = -2 * gradient @ step - step @ normal @ step
            use_dropped = abs(gain - plain + step @ dropped @ step) < abs(gain - plain)
            damping = max(damping * max(0.1, 1 - (2 * gain / predicted - 1) ** 3), 1e-14)
            x, r, known = trial, trial_r, known._replace(latest=here.updated(trial, trial_r))
            # The gains are falling so fast that the next is not worth a Jacobian.
            if count and remaining < _ROUNDING and remaining**2 <= tolerance * before:
                return Minimum(x, r, tolerance, count - last_blocked <= 3, known)
    return Minimum(x, r, remaining)


def _convex(curvature: Matrix) -> Matrix:
    """The matrix, with the sign of any negative eigenvalue turned."""
    try:
        np.linalg.cholesky(curvature)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(curvature)
        return (vectors * np.abs(values)) @ vectors.T
    return curvature


def _damped_inverse(curvature: Matrix, damping: float) -> Matrix:
    try:
        return np.linalg.inv(curvature + damping * np.eye(len(curvature)))
    except np.linalg.LinAlgError:
        return _damped_inverse(curvature, 10 * damping + 1e-14)


class _Expansion(NamedTuple):
    """The problem to first order around a point."""

    x: Vector
    r: Vector
    slope: Matrix
    ridge: Matrix

    def cost(self, x: Vector, r: Vector) -> float:
        return float(r @ r + x @ self.ridge @ x)

    def updated(self, x: Vector, r: Vector) -> Matrix:
        """The least change to the slope with which it leads to these residuals."""
        move = x - self.x
        return self.slope + np.outer(r - self.r - self.slope @ move, move) / (move @ move)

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
