"""A loop whose length is found at run time, and that every JAX transformation goes through.

The work in a solve depends on the model's rates. A `lax.scan` would need a static bound on them,
and would recompile or fail when they outgrew it; a `lax.while_loop` has no reverse mode.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array, Int, PyTree

from lijax.numerics.transpose import linear_map

Body = Callable[[Int[Array, ""], PyTree, PyTree], PyTree]


class Plan(NamedTuple):
    """How a loop is compiled.

    Attributes:
        slots: How many states reverse mode stores at a time. It recomputes from the start for
            each further run of that many.
        fused: Whether a CPU runs the whole loop as one kernel, on one core. That halves the time
            of a loop over small arrays. The body may then hold only elementwise work, slices and
            reductions.
    """

    slots: int
    fused: bool = False


@custom_vmap
def batch_max(count: Array) -> Array:
    """The argument, or under `vmap` its largest value, so that a whole batch shares one loop."""
    return count


@batch_max.def_vmap
def _batch_max(_size: int, _batched: list[bool], count: Array) -> tuple[Array, bool]:
    return batch_max(count.max(axis=0)), False


def repeat(body: Body, plan: Plan, count: Int[Array, ""], state: PyTree, args: PyTree) -> PyTree:
    """The state after `state = body(i, state, args)` for each i below `count`.

    The state holds floats only, and `body` must take all that is traced from `args`.
    """
    # Without the checkpoint, an enclosing scan inlines the loop as it hoists constants, and second
    # derivatives lose the rule below.
    return jax.checkpoint(partial(_repeat, body, plan), prevent_cse=False)(count, state, args)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _repeat(body: Body, plan: Plan, count: Int[Array, ""], state: PyTree, args: PyTree) -> PyTree:
    def loop(count: Array, state: PyTree, args: PyTree) -> PyTree:
        return lax.fori_loop(0, count, lambda i, x: body(i, x, args), state)

    if not plan.fused:
        return loop(count, state, args)
    # XLA marks its own smallest loops so. Other back ends ignore the mark.
    with set_xla_metadata(xla_cpu_small_call="true", inlineable="false"):
        return jax.jit(loop)(count, state, args)


@partial(_repeat.defjvp, symbolic_zeros=True)
def _repeat_jvp(body: Body, plan: Plan, primals: Any, tangents: Any) -> tuple[PyTree, PyTree]:
    count, state, args = primals
    leaves, tree = jax.tree.flatten(args)
    leaf_tangents = tree.flatten_up_to(tangents[2])
    moves = [not isinstance(tangent, SymbolicZero) for tangent in leaf_tangents]

    def pick(items: list[Any], moving: bool) -> list[Any]:
        return [item for item, move in zip(items, moves, strict=True) if move == moving]

    def step(i: Array, fixed: list[Array], x: PyTree, moving: list[Array]) -> PyTree:
        sources = {True: iter(moving), False: iter(fixed)}
        return body(i, x, tree.unflatten([next(sources[move]) for move in moves]))

    state_tangent = jax.tree.map(
        lambda x, dx: jnp.zeros_like(x) if isinstance(dx, SymbolicZero) else dx, state, tangents[1]
    )
    result = repeat(body, plan, count, state, args)
    return result, linear_map(
        partial(_push, step, plan),
        partial(_pull, step, plan),
        (count, state, pick(leaves, False), pick(leaves, True)),
        (state_tangent, pick(leaf_tangents, True)),
        like=result,
    )


def _push(step: Callable[..., PyTree], plan: Plan, point: Any, tangent: Any) -> PyTree:
    """Forward mode: carry the tangent beside the state."""
    count, state, fixed, moving = point

    def both(i: Array, pair: Any, args: Any) -> Any:
        fixed, moving, moved = args
        return jax.jvp(partial(step, i, fixed), (pair[0], moving), (pair[1], moved))

    return repeat(both, plan, count, (state, tangent[0]), (fixed, moving, tangent[1]))[1]


def _pull(step: Callable[..., PyTree], plan: Plan, point: Any, cotangent: PyTree) -> Any:
    """Reverse mode: from the last run of `slots` steps to the first, record it and then undo it."""
    count, _, _, moving = point
    slots, one_slot = plan.slots, plan._replace(slots=1)

    def advance(i: Array, x: PyTree, args: Any) -> PyTree:
        return step(i, args[0], x, args[1])

    def record(i: Array, carry: Any, args: Any) -> Any:
        first, fixed, moving = args
        x = step(first + i, fixed, carry[0], moving)
        return x, jax.tree.map(lambda tape, leaf: _write(tape, leaf, i + 1), carry[1], x)

    def undo(i: Array, carry: Any, args: Any) -> Any:
        first, length, tape, fixed, moving = args
        slot = length - 1 - i
        x = jax.tree.map(lambda leaf: _read(leaf, slot), tape)
        back, gained = jax.vjp(partial(step, first + slot, fixed), x, moving)[1](carry[0])
        return back, jax.tree.map(jnp.add, carry[1], gained)

    def run(i: Array, carry: Any, point: Any) -> Any:
        count, state, fixed, moving = point
        end = count - i * slots
        first = jnp.maximum(end - slots, 0)
        x = repeat(advance, plan, first, state, (fixed, moving))
        tape = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (slots, *jnp.shape(leaf))), x)
        if slots > 1:
            _, tape = repeat(record, one_slot, end - first - 1, (x, tape), (first, fixed, moving))
        return repeat(undo, plan, end - first, carry, (first, end - first, tape, fixed, moving))

    start = (cotangent, jax.tree.map(jnp.zeros_like, moving))
    return repeat(run, one_slot, -(-count // slots), start, point)


def _write(tape: Array, value: Array, slot: Array) -> Array:
    return lax.dynamic_update_index_in_dim(tape, value, slot, 0, allow_negative_indices=False)


def _read(tape: Array, slot: Array) -> Array:
    return lax.dynamic_index_in_dim(tape, slot, keepdims=False, allow_negative_indices=False)
