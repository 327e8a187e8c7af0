"""Branches, loops and small solves that are Python's and NumPy's on the host, and else JAX's.

An algorithm that is written with these runs on the host with nothing to compile, and also inside
`jit` and `vmap`.
"""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import numpy as np
from jax import lax
from jax.core import Tracer
from threadpoolctl import ThreadpoolController

from lijax.numerics import linalg
from lijax.numerics.checks import is_traced, namespace

State = TypeVar("State")


def either(condition: Any, then: Callable[[], State], otherwise: State) -> State:
    """The result of `then` if the condition holds, and else `otherwise`."""
    if isinstance(condition, Tracer):
        return lax.cond(condition, then, lambda: otherwise)
    return then() if condition else otherwise


def repeat(going: Callable[[State], Any], step: Callable[[State], State], state: State) -> State:
    """The state after `step` has been applied for as long as it is `going`."""
    if is_traced(state):
        return lax.while_loop(going, step, state)
    while going(state):
        state = step(state)
    return state


def solve(matrix: Any, vector: Any) -> Any:
    """The x for which `matrix @ x` is the vector. It is not finite if the matrix is singular."""
    if namespace(matrix, vector) is not np:
        return linalg.solve(matrix, vector)
    try:
        return np.linalg.solve(matrix, vector)
    except np.linalg.LinAlgError:
        return np.nan * vector


def is_positive_definite(matrix: Any) -> Any:
    """Whether a symmetric matrix has a Cholesky factor."""
    if namespace(matrix) is not np:
        return linalg.is_positive_definite(matrix)
    try:
        return np.isfinite(np.linalg.cholesky(matrix)).all()
    except np.linalg.LinAlgError:
        return False


def block_diagonal(*blocks: Any) -> Any:
    """The matrices along one diagonal."""
    xp, sizes = namespace(blocks), np.array([block.shape for block in blocks])
    before, after = sizes.cumsum(axis=0) - sizes, sizes.sum(axis=0) - sizes.cumsum(axis=0)
    return sum(
        xp.pad(x, np.stack(pads, axis=1)) for x, *pads in zip(blocks, before, after, strict=True)
    )


def one_blas_thread() -> AbstractContextManager:
    """The host's matrices are too small for threads, which would only fight XLA's for the cores."""
    return _thread_pools().limit(limits=1, user_api="blas")


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
