"""Paths of an affine point process that is stopped at the pool's last name.

With no diffusion the factors follow a linear equation between events, and the events are drawn
exactly, by thinning. Diffusion enters as a driftless move in the middle of each step (Strang's
splitting), which gives second weak order.

Each interval is rescaled to run from 0 to 1, so that its ends have their derivative in the
likelihood. Within it every path keeps its own clock, and none waits for another's events.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar

from lijax.market.pool import Pool
from lijax.models.affine.dynamics import Coefficients, Dynamics
from lijax.models.paths import MOST_ROUNDS, Paths, assemble, log_where, repeat_while, steps_in, walk
from lijax.numerics.sweep import Times, breaks_of

# The flow is followed while its speed can at most double. The series is then exact to rounding.
_REACH = math.log(2)
_TERMS = 15
# Andersen's ratio of variance to squared mean, above which a square-root factor can reach zero.
_NEAR_ZERO = 1.5
# A difference that is below this fraction of its terms is rounding.
_ROUNDING = 1e-13


class _State(NamedTuple):
    defaults: Float[Array, " path"]
    likelihood: Float[Array, " path"]
    lost: Float[Array, " path"]
    factors: Float[Array, "factor path"]
    interest: Float[Array, " path"]


class _Interval(NamedTuple):
    """What holds across an interval, with its length as the unit of time.

    Attributes:
        now: The coefficients.
        rates: The intensity of defaults, then that of each stream of jumps.
        series: A^k / (k + 2)!, for the slopes A of the drift.
        reach: The longest time for which the flow is followed at once.
        steps: The number of diffusion steps.
    """

    now: Coefficients
    rates: Float[Array, "stream affine"]
    series: Float[Array, "term factor factor"]
    reach: Float[Array, ""]
    steps: Float[Array, ""]


def affine_paths(
    dynamics: Dynamics, pool: Pool, key: PRNGKeyArray, times: Times, count: int, step: Scalar
) -> Paths:
    """`count` paths, at sorted times that start at 0."""
    zero = jnp.zeros(count)

    def advance(key: PRNGKeyArray, state: _State, start: Array, end: Array) -> _State:
        interval = _interval(dynamics.at((start + end) / 2), end - start, step)
        feasible = (end >= start) & (interval.steps + 1 / interval.reach < MOST_ROUNDS)
        clock = zero + jnp.where(feasible, end == start, jnp.nan)
        args = (key, interval, dynamics.unit, dynamics.loss_law, pool.names)
        clock, _, state = repeat_while(lambda c: c[0] < 1, _round, (clock, zero, state), args)
        return state._replace(likelihood=jnp.where(clock == 1, state.likelihood, jnp.nan))

    today = _State(zero + pool.defaults, zero, zero, dynamics.initial[:, None] + zero[None], zero)
    defaults, likelihood, lost, *rest = walk(advance, breaks_of(dynamics.times), key, today, times)
    return assemble(
        pool, times, defaults, likelihood, None if dynamics.loss_law is None else lost, *rest
    )


def _interval(now: Coefficients, length: Array, step: Array) -> _Interval:
    scaled = jax.tree.map(lambda table: table * length, now)
    now = scaled._replace(feedback=now.feedback, jump_means=now.jump_means)
    rates = now.intensity[None]
    if now.jump_rates is not None:
        rates = jnp.concatenate([rates, now.jump_rates])
    slopes = now.drift[:, 1:]
    _, series = lax.scan(
        lambda term, k: (term @ slopes / k, term), jnp.eye(len(slopes)) / 2, jnp.arange(_TERMS) + 3
    )
    reach = _REACH / lax.stop_gradient(jnp.abs(slopes).sum(axis=1).max())
    steps = jnp.zeros(())
    if now.covariance is not None:
        steps = jnp.where(jnp.any(now.covariance != 0), steps_in(length, step), 0.0)
    return _Interval(now, rates, series, reach, steps)


def _round(i: Array, carry: Any, args: Any) -> Any:
    """Takes each path to its next candidate event, diffusion move, or limit of reach."""
    key, interval, unit, loss_law, names = args
    (clock, moves), state = lax.stop_gradient(carry[:2]), carry[2]
    now, rates, steps = interval.now, interval.rates, interval.steps
    keys = jax.random.split(jax.random.fold_in(key, i), 6)

    def uniform(use: int, shape: tuple[int, ...] = clock.shape) -> Array:
        return jax.random.uniform(keys[use], shape, minval=2.0**-53)

    target = jnp.where(moves < steps, (moves + 0.5) / jnp.maximum(steps, 1), 1.0)
    window = jnp.minimum(target - clock, interval.reach)
    running = (jnp.arange(len(rates)) > 0)[:, None] | (state.defaults < names)[None, :]
    velocity = _affine(now.drift, state.factors)
    bounds = jnp.where(running, _bounds(interval, state.factors, velocity, window), 0.0)
    bound = lax.stop_gradient(bounds.sum(axis=0))
    wait = -jnp.log(uniform(0)) / bound
    candidate, elapsed = wait < window, jnp.minimum(wait, window)
    arrived = ~candidate & (target - clock <= interval.reach)

    factors, area = _flow(interval, state.factors, velocity, elapsed)
    levels = _positive(jnp.where(running, _affine(rates, factors), 0.0))
    # A rate counts as zero where negative. One random point gives that part's integral unbiased.
    inside = _flow(interval, state.factors, velocity, elapsed * uniform(1))[0]
    exposure = _affine(rates, area, elapsed) + elapsed[None] * _positive(-_affine(rates, inside))
    passed = jnp.cumsum(levels, axis=0) > (uniform(2) * bound)[None]
    fired = candidate[None] & passed & ~jnp.pad(passed[:-1], ((1, 0), (0, 0)))
    likelihood = log_where(fired, levels) - jnp.where(running & (bounds > 0), exposure, 0.0)
    likelihood = likelihood.sum(axis=0)

    loss = unit * fired[0]
    if loss_law is not None:
        edges = jnp.cumsum(lax.stop_gradient(loss_law))
        multiple = jnp.searchsorted(edges, uniform(3) * edges[-1], method="scan_unrolled")
        loss, likelihood = loss * multiple, likelihood + log_where(fired[0], loss_law[multiple])
    factors += now.feedback[:, None] * loss[None]
    if now.jump_means is not None:
        factors -= _linear(now.jump_means.T, fired[1:]) * jnp.log(uniform(4))[None]
    moving = arrived & (moves < steps)
    if now.covariance is not None:
        moved = _diffuse(now.covariance / jnp.maximum(steps, 1), factors, uniform(5, factors.shape))
        factors = jnp.where(moving[None], moved, factors)
    interest = 0.0 if now.short_rate is None else _affine(now.short_rate, area, elapsed)

    clock = jnp.where(arrived, target, jnp.minimum(clock + elapsed, target))
    sums = (state.defaults + fired[0], state.likelihood + likelihood, state.lost + loss)
    state = _State(*sums, factors, state.interest + interest)
    return jnp.where(jnp.isfinite(bound), clock, jnp.nan), moves + moving, state


def _flow(
    interval: _Interval, factors: Array, velocity: Array, time: Float[Array, " path"]
) -> tuple[Float[Array, "factor path"], Float[Array, "factor path"]]:
    """The factors after drifting for a time within reach, and their integral over it."""
    matrix = jnp.zeros(())
    for k in reversed(range(_TERMS)):
        matrix = matrix * time[None, None] + interval.series[k][..., None]
    bend = time[None] ** 2 * sum(matrix[:, j] * velocity[j][None] for j in range(len(velocity)))
    change = time[None] * velocity + _linear(interval.now.drift[:, 1:], bend)
    return factors + change, time[None] * factors + bend


def _bounds(
    interval: _Interval, factors: Array, velocity: Array, window: Float[Array, " path"]
) -> Float[Array, "stream path"]:
    """What no rate exceeds as the factors drift through the window, by Taylor's theorem."""
    loadings = interval.rates[:, 1:]
    curvature = jnp.abs(loadings @ interval.now.drift[:, 1:]).sum(axis=1)
    rise = jnp.maximum(_linear(loadings, velocity), 0.0) * window[None]
    rise += curvature[:, None] * (jnp.abs(velocity).max(axis=0) * window**2)[None]
    return jnp.maximum(_affine(interval.rates, factors) + rise, 0.0)


