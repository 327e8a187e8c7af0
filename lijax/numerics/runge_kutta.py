"""Explicit Runge-Kutta steps on a known grid, as many as the equation needs."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, ClassVar, final

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from lijax.numerics.loop import batch_max, repeat

Field = Callable[[PyTree, PyTree], PyTree]

_MOST_STEPS = 2000


@final
class LeanTsit5(diffrax.AbstractSolver):
    """diffrax's Tsit5 tableau for an autonomous equation.

    diffrax's own stage loop serves every kind of Runge-Kutta method, and on these cheap equations
    its bookkeeping took longer than the equation. Here each slope is added to the stages still to
    come, with no indexing. The solver's state is the slope at y0.
    """

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.LocalLinearInterpolation

    def init(self, terms: Any, t0: Any, t1: Any, y0: PyTree, args: Any) -> PyTree:
        return terms.vf(t0, y0, args)

    def func(self, terms: Any, t0: Any, y0: PyTree, args: Any) -> PyTree:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: PyTree, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[Any, ...]:
        tableau, size = diffrax.Tsit5.tableau, terms.contr(t0, t1)
        rows = [*tableau.a_lower, tableau.b_error]  # the last stage is taken at the step's end
        table = np.array([np.pad(row, (0, len(rows) - row.size)) for row in rows])
        # What each slope adds to the stages still to come, nearest first, and to the error.
        columns = np.array([np.pad(table[i:-1, i], (0, i)) for i in range(len(rows) - 1)])

        def plus(total: PyTree, weight: Any, slope: PyTree) -> PyTree:
            return jax.tree.map(lambda x, k: x + weight * (size * k), total, slope)

        def stage(carry: Any, column: Any) -> tuple[Any, None]:
            (_, coming, error, slope), (weights, error_weight) = carry, column
            pairs = zip([*coming, y0], jnp.unstack(weights), strict=True)
            y, *coming = (plus(total, weight, slope) for total, weight in pairs)
            return (y, coming, plus(error, error_weight, slope), terms.vf(t0, y, args)), None

        start = (y0, [y0] * (len(rows) - 2), jax.tree.map(jnp.zeros_like, y0), solver_state)
        (y1, _, error, slope), _ = lax.scan(stage, start, (columns, table[-1, :-1]))
        error = plus(error, table[-1, -1], slope)
        return y1, error, {"y0": y0, "y1": y1}, slope, diffrax.RESULTS.successful


def integrate(
    field: Field,
    state: PyTree,
    args: PyTree,
    length: Float[Array, ""],
    speed: Float[Array, ""],
    scale: PyTree,
    tolerance: float,
) -> PyTree:
    """The state after y' = field(y, args) for `length`; NaN if it cannot be had accurately.

    A first attempt takes steps of 1 / `speed`, which must be short enough to be stable. If its
    error estimate, times `scale` / (1 + |y|), passes the tolerance, a second takes as many more as
    that calls for. The estimate is of fourth order, and the result some hundred times closer.
    The state's arrays share one shape, and `field` must take all that is traced from `args`.
    """
    term, solver = diffrax.ODETerm(lambda _, y, args: field(y, args)), LeanTsit5()
    blank = jnp.zeros(jax.tree.leaves(state)[0].shape)
    start = (state, solver.init(term, 0.0, length, state, args), blank)

    def step(_: Array, carry: Any, fixed: Any) -> Any:
        (y, slope, error), (args, size, scale) = carry, fixed
        y, estimate, _, slope, _ = solver.step(term, 0.0, size, y, args, slope, False)
        parts = jax.tree.map(lambda e, y, s: jnp.abs(e) * s / (1 + jnp.abs(y)), estimate, y, scale)
        return y, slope, error + lax.stop_gradient(reduce(jnp.maximum, jax.tree.leaves(parts)))

    def attempt(carry: Any, _: None) -> tuple[Any, None]:
        best, steps = carry
        steps = batch_max(jnp.where(steps <= _MOST_STEPS, steps, 0.0))
        fixed = (args, blank + length / jnp.maximum(steps, 1.0), lax.stop_gradient(scale))
        y, _slope, errors = repeat(step, 4, steps.astype(int), start, fixed)
        error = jnp.max(lax.stop_gradient(errors))
        again = jnp.ceil(1.2 * steps * jnp.nan_to_num(error / tolerance, nan=1e3) ** 0.25)
        again = jnp.where(error <= tolerance, 0.0, jnp.minimum(again, 16 * steps))
        return (jax.tree.map(partial(jnp.where, steps > 0), (y, error), best), again), None

    # Even a length of zero takes a step, which carries the derivative in the length.
    first = lax.stop_gradient(jnp.maximum(jnp.ceil(speed * length), 1.0))
    ((state, error), _), _ = lax.scan(attempt, ((state, jnp.inf), first), length=2)
    return jax.tree.map(lambda y: y * jnp.where(error <= 10 * tolerance, 1.0, jnp.nan), state)
