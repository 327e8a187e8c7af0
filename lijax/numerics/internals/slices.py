"""Slices that stay slices under `vmap`, where JAX's own become a slow gather or scatter.

A batch must share its places, and neither function has a reverse mode.
"""

from collections.abc import Callable, Sequence
from typing import Any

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


def _linear(name: str, function: Callable[..., Array], arrays: int, shape: Any) -> Primitive:
    """A primitive that is linear in its first arguments, and carries their leading axes along."""
    primitive = Primitive(name)

    def jvp(primals: Sequence[Array], tangents: Sequence[Any]) -> tuple[Array, Array]:
        moves = map(ad.instantiate_zeros, tangents[:arrays])
        return primitive.bind(*primals), primitive.bind(*moves, *primals[arrays:])

    def batch(args: Sequence[Array], axes: Sequence[int | None]) -> tuple[Array, int]:
        if any(axis is not None for axis in axes[arrays:]):
            raise NotImplementedError(f"a batch must share the places of {name}")
        size = next(x.shape[axis] for x, axis in zip(args, axes, strict=True) if axis is not None)
        batched = (batching.bdim_at_front(args[i], axes[i], size) for i in range(arrays))
        return primitive.bind(*batched, *args[arrays:]), 0

    primitive.def_impl(function)
    primitive.def_abstract_eval(lambda first, *_: first.update(shape=shape(first.shape)))
    ad.primitive_jvps[primitive] = jvp
    batching.primitive_batchers[primitive] = batch
    mlir.register_lowering(primitive, mlir.lower_fun(function, multiple_results=False))
    return primitive


_PUT = _linear("put", _put, 2, lambda shape: shape)
_ROW = _linear("row", _row, 1, lambda shape: shape[:-2] + shape[-1:])
