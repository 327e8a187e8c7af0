"""One base tranche on names that differ only in their curves.

Past its strike a base tranche is used up, so it needs the chances of only the first few defaults.
And each date's expectation depends on that date alone, so one backward pass gives every derivative.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from lijax.models.copula.conditional import given_factor, over_the_factor
from lijax.numerics.internals import as_kernel
from lijax.numerics.loop import batch_max, repeat

Payoff = Float[Array, " count"]
Thresholds = Float[Array, "name time"]
# The law is found for this many counts at a time, which stay in the processor's cache.
_BLOCK = 8


@jax.custom_jvp
def expected(
    payoff: Payoff, thresholds: Thresholds, correlation: Array, counts: Int[Array, ""]
) -> Float[Array, " time"]:
    """E[payoff of the number of defaults], for a payoff that is 0 after its first `counts`."""
    return _averaged(_weighted, payoff, thresholds, correlation, counts)


@expected.defjvp
def _expected_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    def slopes(by_time: Any, *rest: Any) -> Any:
        value, pull = jax.vjp(lambda by_time: _weighted(by_time, *rest), by_time)
        return pull(jnp.ones_like(value))[0]

    by_payoff, by_threshold, by_correlation = _averaged(slopes, *primals)
    moved = tangents[0] @ by_payoff + (tangents[1] * by_threshold).sum(axis=0)
    return primals[0] @ by_payoff, moved + tangents[2] * by_correlation


def _averaged(
    function: Callable[..., PyTree],
    payoff: Payoff,
    thresholds: Thresholds,
    correlation: Array,
    counts: Array,
) -> PyTree:
    names, times = thresholds.shape
    by_time = (jnp.tile(payoff[:, None], times), thresholds, jnp.full(times, correlation))
    arguments = (by_time, batch_max(-(-counts // _BLOCK)))
    return over_the_factor(lambda x, *nodes: function(*x, *nodes), arguments, correlation, names)


def _weighted(
    by_time: tuple[Float[Array, "count time"], Thresholds, Float[Array, " time"]],
    blocks: Int[Array, ""],
    nodes: Float[Array, " node"],
    weights: Float[Array, " node"],
) -> Float[Array, " time"]:
    """The payoff's expectation given each node, times its weight, and summed."""
    payoff, thresholds, correlation = by_time
    chances = given_factor(thresholds[:, None, :], correlation[None, None], nodes[None, :, None])
    chances, most = chances.reshape(len(chances), -1), -(-len(payoff) // _BLOCK)
    payoff = jnp.pad(payoff, ((0, -len(payoff) % _BLOCK), (0, 0))).reshape(most, _BLOCK, -1)

    def block(i: Array, state: Any, fixed: Any) -> Any:
        (below, total), (chances, payoff, weights) = state, fixed
        first = (i + jnp.arange(_BLOCK) == 0)[:, None] * jnp.ones((1, chances.shape[1]))
        law, tops = as_kernel(lambda: lax.scan(_joined, first, (chances, below)))
        law = law.reshape(_BLOCK, weights.size, -1) * weights[None, :, None]
        return tops, total + (law.sum(axis=1) * payoff[i]).sum(axis=0)

    start = (jnp.zeros_like(chances), jnp.zeros_like(correlation))
    return repeat(block, 4, blocks, start, (chances, payoff, weights), most)[1]


def _joined(law: Float[Array, "count lane"], name: Any) -> tuple[Array, Array]:
    """A block's law with one more name, given the chance of the count below; and its top row."""
    chance, below = name
    return law + chance[None] * (jnp.concatenate([below[None], law[:-1]]) - law), law[-1]
