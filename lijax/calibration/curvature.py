"""How the minimum of a fit moves with its market: the derivative of its first-order condition."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.calibration.chart import NOISE_SMOOTHING, objective, residuals, shifted
from lijax.calibration.search import compiled_residuals, jacobian
from lijax.numerics.least_squares import Matrix, Vector
from lijax.numerics.programs import Program

_STEP = 1e-5


def along(market: Any, shift: Float[Array, " quote+2"]) -> Any:
    """The chart, targets and curve with each quote moved, then all rates, then every recovery."""
    return shifted(market, shift[:-2], shift[-2], shift[-1])


@Program
def exact_curvature(point: Array, market: Any, roughness: Array) -> tuple[Array, Array]:
    """The derivative of the objective's gradient in the point and the shifts; and the Jacobian."""

    def cost(point: Array, shift: Array) -> tuple[Array, Array]:
        moved = along(market, shift)
        errors = residuals(point, *moved) + moved[0].allowance(point)
        return objective(point, *moved, roughness=roughness), errors

    def gradient(both: Array) -> tuple[Array, Array]:
        return jax.grad(cost, has_aux=True)(both[: point.size], both[point.size :])

    hessian, slopes = jax.jacfwd(gradient)(jnp.pad(point, (0, market[1].values.size + 2)))
    return hessian, slopes[:, : point.size]


def curvature_from_jacobians(point: Vector, market: Any) -> Matrix:
    """The same derivative, up to a factor, from the fit's own compiled Jacobian.

    Only the residuals' second derivatives are taken by central differences. For a model with a few
    parameters that costs a few solves, where the exact Hessian takes up to a minute to compile.
    """
    market, size = jax.device_get(market), point.size
    r, slope = np.asarray(compiled_residuals(point, *market)), jacobian(point, *market)
    roughness, quotes = market[0].roughness(), r.size

    def at(change: Vector, with_jacobian: bool) -> Vector:
        arguments = (point + change[:size], *along(market, change[size:]))  # pyright: ignore[reportArgumentType]
        moved = jacobian(*arguments) if with_jacobian else slope
        return np.append(moved.T @ r, compiled_residuals(*arguments))

    # A quote's level does not enter the Jacobian, unless it is a quoted spread.
    needed = np.ones(size + quotes + 2, bool)
    needed[size : size + quotes] = market[1].conventional is not None
    steps = zip(_STEP * np.eye(needed.size), needed, strict=True)
    changes = np.array([(at(x, need) - at(-x, need)) / (2 * _STEP) for x, need in steps]).T
    second, first = changes[:size], np.hstack([slope, changes[size:, size:]])
    weighting = 2 * NOISE_SMOOTHING * np.outer(roughness @ point, r @ first)
    hessian = slope.T @ first + second + weighting
    hessian[:, :size] += (float(market[0].smoothing()) + NOISE_SMOOTHING * r @ r) * roughness
    return hessian


def solved_moves(hessian: Matrix) -> tuple[Matrix, bool]:
    """The point's derivative in each shift, and whether the linear solve can be relied on.

    It cannot if the point is no minimum, or if a shift pulls it where the objective is flat.
    """
    square, pulls = np.split(hessian, [len(hessian)], axis=1)
    values, vectors = np.linalg.eigh((square + square.T) / 2)
    kept = np.abs(values) > 1e-15 * np.abs(values).max()
    moves = -(vectors[:, kept] / np.abs(values[kept])) @ vectors[:, kept].T @ pulls
    left = np.linalg.norm(square @ moves + pulls, axis=0)
    is_solved = (left <= 1e-4 * np.linalg.norm(pulls, axis=0)).all()
    return moves, bool(values[kept].min() > 0 and is_solved)
