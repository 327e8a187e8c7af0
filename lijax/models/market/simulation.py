"""Simulating forward prices under the drift of Theorem 3.3 of Gehmlich et al."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from lijax.models.market.base import BetaJump, ForwardPaths, survived
from lijax.models.paths import in_steps, log_where

# What a loss does is tabulated against the room left below a level, evenly in its fourth root,
# since a beta law's distribution function is steep at 0.
_ROOMS = np.linspace(0, 1, 257) ** 4


class Shock(NamedTuple):
    """What the market's own noise does over a step."""

    growth: Float[Array, "path maturity level"]  # a change in log G whose exponential has mean 1
    state: Float[Array, "path factor"]
    likelihood: Float[Array, " path"]
    loadings: Float[Array, "path jump"]  # what multiplies each jump's weight


def evolve(
    model: Any,
    shock: Callable[[Any, PRNGKeyArray, Array, Array, Array, Array], Shock],
    jumps: Sequence[BetaJump],
    state: Float[Array, " factor"],
    key: PRNGKeyArray,
    time: Float[Array, ""],
    maturities: Float[Array, " maturity"],
    count: int,
    step: Float[Array, ""],
) -> ForwardPaths:
    """Paths to `time`. `shock(model, key, state, now, maturities, length)` draws a step's noise.

    A step holds at most one loss. Its drift is the one that makes the step a martingale exactly,
    which is the theorem's to first order in the step.
    """

    def advance(args: Any, key: PRNGKeyArray, carry: Any, start: Array, length: Array) -> Any:
        (model, jumps, maturities), (log_price, loss, state, likelihood) = args, carry
        now, (first, second) = start + length / 2, jax.random.split(key)
        noise = shock(model, first, state, now, maturities, length)
        rates = noise.loadings * jnp.stack([jump.weight for jump in jumps])[None, :]
        total = rates.sum(axis=1, keepdims=True)
        chances = -jnp.expm1(-total * length) * rates / jnp.where(total > 0, total, 1.0)
        size, log_chance = _draw_loss(jumps, chances, second)
        loss, exponent = lax.stop_gradient(loss), model.contagion * (maturities - now)
        room = model.levels[None, :] - loss[:, None]
        kept = sum(
            chances[:, k, None, None] * (_survived(jump, exponent, room) - 1)
            for k, jump in enumerate(jumps)
        )
        log_price += noise.growth + (size[:, None] * exponent[None, :])[..., None] - jnp.log1p(kept)
        return log_price, loss + size, noise.state, likelihood + noise.likelihood + log_chance

    today = jnp.log(jnp.maximum(model.today(jnp.append(0.0, maturities))[1:], 1e-300))
    start = (jnp.broadcast_to(today, (count, *today.shape)), jnp.zeros(count))
    start = (*start, jnp.broadcast_to(state, (count, state.size)), jnp.zeros(count))
    args = (model, tuple(jumps), maturities)
    end, failed = in_steps(advance, args, key, start, (jnp.zeros(()), time), step, slots=16)
    log_price, loss, state, likelihood = end
    alive = loss[:, None, None] <= model.levels[None, None, :]
    weight = jnp.exp(likelihood - lax.stop_gradient(likelihood)) + failed
    return ForwardPaths(alive * jnp.exp(log_price), lax.stop_gradient(loss), state, weight)


def _draw_loss(
    jumps: Sequence[BetaJump], chances: Float[Array, "path jump"], key: PRNGKeyArray
) -> tuple[Float[Array, " path"], Float[Array, " path"]]:
    """Each path's loss in a step, which is mostly 0, and its log-likelihood."""
    first, second = jax.random.split(key)
    draw = jax.random.uniform(first, (len(chances), 1))
    which = (jnp.cumsum(lax.stop_gradient(chances), axis=1) <= draw).sum(axis=1)
    a, b = (
        lax.stop_gradient(jnp.stack(x))[jnp.minimum(which, len(jumps) - 1)]
        for x in zip(*((j.a, j.b) for j in jumps), strict=True)
    )
    size = jnp.clip(jax.random.beta(second, a, b), 1e-300, 1 - 1e-16)
    log_chance = log_where(which == len(jumps), 1 - chances.sum(axis=1))
    for k, jump in enumerate(jumps):
        density = jump.log_density(jnp.log(size), jnp.log1p(-size))
        log_chance += log_where(which == k, chances[:, k]) + jnp.where(which == k, density, 0.0)
    return jnp.where(which < len(jumps), size, 0.0), log_chance


def _survived(
    jump: BetaJump, exponent: Float[Array, " maturity"], room: Float[Array, "path level"]
) -> Float[Array, "path maturity level"]:
    table = jnp.pad(
        survived(jump.below(jnp.asarray(_ROOMS[1:])), exponent[:, None]), ((0, 0), (1, 0))
    )
    position = jnp.maximum(lax.stop_gradient(room), 0.0) ** 0.25 * (_ROOMS.size - 1)
    low = jnp.minimum(position.astype(int), _ROOMS.size - 2)
    share = (position - low)[..., None]
    return ((1 - share) * table.T[low] + share * table.T[low + 1]).swapaxes(1, 2)
