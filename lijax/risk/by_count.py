"""Single-name hedges when names are told apart by their place in the order of defaults."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from lijax.calibration.single_name.by_count import among_first
from lijax.calibration.single_name.thinning import Thinning
from lijax.market.curve import DiscountCurve
from lijax.market.schedule import Schedule
from lijax.market.survival import SurvivalCurve
from lijax.numerics.least_squares import Vector
from lijax.pricing.by_count import CountBook, Laws, further_laws
from lijax.products.tranche import AbstractContract, Tranche
from lijax.risk.hedges import survival_and_jacobian

ByName = Float[np.ndarray, "name time count"]
Places = Int[np.ndarray, " name"]
# Each name has a law on every date. About so many of their numbers are held at a time.
_BLOCK = 2**20


def with_and_without(
    laws: Laws, times: Vector, thinning: Thinning, names: Places
) -> Iterator[tuple[slice, ByName, ByName]]:
    """The chance of each number of other defaults, with each name defaulted and with it alive.

    They come for a few of the names at a time, after the slice of `names` that they are for.
    """
    pillars = np.searchsorted(np.asarray(thinning.times)[:-1], times)
    shares, laws, size = np.asarray(thinning.shares), laws.clip(0), max(_BLOCK // laws.size, 1)
    for start in range(0, names.size, size):
        block = slice(start, start + size)
        gone = among_first(shares[:, names[block]])[pillars].swapaxes(0, 1)
        yield block, (laws * gone)[..., 1:], (laws * (1 - gone))[..., :-1]


def jacobians_by_count(
    model: Any,
    contracts: Sequence[AbstractContract],
    schedules: Sequence[Schedule],
    curve: DiscountCurve,
    curves: SurvivalCurve,
    thinning: Thinning,
) -> tuple[Float[np.ndarray, "name bucket contract"], Float[np.ndarray, "2 name bucket schedule"]]:
    """The derivatives in each name's hazards: of each contract's value, and of the index's legs."""
    book, pool = CountBook([*contracts, *map(Tranche.index, schedules)], curve), model.pool
    laws, more = further_laws(model, book.times), survival_and_jacobian(curves, book.times)[1]
    legs, size = np.empty((2, *more.shape[:2], book.rows.size)), len(contracts)
    for block, shifts in _shifts(laws, book.times, thinning, len(more)):
        for bucket in range(more.shape[1]):
            legs[:, block, bucket] = book.legs(more[block, bucket, :, None] * shifts, pool)
    values = legs[0, ..., :size] - book.coupon[:size] * legs[1, ..., :size]
    return values, legs[..., size:] / float(pool.outstanding)


def _shifts(
    laws: Laws, times: Vector, thinning: Thinning, given: int
) -> Iterator[tuple[slice, ByName]]:
    """How the law on each date moves per unit rise in each name's chance of default by then.

    The name's hazard is scaled given the number of other defaults, whose law is held. That adds
    little where the name is almost sure to have defaulted anyway, as it is in a catastrophe. The
    pool's default risk in those states can only grow for all names together, so it takes its share
    of every name's move. The shifts are for the first `given` names, a few at a time.
    """

    def hazards_given_others(names: int) -> Iterator[tuple[slice, ByName, ByName]]:
        for block, gone, alive in with_and_without(laws, times, thinning, np.arange(names)):
            yield block, gone, alive * np.log1p(gone / (alive + 1e-300))

    survivors = laws.shape[1] - 1
    common, total = np.zeros((times.size, survivors)), np.full((times.size, 1), 1e-300)
    for _, gone, own in hazards_given_others(survivors):
        common += (gone - own).sum(axis=0)
        total += gone.sum(axis=(0, 2))[:, None]
    common /= total
    for block, _, own in hazards_given_others(given):
        own /= own.sum(axis=2, keepdims=True) + 1e-300
        # Where no default is expected, the first is the one that a wider name would bring.
        own[..., 0] += 1 - own.sum(axis=2)
        passing = common + (1 - common.sum(axis=1, keepdims=True)) * own
        yield block, -np.diff(passing, axis=2, prepend=0.0, append=0.0)
