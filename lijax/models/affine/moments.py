"""The first two moments of an affine point process, from their linear equations."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from lijax.models.affine.dynamics import Dynamics, with_one
from lijax.numerics.runge_kutta import integrate
from lijax.numerics.sweep import breaks_of, sweep


class Moments(NamedTuple):
    """The mean and covariance of [N, L, each factor], with no last name and no discounting."""

    mean: Float[Array, "time quantity"]
    covariance: Float[Array, "time quantity quantity"]


def moments(dynamics: Dynamics, times: Float[Array, " time"]) -> Moments:
    """The moments at sorted times, from the first of which N and L count."""
    size = 2 + dynamics.initial.size
    start = jnp.zeros((1 + size, size)).at[0, 2:].set(dynamics.initial)
    loss = (dynamics.loss_moment(1), dynamics.loss_moment(2))

    def advance(state: Array, begin: Array, end: Array) -> Array:
        now = dynamics.at((begin + end) / 2)
        speed = 4 * dynamics.speed(now)
        return integrate(_field, state, (now, loss), end - begin, speed, 1e-9)

    states = sweep(
        advance, breaks_of(dynamics.times), start, times, lambda state, _: (state, state)
    )[1]
    return Moments(states[:, 0], states[:, 1:])


def _field(_: Any, state: Float[Array, "1+quantity quantity"], args: Any) -> Array:
    now, (mean_loss, mean_square) = args
    mean, covariance = state[0], state[1:]
    factors = with_one(mean[2:])
    # A default moves [N, L, X] by `fixed` plus its loss times `per_loss`.
    fixed = jnp.zeros(mean.size).at[0].set(1.0)
    per_loss = jnp.concatenate([jnp.array([0.0, 1.0]), now.feedback])
    jump = fixed + mean_loss * per_loss
    square = jnp.outer(jump, jump) + (mean_square - mean_loss**2) * jnp.outer(per_loss, per_loss)
    drift = jnp.outer(jump, now.intensity).at[2:].add(now.drift)
    noise = (now.intensity @ factors) * square
    if now.covariance is not None:
        noise = noise.at[2:, 2:].add(now.covariance @ factors)
    if now.jump_rates is not None:
        means = now.jump_means
        drift = drift.at[2:].add(means.T @ now.jump_rates)
        noise = noise.at[2:, 2:].add(2 * means.T @ ((now.jump_rates @ factors)[:, None] * means))
    carried = drift[:, 1:] @ covariance[2:]
    return jnp.vstack([drift @ factors, carried + carried.T + noise])
