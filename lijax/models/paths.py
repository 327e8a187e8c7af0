"""Simulated paths, and the pieces from which a model draws them."""

from collections.abc import Callable
from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree, Scalar

from lijax.errors import InputError
from lijax.market.pool import Pool
from lijax.numerics.derivatives import with_derivative_of
from lijax.numerics.loop import Body, batch_max, repeat
from lijax.numerics.sweep import Times, sweep

# The most steps and events that one path may take between two times.
MOST_ROUNDS = 2**16
# How many rounds reverse mode stores at a time.
SLOTS = 32
# Rounding may leave a date this far past a horizon that was set to it.
ROUNDING = 1e-9

# Each path's default rate a year, from its count and from `args`, which holds all that is traced.
Rates = Callable[[Int[Array, " path"], PyTree], Float[Array, " path"]]


@final
class Paths(eqx.Module):
    """Independent histories of a pool. Estimate an expectation as `mean(weight * payoff)`.

    Under `jit` a path that fails has a count of -1, and NaN for the rest.

    Attributes:
        times: When the paths are observed, in years.
        defaults: The number of defaults, past ones included, up to `pool.names`.
        loss: The pool's loss, past defaults included, as a fraction of its original notional.
        recovered: Its recovered notional, likewise.
        state: The model's factors. A surface has none.
        discount: exp(-integral of the model's own random short rate); 1 if it has none.
        weight: Exactly 1, but with the derivative of the log-likelihood of the events so far. A
            payoff jumps as a default crosses a date, and its own derivative misses that. Take the
            weight at the last time on which the payoff depends.
    """

    times: Float[Array, " time"]
    defaults: Int[Array, "path time"]
    loss: Float[Array, "path time"]
    recovered: Float[Array, "path time"]
    state: Float[Array, "path time factor"]
    discount: Float[Array, "path time"]
    weight: Float[Array, "path time"]


class Tally(NamedTuple):
    """Each path's default count, and the log-likelihood of its default times."""

    defaults: Float[Array, " path"]
    likelihood: Float[Array, " path"]


def checked_key(key: Any) -> PRNGKeyArray:
    """The argument, if it is one random key."""
    if isinstance(key, jax.Array | np.ndarray):
        if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) and key.shape == ():
            return jnp.asarray(key)
        if key.dtype == np.uint32 and key.shape == (2,):
            return jax.random.wrap_key_data(jnp.asarray(key))
    raise InputError(f"key must be one random key, like jax.random.key(0), but is {key!r}")


def on_dates(paths: Paths, dates: Int[Array, " date"]) -> Paths:
    """The paths at some of their times, by position."""
    return jax.tree.map(lambda x: x[dates] if x.ndim == 1 else x[:, dates], paths)


def walk(
    advance: Callable[[PRNGKeyArray, PyTree, Array, Array], PyTree],
    breaks: Float[Array, " break"],
    key: PRNGKeyArray,
    state: PyTree,
    times: Float[Array, " time"],
) -> PyTree:
    """The state at each sorted time. `advance(key, state, start, end)` never spans a break."""

    def keyed(carry: Any, start: Array, end: Array) -> Any:
        later, now = jax.random.split(carry[0])
        return later, advance(now, carry[1], start, end)

    return sweep(keyed, breaks, (key, state), times, lambda carry, _: (carry, carry[1]))[1]


def steps_in(length: Float[Array, ""], step: Float[Array, ""]) -> Float[Array, ""]:
    """The fewest equal steps that are no longer than `step`, or NaN if they are too many."""
    steps = jnp.ceil(lax.stop_gradient(length / step) * (1 - 1e-9))
    return jnp.where((steps >= 0) & (steps <= MOST_ROUNDS), steps, jnp.nan)


def in_steps(
    move: Callable[..., PyTree],
    args: PyTree,
    key: Array,
    state: PyTree,
    span: Any,
    step: Array,
    slots: int = SLOTS,
) -> tuple[PyTree, Float[Array, ""]]:
    """The state after `move(args, key, state, start, length)` on equal steps that fill the span.

    The second result is 0, or NaN if the steps would be too many.
    """

    def body(i: Array, state: PyTree, fixed: Any) -> PyTree:
        args, key, start, length, steps = fixed
        # Under `vmap` the whole batch takes as many steps as its longest member.
        now, length = start + jnp.minimum(i, steps) * length, jnp.where(i < steps, length, 0.0)
        return move(args, jax.random.fold_in(key, i), state, now, length)

    steps = steps_in(span[1] - span[0], step)
    fixed = (args, key, span[0], (span[1] - span[0]) / jnp.fmax(steps, 1), steps)
    rounds = batch_max(jnp.nan_to_num(steps).astype(int))
    return repeat(body, slots, rounds, state, fixed), 0 * steps


