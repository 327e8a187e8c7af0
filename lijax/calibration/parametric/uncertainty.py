"""How well quotes determine the parameters that were fitted to them."""

from typing import Any

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from lijax.calibration import search
from lijax.calibration.parametric.chart import ParameterChart, lookup, parameter_fields
from lijax.calibration.targets import Targets
from lijax.market.curve import DiscountCurve
from lijax.numerics.least_squares import Matrix, Vector
from lijax.numerics.programs import Program

# The variance of a value that is uniform between bid and ask, in units of their spread.
_LEAST_VARIANCE = 1 / 12
# Directions weaker than this, beside the strongest, are the solver's noise.
_RANK = 1e-7
_LEAK = 1e-6


def standard_errors(
    chart: ParameterChart,
    point: Float[Array, " coordinate"],
    targets: Targets,
    curve: DiscountCurve,
    errors: Float[Array, " quote"],
) -> dict[str, Float[Array, "..."]]:
    """The standard error of every named parameter. `Fit.standard_errors` defines it."""
    slope = search.jacobian(np.asarray(point), chart, targets, curve)
    residuals = np.asarray(errors) * np.asarray(targets.weights)
    flat = _delta_method(slope, residuals, np.asarray(_gradients(point, chart)))
    parameters = _parameters(chart.start)
    found = ravel_pytree(parameters)[1](jax.device_put(flat))
    return {name: found[name] for name in parameters}


def _delta_method(slope: Matrix, residuals: Vector, gradients: Matrix) -> Vector:
    """The standard errors of the functions whose gradients are the rows of `gradients`."""
    if not np.isfinite(slope).all():
        return np.where(gradients.any(axis=1), np.inf, 0.0)
    # Unit columns make the rank independent of the coordinates' scales.
    norms = np.linalg.norm(slope, axis=0)
    norms = np.where(norms > 0, norms, 1.0)
    _, strengths, directions = np.linalg.svd(slope / norms)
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
def _gradients(point: Array, chart: ParameterChart) -> Array:
    return ravel_pytree(_parameters(chart.model(point)))[0]
