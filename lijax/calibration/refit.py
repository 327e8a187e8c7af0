"""A fit made again in another market: inside JAX, on the host, and scenario by scenario."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from lijax.calibration.fit import Fit
from lijax.calibration.implicit import differentiable
from lijax.calibration.problem import Point, Problem, compiled_model
from lijax.calibration.search import TOLERANCE, Search, converged
from lijax.calibration.slack import excessive_basis
from lijax.calibration.surface.two_step import two_step_surface
from lijax.errors import InputError, SolveError, warn
from lijax.market.curve import DiscountCurve
from lijax.market.pool import with_more_recovery
from lijax.models.base import AbstractModel
from lijax.numerics.checks import Numbers, checked_type, replaced, sized, solved
from lijax.numerics.eager import one_blas_thread
from lijax.numerics.least_squares import Minimum, Vector
from lijax.pricing.price import checked_curve

# On the device: the most steps, and the shares of the objective that the next is predicted to gain
# for the search to stop, and for its result to stand.
_DEVICE, _DEVICE_TOLERANCE, _STANDS = Search(max_steps=200), 1e-13, 1e-7
# A refit that needs more steps than this from a good guess has not moved in a straight line.
_FROM_A_GUESS = Search(max_steps=40)
# At this, a surface's values are right to about a ten-thousandth of their change.
_SURFACE_TOLERANCE = 1e-10


def refit(fit: Fit, values: Numbers, curve: DiscountCurve | None = None) -> AbstractModel:
    """The fit's model at other values of its quotes, as a pure function.

    It works under `jit`, `vmap` and `grad`, and exports. Derivatives come from the first-order
    condition of the fit, and not from the search. The search starts at the fit and keeps its
    regularisation, so it agrees with `calibrate` unless the new quotes would change that choice, as
    a conflict can. A two-step fit makes the least change to its surface.

    Args:
        fit: What `calibrate` or `load` gives.
        values: The new quotes, in the order and the units of `fit.quotes`, as decimals.
        curve: Another discount curve; by default the fit's.

    Returns:
        The model. Under a JAX transformation, one whose search failed gives NaN.

    Raises:
        InputError: The fit is of a bespoke, or there is not one value for each quote.
        SolveError: The search did not converge.

    Examples:
        >>> index, curve = lj.Tranche.index(lj.Schedule.regular(5.0)), lj.DiscountCurve.flat(0.03)
        >>> fit = lj.calibrate(lj.Poisson(lj.Pool(125, 0.4), 1.0), [lj.Quote(index, 0.005)], curve)
        >>> round(float(lj.price(lj.refit(fit, [0.006]), index, curve).par_spread), 6)
        0.006
    """
    checked_type(fit, Fit, "the Fit that calibrate gives")
    if fit.children:
        raise InputError("a bespoke is fitted to its names too; use calibrate_bespoke")
    values = sized("values", values, (len(fit.quotes),), "one a quote")
    with jax.ensure_compile_time_eval():
        (problem, start), mids = fit.solution(), fit.targets().values
    targets = replaced(problem.targets, values=problem.targets.values - mids + values)
    curve = fit.curve if curve is None else checked_curve(curve)
    model, point = _refitted(problem.changed(targets=targets, curve=curve), start)
    solved(point, "the refit did not converge: the quotes may conflict, so try calibrate")
    return model


@jax.jit
def _refitted(problem: Problem, start: Point) -> tuple[AbstractModel, Point]:
    bare = problem.changed(lift=None)
    point = differentiable(bare, _on_device(*lax.stop_gradient((bare, start))).point)
    return problem.model(point), point


def _on_device(problem: Problem, start: Point) -> Minimum:
    end = _DEVICE.near(problem, start, _DEVICE_TOLERANCE)
    return end._replace(point=jnp.where(end.remaining <= _STANDS, end.point, jnp.nan))


def refitted_model(
    fit: Fit,
    shifts: Vector,
    curve: DiscountCurve,
    recovery: float = 0.0,
    *,
    guess: Vector | None = None,
    like: Fit | None = None,
) -> AbstractModel | None:
    """On the host, the model fitted to shifted quotes and recovery on a curve; None if that fails.

    The search is short if it has a `guess` of the point's move. A surface takes the regularisation
    of the fit that it is to be `like`.
    """
    try:
        with one_blas_thread():
            if fit.is_two_step():
                pool = with_more_recovery(fit.model.pool, recovery)
                model, _, is_found = two_step_surface(pool, fit.quotes.shifted(shifts), curve)
                return model if is_found else None
            problem, point = fit.solution()
            problem = jax.device_get(problem.changed(curve=curve)).shifted(shifts, 0.0, recovery)
            if like is not None:
                problem = problem.changed(regularisation=like.solution()[0].regularisation)
            tolerance = _SURFACE_TOLERANCE if problem.is_surface else TOLERANCE
            if guess is None:
                end = Search().near(problem, np.asarray(point), tolerance)
            else:
                end = _FROM_A_GUESS.near(problem, np.asarray(point) + guess, tolerance)
    except (InputError, SolveError):
        return None
    return compiled_model(problem, end.point) if converged(end) else None


class Refit(NamedTuple):
    """Where a scenario's refit ended.

    Attributes:
        point: In the fit's problem.
        error: The largest miss of a quote, a decimal.
        converged: Whether it is a minimum.
        inexact: Whether it left a bid and ask, where the fit itself left none.
        excessive: Whether its index basis is too large to be one, where the fit's was not.
    """

    point: Any
    error: Any
    converged: Any
    inexact: Any
    excessive: Any


@jax.jit
def refit_on_device(solution: Any, shifts: Any) -> Float[Array, " coordinate+quote"]:
    """The point and the residuals after shifts of quotes, rates and recovery; NaN on failure."""
    problem, start = solution
    return jnp.concatenate(_on_device(problem.shifted(*_sizes(shifts)), start)[:2])


class ScenarioRefits:
    """Judges what `refit_on_device` found, and searches on the host where that failed.

    Each refit starts from the fit, so none depends on another or on their order.
    """

    def __init__(self, fit: Fit) -> None:
        if fit.children:
            raise InputError(
                "a bespoke is not refitted by scenario; hold its model, and shift its intensity, "
                "recovery or rates"
            )
        if not fit.converged:
            warn("the fit did not converge, so refitting it adds profit or loss of its own")
        self.fit, self.targets = fit, fit.targets()
        self.problem, self.point = self.solution = jax.device_get(fit.solution())
        self.was_within = self._is_within(fit.errors)
        self.was_excessive = self._is_excessive(self.point)

    def __call__(self, found: Vector, *shifts: Any) -> Refit:
        """The refit to one scenario's shifts of quotes, rates and recovery. None is no shift."""
        if not any(map(np.any, sizes := _sizes(shifts))):
            return Refit(self.point, np.abs(np.asarray(self.fit.errors)).max(), True, False, False)
        end = Minimum(found[: self.point.size], found[self.point.size :], 0.0)
        if not np.isfinite(found).all():
            with jax.enable_x64(True):  # a caller's `with` does not reach other threads
                moved = self.problem.shifted(*sizes)
                # A surface that cannot follow from its old fit starts as that did.
                end = Search().afar(moved) if moved.is_surface else Search().near(moved, self.point)
        errors = self.problem.errors(end) + self.problem.targets.values - self.targets.values
        return Refit(
            end.point,
            np.abs(errors).max(),
            converged(end) and np.isfinite(errors).all(),
            self.was_within and not self._is_within(errors),
            not self.was_excessive and self._is_excessive(end.point),
        )

    def _is_within(self, errors: Any) -> bool:
        return bool(self.targets.excess(np.asarray(errors)).max() <= 0)

    def _is_excessive(self, point: Vector) -> bool:
        return excessive_basis(self.fit.quotes, self.problem.slack.log_basis(point)) is not None


def _sizes(shifts: Any) -> list[Any]:
    return [0.0 if shift is None else shift for shift in shifts]
