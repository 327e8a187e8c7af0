"""Finding the best point of a chart."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lijax.calibration.chart import (
    LEAST_SMOOTHING,
    NOISE_SMOOTHING,
    AbstractChart,
    cost,
    objective,
    residuals,
)
from lijax.calibration.targets import Targets
from lijax.errors import warn
from lijax.market.curve import DiscountCurve
from lijax.numerics.checks import replaced
from lijax.numerics.least_squares import Matrix, Minimum, Vector, levenberg_marquardt
from lijax.numerics.ode import chosen_method
from lijax.numerics.programs import Program

Report = Callable[[Vector], None]

# Lowering the smoothing in stages leads a surface to the smooth fit, not to the nearest one.
_EARLY_SMOOTHING = (1e2, 1.0, 1e-2)
# Far tighter than the prices need, so that a refit to bumped quotes shows the bump and not noise.
TOLERANCE, ROUGH = 1e-14, 1e-3
_CONVERGED = 1e-4
# How far a Jacobian serves a rough search of a surface, in the log of a rate.
_REACH = 0.15
# Further starts differ from the guess by a factor of about e in each positive parameter.
_SCATTER = 1.0
_SCREENING_STEPS, _SCREENING_TOLERANCE = 8, 1e-2

compiled_residuals = Program(residuals)


@partial(Program, static=(0,))
def _jacobian(reverse: bool, *arguments: Any) -> Any:
    return (jax.jacrev if reverse else jax.jacfwd)(residuals)(*arguments)


def reporter(progress: Callable[[int, float], None] | None, weights: Any = 1.0) -> Report:
    """What tells `progress` of each step's number and largest error."""
    steps, tell = itertools.count(1), (lambda *_: None) if progress is None else progress
    return lambda r: tell(next(steps), float(np.abs(r / weights).max()))


def converged(minimum: Minimum) -> bool:
    """Whether a search ended at a minimum."""
    return bool(minimum.remaining <= _CONVERGED)


def jacobian(point: Vector, chart: AbstractChart, targets: Targets, curve: DiscountCurve) -> Matrix:
    """The slopes of the residuals, by whichever mode of autodiff is the cheaper."""
    return np.asarray(_jacobian(reverses(point, targets), point, chart, targets, curve))


def prepare(point: Vector, chart: AbstractChart, targets: Targets, curve: DiscountCurve) -> None:
    """Lets the Jacobian compile while other programs do."""
    _jacobian.prepare(reverses(point, targets), point, chart, targets, curve)


def reverses(point: Any, targets: Targets) -> bool:
    """Whether the residuals' Jacobian is taken in reverse mode."""
    reverse, method = point.size > 2 * targets.values.size, chosen_method()
    return reverse if method is None else method.reverses(reverse)


def best_start(
    chart: AbstractChart,
    targets: Targets,
    curve: DiscountCurve,
    starts: int,
    max_steps: int,
    report: Report,
) -> Vector:
    """The best point that short searches reach, from the origin and from points around it."""
    if starts == 1:
        return chart.origin()
    origin, roughness = chart.origin(), chart.roughness()
    shifts = _SCATTER * np.random.default_rng(0).standard_normal((starts - 1, origin.size))
    stage = _stage(chart, targets, curve, min(max_steps, _SCREENING_STEPS), report)
    ends = [
        stage(x, LEAST_SMOOTHING, 1.0, _SCREENING_TOLERANCE) for x in (origin, *origin + shifts)
    ]
    costs = [cost(end.residuals, end.point, roughness) for end in ends]
    return ends[int(np.argmin(np.where(np.isfinite(costs), costs, np.inf)))].point


