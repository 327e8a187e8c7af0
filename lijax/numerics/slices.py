"""Slices that stay slices under `vmap`, where JAX's own become a slow gather or scatter.

That holds where a batch shares its places. Neither function has a reverse mode.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float


@jax.custom_jvp
def put(target: Array, values: Array, *places: Any) -> Array:
    """The target with the values written from these places of its last axes."""
    return _put(target, values, *places)


@jax.custom_jvp
def row(table: Float[Array, "*batch row column"], place: Any) -> Float[Array, "*batch column"]:
    """One row of the table."""
    return _row(table, place)


# JAX's own derivative of a `custom_vmap` would recurse for ever on a batch of tangents.
put.defjvp(lambda at, moves: (put(*at), put(*moves[:2], *at[2:])))
row.defjvp(lambda at, moves: (row(*at), row(moves[0], at[1])))


@custom_vmap
def _put(target: Array, values: Array, *places: Any) -> Array:
    starts = (0,) * (target.ndim - len(places)) + places
    return lax.dynamic_update_slice(target, values, starts, allow_negative_indices=False)


@_put.def_vmap
def _put_batch(size: int, batched: list[bool], *args: Array) -> tuple[Array, bool]:
    targets, values, *places = (
        x if own else jnp.broadcast_to(x, (size, *jnp.shape(x)))
        for x, own in zip(args, batched, strict=True)
    )
    if not any(batched[2:]):
        return _put(targets, values, *args[2:]), True
    between = (0,) * (targets.ndim - 1 - len(places))

    def one(i: Array, targets: Array) -> Array:
        own = lax.dynamic_slice_in_dim(values, i, 1)
        return _put(targets, own, i, *between, *(place[i] for place in places))

    return lax.fori_loop(0, size, one, targets), True


@custom_vmap
def _row(table: Array, place: Any) -> Array:
    return lax.dynamic_index_in_dim(
        table, place, table.ndim - 2, keepdims=False, allow_negative_indices=False
    )


@_row.def_vmap
def _row_batch(_size: int, batched: list[bool], table: Array, place: Array) -> tuple[Array, bool]:
    if not batched[1]:
        return _row(table, place), True
    return jax.vmap(_row.fun, (0 if batched[0] else None, 0))(table, place), True
