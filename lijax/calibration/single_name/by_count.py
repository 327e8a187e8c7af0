"""Thinning by default count: which names are the first to default, and which the last.

Names default in a random order that is independent of the count, as if drawn without replacement
with weights w. Name i is among the first n with chance 1 - exp(-w_i x_n), where x_n makes these
chances add up to n (Rosen's approximation). Iterative scaling finds the weights that match each
name's curve (after Halperin and Tomecek, "Climbing down from the top").
"""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from lijax.calibration.single_name.thinning import Thinning
from lijax.market.survival import SurvivalCurve
from lijax.numerics.least_squares import Matrix, Vector
from lijax.pricing.by_count import further_laws

# A weight may differ from the name's cumulative hazard by e to this power, either way. A name that
# needs more is riskier than the first default or safer than the last, and cannot be matched.
_REACH = 5.0
_MOST_STEPS, _MATCHED = 500, 1e-10


def thin_by_count(model: Any, curves: SurvivalCurve) -> Thinning:
    """The shares that match each name's chance of default at each pillar of its curve.

    The names' hazards are first scaled alike, so that they expect as many defaults as the pool
    does. Surviving names that have no curve are taken to be like the mean of the others.
    """
    times, hazards = np.asarray(curves.times), np.asarray(curves.hazards)
    given, laws = len(hazards), further_laws(model, times)
    spent = np.cumsum(hazards * np.diff(times, prepend=0.0), axis=1)
    mean = -np.log(np.exp(-spent).mean(axis=0))
    spent = np.vstack([spent, np.tile(mean, (model.pool.survivors - given, 1))]).clip(1e-12)
    shares, errors = map(np.array, zip(*map(_matched, spent.T, laws), strict=True))
    expected = np.diff(laws @ np.arange(laws.shape[1]), prepend=0.0)
    fractions = np.diff(-np.expm1(-spent), axis=1, prepend=0.0) / expected.clip(1e-300)
    return Thinning(times, fractions[:given], errors.T[:given], shares)  # pyright: ignore[reportArgumentType]


def among_first(shares: Float[np.ndarray, "*batch name count"]) -> Matrix:
    """Each name's chance of having defaulted, given each number of defaults from 0."""
    summed = np.cumsum(shares, axis=-1).clip(0, 1)
    return np.concatenate([0 * summed[..., :1], summed], axis=-1)


def _matched(spent: Vector, law: Vector) -> tuple[Matrix, Vector]:
    """At one pillar: each name's share of each default, and the error in its chance to survive."""
    names, prior = spent.size, np.log(spent)
    tilt, scale, draws = np.zeros(names), 0.0, np.zeros(names - 1)
    free: Bool[np.ndarray, " name"] = np.ones(names, bool)
    gone, miss = np.zeros((names, names - 1)), np.zeros(names)
    for _ in range(_MOST_STEPS):
        weights = np.exp(prior + tilt)
        draws = _draw_times(weights, draws)
        exponents = np.outer(weights, draws)
        gone = -np.expm1(-exponents)
        chances = gone @ law[1:-1] + law[-1]
        scale = _scale(spent[free], chances[free].sum(), scale)
        miss = -np.expm1(-scale * spent) - chances
        step = np.clip(miss / ((exponents * (1 - gone)) @ law[1:-1] + 1e-300), -1.0, 1.0)
        stuck = (np.abs(tilt) >= _REACH) & (tilt * step > 0)
        if np.abs(miss[~stuck]).max(initial=0.0) < _MATCHED or stuck.all():
            break
        free, tilt = ~stuck, tilt + step
        tilt = np.clip(tilt - np.median(tilt), -_REACH, _REACH)
    return np.diff(gone, axis=1, prepend=0.0, append=1.0), miss


def _draw_times(weights: Vector, draws: Vector) -> Vector:
    """The x at which 1 to all but one of the names are expected to have been drawn."""
    left = np.arange(weights.size - 1, 0, -1)
    for _ in range(_MOST_STEPS):
        # The log of the number left is convex in x, so Newton's steps climb to the root.
        alive = np.exp(-np.outer(draws, weights))
        total = alive.sum(axis=1)
        excess = np.log(total / left)
        if np.abs(excess).max(initial=0.0) < 1e-13:
            break
        draws = np.maximum(draws + excess * total / (alive @ weights), draws / 10)
    return draws


def _scale(spent: Vector, expected: float, scale: float) -> float:
    """The factor on cumulative hazards at which the names expect so many defaults."""
    for _ in range(_MOST_STEPS):
        alive = np.exp(-scale * spent)
        step = (expected - (1 - alive).sum()) / (alive @ spent + 1e-300)
        scale = min(max(scale + step, scale / 10), 1e6)
        if abs(step) <= 1e-13 * scale:
            break
    return scale
