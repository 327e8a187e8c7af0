"""Linear maps whose transpose is written by hand.

`jax.custom_vjp` would do, but it rules out forward mode. This primitive keeps both modes, to any
order, so long as the map and its transpose are themselves differentiable.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, PyTree

from lijax.numerics.internals.kernel import as_kernel

_Flat = Callable[[list[Array], list[Array]], list[Array]]


def linear_map(
    apply: Callable[[PyTree, PyTree], PyTree],
    transposed: Callable[[PyTree, PyTree], PyTree],
    point: PyTree,
    vector: PyTree,
    like: PyTree,
) -> PyTree:
    """`apply(point, vector)`, which is linear in `vector` and gives a result shaped as `like`.

    Reverse mode calls `transposed(point, cotangent)`. Neither function may close over a tracer.
    """
    points, point_tree = jax.tree.flatten(point)
    vectors, vector_tree = jax.tree.flatten(vector)
    results, result_tree = jax.tree.flatten(like)

    def flat(function: Callable[[PyTree, PyTree], PyTree], tree: Any) -> _Flat:
        return lambda p, v: jax.tree.leaves(function(point_tree.unflatten(p), tree.unflatten(v)))

    maps = {"apply": flat(apply, vector_tree), "transposed": flat(transposed, result_tree)}
    shapes = tuple(jnp.shape(result) for result in results)
    found = _primitive.bind(*points, *vectors, **maps, split=len(points), shapes=shapes)
    return result_tree.unflatten(found)


def quickened(quick: Any, plain: Any, pull: Any = None) -> Any:
    """`quick`, which needs only forward mode, with every derivative of `plain`, which equals it.

    Both take float arrays. `pull(arguments, result, cotangent)` is a quick reverse mode.
    """
    function = jax.custom_jvp(quick)

    def pushed(one: Any) -> Any:
        return lambda point, tangent: as_kernel(lambda: jax.jvp(one, point[0], tangent)[1])

    def pulled(point: Any, cotangent: PyTree) -> PyTree:
        return jax.vjp(plain, *point[0])[1](cotangent)

    @function.defjvp
    def _(arguments: Any, tangents: Any) -> tuple[PyTree, PyTree]:
        result = quickened(quick, plain, pull)(*arguments)
        push = quickened(pushed(quick), pushed(plain))
        back = pulled if pull is None else quickened(lambda at, x: pull(*at, x), pulled)
        return result, linear_map(push, back, (arguments, result), tangents, like=result)

    # Without the checkpoint, an enclosing scan inlines the function and loses its rule.
    return jax.checkpoint(function, prevent_cse=False)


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
