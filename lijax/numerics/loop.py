"""A loop whose length is found at run time, and that every JAX transformation goes through.

The work in a solve depends on the model's rates. A `lax.scan` would need a static bound on them,
and would recompile or fail when they outgrew it; a `lax.while_loop` has no reverse mode.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Int, PyTree

from lijax.numerics.derivatives import split_by_tangent
from lijax.numerics.kernel import as_kernel
from lijax.numerics.transpose import linear_map, nests

Body = Callable[[Int[Array, ""], PyTree, PyTree], PyTree]


@custom_vmap
def batch_max(count: Array) -> Array:
    """The argument, or under `vmap` its largest value, so that a whole batch shares one loop."""
    return count


@batch_max.def_vmap
def _batch_max(_size: int, _batched: list[bool], count: Array) -> tuple[Array, bool]:
    return batch_max(count.max(axis=0)), False


def repeat(
    body: Body, slots: int, count: Int[Array, ""], state: PyTree, args: PyTree, most: int = 2**17
) -> PyTree:
    """The state after `state = body(i, state, args)` for each i below `count`.

    The state holds floats only, and `body` must take all that is traced from `args`. Reverse mode
    stores `slots` states at a time, and recomputes from the start for each further run of `slots`.
    Without lijax's primitive, a derivative needs a bound `most` on the count, and is NaN past it.
    """
    once = jax.jit(body)  # which every derivative would otherwise trace again
    # Without the checkpoint, an enclosing scan inlines the loop as it hoists constants, and second
    # derivatives lose the rule below.
    loop = jax.checkpoint(partial(_repeat, once, slots, most), prevent_cse=False)
    return loop(count, state, args)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _repeat(body: Body, slots: int, most: int, count: Array, state: PyTree, args: PyTree) -> PyTree:
    loop = partial(lax.fori_loop, 0, count, lambda i, x: body(i, x, args), state)
    return as_kernel(loop, has_rule=True)


@partial(_repeat.defjvp, symbolic_zeros=True)
def _repeat_jvp(body: Body, slots: int, most: int, primals: Any, tangents: Any) -> Any:
    join, (state, fixed, moving), moves = split_by_tangent(primals[1:], tangents[1:])

    def step(i: Array, fixed: list[Array], x: PyTree, moving: list[Array]) -> PyTree:
        return body(i, x, join(fixed, moving))

    def bounded(state: PyTree, moving: list[Array]) -> PyTree:
        return _bounded(lambda i, x: step(i, fixed, x, moving), most, primals[0], state)

    if not nests():
        return jax.jvp(bounded, (state, moving), moves)
    result = repeat(body, slots, *primals)
    push, pull = partial(_push, step, slots), partial(_pull, step, slots)
    return result, linear_map(push, pull, (primals[0], state, fixed, moving), moves, like=result)


def _bounded(step: Callable[[Array, PyTree], PyTree], most: int, count: Array, x: PyTree) -> PyTree:
    """The loop as scans of fixed length within one another, which skip the runs past `count`."""
    levels = 2 if most <= 1024 else 3
    base, longest = math.ceil(most ** (1 / levels)), batch_max(count)

    def run(level: int, first: Array, x: PyTree) -> PyTree:
        if level == 0:
            return jax.tree.map(partial(jnp.where, first < count), step(first, x), x)

        @partial(jax.checkpoint, prevent_cse=False)
        def part(x: PyTree, start: Array) -> tuple[PyTree, None]:
            return lax.cond(start < longest, partial(run, level - 1, start), lambda x: x, x), None

        return lax.scan(part, x, first + base ** (level - 1) * jnp.arange(base))[0]

    within = jnp.where(count <= base**levels, 1.0, jnp.nan)
    return jax.tree.map(lambda leaf: within * leaf, run(levels, jnp.zeros((), int), x))


def _push(step: Callable[..., PyTree], slots: int, point: Any, tangent: Any) -> PyTree:
    """Forward mode: carry the tangent beside the state."""
    count, state, fixed, moving = point

    def both(i: Array, pair: Any, args: Any) -> Any:
        fixed, moving, moved = args
        return jax.jvp(partial(step, i, fixed), (pair[0], moving), (pair[1], moved))

    return repeat(both, slots, count, (state, tangent[0]), (fixed, moving, tangent[1]))[1]


def _pull(step: Callable[..., PyTree], slots: int, point: Any, cotangent: PyTree) -> Any:
    """Reverse mode: from the last run of `slots` steps to the first, record it and then undo it."""
    count, _, _, moving = point

    def kept(tape: PyTree, x: PyTree, slot: Array) -> PyTree:
        return jax.tree.map(lambda rows, leaf: write(rows, leaf, jnp.maximum(slot, 0)), tape, x)

    # Keeping a step's input is a copy. Keeping its output, XLA would compute that twice.
    def record(i: Array, carry: Any, args: Any) -> Any:
        (x, tape), (first, fixed, moving) = carry, args
        return step(i, fixed, x, moving), kept(tape, x, i - first)

    def undo(i: Array, carry: Any, args: Any) -> Any:
        first, length, tape, fixed, moving = args
        slot = length - 1 - i
        x = jax.tree.map(lambda leaf: read(leaf, slot), tape)
        back, gained = jax.vjp(partial(step, first + slot, fixed), x, moving)[1](carry[0])
        return back, jax.tree.map(jnp.add, carry[1], gained)

    def run(i: Array, carry: Any, point: Any) -> Any:
        count, state, fixed, moving = point
        end = count - i * slots
        first = jnp.maximum(end - slots, 0)
        tape = jax.tree.map(lambda leaf: jnp.zeros((slots, *jnp.shape(leaf))), state)
        last, tape = repeat(record, 1, end - 1, (state, tape), (first, fixed, moving))
        tape = kept(tape, last, end - 1 - first)
        return repeat(undo, slots, end - first, carry, (first, end - first, tape, fixed, moving))

    start = (cotangent, jax.tree.map(jnp.zeros_like, moving))
    return repeat(run, 1, -(-count // slots), start, point)


def write(tape: Array, value: Array, slot: Array) -> Array:
    """The tape with one row replaced."""
    return lax.dynamic_update_index_in_dim(tape, value, slot, 0, allow_negative_indices=False)


def read(tape: Array | np.ndarray, slot: Array) -> Array:
    """One row of the tape."""
    return lax.dynamic_index_in_dim(tape, slot, keepdims=False, allow_negative_indices=False)
