"""The two-factor market model, estimated from a history (Gehmlich et al. 6)."""

import dataclasses
from collections.abc import Iterable
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array

from lijax.calibration.estimation import likelihood
from lijax.calibration.estimation.result import Estimate
from lijax.calibration.estimation.search import Score, alternating, quasi_likelihood, rival
from lijax.calibration.parameters import Parameters, lookup, parameter_fields
from lijax.errors import InputError, SolveError, one_of, warn
from lijax.models.market.base import BetaJump
from lijax.models.market.two_factor import TwoFactorMarketModel
from lijax.numerics.checks import (
    OUT_OF_RANGE,
    POSITIVE,
    Numbers,
    checked_type,
    require_known,
    sized,
    whole,
)
from lijax.numerics.eager import one_blas_thread
from lijax.numerics.least_squares import Matrix, Vector
from lijax.products.panel import Panel

_METHODS = {"qml": quasi_likelihood, "em": alternating}
# Multiplying the factors, theta and sigma^2 by what divides this weight changes no spread.
_SCALES = {"theta", "sigma", "factor_jump", "factor_jump.weight"}
# A pull towards the start, which ends flat valleys: a move by a factor of e costs 0.05.
_RIDGE = 0.1
# Soft limits, past which the Riccati equations are slow or the jumps' quadrature is poor.
_LIMITS = {
    "kappa": (1e-4, 10.0),
    "sigma": (1e-4, 3.0),
    "risk_price": (-5.0, 5.0),
    "contagion": (-5.0, 5.0),
    "weight": (1e-9, 10.0),
    "a": (0.03, 3.0),
    "b": (0.03, 200.0),
}
_WALL = 400.0
# As a share of the tranche's spreads. Two factors can fit a tranche exactly, with no likelihood.
_LEAST_NOISE = 1e-4
# A standard error above this, in a log or in a signed parameter, says nothing.
_VAGUE = 1.0
# First guesses at contagion, and at the shapes of small and of large losses.
_CONTAGION, _SMALL, _LARGE = -0.5, (0.5, 20.0), (0.7, 4.0)


