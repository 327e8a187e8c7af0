"""Paths of a default count whose rate depends on the count, by its waiting times."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree, Scalar

from lijax.models.paths import Paths, assemble, in_steps, log_where, repeat_while, walk
from lijax.numerics.sweep import Times

# Each path's default rate a year, from its count and from `args`, which holds all that is traced.
Rates = Callable[[Int[Array, " path"], PyTree], Float[Array, " path"]]


class Tally(NamedTuple):
    """Each path's default count, and the log-likelihood of its default times."""

    defaults: Float[Array, " path"]
    likelihood: Float[Array, " path"]


def draw_defaults(
    rates: Rates, args: PyTree, key: PRNGKeyArray, tally: Tally, length: Float[Array, ""]
) -> Tally:
    """The tally after `length` years, in which a path's rate changes only as its count does.

    The rate must be zero at the last name. One that is negative or not finite fails its path.
    """

    # Time runs from 0 to 1, so that the length too has its derivative in the likelihood.
    def next_default(i: Array, state: Any, args: Any) -> Any:
        args, key, length = args
        left, (defaults, likelihood) = lax.stop_gradient(state[0]), state[1]
        rate = length * rates(defaults.astype(int), args)
        rate = jnp.where(rate > 0, rate, jnp.where(rate == 0, 0.0, jnp.nan))
        draw = jax.random.exponential(jax.random.fold_in(key, i), left.shape)
        wait = draw / lax.stop_gradient(rate)
        happens = wait < left
        elapsed = jnp.where(happens, wait, left)
        likelihood += log_where(happens, rate) - jnp.where(left > 0, rate * elapsed, 0.0)
        return left - elapsed, Tally(defaults + happens, likelihood)

    start = (jnp.ones_like(tally.defaults), tally)
    return repeat_while(lambda state: state[0] > 0, next_default, start, (args, key, length))[1]


def surface_paths(
    model: Any, key: PRNGKeyArray, times: Times, count: int, step: Scalar | None
) -> Paths:
    """A surface's paths, with its rates frozen at the middle of each step, or between breaks."""

    def advance(key: PRNGKeyArray, tally: Tally, start: Array, end: Array) -> Tally:
        if step is None:
            return _frozen(model, key, tally, start, end - start)
        tally, failed = in_steps(_frozen, model, key, tally, (start, end), step)
        return Tally(tally.defaults, tally.likelihood + failed)

    today = Tally(jnp.full(count, model.pool.defaults, dtype=float), jnp.zeros(count))
    return assemble(model.pool, times, *walk(advance, model.breaks(), key, today, times))


def _frozen(model: Any, key: PRNGKeyArray, tally: Tally, start: Array, length: Array) -> Tally:
    row = model.leaving_rates(start + length / 2)
    return draw_defaults(lambda defaults, row: row[defaults], row, key, tally, length)


def stepped(
    move: Callable[..., tuple[PyTree, Tally]],
    model: Any,
    breaks: Float[Array, " break"],
    key: PRNGKeyArray,
    state: PyTree,
    times: Times,
    step: Float[Array, ""],
) -> tuple[PyTree, Tally]:
    """The state and tally at each time, by `move(model, key, state, tally, start, length)`.

    The state's arrays have a first axis of paths. No step spans a break.
    """

    def both(model: Any, key: Array, carry: Any, start: Array, length: Array) -> Any:
        return move(model, key, *carry, start, length)

    def advance(key: PRNGKeyArray, carry: Any, start: Array, end: Array) -> Any:
        (state, tally), failed = in_steps(both, model, key, carry, (start, end), step)
        failed = jnp.where(end <= model.last_time() + 1e-9, failed, jnp.nan)
        return state, Tally(tally.defaults, tally.likelihood + failed)

    count = len(jax.tree.leaves(state)[0])
    today = Tally(jnp.full(count, model.pool.defaults, dtype=float), jnp.zeros(count))
    return walk(advance, breaks, key, (state, today), times)
