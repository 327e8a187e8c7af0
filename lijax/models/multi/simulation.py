"""Two-step simulation: the parent's defaults, then the child of each (Zhou 2.3.1)."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from lijax.models.paths import SLOTS, Paths, log_where, on_dates
from lijax.numerics.loop import batch_max, repeat


def portfolio_paths(
    portfolio: Any, key: PRNGKeyArray, times: Float[Array, " time"], count: int, step: Array
) -> Paths:
    """Paths whose state is each child's count, then the parent's own factors.

    Within a bucket of riskiness only the order of defaults matters, so this adds no error.
    """
    multi, (first, second) = portfolio.multi, jax.random.split(key)
    split = multi.split
    breaks = jnp.zeros(0) if split.times is None else jnp.minimum(split.times[:-1], times[-1])
    order = jnp.argsort(knots := jnp.concatenate([times, breaks]))
    knots = knots[order]
    parent = multi.parent.paths(first, knots, count, step)

    def share_out(carry: Any, row: Any) -> Any:
        total, time, key = row
        rounds = jnp.max(total - sum(carry[0])).astype(int)
        carry = repeat(_next_child, SLOTS, batch_max(rounds), carry, (split, total, time, key))
        return carry, carry

    today = ([jnp.full(count, float(leaf.defaults)) for leaf in split.leaves], jnp.zeros(count))
    middles = (knots + jnp.append(0.0, knots[:-1])) / 2
    rows = (parent.defaults.T, middles, jax.random.split(second, knots.size))
    counts, likelihood = jax.tree.map(jnp.transpose, lax.scan(share_out, today, rows)[1])
    counts = lax.stop_gradient(counts)
    own = [counts[k].astype(int) for k in portfolio.members]
    loss, recovered = portfolio.amounts(own)
    valid = jnp.where(parent.defaults < 0, jnp.nan, 1.0)
    paths = Paths(
        times=knots,
        defaults=jnp.where(parent.defaults < 0, -1, sum(own)),
        loss=valid * loss,
        recovered=valid * recovered,
        state=jnp.concatenate([jnp.stack(counts, axis=2), parent.state], axis=2),
        discount=parent.discount,
        weight=parent.weight * jnp.exp(likelihood - lax.stop_gradient(likelihood)),
    )
    return on_dates(paths, jnp.argsort(order)[: times.size])


def _next_child(i: Array, carry: Any, args: Any) -> Any:
    (counts, likelihood), (split, total, time, key) = carry, args
    whole = [lax.stop_gradient(count).astype(int) for count in counts]
    chances, waiting = jnp.stack(split.chances(whole, time)), sum(whole) < total
    edges = jnp.cumsum(lax.stop_gradient(chances), axis=0)
    draw = jax.random.uniform(jax.random.fold_in(key, i), total.shape) * edges[-1]
    child = (edges[:-1] <= draw[None, :]).sum(axis=0)
    likelihood += log_where(waiting, jnp.take_along_axis(chances, child[None, :], axis=0)[0])
    return [count + (waiting & (child == k)) for k, count in enumerate(counts)], likelihood
