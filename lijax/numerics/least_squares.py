"""Levenberg-Marquardt for small dense problems with costly residuals and a quadratic penalty.

The one algorithm runs in two ways. On NumPy arrays its loops are Python's, which compile nothing
and can show progress. On traced arrays they are JAX's, so that a search can be batched or exported.

optimistix's solver crawls along the curved valley of a surface's fit: on 15 quotes it has not
reached the minimum after 400 steps, where this one takes about 20.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from lijax.numerics.checks import namespace
from lijax.numerics.eager import either, is_positive_definite, repeat, solve

Vector = Float[np.ndarray, " _"]
Matrix = Float[np.ndarray, "_ _"]

# The penalty's weight rises by this times |r|^2. That stops residuals which cannot be met from
# bending the result to extremes, for a gain that is tiny beside their miss.
WEIGHT_PER_MISS = 3e-4
_LONGEST_STEP, _SHORTEST_STEP = 3.0, 1e-7
_MOST_CORRECTIONS, _QUASI_NEWTON_RUNS, _QUASI_NEWTON_STEPS = 6, 2, 16
# A search that goes on from another starts with this share of its damping.
_ONWARD = 0.01
_NOISE = 1e-10  # residuals this small are rounding
_ROUNDING = 1e-10  # so is a gain that misses its prediction by this share of the objective


def penalty_weight(regularisation: Any, residuals: Any) -> Any:
    """The weight on the penalty beside these residuals."""
    return regularisation + WEIGHT_PER_MISS * residuals @ residuals


class LeastSquares(NamedTuple):
    """Residuals r of a point x, and a penalty x' P x that picks one point where many fit.

    Each step minimises |r|^2 + w x' P x with w held at the `penalty_weight`. The steps lead to a
    minimum of `objective`.

    Attributes:
        size: The number of residuals.
        residuals: From a point to r.
        linearised: From a point to r and its Jacobian J.
        penalty: P, which is symmetric and has no negative eigenvalue.
        regularisation: The weight on the penalty where the residuals vanish.
        pulled: From a point and a vector v to r and J'v. Give it if the start is near the minimum
            and it costs far less than J. Quasi-Newton steps are then tried first.
    """

    size: int
    residuals: Callable[[Any], Any]
    linearised: Callable[[Any], Any]
    penalty: Any
    regularisation: Any
    pulled: Callable[[Any, Any], Any] | None = None

    def objective(self, point: Any, residuals: Any) -> Any:
        """What the search minimises."""
        growth = WEIGHT_PER_MISS * residuals @ residuals / self.regularisation
        return namespace(growth).log1p(growth) + WEIGHT_PER_MISS * point @ self.penalty @ point


class _Tangent(NamedTuple):
    """A point, the residuals there, and their Jacobian or an estimate of it."""

    point: Any
    residuals: Any
    jacobian: Any

    def moved(self, step: Any, residuals: Any, across: Any) -> "_Tangent":
        """After a step, with Broyden's update of the Jacobian in the direction `across`."""
        miss = residuals - self.residuals - self.jacobian @ step
        jacobian = self.jacobian + _outer(miss, across / (across @ step))
        return _Tangent(self.point + step, residuals, jacobian)


class Minimum(NamedTuple):
    """Where a search stopped.

    Attributes:
        point: The best point.
        residuals: The residuals there.
        remaining: The share of the objective that one more step was predicted to gain.
        blocked: Whether its last steps were cut short by residuals that are not finite.
        tangents: Those there and at the last exact Jacobian, for another search to go on from.
    """

    point: Any
    residuals: Any
    remaining: Any
    blocked: Any = False
    tangents: tuple[_Tangent, _Tangent] | None = None


