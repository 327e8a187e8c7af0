"""A bespoke's derivatives in the indices' quotes and the children's spreads, when refitted."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from lijax.calibration import implicit
from lijax.calibration.bespoke.targets import compiled_measure, measure, with_lift
from lijax.calibration.problem import Point, Problem
from lijax.numerics.least_squares import Matrix, Vector
from lijax.numerics.programs import Program
from lijax.pricing.book import Book


def bespoke_deltas(
    problem: Problem, point: Vector, book: Book
) -> tuple[implicit.Moves, Matrix, Matrix]:
    """The first stage's moves; the deltas in the quotes, rates and recovery; and in the children.

    The model is easy to move by the first stage's targets, and by the tilts. So the values and the
    market's targets are both differentiated in those, and the second Jacobian is inverted.
    """
    bespoke, first = problem.lift, len(problem.targets.owners)
    size = first + bespoke.tilts.size
    unit = np.eye(size + 2)
    shifts = np.delete(unit, np.s_[first:size], axis=0)
    _tangents.prepare(problem, point, (point, bespoke.tilts, shifts[:, 0]), book)
    if bespoke.flat:  # whose parent was fitted to the targets less the flat model's defect
        flat, nested = (
            compiled_measure(with_lift(problem, flat=x), point)[0] for x in (True, False)
        )
        problem = problem.shifted(np.asarray(nested - flat)[:first])
    moves = implicit.moves(problem, point)

    @jax.enable_x64(True)
    def column(*direction: Vector) -> Any:
        return jax.device_get(_tangents(problem, point, direction, book))

    # Only two directions at a time, since a flat model's tangents are large.
    with ThreadPoolExecutor(2) as threads:
        columns = threads.map(column, (moves.by_shift @ shifts).T, unit[first:size].T, shifts.T)
        values, defects, own = (np.array(rows).T for rows in zip(*columns, strict=True))
    targets = np.vstack([unit[:first] + defects[:first], own[first:], unit[size:]])
    deltas = np.linalg.solve(targets.T, values.T).T

    quotes, children = len(bespoke.owners), deltas[:, first:size] @ bespoke.contrasts()
    children[:, -1] += deltas[:, quotes:first].sum(axis=1)  # outside names are a target themselves
    return moves, np.delete(deltas, np.s_[quotes:size], axis=1), children


@Program
def _tangents(problem: Problem, point: Point, direction: Any, book: Book) -> tuple[Array, ...]:
    """The changes in the values, in the flat model's defect, and in the model's `measure`.

    The direction is one of the point, of the tilts and of the market.
    """

    def at(step: Array) -> tuple[Array, Array, Array]:
        move, tilts, shift = (step * each for each in direction)
        moved = with_lift(implicit.along(problem, shift), tilts=problem.lift.tilts + tilts)
        own = nested = measure(moved, point + move)[0]
        if problem.lift.flat:
            nested = measure(with_lift(moved, flat=False), point + move)[0]
        return book.values(moved.model(point + move), moved.curve), own - nested, own

    return jax.jvp(at, (0.0,), (1.0,))[1]
