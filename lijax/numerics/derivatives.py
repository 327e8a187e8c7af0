"""Helpers for functions that give their own derivative, and a way to ask for forward mode alone."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, PyTree

# JAX keys its caches on these, so code that lacks a mode is never reused where that is needed.
FORWARD_ONLY = jax.make_user_context(False)
REVERSE_FIRST = jax.make_user_context(False)


def forward_only(derivative: Callable[[PyTree], PyTree], point: PyTree) -> PyTree:
    """A derivative in forward mode at a point, for a result that needs no reverse mode.

    To leave room for reverse mode, a loop finds its value apart from its tangent, and so twice.
    Here a chain's solve finds them together, which makes a second derivative four times quicker.
    """
    return _promising(FORWARD_ONLY, derivative, point)


def reverse_first(derivative: Callable[[PyTree], PyTree], point: PyTree) -> PyTree:
    """A derivative in reverse mode, or forward mode over that, which then has less to trace."""
    return _promising(REVERSE_FIRST, derivative, point)


def _promising(mode: Any, derivative: Callable[[PyTree], PyTree], point: PyTree) -> PyTree:
    try:
        with mode(True):
            return derivative(point)
    except (TypeError, ValueError):  # A user's model or product may hold a derivative of its own.
        return derivative(point)


def split_by_tangent(primals: Any, tangents: Any) -> tuple[Callable[..., PyTree], Any, Any]:
    """Splits a JVP rule's args into those with no tangent, which then cost nothing, and the rest.

    The result is `join`, the point (state, fixed, moving), and the tangents of (state, moving).
    `join(fixed, moving)` gives the arguments back.
    """
    leaves, tree = jax.tree.flatten(primals[1])
    leaf_tangents = tree.flatten_up_to(tangents[1])
    moves = [not isinstance(tangent, SymbolicZero) for tangent in leaf_tangents]

    def pick(items: list[Any], moving: bool) -> list[Any]:
        return [item for item, move in zip(items, moves, strict=True) if move == moving]

    def join(fixed: list[Array], moving: list[Array]) -> PyTree:
        sources = {True: iter(moving), False: iter(fixed)}
        return tree.unflatten([next(sources[move]) for move in moves])

    point = (primals[0], pick(leaves, False), pick(leaves, True))
    return join, point, (instantiated(tangents[0]), pick(leaf_tangents, True))


def instantiated(tangents: PyTree) -> PyTree:
    """The tangents, with arrays in place of symbolic zeros."""
    return jax.tree.map(
        lambda t: jnp.zeros(t.shape) if isinstance(t, SymbolicZero) else t, tangents
    )


@jax.custom_jvp
def with_derivative_of(value: PyTree, twin: PyTree) -> PyTree:
    """`value`, with the derivative of `twin`, which equals it and is computed only for that."""
    return value


@with_derivative_of.defjvp
def _with_derivative_of_jvp(primals: Any, tangents: Any) -> tuple[PyTree, PyTree]:
    # Without the checkpoint, an enclosing scan inlines this function in reverse mode, and a second
    # derivative is then that of `value`, which may have none.
    return jax.checkpoint(with_derivative_of, prevent_cse=False)(*primals), tangents[1]