class _Search(NamedTuple):
    """A search between two trials.

    Attributes:
        here: The tangent at the best point.
        exact: That at the last point whose Jacobian was computed.
        curvature: An estimate of the term of the Hessian that Gauss-Newton drops.
        damping: What is added to the Hessian's diagonal.
        is_stale: Whether the next trial needs a new Jacobian.
        is_curved: Whether `curvature` predicted the last gain better than none did.
        growth: The factor on the damping if the next trial fails.
        remaining: The share of the objective that the last step was predicted to gain.
        trusted: That of the last step to be taken on trust.
        steps: The number of steps so far.
        blocked_at: The last step at which a trial's residuals were not finite.
        is_done: Whether the search has ended.
    """

    here: _Tangent
    exact: _Tangent
    curvature: Any
    damping: Any
    is_stale: Any = np.True_
    is_curved: Any = np.False_
    growth: Any = 2.0
    remaining: Any = np.inf
    trusted: Any = np.inf
    steps: Any = 0
    blocked_at: Any = -np.inf
    is_done: Any = np.False_


def levenberg_marquardt(
    problem: LeastSquares,
    start: Any,
    *,
    damping: Any,
    tolerance: float,
    max_steps: int,
    reach: float = 0.0,
    report: Callable[[Any], None] = lambda _: None,
) -> Minimum:
    """Searches for the minimum. The result has no derivative.

    Two additions keep it quick near an arbitrage, where the valley is curved and the residuals do
    not vanish. Each step is corrected for the bend in the residuals (geodesic acceleration,
    iterated). And a secant estimate of the curvature that Gauss-Newton drops is used whenever it
    predicted the last step better, as in NL2SOL.

    Args:
        problem: What to minimise.
        start: A point, or the `Minimum` at which a search of the same residuals ended.
        damping: The first damping.
        tolerance: The search stops once a step is predicted to gain less than this share of the
            objective, or than rounding lets it see.
        max_steps: The most steps to take.
        reach: Within this of its point, a Jacobian is updated and not computed again, so the
            minimum is rough.
        report: Sees the residuals before each step, unless the search is traced.
    """
    point, tangents = (start.point, start.tangents) if isinstance(start, Minimum) else (start, None)
    xp, size = namespace(point), point.size
    blank = _Tangent(point, xp.zeros(problem.size), xp.zeros((problem.size, size)))
    search = _Search(blank, blank, xp.zeros((size, size)), damping)
    if tangents is not None:
        is_stale = np.abs(point - tangents[1].point).max() > reach
        search = _Search(*tangents, search.curvature, _ONWARD * damping, is_stale)

    def trial(last: _Search) -> _Search:
        search = either(last.is_stale, lambda: _linearised(problem, last), last)
        if xp is np and search.growth == 2 and np.isfinite(search.here.residuals).all():
            report(search.here.residuals)
        if problem.pulled is not None:
            search = _quasi_newton(problem, problem.pulled, search, tolerance)
        return either(~search.is_stale, lambda: _tried(problem, search, tolerance, reach), search)

    with np.errstate(all="ignore"):  # a number that is not finite ends or shortens a step
        end = repeat(lambda x: ~x.is_done & (x.steps < max_steps), trial, search)
    blocked = end.is_done & (end.steps - end.blocked_at <= 3)
    return Minimum(end.here.point, end.here.residuals, end.remaining, blocked, end[:2])


def _linearised(problem: LeastSquares, search: _Search) -> _Search:
    """The search with an exact Jacobian, whose change improves the estimate of the curvature."""
    here, last = _Tangent(search.here.point, *problem.linearised(search.here.point)), search.exact

    def learnt() -> Any:
        step, change = here.point - last.point, (here.jacobian - last.jacobian).T @ here.residuals
        # An estimate that has proved too large is first shrunk.
        seen, expected = abs(step @ change), abs(step @ search.curvature @ step)
        scale = either(seen < expected, lambda: seen / expected, 1.0)
        return _secant(scale * search.curvature, step, change)

    curvature = either(search.steps > 0, learnt, search.curvature)
    return search._replace(here=here, exact=here, curvature=curvature, is_stale=np.False_)


