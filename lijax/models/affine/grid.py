"""One-factor affine models on a grid of default count and factor.

Without diffusion, a chain that moves between neighbours is only first order in the spacing. But
values are smooth in an affine factor, so the generator here is built from local polynomials. Some
of its rates are negative, and the law on the nodes is a rule of quadrature.
"""

import dataclasses
from functools import partial
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from lijax.market.pool import Pool
from lijax.models.affine.dynamics import Coefficients, Dynamics
from lijax.models.base import AbstractChain, AbstractCountModel
from lijax.models.capabilities import CountLaw
from lijax.models.factor_chain import AbstractFactorChain, alive
from lijax.models.paths import ROUNDING, Paths
from lijax.numerics.checks import Numbers, is_traced
from lijax.numerics.grid import FactorMoves, lagrange
from lijax.numerics.special import exprel
from lijax.numerics.sweep import Times, breaks_of, piece_of, sweep

POINTS = 41
_MOST_LOST = 1e-5  # the chance of leaving the grid
_SHOCKS, _SHOCK_WEIGHTS = np.polynomial.laguerre.laggauss(24)


@final
class AffineChain(AbstractFactorChain):
    """The generator of a one-factor affine process in each bucket of time. Use `as_chain`.

    Attributes:
        pool: The names.
        initial: Today's factor.
        factors: The nodes. The factor stays at the last, which stands for all off the grid.
        times: The end of each bucket. The last bucket is past the horizon, and holds NaN.
        intensity: The default rate at each node.
        jump: Where a default takes the factor.
        leaps: The generator of all its other moves.
        bound: A rate at which to uniformize that.
    """

    pool: Pool
    initial: Float[Array, ""]
    factors: Float[Array, " node"]
    times: Float[Array, " bucket"]
    intensity: Float[Array, "bucket node"]
    jump: Float[Array, "bucket node node"]
    leaps: Float[Array, "bucket node node"]
    bound: Float[Array, " bucket"]

    def nodes(self) -> Float[Array, " node"]:
        return self.factors

    def breaks(self) -> Float[Array, " break"]:
        return self.times[:-1]

    def law_at(self, count: int, state: Array | None) -> Float[Array, "count node"]:
        point = self.initial if state is None else state
        inside = (point >= self.factors[0] - ROUNDING) & (point <= self.factors[-1])
        factor = _landing(self.factors, point) * jnp.where(inside, 1.0, jnp.nan)
        return jnp.outer(jax.nn.one_hot(count, self.pool.names + 1, dtype=float), factor)

    def moves(self, time: Float[Array, ""]) -> FactorMoves:
        bucket = piece_of(self.times, time)
        events = alive(self.pool) * self.intensity[bucket][None, :]
        none = jnp.zeros_like(events)
        leaps, bound = self.leaps[bucket], self.bound[bucket]
        return FactorMoves(events, none, none, self.jump[bucket], leaps=leaps, leap_bound=bound)


@final
class OnGrid(AbstractCountModel):
    """An affine model that is solved on a grid, up to a horizon. Use the model's `on_grid`."""

    model: Any
    horizon: Float[Array, ""]
    points: int = eqx.field(static=True)

    @property
    def pool(self) -> Pool:
        return self.model.pool

    def last_time(self) -> float:
        return np.inf if is_traced(self.horizon) else float(self.horizon)

    def as_chain(self, horizon: Float[Array, ""]) -> AbstractChain:
        return self.model.exact_surface() or _chain(
            self.model.dynamics(), self.pool, self.horizon, self.points
        )

    def count_law(self, times: Float[Array, " time"]) -> Float[Array, "time count"]:
        return self.as_chain(self.horizon).count_law(times)

    def count_law_from(self, times: Times, count: int, state: Array | None) -> CountLaw:
        return self.as_chain(self.horizon).count_law_from(times, count, state)

    def checked_state(self, state: Numbers) -> Array:
        return self.as_chain(self.horizon).checked_state(state)

    def scaled(self, times: Times, factors: Float[Array, " time"]) -> "OnGrid":
        return dataclasses.replace(self, model=self.model.scaled(times, factors))

    def after_default(self) -> "OnGrid":
        return dataclasses.replace(self, model=self.model.after_default())

    def paths(self, key: PRNGKeyArray, times: Times, count: int, step: Scalar) -> Paths:
        return self.model.paths(key, times, count, step)


