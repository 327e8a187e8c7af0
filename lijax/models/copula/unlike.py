"""One base tranche on names that differ only in their curves.

A base tranche is used up past its strike, so only the chances of the first few defaults matter. Its
loss is linear in their number up to the strike, so the common factor is integrated only over the
values at which the strike may be reached. Each date's expectation depends on that date's inputs
alone, so one reverse pass gives the derivatives of all dates.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from lijax.models.copula.conditional import REACH, given_factor, over_the_factor
from lijax.numerics.kernel import as_kernel
from lijax.numerics.loop import batch_max, repeat

Payoff = Float[Array, " count"]
ByName = Float[Array, "name time"]
# The law is found for this many counts at a time, which stay in the processor's cache.
_BLOCK = 8
_LOG_NEGLIGIBLE = -23.0  # the chance that the factor is out of its reach


def expected(
    payoff: Payoff,
    quantiles: ByName,
    mean: Float[Array, " time"],
    correlation: Array,
    counts: Int[Array, ""],
    is_linear: bool,
) -> Float[Array, " time"]:
    """E[payoff of the number of defaults], for a payoff that is 0 after its first `counts`.

    `is_linear` says that it is linear in the number over those. `mean` is the number's mean, and
    `quantiles` are the normal quantiles of the names' chances of default.
    """
    bent = jnp.maximum(counts - 1, 2) if is_linear else jnp.asarray(2)
    until = _last_factor(*lax.stop_gradient((quantiles.max(axis=1), correlation)), bent)
    line = payoff[0] + (payoff[1] - payoff[0]) * mean
    return line + _above_line(payoff, quantiles, correlation, counts, until)


def _last_factor(highest: Float[Array, " name"], correlation: Array, count: Array) -> Array:
    """A factor past which so many defaults have no chance to speak of, by Chernoff's bound."""
    factors = jnp.linspace(-REACH, REACH, 53)[1:]
    mean = given_factor(highest[:, None], correlation, factors[None, :]).sum(axis=0)
    mean = jnp.clip(mean, 1e-100, count)
    log_chance = count * (1 + jnp.log(mean / count)) - mean - factors.clip(0) ** 2 / 2
    return jnp.where(log_chance < _LOG_NEGLIGIBLE, factors, REACH).min()


@jax.custom_jvp
def _above_line(
    payoff: Payoff, quantiles: ByName, correlation: Array, counts: Array, until: Array
) -> Float[Array, " time"]:
    """The expected excess of the payoff over the line through its first two values."""
    return _averaged(_weighted, payoff, quantiles, correlation, counts, until)


@_above_line.defjvp
def _above_line_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    def gradients(by_time: Any, *rest: Any) -> Any:
        value, pull = jax.vjp(lambda by_time: _weighted(by_time, *rest), by_time)
        return pull(jnp.ones_like(value))[0]

    by_payoff, by_threshold, by_correlation = _averaged(gradients, *primals)
    # A very safe name defaults where the factor is out of reach, and the tranche is used up.
    payoff, quantiles, correlation = primals[:3]
    density = jnp.exp(-(quantiles**2) / 2) / np.sqrt(2 * np.pi)
    unseen = density * given_factor(jnp.asarray(-REACH), correlation, quantiles)
    by_threshold -= (payoff[1] - payoff[0]) * unseen
    moved = tangents[0] @ by_payoff + (tangents[1] * by_threshold).sum(axis=0)
    return primals[0] @ by_payoff, moved + tangents[2] * by_correlation


def _averaged(
    function: Callable[..., PyTree],
    payoff: Payoff,
    quantiles: ByName,
    correlation: Array,
    counts: Array,
    until: Array,
) -> PyTree:
    names, times = quantiles.shape
    by_time = (jnp.tile(payoff[:, None], times), quantiles, jnp.full(times, correlation))
    arguments = (by_time, batch_max(-(-counts // _BLOCK)))
    return over_the_factor(
        lambda x, *nodes: function(*x, *nodes), arguments, correlation, names, until
    )


def _weighted(
    by_time: tuple[Float[Array, "count time"], ByName, Float[Array, " time"]],
    blocks: Int[Array, ""],
    nodes: Float[Array, " node"],
    weights: Float[Array, " node"],
) -> Float[Array, " time"]:
    """The expected excess given each node, times its weight, and summed."""
    payoff, quantiles, correlation = by_time
    chances = given_factor(quantiles[:, None, :], correlation[None, None], nodes[None, :, None])
    chances, most = chances.reshape(len(chances), -1), -(-len(payoff) // _BLOCK)
    means = weights @ (np.ones(len(chances)) @ chances).reshape(weights.size, -1)
    line = weights.sum() * payoff[0] + (payoff[1] - payoff[0]) * means
    payoff = jnp.pad(payoff, ((0, -len(payoff) % _BLOCK), (0, 0))).reshape(most, _BLOCK, -1)

    def block(i: Array, state: Any, fixed: Any) -> Any:
        (below, total), (chances, payoff, weights) = state, fixed
        first = (i + jnp.arange(_BLOCK) == 0)[:, None] * jnp.ones((1, chances.shape[1]))
        law, tops = as_kernel(lambda: lax.scan(_joined, first, (chances, below)))
        law = law.reshape(_BLOCK, weights.size, -1) * weights[None, :, None]
        return tops, total + (law.sum(axis=1) * payoff[i]).sum(axis=0)

    start = (jnp.zeros_like(chances), -line)
    return repeat(block, 4, blocks, start, (chances, payoff, weights), most)[1]


def _joined(law: Float[Array, "count lane"], name: Any) -> tuple[Array, Array]:
    """A block's law with one more name, given the chance of the count below; and its top row."""
    chance, below = name
    return law + chance[None] * (jnp.concatenate([below[None], law[:-1]]) - law), law[-1]
