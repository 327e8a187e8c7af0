"""The forward equation that gives a jump-diffusion's marginals (Shi 3.4.2)."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from lijax.errors import InputError
from lijax.numerics import grid
from lijax.numerics.checks import (
    FINITE,
    NON_NEGATIVE,
    SIMPLEX,
    Numbers,
    array,
    checked_times,
    increasing,
    is_traced,
    sized,
    solved,
    whole,
)
from lijax.numerics.grid import FactorMoves
from lijax.numerics.ode import propagate
from lijax.numerics.sweep import in_any_order, sweep

# Numbers, or a function that gives them from a time and the vector of nodes.
Coefficient = Callable[[Float[Array, ""], Float[Array, " node"]], Numbers] | Numbers

_FAILED = (
    "the forward equation could not be solved: a coefficient is not finite, a variance, rate or "
    "weight is negative, the weights do not sum to 1, or nodes this close need more steps"
)


def mimicking_law(
    nodes: Numbers,
    times: Numbers,
    initial: Numbers,
    drift: Coefficient,
    variance: Coefficient,
    jump_rate: Coefficient | None = None,
    jump_sizes: Coefficient | None = None,
    jump_weights: Coefficient | None = None,
    *,
    steps: int = 100,
) -> Float[Array, "time node"]:
    """Solves the forward equation of a jump-diffusion X on a grid (Shi 3.29).

        dp/dt = -(b p)' + (v p)'' / 2 + sum_k [(r w_k p)(x - y_k) - r w_k p]

    If X's own coefficients are random, give their expectations given X_t = x: the marginals are
    then X's. Each is numbers, or a function `f(t, nodes)` written with `jax.numpy`. Nothing passes
    either end of the grid, so put the ends out of X's reach.

    Args:
        nodes: Increasing values of X. Errors fall with the square of their spacing.
        times: When the law is wanted, in years from today and in any order.
        initial: Today's X, or the probability of each node.
        drift: b, the drift between jumps. No compensator is taken from it.
        variance: v, the diffusion's variance a year.
        jump_rate: r, the jumps a year, if any.
        jump_sizes: y, what a jump can add to X: [size] or [node, size].
        jump_weights: w, the chance of each size, shaped likewise. By default they are equal.
        steps: The even steps to the last time. Coefficients are held at the middle of each.

    Returns:
        The probability of each node at each time.
    """
    nodes, times = increasing("nodes", nodes, FINITE), checked_times(times)
    if nodes.size < 3 or times.size == 0:
        raise InputError("give at least 3 nodes and one time")
    if (jump_rate is None) != (jump_sizes is None) or (
        jump_rate is None and jump_weights is not None
    ):
        raise InputError("jumps need both jump_rate and jump_sizes")
    law, steps = _initial_law(nodes, initial), whole("steps", steps, least=1)
    coefficients = (drift, variance, jump_rate, jump_sizes, jump_weights)

    def advance(law: Array, start: Array, end: Array) -> Array:
        # Expectations given X are often 0/0 today, so an empty step does not ask for them there.
        middle = jnp.where(end > 0, (start + end) / 2, jnp.max(times) / (2 * steps))
        return propagate(_moves(nodes, middle, *coefficients), law, end - start)

    def solve(times: Array) -> Array:
        breaks = times[-1] * jnp.arange(1, steps) / steps
        return sweep(advance, breaks, law[None], times, lambda law, _: (law, law[0]))[1]

    return solved(in_any_order(solve, 0.0, jnp.asarray(times)), _FAILED)


def _initial_law(nodes: Float[Array, " node"], initial: Numbers) -> Float[Array, " node"]:
    initial = array("initial", initial)
    if initial.ndim:
        return sized("initial", initial, nodes.shape, "one a node", SIMPLEX)
    inside = (initial >= nodes[0]) & (initial <= nodes[-1])
    if not is_traced(inside) and not inside:
        raise InputError(f"initial is {initial:g}, outside the nodes")
    return grid.split(nodes, initial) * jnp.where(inside, 1.0, jnp.nan)


def _moves(nodes: Float[Array, " node"], time: Array, *coefficients: Any) -> FactorMoves:
    """The generator, for a count that never rises; NaN if a coefficient is out of range."""
    drift, variance, rate, sizes, weights = (
        given(time, nodes) if callable(given) else given for given in coefficients
    )

    def broadcast(
        name: str, value: Any, shape: tuple[int, ...], within: Any = NON_NEGATIVE
    ) -> Array:
        value = array(name, value, within)
        if value.ndim > len(shape) or any(
            size not in (1, wanted)
            for size, wanted in zip(value.shape[::-1], shape[::-1], strict=False)
        ):
            raise InputError(f"{name} must fit the shape {shape}, but has {value.shape}")
        valid = jnp.isfinite(value) & ((value >= 0) | (within is FINITE))
        return jnp.broadcast_to(value * jnp.where(valid.all(), 1.0, jnp.nan), shape)

    drift = broadcast("drift", drift, nodes.shape, FINITE)
    up, down = grid.neighbour_rates(nodes, drift, broadcast("variance", variance, nodes.shape))
    events = jnp.zeros((1, nodes.size))
    if rate is None:
        return FactorMoves(events, up[None], down[None])
    shape = (nodes.size, (1, *array("jump_sizes", sizes).shape)[-1])
    weights = broadcast("jump_weights", 1 / shape[1] if weights is None else weights, shape)
    rate = broadcast("jump_rate", rate, nodes.shape)
    rate *= jnp.where(jnp.abs(weights.sum(axis=1) - 1) < 1e-9, 1.0, jnp.nan)
    targets = grid.split(nodes, nodes[:, None] + broadcast("jump_sizes", sizes, shape, FINITE))
    leaps = rate[:, None] * (jnp.einsum("ik,ikj->ij", weights, targets) - jnp.eye(nodes.size))
    return FactorMoves(events, up[None], down[None], leaps=leaps, leap_bound=rate.max())
