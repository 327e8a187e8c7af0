"""How well quotes determine the parameters that were fitted to them."""

from typing import Any

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from lijax.calibration.parameters import Parameters, lookup, parameter_fields
from lijax.calibration.problem import Point, Problem
from lijax.numerics.least_squares import Matrix, Vector
from lijax.numerics.programs import Program

# The variance of a value that is uniform between bid and ask, in units of their spread.
_LEAST_VARIANCE = 1 / 12
# Directions weaker than this, beside the strongest, are the solver's noise.
_RANK = 1e-7
_LEAK = 1e-6


def standard_errors(problem: Problem, point: Point) -> dict[str, Float[Array, "..."]]:
    """The standard error of every named parameter. `Fit.standard_errors` defines it."""
    residuals, jacobian = problem.least_squares().linearised(point)
    gradients = np.asarray(_gradients(point, problem.parameterisation))
    flat = _delta_method(jacobian, residuals, gradients)
    parameters = _parameters(problem.parameterisation.start)
    found = ravel_pytree(parameters)[1](jax.device_put(flat))
    return {name: found[name] for name in parameters}


def _delta_method(jacobian: Matrix, residuals: Vector, gradients: Matrix) -> Vector:
    """The standard errors of the functions whose gradients are the rows of `gradients`."""
    if not np.isfinite(jacobian).all():
        return np.where(gradients.any(axis=1), np.inf, 0.0)
    # Unit columns make the rank independent of the coordinates' scales.
    norms = np.linalg.norm(jacobian, axis=0)
    norms = np.where(norms > 0, norms, 1.0)
    _, strengths, directions = np.linalg.svd(jacobian / norms)
    rank = int((strengths > _RANK * strengths[0]).sum())
    seen, unseen = np.split(gradients / norms @ directions.T, [rank], axis=1)
    spare = residuals.size - rank
    variance = max(residuals @ residuals / spare if spare else 0.0, _LEAST_VARIANCE)
    identified = np.linalg.norm(unseen, axis=1) <= _LEAK * np.linalg.norm(seen, axis=1)
    return np.where(identified, np.sqrt(variance * ((seen / strengths[:rank]) ** 2).sum(1)), np.inf)


def _parameters(model: Any) -> dict[str, Any]:
    return {name: lookup(model, name) for name, _ in parameter_fields(model)}


@Program
@jax.jacfwd
def _gradients(point: Array, parameters: Parameters) -> Array:
    return ravel_pytree(_parameters(parameters.model(point)))[0]
