"""Dupire's formula for a default count: the surface that a family of laws implies (Shi 3.6)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from lijax.errors import InputError, warn
from lijax.market.pool import Pool
from lijax.models.base import checked_pool
from lijax.models.capabilities import CountLaw
from lijax.models.kolmogorov import default_distribution
from lijax.models.local.piecewise import LocalIntensity
from lijax.numerics import linalg
from lijax.numerics.checks import Numbers, concrete, increasing, is_traced, sized
from lijax.numerics.generators import Moves
from lijax.numerics.ode import propagate
from lijax.numerics.roots import newton
from lijax.numerics.sweep import Times

# Below this a probability may be the rounding noise of whatever computed it.
FLOOR = 1e-10
_MOST_JUMPS_A_BUCKET = 1000.0
_WARN_AT = 1e-6


def dupire(
    pool: Pool, times: Numbers, *, law: Numbers | None = None, calls: Numbers | None = None
) -> LocalIntensity:
    """The surface, constant between `times`, that has the given marginals at them.

    Dupire's formula says that a(t, n) is the flux from n to n + 1 over the chance of being at n:

        a(t, n) = d/dt P(N_t > n) / P(N_t = n)

    Each bucket's rates solve this in integral form, so the marginals are met exactly and not to
    first order in the bucket's length. Where under 1e-10 of probability flows, the ratio is 0/0,
    and the nearest rate that the law does determine is held.

    Args:
        pool: The names.
        times: Increasing times after today.
        law: `law[time, n]` is P(N_t = n) for n = 0 to `names`.
        calls: In place of the law, `calls[time, K]` is E[(N_t - K)^+] for K = 0 to `names`.

    Returns:
        The surface, with one bucket up to each time.
    """
    if (law is None) == (calls is None):
        raise InputError("give either law or calls")
    times = increasing("times", times)
    name, table = ("law", law) if calls is None else ("calls", calls)
    shape = (times.size, checked_pool(pool).names + 1)
    table = sized(name, table, shape, "times, 0 to names")
    if calls is not None:
        tails = jnp.concatenate([jnp.ones((times.size, 1)), -jnp.diff(table, append=0.0)], axis=1)
        table = -jnp.diff(tails)
    _check_arbitrage(name, pool, times, table)
    return matching(pool, times, table, jnp.full(pool.names, FLOOR))


def matching(
    pool: Pool, times: Times, law: CountLaw, floor: Float[Array, " name"]
) -> LocalIntensity:
    """The surface through a valid law, whose noise is `floor`. A miss gives a warning."""
    surface = LocalIntensity(pool, times, _bucket_rates(pool, times, law, floor))
    if not is_traced(surface):
        miss = np.abs(np.asarray(default_distribution(surface, times)) - np.asarray(law))
        bucket, count = np.unravel_index(miss.argmax(), miss.shape)
        if miss.max() > _WARN_AT:
            warn(
                f"the surface misses the chance of {count} defaults by {times[bucket]:g} years by "
                f"{miss.max():.1e}: the law needs defaults that arrive together"
            )
    return surface


def flux(law: Float[Array, " count"], change: Float[Array, " count"]) -> Float[Array, " name"]:
    """What passes from n to n + 1 as a law changes, summed from the end that loses fewer digits."""
    from_top = jnp.cumsum(change[:0:-1])[::-1]
    return jnp.where(jnp.cumsum(law)[:-1] > 0.5, from_top, -jnp.cumsum(change)[:-1])


def held(rates: Float[Array, " name"], known: Bool[Array, " name"]) -> Float[Array, " name"]:
    """Each unknown rate replaced by the last known one below it, or else by the first."""
    below = lax.cummax(jnp.where(known, jnp.arange(known.size), -1))
    return jnp.where(known.any(), rates[jnp.where(below < 0, jnp.argmax(known), below)], 0.0)


@jax.jit
def _bucket_rates(
    pool: Pool, times: Times, law: CountLaw, floor: Float[Array, " name"]
) -> Float[Array, "time name"]:
    """The constant rates that carry each row of the law to the next."""
    today = jax.nn.one_hot(jnp.array([pool.defaults]), pool.names + 1, dtype=float)
    before = jnp.concatenate([today, law[:-1]])
    rows = (before, law, jnp.diff(times, prepend=0.0))
    return lax.map(lambda row: _bucket(row[0], row[1], row[2], floor), rows)


def _bucket(
    before: Float[Array, " count"],
    after: Float[Array, " count"],
    length: Float[Array, ""],
    floor: Float[Array, " name"],
) -> Float[Array, " name"]:
    passed = flux(before, after - before)
    known = passed > floor
    start = jnp.maximum(before, 0.0)
    passed, stayed = jnp.maximum(passed, floor), jnp.maximum(after[:-1], floor / 100)
    estimate = 2 * passed / (length * (start[:-1] + stayed))
    top = jnp.log(_MOST_JUMPS_A_BUCKET / length)

    def filled(rates: Array) -> Array:
        # `estimate` keeps a held rate from moving more than the floor out of a likely state.
        return jnp.where(known, rates, jnp.minimum(held(rates, known), estimate))

    def residual(log_rates: Array) -> Array:
        # The flux out of a count, over the chance left at it, depends little on other counts' rates
        # and is nearly linear in logs.
        rates = jnp.where(known, jnp.exp(log_rates), lax.stop_gradient(filled(estimate)))
        rates = jnp.minimum(rates, jnp.exp(top + 1))
        end = propagate(Moves((jnp.append(rates, 0.0),), ((1,),)), start, length)
        ratio = jnp.maximum(flux(start, end - start), 1e-200) / jnp.maximum(end[:-1], 1e-100)
        miss = jnp.log(ratio * stayed / passed)
        return jnp.where(known, jnp.maximum(miss, log_rates - top), log_rates)

    def linear_solve(apply: Any, vector: Array) -> Array:
        return linalg.solve_lower(jax.jacfwd(apply)(jnp.zeros(vector.shape)), vector)

    def step(function: Any, log_rates: Array) -> tuple[Array, Array]:
        miss, jacobian = function(log_rates), jax.jacfwd(function)(log_rates)
        jacobian = jnp.tril(jacobian, -1) + jnp.diag(jnp.maximum(jnp.diag(jacobian), 0.1))
        move = jnp.nan_to_num(linalg.solve_lower(jacobian, miss)).clip(-1, 1)
        # Weighted by the probability at stake, since the rest is rounding noise.
        return log_rates - move, jnp.max(jnp.abs(miss) * jnp.minimum(1.0, passed * 1e4)) > 1e-9

    guess = jnp.where(known, jnp.minimum(jnp.log(estimate), top), 0.0)
    rates = filled(jnp.exp(newton(residual, guess, step, linear_solve)))
    return rates + 0.0 * after.sum()  # a failed law must not give a finite surface


def _check_arbitrage(name: str, pool: Pool, times: Array, law: Array) -> None:
    known, when = concrete(law), concrete(times)
    if known is None or when is None:
        return
    tails = np.cumsum(known[:, ::-1], axis=1)[:, ::-1]
    today = np.arange(pool.names + 1) <= pool.defaults
    problems = {
        "a negative chance of {} defaults": known,
        "chances that do not sum to 1": -np.abs(tails[:, :1] - 1),
        "a fall in the chance of {} or more defaults": np.diff(tails, axis=0, prepend=[today]),
    }
    for problem, margin in problems.items():
        if margin.min() < -100 * FLOOR:
            row, count = np.unravel_index(margin.argmin(), margin.shape)
            raise InputError(f"{name} implies {problem.format(count)} at {when[row]:g} years")
