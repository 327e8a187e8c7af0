"""Slices that stay slices under `vmap`, where JAX's own become a slow gather or scatter.

That holds where a batch shares its places. Neither function has a reverse mode.
"""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import jax
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Float


def put(target: Array, values: Array, *places: Any) -> Array:
    """The target with the values written from these places of its last axes."""
    return _PUT.bind(target, values, *places)


def row(table: Float[Array, "*batch row column"], place: Any) -> Float[Array, "*batch column"]:
    """One row of the table."""
    return _ROW.bind(table, place)


def _put(target: Array, values: Array, *places: Any) -> Array:
    starts = (0,) * (target.ndim - len(places)) + places
    return lax.dynamic_update_slice(target, values, starts, allow_negative_indices=False)


def _row(table: Array, place: Any) -> Array:
    return lax.dynamic_index_in_dim(
        table, place, table.ndim - 2, keepdims=False, allow_negative_indices=False
    )


def _put_each(targets: Array, values: Array, *places: Array) -> Array:
    between = (0,) * (targets.ndim - 1 - len(places))

    def one(i: Array, targets: Array) -> Array:
        own = lax.dynamic_slice_in_dim(values, i, 1)
        return put(targets, own, i, *between, *(place[i] for place in places))

    return lax.fori_loop(0, len(targets), one, targets)


def _linear(name: str, function: Any, each: Any, arrays: int, shape: Any) -> Primitive:
    """A primitive that is linear in its first arguments, and carries their leading axes along.

    `each` serves a batch that does not share its places.
    """
    primitive = Primitive(name)

    def jvp(primals: Sequence[Array], tangents: Sequence[Any]) -> tuple[Array, Array]:
        moves = map(ad.instantiate_zeros, tangents[:arrays])
        return primitive.bind(*primals), primitive.bind(*moves, *primals[arrays:])

    def batch(args: Sequence[Array], axes: Sequence[int | None]) -> tuple[Array, int]:
        size = next(x.shape[axis] for x, axis in zip(args, axes, strict=True) if axis is not None)
        batched = (batching.bdim_at_front(*pair, size) for pair in zip(args, axes, strict=True))
        if any(axis is not None for axis in axes[arrays:]):
            return each(*batched), 0
        return primitive.bind(*islice(batched, arrays), *args[arrays:]), 0

    primitive.def_impl(function)
    primitive.def_abstract_eval(lambda first, *_: first.update(shape=shape(first.shape)))
    ad.primitive_jvps[primitive] = jvp
    batching.primitive_batchers[primitive] = batch
    mlir.register_lowering(primitive, mlir.lower_fun(function, multiple_results=False))
    return primitive


_PUT = _linear("put", _put, _put_each, 2, lambda shape: shape)
_ROW = _linear("row", _row, jax.vmap(_row), 1, lambda shape: shape[:-2] + shape[-1:])
