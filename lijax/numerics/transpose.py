"""Linear maps whose transpose is written by hand, with every transformation to any order."""

import functools
import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from lijax.numerics.derivatives import FORWARD_ONLY
from lijax.numerics.kernel import as_kernel

Map = Callable[[PyTree, PyTree], PyTree]


def linear_map(apply: Map, transposed: Map, point: PyTree, vector: PyTree, like: PyTree) -> PyTree:
    """`apply(point, vector)`, which is linear in `vector` and gives a result shaped as `like`.

    Reverse mode calls `transposed(point, cotangent)`. Neither function may close over a tracer.
    """
    if FORWARD_ONLY.value:
        return apply(point, vector)
    return chosen()(apply, transposed, point, vector, like)


def nests() -> bool:
    """Whether one linear map may hold others. As linear solves they would take minutes to trace."""
    return FORWARD_ONLY.value or chosen() is not _as_solve


@functools.cache
def chosen() -> Callable[..., PyTree]:
    """lijax's own primitive if it works on this release of JAX, and else `_as_solve`."""
    if os.environ.get("LIJAX_PORTABLE", "0") not in ("", "0"):
        return _as_solve
    try:
        from lijax.numerics.primitive import linear_map

        return linear_map if _behaves(linear_map) else _as_solve
    except Exception:  # JAX promises nothing about how its internals will change
        return _as_solve


def _behaves(candidate: Callable[..., PyTree]) -> bool:
    """Whether it gives the Hessian of x0 x1^2, when compiled, by each mode over the other."""

    def push(x: Array, move: Array) -> Array:
        return x[1] * x[1] * move[0] + 2 * x[0] * x[1] * move[1]

    def pull(x: Array, weight: Array) -> Array:
        return jnp.stack([x[1] * x[1] * weight, 2 * x[0] * x[1] * weight])

    cubic = jax.custom_jvp(lambda x: x[0] * x[1] * x[1])
    cubic.defjvps(lambda move, result, x: candidate(push, pull, x, move, result))
    point = np.array([2.0, 3.0])
    both = jax.jit(lambda x: (jax.jacfwd(jax.grad(cubic))(x), jax.jacrev(jax.jacfwd(cubic))(x)))
    return np.array_equal(both.lower(point).compile()(point), [[[0, 6], [6, 4]]] * 2)


def _as_solve(apply: Map, transposed: Map, point: PyTree, vector: PyTree, like: PyTree) -> PyTree:
    """The map as the inverse of a larger matrix, for `custom_linear_solve`.

    That is the only public place for a transpose that keeps both forward mode and `vmap`.

    With T for the map, let A = [[0, T'], [T, 0]] act on pairs of a vector and a result. The inverse
    of the symmetric matrix [[0, I], [I, -A]] is [[A, I], [I, 0]]. Each direction leaves out the
    half of A that meets only zeros, and the matrix is run only for a derivative in the point.
    """
    forward, backward = jax.jit(apply), jax.jit(transposed)

    def matrix(pairs: Any) -> Any:
        product = backward(point, pairs[1][1]), forward(point, pairs[1][0])
        return _tied((pairs[1], jax.tree.map(jnp.subtract, pairs[0], product)), point)

    def inverse(_: Any, pairs: Any) -> Any:
        first, (vector, result) = pairs
        return (vector, jax.tree.map(jnp.add, result, forward(point, first[0]))), first

    def inverse_transposed(_: Any, pairs: Any) -> Any:
        first, (vector, result) = pairs
        return (jax.tree.map(jnp.add, vector, backward(point, first[1])), result), first

    zeros = jax.tree.map(lambda leaf: jnp.zeros(jnp.shape(leaf)), (vector, like))
    known = _tied(((vector, zeros[1]), zeros), vector)
    found = lax.custom_linear_solve(matrix, known, inverse, inverse_transposed, symmetric=True)
    return _tied(found[0][1], found)


def _tied(values: PyTree, others: PyTree) -> PyTree:
    """The values, which JAX now takes to depend on the others, though XLA sees that they do not.

    A linear solve needs a derivative for all parts of its right side, or for none.
    """
    floats = [
        x for x in jax.tree.leaves(others) if jnp.issubdtype(jnp.result_type(x), jnp.floating)
    ]
    anchor: Array = lax.select(False, sum((jnp.ravel(x)[:1].sum() for x in floats), 0.0), -0.0)
    return jax.tree.map(lambda leaf: leaf + anchor, values)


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
        if pull is None and not nests():
            return jax.jvp(plain, arguments, tangents)
        result = quickened(quick, plain, pull)(*arguments)
        push = quickened(pushed(quick), pushed(plain))
        back = pulled if pull is None else quickened(lambda at, x: pull(*at, x), pulled)
        return result, linear_map(push, back, (arguments, result), tangents, like=result)

    # Without the checkpoint, an enclosing scan inlines the function and loses its rule.
    return jax.checkpoint(function, prevent_cse=False)
