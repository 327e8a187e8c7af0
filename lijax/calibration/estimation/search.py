"""Climbing the quasi-likelihood.

The steps are limited and backtracked here because the likelihood has kinks and long flat ridges.
On short real panels, SciPy's trust region and L-BFGS-B stopped 5 to 10 below the peak.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from lijax.numerics.least_squares import Matrix, Vector

# A gain in log-likelihood that no test could tell from none.
_TOLERANCE = 0.01
_ROUND = 25  # the steps that scoring or L-BFGS takes before the other has its turn
_M_STEPS = 2  # the steps of scoring with the filtered factors held
_BACKTRACKS = 12
_LBFGS = optax.scale_by_lbfgs(memory_size=_ROUND, scale_init_precond=False)
_direction = jax.jit(_LBFGS.update)


class Score(NamedTuple):
    """The penalised log-likelihood at a point, which is -inf where the model cannot be solved."""

    point: Vector
    value: float
    gradient: Vector
    information: Matrix
    filtered: Any


# From a point, and any filtered laws to hold, to its score.
Objective = Callable[[Vector, Any], Score]


def quasi_likelihood(objective: Objective, best: Score, steps: int) -> tuple[Score, bool]:
    """The maximum, and whether it was reached.

    Scoring is reliable far from the maximum. L-BFGS then learns the curvature that Fisher's
    information misses when the model is not the true one.
    """
    for done in range(0, steps, 2 * _ROUND):
        before, count = best.value, min(_ROUND, (steps - done + 1) // 2)
        best = _lbfgs(objective, _scoring(objective, best, count, None), count)
        promised = best.gradient @ np.linalg.solve(best.information, best.gradient) / 2
        # A factor that touches zero puts kinks in the likelihood, where no gradient vanishes.
        if promised < _TOLERANCE or (count == _ROUND and best.value - before < 10 * _TOLERANCE):
            return best, True
    return best, False


def rival(
    objective: Objective, best: Score, start: Vector, steps: int
) -> tuple[Score, bool] | None:
    """The maximum near another start, if a short search from there passes `best`."""
    other = objective(start, None)
    if np.isfinite(other.value):
        other = _scoring(objective, other, min(steps, _ROUND), None)
    return quasi_likelihood(objective, other, steps) if other.value > best.value else None


def alternating(objective: Objective, best: Score, steps: int) -> tuple[Score, bool]:
    """The paper's scheme: filter, raise the likelihood with those factors held, and repeat."""
    for _ in range(steps):
        held = best.filtered
        point = _scoring(objective, objective(best.point, held), _M_STEPS, held).point
        before, best = best.value, objective(point, None)
        if abs(best.value - before) < _TOLERANCE:
            return best, True
    return best, False


def _scoring(objective: Objective, best: Score, steps: int, held: Any) -> Score:
    """Fisher scoring in a trust region."""
    radius = 1.0
    for _ in range(steps):
        strengths, axes = np.linalg.eigh(best.information)
        dampings = np.append(0.0, np.logspace(-2, 14, 97))[:, None]
        moves = (best.gradient @ axes / (np.abs(strengths) + dampings)) @ axes.T
        moves = moves[np.linalg.norm(moves, axis=1) <= radius]
        for _ in range(_BACKTRACKS):
            if not len(moves) or moves[0] @ best.gradient < _TOLERANCE / 10:
                return best
            trial, size = objective(best.point + moves[0], held), np.linalg.norm(moves[0])
            if trial.value > best.value:
                best, radius = trial, min(2 * float(size), 1.0)
                break
            moves = moves[np.linalg.norm(moves, axis=1) <= size / 3]
        else:
            return best
    return best


def _lbfgs(objective: Objective, best: Score, steps: int) -> Score:
    """L-BFGS with backtracking, in coordinates where the information is the identity."""
    strengths, axes = np.linalg.eigh(best.information)
    whiten, place = axes / np.sqrt(np.abs(strengths) + 1), np.zeros(best.point.size)
    state = _LBFGS.init(jnp.asarray(place))
    for _ in range(steps):
        gradient = best.gradient @ whiten
        descent, state = _direction(-gradient, state, place)
        move = -np.asarray(descent)
        if not move @ gradient > _TOLERANCE / 100:
            return best
        move /= max(1.0, float(np.linalg.norm(whiten @ move)))
        for _ in range(_BACKTRACKS):
            trial = objective(best.point + whiten @ move, None)
            if trial.value > best.value + 1e-4 * (move @ gradient):
                best, place = trial, place + move
                break
            move /= 3
        else:
            return best
    return best
