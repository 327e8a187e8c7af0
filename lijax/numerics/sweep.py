"""Carrying a state along a grid of times."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from lijax.numerics.checks import namespace
from lijax.numerics.kernel import as_kernel

Times = Float[Array, " time"]
Advance = Callable[[PyTree, Float[Array, ""], Float[Array, ""]], PyTree]
Visit = Callable[[PyTree, Int[Array, ""]], tuple[PyTree, PyTree]]

# From this many, it pays to skip empty intervals, and to keep only the state for a gradient.
_MANY_BREAKS = 16


def sweep(
    advance: Advance,
    breaks: Float[Array, " break"],
    state: PyTree,
    times: Float[Array, " time"],
    visit: Visit,
    backward: bool = False,
) -> tuple[PyTree, PyTree]:
    """The final state, and what `visit` reports at each of the sorted times.

    The state is given at the first time, or going backward at the last. `advance(state, start,
    end)`, with start <= end, moves it across an interval that holds no break. At each time,
    `visit(state, index)` gives the state to go on with, and a report.
    """
    intervals = _intervals(breaks, times, backward)

    @partial(jax.checkpoint, prevent_cse=False)
    def sparingly(needed: Array, state: PyTree, start: Array, end: Array) -> PyTree:
        return lax.cond(needed, advance, lambda state, *_: state, state, start, end)

    def step(state: PyTree, interval: Any) -> tuple[PyTree, PyTree]:
        start, end, index, needed = interval
        if breaks.size < _MANY_BREAKS:
            state = advance(state, start, end)
        else:
            state = sparingly(needed, state, start, end)
        visited, report = visit(state, jnp.minimum(index, times.size - 1))
        if visited is not state:
            state = jax.tree.map(lambda a, b: jnp.where(index < times.size, a, b), visited, state)
        return state, report

    state, reports = as_kernel(lambda: lax.scan(step, state, intervals, reverse=backward))
    return state, _at_times(reports, intervals[2], times.size)


def _intervals(breaks: Times, times: Times, backward: bool = False) -> tuple[Array, ...]:
    """The start and end of each interval; which time or break it leads to; and if it is needed."""
    moved, inside = _within(breaks, times)
    knots = jnp.concatenate([times, moved])
    order = jnp.argsort(knots) if breaks.size else jnp.arange(times.size)
    # An interval that ends at a break outside the times is empty, and stays so as they move.
    knots, needed = knots[order], jnp.concatenate([jnp.ones(times.size, bool), inside])[order]
    if backward:
        return knots, jnp.concatenate([knots[1:], knots[-1:]]), order, jnp.roll(needed, -1)
    return jnp.concatenate([knots[:1], knots[:-1]]), knots, order, needed


def buckets_of(breaks: Times, times: Times) -> tuple[Times, Times, Int[Array, "2 interval"]]:
    """The intervals up to increasing times, for equations that are constant between the breaks.

    Returns:
        The middle of each bucket; the length of each interval; and two rows of places. The first
        gives each interval's bucket. The second gives its end, in the times and then the breaks.
    """
    moved, own = _sorted(_within(breaks, times)[0]), jnp.arange(breaks.size)
    after = own + (times[None, :] <= moved[:, None]).sum(axis=1)
    intervals = jnp.arange(times.size + breaks.size)
    buckets = (after[None, :] < intervals[:, None]).sum(axis=1)
    is_break = jnp.append(after, -1)[buckets] == intervals
    order = jnp.where(is_break, times.size + buckets, intervals - buckets)
    knots, edges = jnp.append(times, moved)[order], jnp.hstack([times[0], moved, times[-1]])
    lengths = jnp.diff(knots, prepend=times[0])
    return (edges[:-1] + edges[1:]) / 2, lengths, jnp.stack([buckets, order])


def _sorted(few: Times) -> Times:
    """Comparing all pairs is quicker than XLA's sort, to run and to compile."""
    ranks = (few[None, :] < few[:, None]).sum(axis=1)
    is_passed = ranks[None, :] <= jnp.arange(few.size)[:, None]
    return jnp.where(is_passed, few[None, :], -jnp.inf).max(axis=1, initial=-jnp.inf)


def _within(breaks: Times, times: Times) -> tuple[Times, Bool[Array, " break"]]:
    """The breaks, with those outside the times moved to the first or last; and which are inside."""
    inside = (times[0] < breaks) & (breaks < times[-1])
    return jnp.where(inside, breaks, jnp.where(breaks <= times[0], times[0], times[-1])), inside


def _at_times(reports: PyTree, order: Int[Array, " interval"], count: int) -> PyTree:
    """Of a report for each interval, those at the `count` times."""
    if count == order.size:
        return reports
    places = _inverse(order)[:count]
    return jax.tree.map(lambda report: report[places], reports)


def in_any_order(
    solve: Callable[[Float[Array, " sorted"]], PyTree], start: Any, times: Float[Array, " time"]
) -> PyTree:
    """`solve` for times in any order. It gets them sorted, with `start` put first."""
    order = jnp.argsort(times)
    reports = solve(jnp.concatenate([jnp.full(1, start, dtype=float), times[order]]))
    return jax.tree.map(lambda report: report[1 + _inverse(order)], reports)


def _inverse(order: Int[Array, " place"]) -> Int[Array, " place"]:
    return jnp.zeros_like(order).at[order].set(jnp.arange(order.size))


def breaks_of(ends: Float[Array, " piece"] | None) -> Float[Array, " break"]:
    """The times at which one piece gives way to the next, if there are pieces. The last runs on."""
    return jnp.zeros(0) if ends is None else ends[:-1]


def piece_of(ends: Float[Array, " piece"], time: Any) -> Int[Array, "*time"]:
    """Which piece holds the time. A piece includes its end, and the last runs on."""
    if namespace(ends, time) is np:
        return np.searchsorted(ends[:-1], time)  # pyright: ignore[reportReturnType]
    return jnp.searchsorted(ends[:-1], time, method="compare_all")