def _diffuse(
    covariance: Float[Array, "factor factor affine"],
    factors: Float[Array, "factor path"],
    uniforms: Float[Array, "factor path"],
) -> Float[Array, "factor path"]:
    """The factors after a unit of time of driftless diffusion.

    This is Cholesky's elimination, with the square-root factors first and by their own law. The
    rest are then Gaussian, with what covariance is left at the middle of that move.
    """
    indices = range(len(factors))
    normals = math.sqrt(2) * lax.erf_inv(2 * uniforms - 1)
    own = [covariance[j, j, 1 + j] for j in indices]
    matrix, moved = _affine(covariance, factors), factors
    for j in indices:
        variance, direction, matrix = _eliminate(matrix, j, own[j] > 0)
        moved += direction * square_root_move(variance, own[j], uniforms[j], normals[j])[None]
    # A factor that falls to zero must not pass it by rounding.
    moved = jnp.where(jnp.abs(moved) < _ROUNDING * jnp.abs(factors), 0.0, moved)
    matrix = _affine(covariance, (factors + moved) / 2)
    for j in indices:
        matrix = _eliminate(matrix, j, own[j] > 0)[2]
    for j in indices:
        variance, direction, matrix = _eliminate(matrix, j, own[j] <= 0)
        moved += direction * (jnp.sqrt(variance) * normals[j])[None]
    return moved


