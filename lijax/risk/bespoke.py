"""A bespoke's sensitivities to the indices' quotes and the children's spreads, when refitted."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from lijax.calibration.bespoke_chart import BespokeChart
from lijax.calibration.bespoke_targets import GroupTargets, compiled_measure, measure
from lijax.market.curve import DiscountCurve
from lijax.numerics.least_squares import Matrix
from lijax.pricing.book import Book


def first_stage_targets(
    chart: BespokeChart, point: Array, targets: GroupTargets, curve: DiscountCurve
) -> GroupTargets:
    """What the parent was fitted to: for a flat model, the targets less its gap to the nested."""
    if not chart.flat:
        return targets
    nested = dataclasses.replace(chart, flat=False)
    flat, other = (compiled_measure(point, c, targets, curve)[0] for c in (chart, nested))
    return targets.less(np.asarray(flat - other))


def through_children(
    point: Array, moves: Matrix, market: Any, book: Book, shifted: Callable[[Any, Array], Any]
) -> tuple[Float[np.ndarray, "contract shift"], Float[np.ndarray, "contract child"]]:
    """The values' derivatives in the quotes, rates and recovery; and in the children's spreads.

    The model is easy to move by the first stage's targets and by the tilts. So the values and the
    market's targets are both differentiated in those, and the second Jacobian is inverted.

    Args:
        point: The fitted point.
        moves: How the parent's coordinates follow each shift of the first stage's market.
        market: The chart, the targets and the curve.
        book: The contracts.
        shifted: Applies a shift to the market.
    """
    chart, first = market[0], len(market[1].owners)
    contrasts = chart.contrasts()
    size = first + len(contrasts)
    unit = np.eye(size + 2)
    shifts = np.delete(unit, np.s_[first:size], axis=0)
    directions = np.vstack([moves @ shifts, unit[first:size]])
    # One direction at a time, since a flat model's tangents are large.
    columns = [
        _tangents(point, direction, shift, market, book, shifted)
        for direction, shift in zip(directions.T, shifts.T, strict=True)
    ]
    values, gaps, own = (np.array(rows).T for rows in zip(*columns, strict=True))
    targets = np.vstack([unit[:first] + gaps[:first], own[first:], unit[size:]])
    slopes = np.linalg.solve(targets.T, values.T).T

    quotes, children = len(chart.owners), slopes[:, first:size] @ contrasts
    children[:, -1] += slopes[:, quotes:first].sum(axis=1)  # outside names are a target themselves
    return np.delete(slopes, np.s_[quotes:size], axis=1), children


@functools.partial(jax.jit, static_argnames="shifted")
def _tangents(
    point: Array, direction: Array, shift: Array, market: Any, book: Book, shifted: Any
) -> tuple[Array, Array, Array]:
    """The changes in the values, in the gap to the nested model, and in the model's `measure`."""

    def at(step: Array) -> tuple[Array, Array, Array]:
        moved, (chart, targets, curve) = point + step * direction, shifted(market, step * shift)
        own = nested = measure(moved, chart, targets, curve)[0]
        if chart.flat:
            nested = measure(moved, dataclasses.replace(chart, flat=False), targets, curve)[0]
        return book.values(chart.model(moved), curve), own - nested, own

    return jax.jvp(at, (0.0,), (1.0,))[1]
