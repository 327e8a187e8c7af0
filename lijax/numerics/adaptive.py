"""Adaptive solves, for equations whose coefficients are arbitrary functions of time."""

from collections.abc import Callable
from typing import Any

import diffrax
import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from lijax.numerics.derivatives import or_replayed
from lijax.numerics.loop import batch_max, read, repeat, write
from lijax.numerics.ode import chosen_method
from lijax.numerics.tsit5 import LeanTsit5

_MOST_TRIES = 4096
# Steps follow the value's error. Where the field is zero that is nil, but a derivative's is not.
_LONGEST = 0.05
_RELATIVE, _ABSOLUTE = 1e-10, 1e-13


def solve_adaptively(
    field: Callable[[Float[Array, ""], Array], Array], state: Array, length: Float[Array, ""]
) -> Array:
    """The state after y' = field(s, y) for s from 0 to `length`; NaN if the solver gives up.

    One pass chooses the steps, and a derivative runs them again. `diffeqsolve` would hold a host
    callback, which stops a solve from being exported or cached.
    """
    # Whatever the field closes over becomes the term's argument, so that it can be differentiated.
    arrays, rest = eqx.partition(
        eqx.filter_closure_convert(field, jnp.zeros(()), state), eqx.is_array
    )
    own = diffrax.ODETerm(lambda t, y, args: eqx.combine(args, rest)(jnp.asarray(t, float), y))
    if (method := chosen_method()) is not None:
        return method.solve(own, state, arrays, length)
    # Solving on the unit interval keeps the derivative in `length` right where it is zero.
    term = diffrax.ODETerm(lambda s, y, args: args[1] * own.vf(s * args[1], y, args[0]))
    args = (arrays, length)

    def step(y: Array, start: Array, end: Array, args: Any) -> tuple[Array, Array]:
        return LeanTsit5().step(term, start, end, y, args, None, False)[:2]

    def again(i: Array, y: Array, fixed: Any) -> Array:
        return step(y, read(fixed[0], i), read(fixed[0], i + 1), fixed[1])[0]

    result, edges, count = _chosen(step, *lax.stop_gradient((state, args, length)))
    twin = repeat(again, 64, batch_max(count), state, (edges, args), _MOST_TRIES)
    return or_replayed(result, twin) * jnp.where(jnp.isfinite(result).all(), 1.0, jnp.nan)


def _chosen(
    step: Callable[..., tuple[Array, Array]], state: Array, args: Any, length: Array
) -> Any:
    """The state at 1, the edges of the steps that were accepted, and how many there were."""

    def attempt(carry: Any) -> Any:
        y, now, size, edges, count, tries = carry
        end = jnp.minimum(now + jnp.minimum(size, _LONGEST / length), 1.0)
        after, error = step(y, now, end, args)
        room = _ABSOLUTE + _RELATIVE * jnp.maximum(abs(y), abs(after))
        excess = jnp.sqrt(jnp.mean((error / room) ** 2))
        good, size = excess <= 1, (end - now) * jnp.clip(0.9 * excess**-0.2, 0.2, 10.0)
        y, now = jnp.where(good, after, y), jnp.where(good, end, now)
        return y, now, size, write(edges, end, count + 1), count + good, tries + 1

    def unfinished(carry: Any) -> Array:
        return (carry[1] < 1) & (carry[2] > 0) & (carry[5] < _MOST_TRIES)

    start = (state, 0.0, 0.05, jnp.ones(_MOST_TRIES + 1).at[0].set(0.0), 0, 0)
    y, now, _, edges, count, _ = lax.while_loop(unfinished, attempt, start)
    # A rejected step's end is overwritten. Past the last, edges of 1 give steps of no length.
    return jnp.where(now < 1, jnp.nan, y), edges, jnp.where(now < 1, 0, count)
