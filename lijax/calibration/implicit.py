"""How the minimum of a problem moves with its market, by the implicit function theorem.

With residuals r, Jacobian J, penalty P and the penalty's weight w(r), a minimum x and its
multipliers m satisfy the first-order condition

    P x + J' m = 0        r - w(r) m = 0

The multipliers keep the tiny weight out of every denominator. Derivatives of a refitted model solve
this condition's linearisation, so they never pass through a search.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.calibration.problem import Point, Problem, pull_back
from lijax.calibration.targets import Targets
from lijax.numerics.checks import OUT_OF_RANGE, namespace, solved
from lijax.numerics.derivatives import reverse_first
from lijax.numerics.eager import solve
from lijax.numerics.least_squares import WEIGHT_PER_MISS, Matrix, Vector, penalty_weight
from lijax.numerics.programs import Program

_STEP = 1e-5


def _multipliers(problem: Problem, point: Any, residuals: Any, jacobian: Any) -> tuple[Any, Any]:
    """The multipliers and the residuals that one more Gauss-Newton step would leave.

    The first are the second over a tiny weight, so an error of 1e-8 bp that a search leaves in the
    residuals would otherwise show in a delta.
    """
    weight = penalty_weight(problem.regularisation, residuals)
    system = _system(problem.penalty(), jacobian, jacobian, weight)
    known = namespace(system).append(problem.penalty() @ point, residuals)
    residuals = -weight * solve(system, known)[point.size :]
    return residuals / penalty_weight(problem.regularisation, residuals), residuals


def _followed(problem: Problem, at: tuple[Any, Any], by_point: Any, by_market: Any) -> Any:
    """The change in the point that keeps the condition, at these multipliers and residuals.

    `by_point` has the Jacobians of r and of J'm in the point, and `by_market` their changes.
    """
    xp, (jacobian, curvature) = namespace(by_point), by_point
    by_residuals = np.eye(len(jacobian)) - 2 * WEIGHT_PER_MISS * xp.outer(*at)
    weight = penalty_weight(problem.regularisation, at[1])
    system = _system(problem.penalty() + curvature, jacobian, by_residuals @ jacobian, weight)
    known = xp.concatenate([by_market[1], by_residuals @ by_market[0]])
    return -solve(system, known)[: len(curvature)]


def _system(hessian: Any, jacobian: Any, lower: Any, weight: Any) -> Any:
    corner = -weight * np.eye(len(jacobian))
    return namespace(hessian, jacobian).block([[hessian, jacobian.T], [lower, corner]])


@jax.custom_jvp
def differentiable(problem: Problem, point: Point) -> Point:
    """The minimum that a search found, as a function of the problem that JAX can differentiate."""
    return point


@differentiable.defjvp
def _differentiable_jvp(primals: Any, tangents: Any) -> tuple[Point, Point]:
    problem, point = primals[0], differentiable(*primals)
    at = _multipliers(problem, point, *problem.least_squares().linearised(point))
    by_point = jax.jacfwd(pull_back, argnums=1)(problem, point, at[0])
    by_market = jax.jvp(lambda moved: pull_back(moved, point, at[0]), (problem,), tangents[:1])[1]
    return point, _followed(problem, at, by_point, by_market)


def along(problem: Problem, shift: Float[Array, " quote+2"]) -> Problem:
    """The problem with each quote moved, then all rates, then every recovery."""
    return problem.shifted(shift[:-2], shift[-2], shift[-1])


class Moves(NamedTuple):
    """The point's derivative in each shift of `along`, and whether it is surely a minimum."""

    by_shift: Float[np.ndarray, "coordinate shift"]
    jacobian: Matrix
    is_minimum: bool


def moves(problem: Problem, point: Vector) -> Moves:
    """How a fit follows each quote, the rates and the recovery."""
    problem, size = jax.device_get(problem.changed(lift=None)), point.size
    if problem.is_surface:
        _derivatives.prepare(problem, point, problem.targets.values)
    residuals, jacobian = solved(problem.least_squares().linearised(point), OUT_OF_RANGE)
    at = _multipliers(problem, point, residuals, jacobian)
    derivatives = _derivatives if problem.is_surface else _differences
    first, second = map(np.asarray, solved(derivatives(problem, point, at[0]), OUT_OF_RANGE))
    curvature, by_market = second[:, :size], (first[:, size:], second[:, size:])
    weight, pull = penalty_weight(problem.regularisation, at[1]), jacobian.T @ at[0]
    hessian = problem.penalty() + curvature + jacobian.T @ jacobian / weight
    values = np.linalg.eigvalsh(hessian - 2 * WEIGHT_PER_MISS * np.outer(pull, pull))
    is_minimum = bool(values[0] > -1e-15 * values[-1])
    return Moves(_followed(problem, at, (jacobian, curvature), by_market), jacobian, is_minimum)


@Program
def _derivatives(problem: Problem, point: Point, multipliers: Array) -> tuple[Array, Array]:
    """The Jacobians of r and of J'm, in the point and then in the shifts."""
    size, quotes = point.size, multipliers.size
    is_plain = _has_plain_quotes(problem)

    def pulled(both: Array) -> tuple[Array, Array]:
        shift = jnp.pad(both[size:], (quotes if is_plain else 0, 0))
        return pull_back(along(problem, shift), both[:size], multipliers)

    both = jnp.pad(point, (0, 2 if is_plain else quotes + 2))
    first, second = reverse_first(jax.jacfwd(pulled), both)
    if not is_plain:
        return first, second
    by_quote = -jnp.diag(problem.targets.weights), jnp.zeros((size, quotes))
    first, second = (
        jnp.hstack([x[:, :size], own, x[:, size:]])
        for x, own in zip((first, second), by_quote, strict=True)
    )
    return first, second


def _differences(problem: Problem, point: Vector, multipliers: Vector) -> tuple[Matrix, Matrix]:
    """The same by central differences of the fit's own compiled Jacobian.

    For a model with a few parameters that costs a few solves, where the exact second derivatives
    take up to a minute to compile.
    """

    def pulled(change: Any, place: int) -> Vector:
        moved = along(problem, change[point.size :]).least_squares()
        if 0 <= place - point.size < multipliers.size and _has_plain_quotes(problem):
            return np.append(moved.residuals(point), 0 * point)
        residuals, jacobian = moved.linearised(point + change[: point.size])
        return np.append(residuals, jacobian.T @ multipliers)

    steps = enumerate(_STEP * np.eye(point.size + multipliers.size + 2))
    both = np.array([pulled(x, i) - pulled(-x, i) for i, x in steps]).T / (2 * _STEP)
    return both[: multipliers.size], both[multipliers.size :]


def _has_plain_quotes(problem: Problem) -> bool:
    """Whether the quotes' levels are sure not to enter the Jacobian, as a quoted spread's does."""
    return isinstance(problem.targets, Targets) and problem.targets.conventional is None
