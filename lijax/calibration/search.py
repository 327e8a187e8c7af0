"""Finding the minimum of a problem."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lijax.calibration.problem import Problem
from lijax.numerics.least_squares import (
    WEIGHT_PER_MISS,
    LeastSquares,
    Minimum,
    Vector,
    levenberg_marquardt,
)

Report = Callable[[Vector], None]

# Far tighter than the prices need, so that a refit to bumped quotes shows the bump and not noise.
TOLERANCE, ROUGH = 1e-14, 1e-3
_CONVERGED = 1e-4
# Lowering the regularisation by steps leads a surface to the smooth fit, not to the nearest one.
_EARLY_REGULARISATIONS, _EARLY_TOLERANCE = (1e2, 1.0, 1e-2), 1e-2
# How far a Jacobian serves a rough search of a surface, in the log of a rate.
_REACH = 0.15
# Further starts differ from the guess by a factor of about e in each positive parameter.
_SCATTER, _SCREENING_STEPS = 1.0, 8


class Search(NamedTuple):
    """How a minimum is looked for.

    Attributes:
        max_steps: The most steps of each run of the solver.
        report: Sees the residuals at each step.
        optimiser: An optax optimiser to use in place of Levenberg-Marquardt.
    """

    max_steps: int = 400
    report: Report = lambda _: None
    optimiser: Any = None

    def near(self, problem: Problem, start: Any, tolerance: float = TOLERANCE) -> Minimum:
        """The minimum from a point, or from another's `Minimum`, that is close to it.

        The problem may be traced.
        """
        if self.optimiser is not None:
            return self._descended(problem, start.point if isinstance(start, Minimum) else start)
        return self._solved(problem.least_squares(), start, tolerance, problem.is_surface)

    def afar(self, problem: Problem, tolerance: float = TOLERANCE, starts: int = 1) -> Minimum:
        """The minimum from the first guess, or from the best of short searches around it."""
        squares, start = problem.least_squares(), problem.origin()
        if starts > 1:
            shifts = _SCATTER * np.random.default_rng(0).standard_normal((starts - 1, start.size))
            short = self._replace(max_steps=min(self.max_steps, _SCREENING_STEPS))
            ends = [short._solved(squares, x, _EARLY_TOLERANCE, False) for x in (start, *shifts)]
            costs = [squares.objective(end.point, end.residuals) for end in ends]
            start = ends[np.nan_to_num(costs, nan=np.inf).argmin()].point
        if problem.is_surface and self.optimiser is None:
            for weight in (x for x in _EARLY_REGULARISATIONS if x > squares.regularisation):
                early = squares._replace(regularisation=weight)
                start = self._solved(early, start, _EARLY_TOLERANCE, True)
        return self.near(problem, start, tolerance)

    def _solved(
        self, squares: LeastSquares, start: Any, tolerance: float, is_surface: bool
    ) -> Minimum:
        return levenberg_marquardt(
            squares,
            start,
            damping=squares.regularisation if is_surface else 1.0,
            tolerance=tolerance,
            max_steps=self.max_steps,
            reach=_REACH if is_surface and tolerance >= ROUGH else 0.0,
            report=self.report,
        )

    def _descended(self, problem: Problem, start: Vector) -> Minimum:
        """The best point that the optimiser reaches in `max_steps`, or before it stalls."""
        import optax  # a third of a second that most fits need not spend

        optimiser, squares = optax.with_extra_args_support(self.optimiser), problem.least_squares()

        def loss(point: Any) -> Any:
            # The same minimum, but as a bowl: a logarithm makes a funnel that momentum overshoots.
            value = squares.objective(point, problem.residuals(point))
            return jnp.expm1(value) * squares.regularisation / WEIGHT_PER_MISS

        @jax.jit
        def step(point: Any, state: Any) -> tuple[Any, ...]:
            value, grad = jax.value_and_grad(loss)(point)
            moves, state = optimiser.update(
                grad, state, point, value=value, grad=grad, value_fn=loss
            )
            return optax.apply_updates(point, moves), state, value

        point: Any = jax.device_put(start)
        state, best, history = optimiser.init(point), start, [np.inf]
        for _ in range(self.max_steps):
            following, state, value = step(point, state)
            if not np.isfinite(value):
                break
            if value < history[-1]:
                best = np.asarray(point)
            history.append(min(history[-1], float(value)))
            self.report(squares.residuals(point))
            point = following
            if len(history) > 200 and history[-200] - history[-1] < TOLERANCE:
                break
        # First-order methods stall short of a minimum too, so ask what one more step would gain.
        end = levenberg_marquardt(squares, best, damping=1e-12, tolerance=np.inf, max_steps=1)
        return end._replace(remaining=0.0) if (np.abs(end.residuals) <= 0.5).all() else end


def converged(minimum: Minimum) -> Any:
    """Whether a search ended at a minimum."""
    return minimum.remaining <= _CONVERGED


def reporter(progress: Callable[[int, float], None] | None, weights: Any = 1.0) -> Report:
    """What tells `progress` of each step's number and largest error."""
    steps, tell = itertools.count(1), (lambda *_: None) if progress is None else progress
    return lambda residuals: tell(next(steps), float(np.abs(residuals / weights).max()))
