"""BSLP's volatility by expiry, fitted to index options with the surface held.

A surface explains fat tails by contagion, and that alone makes short options dearer than the
market's. The more of the tail that the factor explains later on, the less contagion is needed. So
the volatility after the last expiry is first raised until contagion leaves room, and then each
expiry's own is solved for.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from lijax.errors import SolveError
from lijax.market.curve import DiscountCurve
from lijax.models.lifted.bslp import BSLP
from lijax.numerics.checks import replaced
from lijax.numerics.least_squares import Vector
from lijax.pricing.implied import index_volatility
from lijax.products.index_option import IndexOption

_LATER = (1.0, 1.5, 2.0, 2.5, 3.0)
# There is room if a factor with this share of the market's volatility leaves the options too cheap.
_ROOM = 0.8
_LOWEST, _HIGHEST = 0.02, 4.0
_MOST_ROUNDS, _MET = 10, 1e-3


def fitted_dynamics(
    start: BSLP,
    options: list[IndexOption],
    wanted: Vector,
    curve: DiscountCurve,
    progress: Callable[[Vector], None],
) -> tuple[BSLP, Vector]:
    """The model that comes nearest to each expiry's volatility, and the ones that it has."""
    expiries = np.array([option.schedule.start for option in options])
    maturity, lengths = max(o.schedule.maturity for o in options), np.diff(expiries, prepend=0.0)
    template = start.by_expiry(np.append(wanted, start.volatility), expiries)
    # Steps past the options' maturity are made empty, which is quick and needs no new code.
    short = replaced(template, times=np.minimum(template.times, maturity))

    def model_of(template: BSLP, early: Vector, later: float) -> BSLP:
        offsets = np.append(early, later) - early[0]
        return replaced(template, volatility=np.array(early[0]), offsets=offsets).lifted()

    def implied(early: Vector, later: float) -> Vector:
        found = np.nan_to_num(index_volatility(model_of(short, early, later), options, curve))
        progress(found - wanted)
        return found

    early, later = _ROOM * wanted, float(start.volatility)
    found = implied(early, later)
    for higher in (x for x in _LATER if x > later):
        if (found <= wanted).all():
            break
        try:
            found, later = implied(early, higher), higher
        except SolveError:
            break
    # An option's total variance is nearly linear in the factor's, so secant steps find that.
    slopes, best = np.full(wanted.size, 0.6), (np.inf, early, found)
    for _ in range(_MOST_ROUNDS):
        miss = float(np.abs(found - wanted).max())
        stalled, best = miss > 0.95 * best[0], min(best, (miss, early, found), key=lambda x: x[0])
        if miss <= _MET or (stalled and early.min() <= _LOWEST):
            break
        total = np.cumsum(early**2 * lengths)
        aim = total + (wanted**2 - found**2) * expiries / slopes
        trial = np.sqrt(np.clip(_increments(aim, lengths), _LOWEST**2, _HIGHEST**2))
        try:
            before, early, found = found, trial, implied(trial, later)
        except SolveError:
            break
        moved = np.cumsum(early**2 * lengths) - total
        secants = (found**2 - before**2) * expiries / np.where(moved == 0, 1.0, moved)
        slopes = np.where(np.abs(moved) > 0.01 * total, secants.clip(0.1, 2.0), slopes)
    else:
        best = min(best, (float(np.abs(found - wanted).max()), early, found), key=lambda x: x[0])
    return model_of(template, best[1], later), best[2]


def _increments(totals: Vector, lengths: Vector) -> Any:
    """The variance a year in each period, where totals that would fall are held level instead."""
    return np.diff(np.maximum.accumulate(totals.clip(0)), prepend=0.0) / lengths
