"""A search from near the minimum, as one compiled loop.

`search.py` serves a first fit: its loop runs on the host, where it shows progress and compiles
less.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, Scalar

from lijax.calibration.chart import NOISE_SMOOTHING, cost, residuals
from lijax.calibration.search import reverses
from lijax.numerics.least_squares import LONGEST_STEP

Point = Float[Array, " coordinate"]
ByQuote = Float[Array, " quote"]
Square = Float[Array, "coordinate coordinate"]
_MOST_STEPS, _CORRECTIONS = 200, 3
# The share of the objective that the last step was predicted to gain: to stop, and to accept.
_TOLERANCE, _CONVERGED = 1e-11, 1e-7


class Found(NamedTuple):
    """A minimum, its residuals, and those over the smoothing weight. All are NaN on failure."""

    point: Point
    residuals: ByQuote
    multipliers: ByQuote


class _State(NamedTuple):
    found: Found
    damping: Scalar
    remaining: Scalar
    steps: Int[Array, ""]
    # The last step, the Jacobian before it, and an estimate of what Gauss-Newton drops.
    move: Point
    slope: Float[Array, "quote coordinate"]
    dropped: Square


def minimum_near(start: Point, market: Any, roughness: Square) -> Found:
    """Levenberg-Marquardt in a chart, targets and curve. It has no derivative."""
    smoothing, identity = market[0].smoothing(), jnp.eye(start.size)
    quotes = market[1].values.size
    mode = jax.jacrev if reverses(start, market[1]) else jax.jacfwd

    def errors(point: Point) -> ByQuote:
        return residuals(point, *market)

    def advance(state: _State) -> _State:
        point = state.found.point
        slope, r = mode(lambda point: (errors(point),) * 2, has_aux=True)(point)
        weight = smoothing + NOISE_SMOOTHING * r @ r
        change = (slope - state.slope).T @ state.found.multipliers
        dropped = _secant(state.dropped, state.move, change)
        gradient = slope.T @ r + weight * roughness @ point
        normal = slope.T @ slope + weight * (roughness + state.damping * identity)
        # The estimate is set aside while it makes the curvature indefinite, and so the factor NaN.
        is_convex = jnp.isfinite(jnp.linalg.cholesky(normal + weight * dropped)).all()
        dropped = jnp.where(is_convex, dropped, 0.0)
        inverse = jnp.linalg.inv(normal + weight * dropped)
        step = -inverse @ gradient
        remaining = -gradient @ step / (r @ r + weight * point @ roughness @ point + 1e-10)
        multipliers = (r + slope @ step) / weight
        step *= jnp.minimum(1.0, LONGEST_STEP / jnp.abs(step).max())

        # The valley is curved, so each trial is corrected for the bend in the residuals.
        def attempt(carry: Any, _: None) -> Any:
            trial, best = carry
            moved = errors(point + trial)
            value = cost(moved, point + trial, roughness, smoothing)
            bend = jnp.nan_to_num(moved - r - slope @ trial)
            following = jnp.clip(step - inverse @ (slope.T @ bend), -LONGEST_STEP, LONGEST_STEP)
            best = jax.tree.map(
                lambda new, old: jnp.where(value < best[0], new, old), (value, trial, moved), best
            )
            return (following, best), None

        stay = (cost(r, point, roughness, smoothing), 0 * step, r)
        least, move, r = lax.scan(attempt, (step, stay), length=_CORRECTIONS)[0][1]
        gained = least < stay[0]
        damping = jnp.where(gained, state.damping / 5, 10 * state.damping + 1e-3)
        found = Found(point + move, r, multipliers)
        return _State(found, damping, remaining, state.steps + 1, move, slope, dropped * gained)

    def going(state: _State) -> Array:
        return (state.remaining > _TOLERANCE) & (state.damping < 1e6) & (state.steps < _MOST_STEPS)

    none, slope = jnp.zeros(quotes), jnp.zeros((quotes, start.size))
    damping, remaining, steps = map(jnp.array, (0.01, jnp.inf, 0))
    first = _State(
        Found(start, none, none), damping, remaining, steps, 0 * start, slope, 0 * identity
    )
    end = lax.while_loop(going, advance, first)
    valid = jnp.where(end.remaining * jnp.clip(end.damping, 1.0, 1e4) <= _CONVERGED, 1.0, jnp.nan)
    return jax.tree.map(lambda field: valid * field, end.found)


def _secant(curvature: Square, step: Point, change: Point) -> Square:
    """A symmetric rank-one update, where it is well defined. A poor estimate is dropped whole."""
    miss = change - curvature @ step
    is_defined = jnp.abs(miss @ step) > 1e-2 * jnp.linalg.norm(miss) * jnp.linalg.norm(step)
    return curvature + jnp.where(is_defined, jnp.outer(miss, miss) / (miss @ step), 0.0)