def least_squares(
    chart: AbstractChart,
    targets: Targets,
    curve: DiscountCurve,
    start: Vector | Minimum,
    max_steps: int,
    report: Report = lambda _: None,
    warm: bool = False,
    tolerance: float = TOLERANCE,
) -> Minimum:
    """Levenberg-Marquardt, to the minimum of `objective`.

    A `warm` start is already close to it. The search stops once a step would gain less than
    `tolerance` of the objective.
    """
    stage, least = _stage(chart, targets, curve, max_steps, report), float(chart.smoothing())
    if not chart.is_surface:
        return stage(start, least, 1.0, tolerance)
    for weight in () if warm else (x for x in _EARLY_SMOOTHING if x > least):
        start = stage(start, weight, weight, 1e-2)
    return stage(start, least, least, tolerance)


def warn_of_no_derivative(
    chart: AbstractChart, targets: Targets, curve: DiscountCurve, minimum: Minimum
) -> None:
    """Says so if a search stopped because the prices have values but no derivatives."""
    if converged(minimum) or not np.isfinite(minimum.residuals).all():
        return
    if not np.isfinite(jacobian(minimum.point, chart, targets, curve)).all():
        warn(
            "the search cannot move, because the derivatives of the model's prices are not finite. "
            "A log, a root or a power of 0 in the model, as at time 0, is the usual cause"
        )


def _stage(
    chart: AbstractChart, targets: Targets, curve: DiscountCurve, max_steps: int, report: Report
) -> Callable[[Vector | Minimum, float, float, float], Minimum]:
    roughness, problem = chart.roughness(), (chart, targets, curve)
    prepare(chart.origin(), *problem)

    def run(start: Vector | Minimum, smoothing: float, damping: float, tolerance: float) -> Minimum:
        return levenberg_marquardt(
            lambda point: np.asarray(compiled_residuals(point, *problem)),
            lambda point: jacobian(point, *problem),
            lambda r: (smoothing + NOISE_SMOOTHING * r @ r) * roughness,
            start,
            damping=damping,
            tolerance=tolerance,
            max_steps=max_steps,
            reach=_REACH if chart.is_surface and tolerance >= ROUGH else 0.0,
            report=report,
        )

    return run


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
        # The same minimum, but as a bowl: the logarithm makes a funnel that momentum overshoots.
        value = objective(point, chart, targets, curve, roughness)  # pyright: ignore[reportArgumentType]
        return jnp.expm1(value) * chart.smoothing() / NOISE_SMOOTHING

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
        if len(history) > 200 and history[-200] - history[-1] < TOLERANCE:
            break
    # First-order methods stall short of a minimum too, so ask what a Gauss-Newton step would gain.
    r, slope = errors(best), jacobian(best, chart, targets, curve)
    if not np.isfinite(slope).all():
        return Minimum(best, r, np.inf)
    ridge = (float(chart.smoothing()) + NOISE_SMOOTHING * r @ r) * roughness
    gradient = slope.T @ r + ridge @ best
    gained = gradient @ np.linalg.lstsq(slope.T @ slope + ridge, gradient)[0]
    within_market = bool((np.abs(r) <= 0.5).all())
    return Minimum(best, r, 0.0 if within_market else float(gained / (r @ r)))


def settled(chart: AbstractChart, targets: Targets, curve: DiscountCurve, point: Any) -> Targets:
    """The targets, moved just enough that the point meets its first-order condition.

    The objective's curvature depends on the residuals over the smoothing weight, so an error of
    1e-8 bp that a search leaves in them would show in a delta.
    """
    prepare(point, chart, targets, curve)
    r = np.asarray(compiled_residuals(point, chart, targets, curve))
    slope = jacobian(point, chart, targets, curve)
    if not np.isfinite(slope).all():
        return targets
    values, vectors = np.linalg.eigh(
        (float(chart.smoothing()) + NOISE_SMOOTHING * r @ r) * chart.roughness()
    )
    root = (vectors * np.sqrt(values.clip(0))).T
    step = np.linalg.lstsq(np.vstack([slope, root]), np.append(r, root @ np.asarray(point)))[0]
    return replaced(targets, values=targets.values + slope @ step / targets.weights)