class _Newton(NamedTuple):
    """A damped Newton step, and the gain that it predicts. Derivatives are of half the cost."""

    ridge: Any
    gradient: Any
    normal: Any
    hessian: Any
    is_convex: Any
    step: Any
    predicted: Any

    @classmethod
    def at(
        cls, here: _Tangent, ridge: Any, curvature: Any, damping: Any, missed: Any = 0.0
    ) -> "_Newton":
        """The step under the weighted penalty `ridge`. `missed` corrects the gradient."""
        gradient = here.jacobian.T @ here.residuals + ridge @ here.point + missed
        normal = here.jacobian.T @ here.jacobian + ridge
        damped = normal + damping * np.eye(len(ridge))
        # The estimate is set aside while it makes the Hessian indefinite.
        is_convex = is_positive_definite(damped + curvature)
        hessian = damped + is_convex * curvature
        step = -solve(hessian, gradient)
        predicted = step @ (damping * step - gradient)
        return cls(ridge, gradient, normal, hessian, is_convex, step, predicted)

    def cost(self, point: Any, residuals: Any) -> Any:
        return residuals @ residuals + point @ self.ridge @ point


def _tried(problem: LeastSquares, search: _Search, tolerance: float, reach: float) -> _Search:
    """The search after one step has been planned, and then taken or refused."""
    here, xp = search.here, namespace(search.here.point)
    ridge = penalty_weight(problem.regularisation, here.residuals) * problem.penalty
    newton = _Newton.at(here, ridge, search.is_curved * search.curvature, search.damping)
    step, predicted, cost = newton.step, newton.predicted, newton.cost(*here[:2])
    remaining = predicted / (cost + _NOISE)
    is_found = (predicted >= 0) & ((remaining <= tolerance) | (predicted <= _NOISE**2))
    is_lost = ~xp.isfinite(newton.gradient.sum() + newton.normal.sum() + search.damping)
    is_usable = (predicted >= 0) & ~is_found & (abs(step).max() <= _LONGEST_STEP)
    gain, move, residuals = _corrected(problem, here, newton, is_usable * _MOST_CORRECTIONS)
    # Where rounding hides the gain, steps are taken on trust for as long as they shrink.
    is_hidden = (predicted < abs(gain - predicted)) & (abs(gain - predicted) < _ROUNDING * cost)
    gain = xp.where(is_hidden, predicted, gain)

    def taken() -> _Search:
        there = here.moved(move, residuals, move)
        is_far = abs(there.point - search.exact.point).max() > reach
        unforeseen = gain + 2 * newton.gradient @ step + step @ newton.normal @ step
        easing = xp.maximum(0.1, 1 - (2 * gain / predicted - 1) ** 3)
        # The gains may be falling so fast that the next is not worth a Jacobian.
        is_last = (remaining < _ROUNDING) & (remaining**2 <= tolerance * search.remaining)
        is_last &= search.steps > 0
        return search._replace(
            here=there,
            damping=xp.maximum(easing * search.damping, 1e-14),
            is_stale=is_far | (gain <= 0.9 * predicted),
            is_curved=abs(unforeseen + step @ search.curvature @ step) < abs(unforeseen),
            growth=2.0,
            remaining=xp.where(is_last, tolerance, remaining),
            trusted=xp.where(is_hidden, remaining, search.trusted),
            steps=search.steps + 1,
            is_done=is_last,
        )

    damped = search._replace(
        damping=search.growth * search.damping,
        growth=2 * search.growth,
        blocked_at=xp.where(xp.isnan(gain), search.steps, search.blocked_at),
    )
    # If an updated Jacobian is at fault, more damping is no cure.
    renewed = search._replace(is_stale=np.True_, steps=search.steps + 1)
    refused = either((here.point != search.exact.point).any(), lambda: renewed, damped)
    left = xp.where(is_found, xp.minimum(remaining, tolerance), remaining)
    ended = search._replace(remaining=xp.where(is_lost, np.inf, left), is_done=np.True_)
    is_over = is_found | is_lost | (is_hidden & (remaining > search.trusted / 2))
    return either(~is_over, lambda: either(gain > 0, taken, refused), ended)


