"""Single-name hedges when names are told apart by their place in the order of defaults."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from lijax.calibration.single_name.by_count import among_first
from lijax.calibration.single_name.thinning import Thinning
from lijax.market.constituents import Constituents
from lijax.market.curve import DiscountCurve
from lijax.market.survival import SurvivalCurve
from lijax.market.survival import exposure as exposure_of
from lijax.numerics.least_squares import Matrix, Vector
from lijax.pricing.by_count import CountBook, Laws, further_laws
from lijax.products.tranche import AbstractContract, Tranche

ByName = Float[np.ndarray, "name time count"]


def with_and_without(laws: Laws, times: Vector, thinning: Thinning) -> tuple[ByName, ByName]:
    """The chance of each number of other defaults, with each name defaulted and with it alive."""
    pillars = np.searchsorted(np.asarray(thinning.times)[:-1], times)
    gone = among_first(np.asarray(thinning.shares))[pillars].swapaxes(0, 1)
    laws = laws.clip(0)
    return (laws * gone)[..., 1:], (laws * (1 - gone))[..., :-1]


def deltas_by_count(
    model: Any,
    contracts: Sequence[AbstractContract],
    coupons: Vector,
    curve: DiscountCurve,
    constituents: Constituents,
    curves: SurvivalCurve,
    thinning: Thinning,
) -> tuple[Float[np.ndarray, "contract name"], Float[np.ndarray, "contract name tenor"]]:
    """Each contract's hedge in each name: at its own maturity, and by tenor.

    A name's CDS stands for its share of the index, so the index's delta is each name's weight.
    """
    schedules = dict.fromkeys([*constituents.schedules, *(c.schedule for c in contracts)])
    book = CountBook([*contracts, *map(Tranche.index, schedules)], curve)
    size, pool, tenors = len(contracts), model.pool, len(constituents.schedules)
    shifts = _shifts(further_laws(model, book.times), book.times, thinning)
    shifts = shifts[: len(constituents.names)]

    curves = jax.device_get(curves)
    exposure = np.asarray(exposure_of(curves.times, book.times))  # pyright: ignore[reportArgumentType]
    alive = np.asarray(curves.survival(book.times))
    # legs[leg, name, bucket, contract]: the derivatives in each name's hazard in each bucket.
    legs = np.stack([book.legs((alive * x)[..., None] * shifts, pool) for x in exposure], axis=2)
    trades = legs[0, ..., :size] - book.coupon[:size] * legs[1, ..., :size]
    index = legs[..., size:] / float(pool.outstanding)

    weights = book.weights[:, :, book.rows[size : size + tenors]]
    parallel = _parallel(weights, alive, exposure, np.asarray(constituents.recovery))
    places = {schedule: place for place, schedule in enumerate(schedules)}
    hedges = np.einsum("nb,lnbs->lns", parallel, index)[
        ..., [places[c.schedule] for c in contracts]
    ]
    deltas = np.einsum("nb,nbc->nc", parallel, trades) / (hedges[0] - coupons * hedges[1])
    by_tenor = np.empty(trades.shape)
    for coupon in np.unique(coupons):
        ladder = index[0, ..., :tenors] - coupon * index[1, ..., :tenors]
        by_tenor[..., coupons == coupon] = np.linalg.inv(ladder) @ trades[..., coupons == coupon]
    return deltas.T / pool.survivors, by_tenor.transpose(2, 0, 1) / pool.survivors


def _shifts(laws: Laws, times: Vector, thinning: Thinning) -> ByName:
    """How the law on each date moves per unit rise in each name's chance of default by then.

    The name's hazard is scaled given the number of other defaults, whose law is held. That adds
    little where the name is almost sure to have defaulted anyway, as it is in a catastrophe. The
    pool's default risk in those states can only grow for all names together, so it takes its share
    of every name's move.
    """
    gone, alive = with_and_without(laws, times, thinning)
    own = alive * np.log1p(gone / (alive + 1e-300))
    total = gone.sum(axis=(0, 2))[:, None] + 1e-300
    common = (gone - own).sum(axis=0) / total
    own /= own.sum(axis=2, keepdims=True) + 1e-300
    # Where no default is expected, the first is the one that a wider name would bring.
    own[..., 0] += 1 - own.sum(axis=2)
    passing = common + (1 - common.sum(axis=1, keepdims=True)) * own
    return -np.diff(passing, axis=2, prepend=0.0, append=0.0)


def _parallel(
    weights: Float[np.ndarray, "2 time tenor"], alive: Matrix, exposure: Matrix, recovery: Vector
) -> Float[np.ndarray, "name bucket"]:
    """The move in each name's hazards that raises its par spread by 1 at every tenor."""
    loss = (1 - recovery)[:, None]
    protection, annuity = loss * (1 - alive) @ weights[0], alive @ weights[1]
    slopes = np.einsum("nt,bt,lts->lnsb", alive, exposure, weights)
    jacobian = loss[..., None] * slopes[0] + (protection / annuity)[..., None] * slopes[1]
    return np.linalg.solve(jacobian, annuity[..., None])[..., 0]