def repeat_while(
    busy: Callable[[PyTree], Bool[Array, " path"]], body: Body, state: PyTree, args: PyTree
) -> PyTree:
    """`repeat`, until no path is busy or for `MOST_ROUNDS`. `body` leaves other paths as they are.

    A first run finds the result and the number of rounds. A derivative replays that many.
    """
    start, fixed = lax.stop_gradient((state, args))
    rounds, result = lax.while_loop(
        lambda carry: busy(carry[1]).any() & (carry[0] < MOST_ROUNDS),
        lambda carry: (carry[0] + 1, body(carry[0], carry[1], fixed)),
        (jnp.zeros((), int), start),
    )
    return with_derivative_of(result, repeat(body, SLOTS, batch_max(rounds), state, args))


def log_where(happened: Bool[Array, "*shape"], chance: Float[Array, "*shape"]) -> Array:
    """The log of a chance or a rate where its event happened, and 0 elsewhere."""
    return jnp.log(jnp.where(happened, chance, 1.0))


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


def stepped(
    move: Callable[..., tuple[PyTree, Tally]],
    model: Any,
    breaks: Float[Array, " break"],
    today: PyTree,
    key: PRNGKeyArray,
    times: Times,
    count: int,
    step: Scalar | None,
) -> tuple[PyTree, Tally]:
    """The state and tally of `count` paths at each time, all of which start from `today`.

    `move(model, key, state, tally, start, length)` takes all paths through one step, which spans no
    break. With no `step`, a step runs from each time or break to the next.
    """

    def both(model: Any, key: Array, carry: Any, start: Array, length: Array) -> Any:
        return move(model, key, *carry, start, length)

    def advance(key: PRNGKeyArray, carry: Any, start: Array, end: Array) -> Any:
        if step is None:
            return both(model, key, carry, start, end - start)
        (state, tally), failed = in_steps(both, model, key, carry, (start, end), step)
        failed = jnp.where(end <= model.last_time() + ROUNDING, failed, jnp.nan)
        return state, Tally(tally.defaults, tally.likelihood + failed)

    state = jax.tree.map(lambda x: jnp.broadcast_to(x, (count, *x.shape)), today)
    tally = Tally(jnp.full(count, model.pool.defaults, dtype=float), jnp.zeros(count))
    return walk(advance, breaks, key, (state, tally), times)


def assemble(
    pool: Pool,
    times: Float[Array, " time"],
    defaults: Float[Array, "time path"],
    likelihood: Float[Array, "time path"],
    lost: Float[Array, "time path"] | None = None,
    state: Float[Array, "time factor path"] | None = None,
    interest: Float[Array, "time path"] | None = None,
) -> Paths:
    """The paths, from what a simulation carries.

    Args:
        pool: The names.
        times: When the rest were observed.
        defaults: The count, past defaults included.
        likelihood: The log-likelihood of the events. A path fails where it is not finite.
        lost: The loss from today, in notionals of one name; by default at the pool's recovery.
        state: Any factors.
        interest: The integral of any short rate.
    """
    defaults = lax.stop_gradient(defaults)
    lost = pool.further_loss(defaults) if lost is None else lost
    state = jnp.zeros((times.size, 0, defaults.shape[1])) if state is None else state
    discount = jnp.ones_like(lost) if interest is None else jnp.exp(-interest)
    ok = jnp.isfinite(likelihood) & jnp.isfinite(discount) & jnp.isfinite(state).all(axis=1)
    valid = jnp.where(ok, 1.0, jnp.nan)
    loss = pool.realised_loss + lost / pool.names
    return Paths(
        times=times,
        defaults=jnp.where(ok, defaults, -1).astype(int).T,
        loss=(valid * loss).T,
        recovered=(valid * (defaults / pool.names - loss)).T,
        state=jnp.moveaxis(valid[:, None, :] * state, 2, 0),
        discount=(valid * discount).T,
        weight=(valid * jnp.exp(likelihood - lax.stop_gradient(likelihood))).T,
    )
