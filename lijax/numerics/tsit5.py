"""A lean Runge-Kutta step, as a diffrax solver, and its adjoint."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, final

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from lijax.numerics.derivatives import moving_parts, with_derivative_of
from lijax.numerics.internals import TUNED
from lijax.numerics.loop import read, write

if TUNED:
    from lijax.numerics.internals.transpose import linear_map

# What the state would gain over the whole step at one stage's slope: rise(stage, state, args).
Rise = Callable[[Any, PyTree, PyTree], PyTree]

_TABLEAU = diffrax.Tsit5.tableau
_NODES = np.append(0.0, _TABLEAU.c)
# Stage i is taken at y + sum_j A[i, j] rise_j. The last is at the step's end, and serves the error.
_A = np.array([np.pad(row, (0, 7 - len(row))) for row in ([], *_TABLEAU.a_lower)])


@final
class LeanTsit5(diffrax.AbstractSolver):
    """diffrax's Tsit5 tableau. The error estimate has no derivative.

    diffrax's own stage loop serves every kind of Runge-Kutta method, and on these cheap equations
    its bookkeeping took longer than the equation.

    Attributes:
        pointwise: Whether the state's arrays share one shape, and each of their elements has its
            own equation. A scalar argument's gradient is then summed once a step, not each stage.
    """

    pointwise: bool = eqx.field(static=True, default=False)

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.LocalLinearInterpolation

    def init(self, terms: Any, t0: Any, t1: Any, y0: PyTree, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: PyTree, args: Any) -> PyTree:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: PyTree, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[Any, ...]:
        def rise(stage: Any, y: PyTree, fixed: Any) -> PyTree:
            start, size, args = fixed
            slope = terms.vf(start + size * read(_NODES, stage), y, args)
            return jax.tree.map(lambda k: size * k, slope)

        fixed = (t0, terms.contr(t0, t1), args)
        # Summed here, and not by the stages, a part that the equation never reads is summed once.
        known = lax.stop_gradient((y0, fixed))
        rises = _forward(rise, 7, *known)[1]
        y1 = jax.tree.map(lambda y, k: y + _combined(_A[6, :6], k), known[0], rises)
        error = jax.tree.map(partial(_combined, _TABLEAU.b_error), rises)
        twin = _step(rise, self.pointwise, y0, fixed) if TUNED else _forward(rise, 6, y0, fixed)[0]
        y1 = with_derivative_of(y1, twin)
        return y1, error, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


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
    shares = np.ones(count + 1)
    return _stages(lambda i, at, _: (rise(i, at, args), None), table, shares, y, None)[:2]


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _step(rise: Rise, _pointwise: bool, y: PyTree, args: PyTree) -> PyTree:
    return _forward(rise, 6, y, args)[0]


@partial(_step.defjvp, symbolic_zeros=True)
def _step_jvp(rise: Rise, pointwise: bool, primals: Any, tangents: Any) -> tuple[PyTree, PyTree]:
    join, point, moves = moving_parts(primals, tangents)

    def push(point: Any, moves: Any) -> PyTree:
        y, fixed, moving = point
        return jax.jvp(lambda y, m: _forward(rise, 6, y, join(fixed, m))[0], (y, moving), moves)[1]

    result = _step(rise, pointwise, *primals)
    return result, linear_map(push, partial(_pull, rise, pointwise, join), point, moves, result)  # pyright: ignore[reportPossiblyUnboundVariable]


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
        at, total = carry
        back, gained = jax.vjp(lambda y, m: rise(5 - turn, y, join(fixed, m)), at, spread)[1](
            pulled
        )
        return back, (state(jnp.maximum(4 - turn, 0)), jax.tree.map(jnp.add, total, gained))

    table = np.vstack([_A[5::-1, 4::-1].T, np.ones(6)])
    start = (state(5), jax.tree.map(jnp.zeros_like, spread))
    back, _, (_, total) = _stages(undo, table, np.append(_A[6, 5::-1], 1.0), cotangent, start)
    return back, gather(total)[0]
