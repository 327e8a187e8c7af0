"""The one primitive of lijax's own: a linear map with a transpose that is written by hand.

`transpose.py` does the same on public interfaces, but must trace both directions of every map. This
traces only the one that is used, so that maps can hold one another, as loops within loops need.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, PyTree

_Flat = Callable[[list[Array], list[Array]], list[Array]]


def linear_map(
    apply: Callable[[PyTree, PyTree], PyTree],
    transposed: Callable[[PyTree, PyTree], PyTree],
    point: PyTree,
    vector: PyTree,
    like: PyTree,
) -> PyTree:
    """As `transpose.linear_map`."""
    points, point_tree = jax.tree.flatten(point)
    vectors, vector_tree = jax.tree.flatten(vector)
    results, result_tree = jax.tree.flatten(like)

    def flat(function: Callable[[PyTree, PyTree], PyTree], tree: Any) -> _Flat:
        return lambda p, v: jax.tree.leaves(function(point_tree.unflatten(p), tree.unflatten(v)))

    maps = {"apply": flat(apply, vector_tree), "transposed": flat(transposed, result_tree)}
    shapes = tuple(jnp.shape(result) for result in results)
    found = _primitive.bind(*points, *vectors, **maps, split=len(points), shapes=shapes)
    return result_tree.unflatten(found)


def _evaluate(*args: Array, apply: _Flat, split: int, **_: Any) -> list[Array]:
    return apply(list(args[:split]), list(args[split:]))


def _shapes(*_args: Any, shapes: Sequence[tuple[int, ...]], **_: Any) -> list[ShapedArray]:
    return [ShapedArray(shape, jnp.float64) for shape in shapes]


def _jvp(primals: Sequence[Array], tangents: Sequence[Any], **params: Any) -> Any:
    tangents = [ad.instantiate_zeros(tangent) for tangent in tangents]
    return jax.jvp(lambda *args: _evaluate(*args, **params), list(primals), tangents)


def _transpose(
    cotangents: Sequence[Any], *args: Any, transposed: _Flat, split: int, **_: Any
) -> list[Array | None]:
    pulled = transposed(list(args[:split]), [ad.instantiate_zeros(c) for c in cotangents])
    wanted = [ad.is_undefined_primal(arg) for arg in args[split:]]
    return [None] * split + [c if want else None for c, want in zip(pulled, wanted, strict=True)]


def _batch(
    args: Sequence[Array],
    axes: Sequence[int | None],
    *,
    apply: _Flat,
    transposed: _Flat,
    split: int,
    shapes: Sequence[tuple[int, ...]],
) -> tuple[Any, list[int]]:
    size = next(x.shape[axis] for x, axis in zip(args, axes, strict=True) if axis is not None)
    vectors = [
        jnp.broadcast_to(x, (size, *jnp.shape(x))) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(args[split:], axes[split:], strict=True)
    ]
    in_axes = (list(axes[:split]), 0)
    results = _primitive.bind(
        *args[:split],
        *vectors,
        apply=jax.vmap(apply, in_axes),
        transposed=jax.vmap(transposed, in_axes),
        split=split,
        shapes=tuple((size, *shape) for shape in shapes),
    )
    return results, [0] * len(shapes)


_primitive = Primitive("linear_map")
_primitive.multiple_results = True
_primitive.def_impl(_evaluate)
_primitive.def_abstract_eval(_shapes)
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
batching.primitive_batchers[_primitive] = _batch
mlir.register_lowering(_primitive, mlir.lower_fun(_evaluate, multiple_results=True))
