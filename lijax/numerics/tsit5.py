"""One Runge-Kutta step on diffrax's Tsit5 tableau, and its adjoint.

diffrax's own stage loop serves every kind of Runge-Kutta method, and on these cheap equations its
bookkeeping took longer than the equation.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from lijax.numerics.derivatives import split_by_tangent
from lijax.numerics.loop import read, write
from lijax.numerics.transpose import linear_map, nests

# rise(node, state, args) is the state's derivative times the step's length, at `node` of the way
# through the step. It must take all that is traced from `args`.
Rise = Callable[[Array, PyTree, PyTree], PyTree]

_TABLEAU = diffrax.Tsit5.tableau
_NODES = np.append(0.0, _TABLEAU.c)
# Stage i is taken at y + sum_j A[i, j] rise_j. The last is at the step's end, and serves the error.
_A = np.array([np.pad(row, (0, 7 - len(row))) for row in ([], *_TABLEAU.a_lower)])


def step_with_error(rise: Rise, y: PyTree, args: PyTree) -> tuple[PyTree, PyTree]:
    """The state after a step, and the estimate of its error. Neither is for differentiating."""
    rises = _forward(rise, 7, y, args)[1]
    # Summed here, and not by the stages, a part that the equation never reads is summed once.
    after = jax.tree.map(lambda y, k: y + _combined(_A[6, :6], k), y, rises)
    return after, jax.tree.map(partial(_combined, _TABLEAU.b_error), rises)


def _combined(weights: Any, rows: Array) -> Any:
    return sum(weights[i] * rows[i] for i in range(len(weights)))


def _stages(
    evaluate: Callable[[Array, PyTree, PyTree], tuple[PyTree, PyTree]],
    table: Float[np.ndarray, "stage stage"],
    shares: Float[np.ndarray, " 1+stage"],
    base: PyTree,
    extra: PyTree,
) -> tuple[PyTree, PyTree, PyTree]:
    """Runs `result, extra = evaluate(i, at, extra)`; gives the last `at`, the results and `extra`.

    `at` starts as shares[0] base, and after stage i is shares[i + 1] base + table[i] . results.
    XLA would repeat a sum inside each kernel that reads it, so `at` crosses the loop's edge.
    """

    def stage(carry: Any, row: Any) -> tuple[Any, None]:
        (at, results, extra), (index, share, weights) = carry, row
        result, extra = evaluate(index, at, extra)
        results = jax.tree.map(lambda tape, x: write(tape, x, index), results, result)
        at = jax.tree.map(lambda x, tape: share * x + _combined(weights, tape), base, results)
        return (at, results, extra), None

    blank = jax.tree.map(lambda x: jnp.zeros((len(table), *x.shape)), base)
    start = (jax.tree.map(lambda x: shares[0] * x, base), blank, extra)
    return lax.scan(stage, start, (np.arange(len(table)), shares[1:], table))[0]


def _forward(rise: Rise, count: int, y: PyTree, args: PyTree) -> tuple[PyTree, PyTree]:
    """The state after `count` stages, and their rises."""
    table = np.vstack([_A[1:], _A[-1]])[:count, :count]

    def evaluate(stage: Array, at: PyTree, _: None) -> tuple[PyTree, None]:
        return rise(read(_NODES, stage), at, args), None

    return _stages(evaluate, table, np.ones(count + 1), y, None)[:2]


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def step(rise: Rise, pointwise: bool, y: PyTree, args: PyTree) -> PyTree:
    """The state after a step, with every derivative.

    If the state's arrays share one shape and each element has its own equation, `pointwise` has a
    scalar argument's gradient summed once a step, and not at each stage.
    """
    return _forward(rise, 6, y, args)[0]


@partial(step.defjvp, symbolic_zeros=True)
def _step_jvp(rise: Rise, pointwise: bool, primals: Any, tangents: Any) -> tuple[PyTree, PyTree]:
    join, point, moves = split_by_tangent(primals, tangents)

    def both(point: Any, moves: Any) -> tuple[PyTree, PyTree]:
        y, fixed, moving = point
        return jax.jvp(lambda y, m: _forward(rise, 6, y, join(fixed, m))[0], (y, moving), moves)

    if not nests():
        return both(point, moves)
    result, pull = step(rise, pointwise, *primals), partial(_pull, rise, pointwise, join)
    return result, linear_map(lambda *at: both(*at)[1], pull, point, moves, result)


def _pull(rise: Rise, pointwise: bool, join: Any, point: Any, cotangent: PyTree) -> Any:
    """The adjoint of a step is a step through the stages backward, with the tableau transposed."""
    y, fixed, moving = point
    rises = _forward(rise, 5, y, join(fixed, moving))[1]
    shape = jax.tree.leaves(y)[0].shape
    spread, gather = jax.vjp(
        lambda moving: [jnp.broadcast_to(x, shape) if pointwise else x for x in moving], moving
    )

    def state(stage: Any) -> PyTree:
        return jax.tree.map(lambda x, k: x + _combined(read(_A[:, :5], stage), k), y, rises)

    def undo(turn: Array, pulled: PyTree, carry: Any) -> Any:
        (at, total), node = carry, read(_NODES, 5 - turn)
        back, gained = jax.vjp(lambda y, m: rise(node, y, join(fixed, m)), at, spread)[1](pulled)
        return back, (state(jnp.maximum(4 - turn, 0)), jax.tree.map(jnp.add, total, gained))

    table = np.vstack([_A[5::-1, 4::-1].T, np.ones(6)])
    start = (state(5), jax.tree.map(jnp.zeros_like, spread))
    back, _, (_, total) = _stages(undo, table, np.append(_A[6, 5::-1], 1.0), cotangent, start)
    return back, gather(total)[0]