@partial(jax.jit, static_argnames="points")
def _chain(dynamics: Dynamics, pool: Pool, horizon: Array, points: int) -> AffineChain:
    nodes = _factor_nodes(dynamics, pool, horizon, points)
    ends = jnp.full(1, jnp.inf) if dynamics.times is None else dynamics.times.at[-1].set(jnp.inf)
    tables = jax.vmap(lambda end: _tables(dynamics.at(end), dynamics.unit, nodes))(ends)
    intensity, *tables = (jnp.concatenate([table, table[-1:]]) for table in tables)
    times = jnp.append(jnp.minimum(ends, horizon + ROUNDING), jnp.inf)
    chain = AffineChain(pool, dynamics.initial[0], nodes, times, intensity, *tables)
    # With no defaults at the last node, whatever leaves the grid stays there to be counted.
    trial = lax.stop_gradient(dataclasses.replace(chain, intensity=intensity.at[:, -1].set(0.0)))
    span = lax.stop_gradient(jnp.stack([0.0, horizon]))
    law = trial.sweep(trial.initial_law(), span, lambda law, _: (law, None))[0]
    sound = (jnp.abs(law[:-1, -1].sum()) < _MOST_LOST) & (jnp.abs(law).sum() < 10)
    valid = (sound & (times < jnp.inf))[:, None]
    return dataclasses.replace(chain, intensity=jnp.where(valid, intensity, jnp.nan))


def _tables(now: Coefficients, loss: Array, nodes: Float[Array, " node"]) -> tuple[Array, ...]:
    """The intensity, jump, leaps and bound of one bucket."""

    def on_nodes(affine: Array) -> Array:
        return affine[0] + affine[1] * nodes

    def derivative(first: Array, width: int, points: Array) -> Array:
        return jax.jvp(partial(_weights, nodes, first, width), (points,), (ones,))[1]

    index, ones = jnp.arange(nodes.size), jnp.ones(nodes.size)
    gaps = jnp.asarray(jnp.gradient(nodes))
    drift = on_nodes(now.drift[0])
    drift = jnp.where(index == 0, jnp.maximum(drift, 0.0), drift)
    # One more node on the side that the factor drifts to damps what the grid cannot resolve.
    leaps = drift[:, None] * derivative(index - jnp.where(drift > 0, 2, 3), 6, nodes)
    bound = 5 * jnp.abs(drift) / gaps
    if now.covariance is not None:
        variance = jnp.maximum(on_nodes(now.covariance[0, 0]), 0.0).at[0].set(0.0)
        curvature = jax.jvp(partial(derivative, index - 2, 5), (nodes,), (ones,))[1]
        leaps += variance[:, None] / 2 * curvature
        bound += 1.5 * variance / gaps**2
    if now.jump_rates is not None and now.jump_means is not None:
        for stream, mean in zip(now.jump_rates, now.jump_means[:, 0], strict=True):
            rate = jnp.maximum(on_nodes(stream), 0.0)
            landings = _landing(nodes, nodes[:, None] + mean * _SHOCKS[None, :])
            leaps += rate[:, None] * (_SHOCK_WEIGHTS @ landings - jnp.eye(nodes.size))
            bound += 2 * rate
    jump = _landing(nodes, nodes + jnp.where(index < nodes.size - 1, loss * now.feedback[0], 0.0))
    return jnp.maximum(on_nodes(now.intensity), 0.0), jump, leaps.at[-1].set(0.0), bound.max()


def _weights(nodes: Array, first: Array, width: int, points: Array) -> Float[Array, "*point node"]:
    """Each point's weights from `lagrange`, and 0 on the other nodes."""
    places, weights = lagrange(nodes, first, width, points)
    return (jax.nn.one_hot(places, nodes.size, dtype=float) * weights[..., None]).sum(axis=-2)


def _landing(nodes: Array, points: Array) -> Float[Array, "*point node"]:
    """Each point as weights on the nodes. One that is off the grid goes to the last."""
    points = jnp.where((points >= nodes[0] - ROUNDING) & (points < nodes[-1]), points, nodes[-1])
    return _weights(nodes, jnp.searchsorted(nodes, points, method="compare_all") - 3, 6, points)


