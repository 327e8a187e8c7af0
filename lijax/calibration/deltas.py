"""A book's derivatives in the quotes, the rates and the recovery, with the model refitted."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.calibration import implicit
from lijax.calibration.bespoke.deltas import bespoke_deltas
from lijax.calibration.fit import Fit
from lijax.calibration.problem import Point, Problem
from lijax.calibration.refit import refitted_model
from lijax.errors import listing, warn
from lijax.numerics.checks import OUT_OF_RANGE, replaced, solved
from lijax.numerics.derivatives import forward_only
from lijax.numerics.eager import one_blas_thread
from lijax.numerics.least_squares import Matrix, Vector
from lijax.numerics.programs import Program
from lijax.pricing.book import Book, compiled_figures
from lijax.products.quotes import BASIS_POINT, Quotes

# Quotes count as nearly redundant when some mix of them moves this little beside its parts.
_REDUNDANT = 0.02
# A derivative stands if it predicts a refit to this share of the change, or to this of notional.
_AGREED, _NEGLIGIBLE = 0.015, 1e-7
# If a point of recovery up and one down differ by more than this share, the rise is the one given.
_KINK = 0.1
# A basis point of spread on a tranche this wide moves the index that the tranches add up to.
_WIDE = 0.05
_CONTRADICTED = (
    "bumping and refitting gives another number, since the fit does not move in a straight line "
    "with the market here. `revalue` refits to a shift of any size"
)
_NEAR_ARBITRAGE = (
    "the index and its tranches are so near an arbitrage that a small move in a wide tranche's "
    "spread changes how they are fitted without an index basis. `revalue` refits to any shift"
)


class Deltas(NamedTuple):
    """Derivatives of each contract's value per unit of original notional; NaN for `doubt`."""

    quotes: Float[np.ndarray, "contract quote"]
    rate: Float[np.ndarray, " contract"]
    recovery: Float[np.ndarray, " contract"]
    children: Float[np.ndarray, "contract child"]
    doubt: str | None = None


def refitted_deltas(fit: Fit, book: Book) -> Deltas:
    """The derivatives in each quote, a parallel shift of rates, recovery, and a bespoke's names."""
    count, doubt = len(fit.quotes), "the fit did not converge"
    deltas = np.full((book.size, count + 2), np.nan)
    children = np.full((book.size, len(fit.children)), np.nan)
    if fit.converged:
        problem, point = fit.solution()
        point = np.asarray(point)
        with one_blas_thread():
            if fit.children:
                moves, deltas, children = bespoke_deltas(problem, point, book)
            else:
                _follow.prepare(problem, point, np.zeros((point.size, count + 2)), book)
                moves = implicit.moves(problem, point)
                deltas = np.array(_follow(problem, point, moves.by_shift, book))
        solved((deltas, children), OUT_OF_RANGE)
        if problem.is_surface:
            _warn_if_redundant(fit.quotes, moves.jacobian[:count, : problem.parameterisation.size])
        if not fit.children:
            deltas, doubt = _checked(fit, book, deltas, moves), _CONTRADICTED
            if fit.consistent and _is_near_arbitrage(problem, point):
                deltas[:, :count][:, _are_wide(fit.quotes)], doubt = np.nan, _NEAR_ARBITRAGE
    doubt = doubt if np.isnan(deltas).any() else None
    return Deltas(deltas[:, :-2], deltas[:, -2], deltas[:, -1], children, doubt)


@partial(Program, seldom=True)
def _follow(problem: Problem, point: Point, moves: Array, book: Book) -> Float[Array, "contract _"]:
    def values(shift: Array) -> Array:
        moved = implicit.along(problem, shift)
        return book.values(moved.model(point + moves @ shift), moved.curve)

    return forward_only(jax.jacfwd(values), jnp.zeros(moves.shape[1]))


def _checked(fit: Fit, book: Book, deltas: Matrix, moves: implicit.Moves) -> Matrix:
    """The deltas, with NaN for each that a refit to a small bump contradicts."""
    count, today = len(fit.quotes), jax.device_get(fit.curve)
    is_sure = moves.is_minimum and fit.solution()[0].is_surface

    def refitted(shift: Vector) -> Vector:
        curve, guess = replaced(today, rates=today.rates + shift[-2]), moves.by_shift @ shift
        model = refitted_model(fit, shift[:-2], curve, shift[-1], guess=is_sure * guess)
        if model is None:
            return np.full(book.size, np.nan)
        return np.asarray(compiled_figures(book, model, curve)[2])

    unit = np.diag(np.append(np.full(count + 1, BASIS_POINT), 0.01))
    if fit.is_two_step() or not is_sure:
        # Many quotes are bumped a few at a time, which bounds the number of refits.
        groups = min(count, 3 if fit.is_two_step() else 8)
        for bump in (*(unit[k:count:groups].sum(axis=0) for k in range(groups)), unit[-2]):
            own = np.flatnonzero(bump)
            wrong = _differs(deltas[:, own] @ bump[own], (refitted(bump) - refitted(-bump)) / 2)
            deltas[np.ix_(wrong, own)] = np.nan
    # Payoffs have a kink in recovery wherever a strike is a whole number of defaults. Across one,
    # the refit has the last word, if the fit is otherwise smooth enough to trust it.
    with one_blas_thread(), ThreadPoolExecutor(2) as threads:
        values = threads.map(jax.enable_x64(True)(refitted), np.outer([-1, 0, 1], unit[-1]))
    down, up = np.diff([*values], axis=0)
    found = np.where(np.abs(up - down) > _KINK * np.abs(up), up, (up + down) / 2)
    is_smooth = ~np.isnan(deltas).any(axis=1)
    wrong = _differs(0.01 * deltas[:, -1], found)
    deltas[wrong, -1] = np.where(is_smooth, found / 0.01, np.nan)[wrong]
    return deltas


def _differs(predicted: Vector, change: Vector) -> Any:
    return ~(np.abs(predicted - change) <= _AGREED * np.abs(change) + _NEGLIGIBLE)


def _is_near_arbitrage(problem: Problem, point: Vector) -> bool:
    """Whether an index slightly further from its tranches would be fitted in another way."""
    has_given_way = problem.slack.shares is not None and problem.relaxations > 0
    return bool(has_given_way or problem.slack.is_strained(point))


def _are_wide(quotes: Quotes) -> list[bool]:
    return [bool(q.is_spread and q.tranche.detach - q.tranche.attach > _WIDE) for q in quotes]


def _warn_if_redundant(quotes: Quotes, jacobian: Matrix) -> None:
    rows = jacobian / (np.linalg.norm(jacobian, axis=1, keepdims=True) + 1e-300)
    values, vectors = np.linalg.eigh(rows @ rows.T)
    involved = (vectors[:, values < _REDUNDANT**2] ** 2).sum(axis=1) > 0.01
    if involved.any():
        names = [str(quote) for quote, tied in zip(quotes, involved, strict=True) if tied]
        warn(
            f"these quotes are nearly redundant, so one can hardly move alone, and deltas to them "
            f"are best read together: {listing(names)}"
        )
