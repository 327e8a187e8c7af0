"""Carrying a state along a grid of times."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

Advance = Callable[[PyTree, Float[Array, ""], Float[Array, ""]], PyTree]
Visit = Callable[[PyTree, Int[Array, ""]], tuple[PyTree, PyTree]]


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
    knots = jnp.concatenate([times, jnp.clip(breaks, times[0], times[-1])])
    order = jnp.argsort(knots) if breaks.size else jnp.arange(times.size)
    knots = knots[order]
    if backward:
        starts, ends = knots, jnp.concatenate([knots[1:], knots[-1:]])
    else:
        starts, ends = jnp.concatenate([knots[:1], knots[:-1]]), knots

    def step(state: PyTree, interval: Any) -> tuple[PyTree, PyTree]:
        start, end, index = interval
        state = advance(state, start, end)
        visited, report = visit(state, jnp.minimum(index, times.size - 1))
        if visited is not state:
            state = jax.tree.map(lambda a, b: jnp.where(index < times.size, a, b), visited, state)
        return state, report

    state, reports = lax.scan(step, state, (starts, ends, order), reverse=backward)
    places = jnp.zeros_like(order).at[order].set(jnp.arange(order.size))[: times.size]
    return state, jax.tree.map(lambda report: report[places], reports)


def in_any_order(
    solve: Callable[[Float[Array, " sorted"]], PyTree], start: Any, times: Float[Array, " time"]
) -> PyTree:
    """`solve` for times in any order. It gets them sorted, with `start` put first."""
    order = jnp.argsort(times)
    reports = solve(jnp.concatenate([jnp.full(1, start, dtype=float), times[order]]))
    return jax.tree.map(lambda report: report[1 + jnp.argsort(order)], reports)


def piece_of(ends: Float[Array, " piece"], time: Any) -> Int[Array, "*time"]:
    """Which piece holds the time. A piece includes its end, and the last runs on."""
    return jnp.searchsorted(ends[:-1], time, method="compare_all")
