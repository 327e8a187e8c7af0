"""Adaptive Runge-Kutta solves, for Riccati equations and for surfaces that are smooth in time.

One pass chooses the steps, and a derivative runs them again. `diffeqsolve` would hold a host
callback, which stops a solve from being exported or cached.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PyTree, Scalar

from lijax.numerics import tsit5
from lijax.numerics.derivatives import with_derivative_of
from lijax.numerics.kernel import as_kernel
from lijax.numerics.loop import batch_max, read, repeat, write
from lijax.numerics.ode import Field, chosen_method

_MOST_TRIES = 4096
_SHORTEST = 1e-15  # as a share of the interval
# A step may use its own share of the tolerance, but at least this, or none could cross a jump.
_LEAST_SHARE = 1 / 16
_TAPE = 2**13  # about how many numbers reverse mode keeps at a time


class _Progress(NamedTuple):
    """A solve so far, with the interval's length as the unit of time."""

    state: PyTree
    now: Scalar
    size: Scalar  # of the next step to try
    edges: Float[Array, " edge"]  # of the accepted steps, and 1 after the last
    accepted: Int[Array, ""]
    tries: Int[Array, ""]


def integrate(
    field: Field,
    state: PyTree,
    args: PyTree,
    length: Scalar,
    speed: Scalar | float,
    tolerance: PyTree,
    floor: float = 1.0,
    pointwise: bool = False,
) -> PyTree:
    """The state after y' = field(t, y, args) from time 0 to `length`; NaN if the solver gives up.

    Args:
        field: The equation, which must take all that is traced from `args`.
        state: Arrays of one shape.
        args: The field's third argument.
        length: The time to solve for.
        speed: The fewest steps in a unit of time.
        tolerance: For each of the state's arrays, the error allowed relative to `floor` + |y|. The
            error's estimate is of fourth order, and the result is some hundred times closer.
        floor: The size of y below which the tolerance is absolute.
        pointwise: Whether each element has its own equation, with arguments that are scalars or
            of the state's shape.
    """
    if (method := chosen_method()) is not None:
        solve = partial(method.solve, field, length=length)
        if not (pointwise and method.is_implicit()):
            return solve(state, args)
        # Solved apart, the equations give an implicit solver small linear systems.
        axes = jax.tree.map(lambda x: 0 if x.ndim else None, args)
        return jax.vmap(solve, (0, axes))(state, args)

    def rise(node: Array, y: PyTree, fixed: PyTree) -> PyTree:
        start, size, length, args = fixed
        derivative = field(length * (start + size * node), y, args)
        return jax.tree.map(lambda x: size * length * x, derivative)

    def replay(i: Array, y: PyTree, fixed: PyTree) -> PyTree:
        edges, length, args = fixed
        start, end = read(edges, i), read(edges, i + 1)
        return tsit5.step(rise, pointwise, y, (start, end - start, length, args))

    # The checkpoint has reverse mode choose the steps again, which is quicker than storing them.
    @partial(jax.checkpoint, prevent_cse=False)
    def solve(state: PyTree, args: PyTree, length: Scalar) -> PyTree:
        known = lax.stop_gradient((state, args, length, speed, tolerance))
        end = as_kernel(lambda: _choose_steps(rise, floor, *known))
        is_solved = end.now == 1
        # A length of zero takes one step, for the derivative in it.
        steps = batch_max(jnp.where(is_solved, jnp.maximum(end.accepted, 1), 0))
        slots = min(max(_TAPE // sum(y.size for y in jax.tree.leaves(state)), 4), 64)
        replayed = repeat(replay, slots, steps, state, (end.edges, length, args), _MOST_TRIES)
        valid = jnp.where(is_solved, 1.0, jnp.nan)
        return jax.tree.map(lambda y: valid * y, with_derivative_of(end.state, replayed))

    return solve(state, args, length)


def _choose_steps(
    rise: Callable[..., PyTree],
    floor: float,
    state: PyTree,
    args: PyTree,
    length: Scalar,
    speed: Scalar | float,
    tolerance: PyTree,
) -> _Progress:
    """Steps until the interval's end, or until the steps are too many or too short."""
    longest = 1 / jnp.maximum(speed * length, 1.0)

    def attempt(old: _Progress) -> _Progress:
        # What is left is split evenly, so a small change in the parameters seldom moves a step.
        steps = jnp.ceil((1 - old.now) / old.size * (1 - 1e-9))
        end = jnp.where(steps > 1, old.now + (1 - old.now) / steps, 1.0)
        size = end - old.now
        after, error = tsit5.step_with_error(rise, old.state, (old.now, size, length, args))
        ratios = jax.tree.map(
            lambda e, y, t: abs(e) / (t * (floor + abs(y))), error, after, tolerance
        )
        excess = reduce(jnp.maximum, jax.tree.leaves(ratios)).max() / jnp.maximum(
            size, _LEAST_SHARE
        )
        good = (excess <= 1) & (size > 0)
        growth = jnp.where(jnp.isnan(excess), 0.1, jnp.clip(0.85 * excess**-0.25, 0.1, 10.0))
        return _Progress(
            state=jax.tree.map(partial(jnp.where, good), after, old.state),
            now=jnp.where(good, end, old.now),
            size=jnp.minimum(growth * size, longest),
            edges=write(old.edges, end, old.accepted + 1),  # a rejected end is overwritten
            accepted=old.accepted + good,
            tries=old.tries + 1,
        )

    def unfinished(progress: _Progress) -> Array:
        # A batch shares the loop, and its finished members take steps of no length.
        going = batch_max((progress.now < 1) & (progress.size > _SHORTEST))
        return going & (progress.tries < _MOST_TRIES)

    zero = jnp.zeros((), int)
    edges = write(jnp.ones(_MOST_TRIES + 1), jnp.zeros(()), zero)  # `.at` cannot join a kernel
    first = jnp.where(longest * _MOST_TRIES >= 1, longest, 0.0)
    start = _Progress(state, jnp.where(length == 0, 1.0, 0.0), first, edges, zero, zero)
    return lax.while_loop(unfinished, attempt, start)
