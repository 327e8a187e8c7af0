"""Finding the best point of a chart."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from lijax.calibration.chart import (
    LEAST_SMOOTHING,
    NOISE_SMOOTHING,
    AbstractChart,
    objective,
    residuals,
)
from lijax.calibration.targets import Targets
from lijax.market.curve import DiscountCurve
from lijax.numerics.least_squares import Minimum, Vector, levenberg_marquardt

Report = Callable[[Vector], None]

# Lowering the smoothing in stages leads a surface to the smooth fit, not to the nearest one.
_EARLY_SMOOTHING = (1e2, 1.0, 1e-2)
# Far tighter than the prices need, so that a refit to bumped quotes shows the bump and not noise.
_TOLERANCE = 1e-11
_CONVERGED = 1e-4

compiled_residuals = jax.jit(residuals)
_JACOBIANS = {True: jax.jit(jax.jacrev(residuals)), False: jax.jit(jax.jacfwd(residuals))}


def converged(minimum: Minimum) -> bool:
    """Whether a search ended at a minimum."""
    return bool(minimum.remaining <= _CONVERGED)


def least_squares(
    chart: AbstractChart,
    targets: Targets,
    curve: DiscountCurve,
    start: Vector,
    max_steps: int,
    report: Report,
) -> Minimum:
    """Levenberg-Marquardt, with Jacobians by whichever mode of autodiff is the cheaper."""
    roughness = chart.roughness()
    jacobian = _JACOBIANS[start.size > 2 * targets.values.size]
    problem = jax.device_put((chart, targets, curve))
    early = [(weight, 1e-2) for weight in _EARLY_SMOOTHING if roughness.any()]
    minimum = Minimum(start, np.zeros(0), np.inf)
    for weight, tolerance in [*early, (LEAST_SMOOTHING, _TOLERANCE)]:
        minimum = levenberg_marquardt(
            lambda point: np.asarray(compiled_residuals(point, *problem)),
            lambda point: np.asarray(jacobian(point, *problem)),
            lambda r, weight=weight: (weight + NOISE_SMOOTHING * r @ r) * roughness,
            minimum.point,
            damping=weight if early else 1.0,
            tolerance=tolerance,
            max_steps=max_steps,
            report=report,
        )
    return minimum


def descend(
    optimiser: Any,
    chart: AbstractChart,
    targets: Targets,
    curve: DiscountCurve,
    start: Vector,
    max_steps: int,
    report: Report,
) -> Minimum:
    """The best point that an optax optimiser reaches in `max_steps`, or before it stalls."""
    import optax  # a third of a second that most fits need not spend

    optimiser, roughness = optax.with_extra_args_support(optimiser), chart.roughness()

    def loss(point: Any) -> Any:
        return objective(point, chart, targets, curve, roughness)  # pyright: ignore[reportArgumentType]

    @jax.jit
    def step(point: Any, state: Any) -> tuple[Any, ...]:
        value, grad = jax.value_and_grad(loss)(point)
        updates, state = optimiser.update(grad, state, point, value=value, grad=grad, value_fn=loss)
        return optax.apply_updates(point, updates), state, value

    def errors(point: Any) -> Vector:
        return np.asarray(compiled_residuals(point, chart, targets, curve))

    point: Any = jax.device_put(start)
    state, best, history = optimiser.init(point), start, [np.inf]
    for _ in range(max_steps):
        following, state, value = step(point, state)
        if not np.isfinite(value):
            break
        if value < history[-1]:
            best = np.asarray(point)
        history.append(min(history[-1], float(value)))
        report(errors(point))
        point = following
        if len(history) > 200 and history[-200] - history[-1] < _TOLERANCE:
            break
    # First-order methods stall short of a minimum too, so ask what a Gauss-Newton step would gain.
    r, slope = errors(best), np.asarray(_JACOBIANS[True](best, chart, targets, curve))
    if not np.isfinite(slope).all():
        return Minimum(best, r, np.inf)
    gained = slope @ np.linalg.lstsq(slope, r, rcond=1e-8)[0]
    within_market = bool((np.abs(r) <= 0.5).all())
    return Minimum(best, r, 0.0 if within_market else float(gained @ gained / (r @ r)))