def estimate(
    panel: Panel,
    start: TwoFactorMarketModel | None = None,
    *,
    method: Literal["qml", "em"] = "qml",
    frozen: Iterable[str] = (),
    noise: Numbers | None = None,
    max_steps: int = 500,
) -> Estimate:
    """Fits the two-factor market model to a history, by a Kalman filter's quasi-likelihood.

    A tranche's spread is the model's at its detachment, plus noise with one variance a tranche.
    Parameters that the panel does not identify are named in a `LijaxWarning`.

    Args:
        panel: The zero-coupon spreads.
        start: The first guess. Its levels and recovery give way to the panel's.
        method: `"qml"` climbs the likelihood by its exact gradient. `"em"` is the paper's scheme,
            which alternates between filtering and fitting with the filtered factors held.
        frozen: Parameters to hold, by name. The factors have no scale of their own, so `theta` is
            held unless `sigma` or `factor_jump.weight` is.
        noise: A first guess at each tranche's standard deviation of noise, as a decimal.
        max_steps: The most steps of the search. With 0 the start is only filtered.

    Returns:
        The parameters with their standard errors, and the factors on each date.
    """
    require_known("estimate", panel, start, noise)
    checked_type(panel, Panel, "a Panel as its first argument")
    one_of("method", method, _METHODS)
    max_steps, seen = whole("max_steps", max_steps, 0), ~np.isnan(panel.spreads)
    if seen.any(axis=(1, 2)).sum() < 3:
        raise InputError("a history needs spreads on at least 3 dates")
    counts = seen.sum(axis=(0, 1))
    sizes = np.maximum(np.nansum(np.abs(panel.spreads), axis=(0, 1)) / np.maximum(counts, 1), 1e-5)
    start = _guess(panel, sizes, counts) if start is None else start
    checked_type(start, TwoFactorMarketModel, "a TwoFactorMarketModel to start from")
    start = dataclasses.replace(start, levels=panel.strikes[1:], recovery=panel.recovery)
    held = {frozen} if isinstance(frozen, str) else set(frozen)
    held |= {"state"} if held & _SCALES else {"state", "theta"}
    parameters = Parameters.around(start, held)
    floor, first = _LEAST_NOISE * sizes, sizes / 4
    if noise is not None:
        noise = np.where(counts > 0, noise, 1.0) if np.shape(noise) == counts.shape else noise
        first = sized("noise", noise, sizes.shape, "one a tranche", POSITIVE)
    noises = floor, np.maximum(np.asarray(first) - floor, 1e-6 * floor)
    grid, data = likelihood.arrange(panel)
    names = [name for name in parameters.free for _ in range(lookup(start, name).size)]
    low, high = _limits(names, np.asarray(parameters.centre), sizes.size)
    blank = jnp.zeros((len(panel.dates), 5))

    def solve(point: Vector, laws: Any) -> tuple[Any, ...]:
        system, tangents = _linearised(point, parameters, noises, grid)
        hold = laws is not None
        return system, *likelihood.scores(system, tangents, data, laws if hold else blank, hold)

    def objective(point: Vector, laws: Any) -> Score:
        _, value, gradients, information, filtered = solve(point, laws)
        beyond = point - np.clip(point, low, high)
        value = float(value) - float(_RIDGE * point @ point + _WALL * beyond @ beyond) / 2
        gradient = np.asarray(gradients).sum(axis=1) - _RIDGE * point - _WALL * beyond
        information = np.asarray(information) + np.diag(_RIDGE + _WALL * (beyond != 0))
        is_solved = np.isfinite(value) and np.isfinite(information).all()
        return Score(point, float(value) if is_solved else -np.inf, gradient, information, filtered)

    with one_blas_thread():
        best, converged = objective(np.zeros(low.size), None), False
        if np.isfinite(best.value):
            best, converged = _METHODS[method](objective, best, max_steps)
        looks_further = max_steps > 0 and method == "qml" and np.isfinite(best.value)
        # A single tranche cannot tell the two kinds of jump apart.
        if looks_further and np.count_nonzero(counts) > 1 and any("jump" in x for x in names):
            other = _exchanged(best.point, parameters, names, panel, sizes, counts)
            other = np.append(other, np.log(sizes / 4 / noises[1]))
            best, converged = rival(objective, best, other, max_steps) or (best, converged)
        if looks_further and converged and "risk_price" in names:
            other = _mirrored(best.point, parameters, names.index("risk_price"))
            best, converged = rival(objective, best, other, max_steps) or (best, converged)
    if not np.isfinite(best.value):
        raise SolveError(f"in the estimation, {OUT_OF_RANGE}")
    system, value, gradients, information, _ = solve(best.point, None)
    filtered, smoothed, fitted, forecast = map(np.asarray, likelihood.history(system, data))
    model: Any = dataclasses.replace(
        _model(parameters, best.point[: len(names)]), state=filtered[-1]
    )
    noise = np.where(counts > 0, system.noise, np.nan)
    errors = _coordinate_errors(np.asarray(gradients), np.asarray(information))
    errors = _named(model, noise - floor, np.array(names + ["noise"] * noise.size), errors)
    result = Estimate(
        panel, model, noise, float(value), filtered, smoothed, fitted, forecast, errors, converged
    )
    if vague := [name for name, _, error in result.parameters() if np.isinf(error)]:
        warn(f"the panel does not identify {', '.join(vague)}; freeze some, or give more data")
    return result


def _guess(panel: Panel, sizes: Vector, counts: Vector) -> TwoFactorMarketModel:
    """Usual dynamics, with as many jumps as roughly give the most junior tranche's spread."""
    junior = int(np.argmax(counts > 0))
    weight = sizes[junior] / _unit_spreads(panel, *_SMALL)[junior] / 2
    jumps = BetaJump(weight / 50, *_LARGE), BetaJump(weight, *_SMALL)
    return TwoFactorMarketModel([1.0, 0.3], 1.0, [0.8, 0.5], [-0.3, -0.2], _CONTAGION, *jumps)


def _unit_spreads(panel: Panel, a: float, b: float) -> Vector:
    """Roughly each tranche's spread from one Beta(a, b) loss a year."""
    levels, years = panel.strikes[1:], np.nanmean(panel.maturities)
    below = a / (a + b) * scipy.special.betainc(a + 1, b, levels)
    return 1 - scipy.special.betainc(a, b, levels) - _CONTAGION * years / 2 * below


