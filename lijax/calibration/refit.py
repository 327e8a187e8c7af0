"""Calibration as a pure function, which runs on the device."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from lijax.calibration.chart import NOISE_SMOOTHING, cost, residuals
from lijax.calibration.fit import Fit
from lijax.errors import InputError
from lijax.market.curve import DiscountCurve
from lijax.models.base import AbstractModel
from lijax.numerics.checks import Numbers, array, checked_type, shaped, solved
from lijax.pricing.price import checked_curve

Point = Float[Array, " coordinate"]
_MOST_STEPS, _CORRECTIONS, _LONGEST_STEP = 200, 3, 3.0
# The share of the objective that a step is predicted to gain: at which to stop, and to accept.
_TOLERANCE, _CONVERGED = 1e-13, 1e-7


def refit(fit: Fit, values: Numbers, curve: DiscountCurve | None = None) -> AbstractModel:
    """The fit's model at other values of its quotes, as a pure function.

    It works under `jit`, `vmap` and `grad`, and exports. Derivatives come from the first-order
    condition of the fit, and not from the search. The search starts at the fit and keeps its
    smoothing, so it agrees with `calibrate` unless the new quotes would change that choice, as a
    conflict can. A two-step fit makes the least change to its surface.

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
    values = shaped("values", array("values", values), (len(fit.quotes),), "one a quote")
    with jax.ensure_compile_time_eval():
        refitting, targets = fit.refitting(), fit.targets()
        roughness = refitting.chart.roughness()
    # Where no search ended, the model is a minimum only for its own prices.
    targets = eqx.tree_at(
        lambda t: t.values, targets, values + (0.0 if refitting.searched else fit.errors)
    )
    market = (refitting.chart, targets, fit.curve if curve is None else checked_curve(curve))
    model, point = _refitted(refitting.point, market, roughness)
    solved(point, "the refit did not converge: the quotes may conflict, so try calibrate")
    return model


@jax.jit
def _refitted(start: Point, market: Any, roughness: Array) -> tuple[AbstractModel, Point]:
    def weight(r: Array) -> Array:
        return market[0].smoothing() + NOISE_SMOOTHING * r @ r

    # With a multiplier for each quote, the condition does not divide by the tiny smoothing.
    def condition(both: Array) -> Array:
        point, multipliers = jnp.split(both, [start.size])
        r, pull = jax.vjp(lambda point: residuals(point, *market), point)
        return jnp.append(roughness @ point + pull(multipliers)[0], r - weight(r) * multipliers)

    def solve(linear: Any, vector: Array) -> Array:
        return jnp.linalg.solve(jax.vmap(linear, out_axes=1)(jnp.eye(vector.size)), vector)

    found = _search(*lax.stop_gradient((start, market, roughness)))
    point = lax.custom_root(condition, found, lambda _, found: found, solve)[: start.size]
    return market[0].model(point), point


def _search(start: Point, market: Any, roughness: Array) -> Array:
    """The minimum and then its multipliers, by Levenberg-Marquardt; NaN if it is not found."""
    smoothing, identity = market[0].smoothing(), jnp.eye(start.size)
    mode = jax.jacrev if start.size > 2 * market[1].values.size else jax.jacfwd

    def errors(point: Point) -> Array:
        return residuals(point, *market)

    def advance(state: Any) -> Any:
        point, _, damping, _, count = state
        slope, r = mode(lambda point: (errors(point),) * 2, has_aux=True)(point)
        weight = smoothing + NOISE_SMOOTHING * r @ r
        gradient = slope.T @ r + weight * roughness @ point
        inverse = jnp.linalg.inv(slope.T @ slope + weight * (roughness + damping * identity))
        step = -inverse @ gradient
        remaining = -gradient @ step / (r @ r + weight * point @ roughness @ point + 1e-10)
        multipliers = (r + slope @ step) / weight
        step *= jnp.minimum(1.0, _LONGEST_STEP / jnp.abs(step).max())

        # The valley is curved, so each trial is corrected for the bend in the residuals.
        def attempt(carry: Any, _: None) -> Any:
            trial, best, least = carry
            found = errors(point + trial)
            value = cost(found, point + trial, roughness, smoothing)
            bend = jnp.nan_to_num(found - r - slope @ trial)
            following = jnp.clip(step - inverse @ (slope.T @ bend), -_LONGEST_STEP, _LONGEST_STEP)
            return (following, jnp.where(value < least, trial, best), jnp.fmin(value, least)), None

        before = cost(r, point, roughness, smoothing)
        (_, best, least), _ = lax.scan(attempt, (step, 0 * step, before), length=_CORRECTIONS)
        damping = jnp.where(least < before, damping / 5, 10 * damping + 1e-3)
        return point + best, multipliers, damping, remaining, count + 1

    def going(state: Any) -> Array:
        return (state[3] > _TOLERANCE) & (state[2] < 1e6) & (state[4] < _MOST_STEPS)

    first = (start, jnp.zeros(market[1].values.size), jnp.array(0.01), jnp.array(jnp.inf), 0)
    point, multipliers, damping, remaining, _ = lax.while_loop(going, advance, first)
    valid = jnp.where(remaining * jnp.clip(damping, 1.0, 1e4) <= _CONVERGED, 1.0, jnp.nan)
    return valid * jnp.append(point, multipliers)
