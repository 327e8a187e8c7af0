"""Dense linear algebra under JAX. No other module calls `jax.numpy.linalg` or its kin.

On a CPU, JAX shares a batch of matrices among XLA's own threads, and one of those threads waits
for the rest. When every thread waits so, none is left to do the work, and the program blocks for
ever. Here LAPACK is handed one matrix at a time, however many `vmap`s enclose the call.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap, sequential_vmap
from jax.flatten_util import ravel_pytree
from jax.scipy import linalg
from jaxtyping import Array, Bool, Float, PyTree

from lijax.numerics.derivatives import split_by_tangent

Solve = Callable[[PyTree, PyTree], PyTree]
Square = Float[Array, "n n"]
Vector = Float[Array, " n"]


@jax.jit
@partial(jnp.vectorize, signature="(n,n),(n)->(n)")
def solve(matrix: Float[Array, "*batch n n"], vector: Float[Array, "*batch n"]) -> Array:
    """The x for which `matrix @ x` is the vector."""
    factors = _unbatched(linalg.lu_factor)(lax.stop_gradient(matrix))
    return _differentiable(linalg.lu_solve, factors, matrix, vector)


@jax.jit
def solve_lower(matrix: Square, vector: Vector) -> Vector:
    """The same for a matrix of which only the lower triangle counts."""
    substitute = partial(linalg.solve_triangular, lower=True)
    return _differentiable(substitute, lax.stop_gradient(matrix), jnp.tril(matrix), vector)


@jax.jit
def is_positive_definite(matrix: Square) -> Bool[Array, ""]:
    """Whether a symmetric matrix has a Cholesky factor."""
    return jnp.isfinite(_unbatched(jnp.linalg.cholesky)(lax.stop_gradient(matrix))).all()


def norm(vector: Vector) -> Float[Array, ""]:
    """The Euclidean length."""
    return jnp.sqrt(vector @ vector)


def never_batched(function: Solve, forward: bool) -> Solve:
    """A function of a state and arguments, which `vmap` runs in a loop, as it does its derivatives.

    This is for another library's calls of LAPACK, as in an implicit solver. The function must take
    all that is traced from its arguments. `forward` says if it has a derivative in forward mode.
    The result then has both modes, by way of the whole Jacobian; otherwise it has reverse mode.
    """
    single = sequential_vmap(function)

    def pushed(primals: Any, tangents: Any) -> tuple[PyTree, PyTree]:
        join, (state, fixed, moving), direction = split_by_tangent(primals, tangents)
        point, unravel = ravel_pytree((state, moving))

        def moved(point: Vector, fixed: PyTree) -> PyTree:
            state, moving = unravel(point)
            return function(state, join(fixed, moving))

        jacobian = never_batched(jax.jacfwd(moved), forward)(point, fixed)
        return kept(*primals), jax.tree.map(lambda x: x @ ravel_pytree(direction)[0], jacobian)

    @sequential_vmap
    def pulled(primals: Any, cotangent: PyTree) -> PyTree:
        return eqx.filter_vjp(function, *primals)[1](cotangent)

    result: Any = (jax.custom_jvp if forward else jax.custom_vjp)(lambda x, args: single(x, args))
    if forward:
        result.defjvp(pushed, symbolic_zeros=True)
    else:
        result.defvjp(lambda *primals: (single(*primals), primals), pulled)
    # Without the checkpoint, an enclosing scan drops the rule before a second derivative.
    kept = jax.checkpoint(result, prevent_cse=False)
    return kept


def _differentiable(
    substitute: Callable[..., Array], factors: PyTree, matrix: Square, vector: Vector
) -> Vector:
    """A solve by the matrix's factors, whose derivatives of any order are further such solves."""

    def by_factors(trans: int, _: Any, vector: Vector) -> Vector:
        return _unbatched(partial(substitute, trans=trans))(factors, vector)

    product = partial(jnp.matmul, matrix)
    return lax.custom_linear_solve(product, vector, partial(by_factors, 0), partial(by_factors, 1))


def _unbatched(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """A function of a matrix or its factors, and perhaps a vector, that `vmap` runs in a loop."""
    single = custom_vmap(lambda *args: function(*args))  # which hides any default arguments

    @single.def_vmap
    def _(size: int, batched: list[PyTree], *args: PyTree) -> tuple[PyTree, PyTree]:
        axes = tuple(jax.tree.map(lambda is_batched: 0 if is_batched else None, batched))
        together = jax.vmap(function, axes)

        def in_turn(*args: PyTree) -> PyTree:
            def row(i: Array) -> PyTree:
                return single(*jax.tree.map(lambda b, x: x[i] if b else x, batched, [*args]))

            return lax.map(row, jnp.arange(size))

        if any(jax.tree.leaves(batched[0])):
            result = lax.platform_dependent(*args, cpu=in_turn, default=together)
        else:  # Many vectors are the columns of one call.
            result = _unbatched(together)(*args)
        return result, jax.tree.map(lambda _: True, result)

    return single