def _limits(names: list[str], centre: Vector, noises: int) -> tuple[Vector, Vector]:
    """The soft limits in the search's coordinates, widened to hold the start."""
    low, high = np.full((2, len(names) + noises), [[-np.inf], [np.inf]])
    for i, name in enumerate(names):
        if limits := _LIMITS.get(name.split(".")[-1]):
            low[i], high[i] = (np.array(limits) if limits[0] < 0 else np.log(limits)) - centre[i]
    return np.minimum(low, 0.0), np.maximum(high, 0.0)


_model = jax.jit(Parameters.model)


def _mirrored(point: Vector, parameters: Parameters, place: int) -> Vector:
    """The point with the factors' speeds under the pricing measure swapped.

    Spreads barely tell the two orders apart, so the likelihood has a peak for each.
    """
    model = _model(parameters, point[: parameters.centre.size])
    speeds, other = np.add(model.kappa, model.risk_price), point.copy()
    other[place : place + 2] += speeds[::-1] - speeds
    return other


def _exchanged(
    point: Vector,
    parameters: Parameters,
    names: list[str],
    panel: Panel,
    sizes: Vector,
    counts: Vector,
) -> Vector:
    """The model's coordinates with steady small losses and varying large ones, unlike `_guess`.

    The likelihood has a peak for each arrangement. From the wrong one, a search can give up on the
    junior tranche and call its level noise.
    """
    junior, *seniors = np.flatnonzero(counts)
    other = point[: len(names)].copy()
    # Few of the small losses reach twice the junior tranche's detachment.
    small = 1.5, min(3 / panel.strikes[junior + 1], _LIMITS["b"][1])
    base = sizes[junior] / _unit_spreads(panel, *small)[junior] / 2
    factor = np.median(sizes[seniors] / _unit_spreads(panel, *_LARGE)[seniors])
    factor /= float(_model(parameters, other).theta)
    for jump, values in ("base_jump", (base, *small)), ("factor_jump", (factor, *_LARGE)):
        for part, value in zip(("weight", "a", "b"), values, strict=True):
            if (name := f"{jump}.{part}") in names:
                other[names.index(name)] = np.log(value) - parameters.centre[names.index(name)]
    return other


@jax.jit
def _linearised(
    point: Array, parameters: Parameters, noises: tuple[Array, Array], grid: likelihood.Grid
) -> tuple[likelihood.System, likelihood.System]:
    """The system, and its derivative along each coordinate."""

    own, rest = jnp.split(point, [parameters.centre.size])
    excess = noises[1] * jnp.exp(rest)

    def system(own: Array) -> likelihood.System:
        model: Any = parameters.model(own)
        return likelihood.system(model, noises[0] + excess, grid)

    # The noise is kept out of the Riccati solve, whose time grows with the number of tangents.
    along = jax.vmap(lambda tangent: jax.jvp(system, (own,), (tangent,)), out_axes=(None, 0))
    value, tangents = along(jnp.eye(own.size))
    tangents = jax.tree.map(
        lambda x: jnp.vstack([x, jnp.zeros((rest.size, *x.shape[1:]))]), tangents
    )
    return value, tangents._replace(noise=tangents.noise.at[own.size :].set(jnp.diag(excess)))


def _coordinate_errors(gradients: Matrix, information: Matrix) -> Vector:
    """The larger of Fisher's standard error and the sandwich's, which needs many dates."""
    strengths, axes = np.linalg.eigh(information)
    inverse = axes / np.maximum(strengths, 1e-6) @ axes.T
    errors = np.sqrt(np.maximum(np.diag(inverse), ((inverse @ gradients) ** 2).sum(axis=1)))
    return np.where(errors > _VAGUE, np.inf, errors)


def _named(model: Any, noise: Vector, names: np.ndarray, errors: Vector) -> dict[str, np.ndarray]:
    """Standard errors in each parameter's own shape and unit."""
    named = {}
    for name, field in parameter_fields(model):
        value = np.asarray(lookup(model, name))
        slope = 1.0 if field.metadata["within"] == "real" else value
        own = errors[names == name]
        named[name] = slope * own.reshape(value.shape) if own.size else np.zeros(value.shape)
    del named["state"]
    return named | {"noise": np.maximum(noise, 1e-300) * errors[names == "noise"]}