def _factor_nodes(
    dynamics: Dynamics, pool: Pool, horizon: Array, points: int
) -> Float[Array, " node"]:
    """Nodes that span the factor's likely range, and are closest around today's value."""
    today, every = dynamics.initial[0], dynamics.coefficients
    jumps = dynamics.unit * every.feedback
    rise, fall = jnp.maximum(jumps.max(), 0.0), jnp.maximum(-jumps.min(), 0.0)
    shock = 0.0 if every.jump_means is None else every.jump_means.max()
    # The moments with all that moves the factor; with no feedback; and with no upward jumps.
    mean, variance = _moments(dynamics, horizon)
    deviation = jnp.sqrt(variance + 1e-12)
    # The derivative of `min` counts ties, and can find none if XLA rounds two copies differently.
    lows = (mean - 7 * deviation)[:, 2]
    least = lows[lows.argmin()] - 4 * fall
    floor, finest = -jnp.inf, 0.0
    if every.covariance is not None:
        floor = jnp.where(fall > 0, floor, jnp.minimum(_root(every.covariance), today))
        finest = every.covariance[..., 1].max() / 50  # closer nodes would be slow to solve
    least = jnp.maximum(least, floor)
    # The intensity has a kink at zero. Keep the grid above that, or else make it fine there.
    kink = _root(every.intensity)
    clear = least > kink - 1e-4
    floor = jnp.where(clear, jnp.maximum(floor, jnp.minimum(kink, today)), floor)
    # A skewed factor has an exponential tail, whose scale is about its variance over its mean.
    tail = variance / (jnp.maximum(mean - least, 0) + deviation / 4)
    tops = (mean + 4 * deviation + 12 * tail).max(axis=0) + 12 * shock
    top = jnp.minimum(tops[0] + 6 * rise, tops[1] + rise * (pool.names - pool.defaults)) + 1e-3
    # The ends distort a drift, so keep them well away from wherever it carries the factor.
    travel = jnp.ptp(mean[:, 2]) / 2
    top += travel
    width = jnp.minimum(deviation[:, 0].max(), (top - least) / 30) + (top - least) / 30 + travel
    # Where defaults are rare but feed back strongly, most paths stay at a small intensity.
    width = jnp.minimum(width, jnp.maximum(mean[:, 1].max() - kink, width / 1000 + finest))
    width = jnp.where(clear, width, jnp.minimum(width, (today - least) / 3))
    low, high, lowest = (
        jnp.arcsinh((x - today) / width)
        for x in (least - travel / 2, top, jnp.maximum(floor, least - 1e9))
    )
    # The polynomials need some nodes beyond the range.
    margin = (high - low) * max(5 / points, 1 / 8)
    ends = jnp.maximum(low - margin / 2, lowest), high + margin
    return today + width * jnp.sinh(jnp.linspace(*ends, points))


def _root(affine: Float[Array, "*bucket 2"]) -> Float[Array, ""]:
    """Where a rising affine function is zero, at its least over the buckets; or else -inf."""
    constant, slope = affine.reshape(-1, 2).T
    return jnp.where(slope > 0, -constant / jnp.where(slope > 0, slope, 1.0), -jnp.inf).min()


def _moments(dynamics: Dynamics, horizon: Array) -> tuple[Array, Array]:
    """Roughly the factor's mean and variance, [time, case], in `_factor_nodes`' three cases."""

    def advance(state: Any, start: Array, end: Array) -> Any:
        now, length = dynamics.at((start + end) / 2), end - start
        jump = dynamics.unit * now.feedback[0]
        jumps = jnp.stack([jnp.maximum(jump, 0), 0.0, jnp.minimum(jump, 0)])
        drift = now.drift[0][:, None] + jnp.outer(now.intensity, jumps)
        noise = jnp.outer(now.intensity, jumps**2)
        if now.covariance is not None:
            noise += now.covariance[0, 0][:, None]
        if now.jump_rates is not None and now.jump_means is not None:
            means = now.jump_means * jnp.array([[1.0, 1.0, 0.0]])
            drift, noise = drift + now.jump_rates.T @ means, noise + 2 * now.jump_rates.T @ means**2
        # An explosion stops at the last name, so the growth only has to stay finite.
        growth = jnp.minimum(drift[1] * length, 2.0)
        mean = state[0] * jnp.exp(growth) + drift[0] * length * exprel(growth)
        added = jnp.maximum(noise[0] + noise[1] * (state[0] + mean) / 2, 0.0)
        return mean, state[1] * jnp.exp(2 * growth) + added * length * exprel(2 * growth)

    start = (jnp.full(3, dynamics.initial[0]), jnp.zeros(3))
    return sweep(
        advance, breaks_of(dynamics.times), start, jnp.linspace(0, horizon, 33), lambda s, _: (s, s)
    )[1]