def _eliminate(
    matrix: Float[Array, "factor factor path"], j: int, wanted: Bool[Array, ""]
) -> tuple[Array, Array, Array]:
    """Factor j's variance, each factor's regression on it, and the covariance that is left.

    If it is not wanted or has no variance, these are 1, zero and the matrix.
    """
    used = wanted & (matrix[j, j] > 0)
    variance = jnp.where(used, matrix[j, j], 1.0)
    direction = jnp.where(used[None], matrix[j] / variance[None], 0.0)
    left = matrix - direction[:, None] * matrix[j][None]
    return variance, direction, jnp.where(jnp.abs(left) < _ROUNDING * jnp.abs(matrix), 0.0, left)


def square_root_move(variance: Array, slope: Array, uniform: Array, normal: Array) -> Array:
    """The change in Y over a unit of time, for dY = sqrt(slope Y) dW and slope Y = variance.

    Andersen's quadratic-exponential law: it has the right mean and variance, and keeps Y >= 0.
    """
    near = slope**2 > _NEAR_ZERO * variance
    root = jnp.sqrt(1 - jnp.where(near, 0.0, slope**2) / (2 * variance))
    quadratic = jnp.sqrt(2 * variance * root / (1 + root)) * normal
    quadratic += slope / (2 + 2 * root) * (normal**2 - 1)
    scale = (slope**2 + variance) / 2
    survivor = scale * _positive(jnp.log(variance / (scale * (1 - uniform))))
    return jnp.where(near, (survivor - variance) / jnp.where(near, slope, 1.0), quadratic)


def _linear(table: Float[Array, "*row term"], values: Array) -> Float[Array, "*row path"]:
    """table @ values, written out so that it fuses with the work around it."""
    rows = tuple(range(table.ndim - 1))
    return sum(  # pyright: ignore[reportReturnType]
        table[..., j, None] * jnp.expand_dims(value, rows) for j, value in enumerate(values)
    )


def _affine(table: Float[Array, "*row affine"], factors: Array, one: Array | None = None) -> Array:
    """Affine functions of the factors; or their integrals, from those of the factors and of 1."""
    one = jnp.ones(factors.shape[1]) if one is None else one
    return _linear(table[..., :1], one[None]) + _linear(table[..., 1:], factors)


def _positive(x: Array) -> Array:
    return jnp.where(x > 0, x, 0.0)