def _corrected(problem: LeastSquares, here: _Tangent, newton: _Newton, most: Any) -> Any:
    """The best gain, its step and its residuals, among `most` ever more corrected steps."""
    cost = newton.cost(here.point, here.residuals)

    def attempt(state: Any) -> Any:
        left, step, best = state
        residuals = problem.residuals(here.point + step)
        gain = cost - newton.cost(here.point + step, residuals)
        is_better = gain > best[0] + 0.02 * newton.predicted
        best = either(is_better | (left == most), lambda: (gain, step, residuals), best)

        def onward() -> Any:
            bend = residuals - here.residuals - here.jacobian @ step
            correction = -solve(newton.hessian, here.jacobian.T @ bend)
            is_small = correction @ correction <= newton.step @ newton.step
            return is_small * (left - 1), newton.step + correction

        return *either(is_better & (gain <= 0.9 * newton.predicted), onward, (0, step)), best

    first = (most, newton.step, (-np.inf, newton.step, here.residuals))
    return repeat(lambda state: state[0] > 0, attempt, first)[2]


class _Run(NamedTuple):
    """A quasi-Newton run at a point, and its next step.

    `curvature`, and what the Jacobian has `missed` of the gradient, are per unit of `weight`.
    """

    here: _Tangent
    weight: Any
    curvature: Any
    missed: Any
    step: Any
    remaining: Any
    objective: Any


def _quasi_newton(problem: LeastSquares, pulled: Any, search: _Search, tolerance: float) -> _Search:
    """Early in a search, the best of a run of whole steps that each cost one reverse pass.

    That pass makes the gradient exact, and its change gives the curvature. The first residuals are
    the distance to the minimum and no conflict, so those that a step predicts weigh the penalty.
    """
    xp, is_early = namespace(search.here.point), search.steps < _QUASI_NEWTON_RUNS

    def planned(here: _Tangent, misses: Any, curvature: Any, missed: Any) -> _Run:
        weight = penalty_weight(problem.regularisation, misses)
        terms = (problem.penalty, curvature, _ONWARD, missed)
        newton = _Newton.at(here, *(weight * term for term in terms))
        step = newton.step * xp.minimum(1.0, _LONGEST_STEP / abs(newton.step).max())
        remaining = abs(newton.predicted) / (newton.cost(*here[:2]) + _NOISE)
        remaining = xp.where(abs(step).max() <= _SHORTEST_STEP, remaining**2, remaining)
        objective = problem.objective(*here[:2])
        return _Run(here, weight, newton.is_convex * curvature, missed, step, remaining, objective)

    def attempt(state: Any) -> Any:
        count, _, (here, weight, curvature, missed, step, *_), best = state
        expected = here.residuals + here.jacobian @ step
        multipliers = expected / weight
        residuals, gradient = pulled(here.point + step, multipliers)
        curvature = _secant(curvature, step, gradient - here.jacobian.T @ multipliers - missed)
        # The penalty's measure suits a surface, but it alone may be singular.
        here = here.moved(step, residuals, problem.penalty @ step + 1e-3 * step)
        run = planned(here, expected, curvature, gradient - here.jacobian.T @ multipliers)
        is_better = run.objective < best.objective + 1e-9 * (run.remaining < best.remaining)
        best = either(is_better, lambda: run, best)
        # After the first few, a step of twice the last shows that they are running away.
        is_closing = (count < 2) | (run.step @ run.step < 4 * step @ step)
        is_going = is_closing & (best.remaining > tolerance) & (count < _QUASI_NEWTON_STEPS)
        return count + 1, is_going, run, best

    misses = (search.steps > 0) * search.here.residuals
    curvature = search.curvature / penalty_weight(problem.regularisation, misses)
    first = planned(search.here, misses, curvature, 0 * search.here.point)
    is_going = is_early & (first.remaining > tolerance)
    best = repeat(lambda state: state[1], attempt, (0, is_going, first, first))[-1]
    moved = search._replace(
        here=best.here,
        curvature=best.weight * best.curvature,
        is_stale=np.True_,
        is_curved=np.True_,
        remaining=best.remaining,
        steps=search.steps + 1,
        is_done=best.remaining <= tolerance,
    )
    return either(is_early, lambda: moved, search)


def _secant(curvature: Any, step: Any, change: Any) -> Any:
    """A symmetric rank-one update, where it is well defined."""
    miss = change - curvature @ step
    is_defined = (miss @ step) ** 2 > 1e-4 * (miss @ miss) * (step @ step)
    return either(is_defined, lambda: curvature + _outer(miss, miss / (miss @ step)), curvature)


def _outer(left: Any, right: Any) -> Any:
    return left[:, None] * right[None, :]
