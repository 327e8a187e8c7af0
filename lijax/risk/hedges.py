"""The swaps against which hedge ratios are measured."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from lijax.market.curve import DiscountCurve
from lijax.market.schedule import Schedule
from lijax.market.survival import SurvivalCurve, exposure
from lijax.numerics.checks import Numbers, checked
from lijax.pricing.by_count import CountBook
from lijax.pricing.legs import Terms, lay_out, lay_out_distinct, stacked
from lijax.pricing.tranches import Tranches
from lijax.products.trade import Trade
from lijax.products.tranche import AbstractContract, Tranche

_BENCHMARK = 5.0  # years


def indices(schedules: Sequence[Schedule], coupons: Any) -> Tranches:
    """Index swaps on these schedules."""
    ends: Any = np.zeros(len(schedules)), np.ones(len(schedules))
    terms: Terms = tuple((schedule, "accrued") for schedule in schedules)
    return Tranches(ends[0], ends[1], coupons, lay_out(terms), lay_out_distinct(terms))


def hedge_coupons(contracts: Sequence[AbstractContract], coupon: Numbers | None) -> Any:
    """The coupon of each contract's hedge: `coupon`, or else the contract's own."""
    fixed = None if coupon is None else checked("hedge_coupon", coupon, ndim=0)
    return stacked([contract.coupon if fixed is None else fixed for contract in contracts])


def index_hedges(contracts: Sequence[AbstractContract], coupon: Numbers | None) -> Tranches:
    """For each contract, the index on its schedule, at its `hedge_coupons`."""
    return indices([each.hedge_schedule() for each in contracts], hedge_coupons(contracts, coupon))


def book_hedge(
    trades: Sequence[Trade], quoted: Sequence[AbstractContract], coupon: Numbers | None
) -> Tranche:
    """The one index swap in which a book's deltas are stated, since unlike swaps do not add.

    It ends when the trades do if they agree, and otherwise with the quote nearest to five years.
    Unless a coupon is given, it has that of the largest index trade, or else of the largest trade.
    """
    schedules = [*dict.fromkeys(trade.contract.hedge_schedule() for trade in trades)]
    if quoted and (len(schedules) > 1 or schedules[0].start > 0):
        schedules = [contract.hedge_schedule() for contract in quoted]
    schedule = min(schedules, key=lambda each: (each.start > 0, abs(each.maturity - _BENCHMARK)))
    swaps = [t for t in trades if isinstance(t.contract, Tranche) and t.contract.is_index]
    largest = max(swaps or trades, key=lambda trade: float(trade.notional))
    return Tranche.index(schedule, largest.contract.coupon if coupon is None else coupon)


def survival_and_jacobian(
    curves: SurvivalCurve, times: Any
) -> tuple[Float[np.ndarray, "name time"], Float[np.ndarray, "name bucket time"]]:
    """Each name's chance of survival, and the derivatives in its hazards of that of default."""
    curves = jax.device_get(curves)
    alive = np.asarray(curves.survival(times))
    return alive, alive[:, None] * np.asarray(exposure(curves.times, times))


class NameSwaps:
    """Each name's CDS on some distinct schedules, with the index's conventions, in NumPy.

    Attributes:
        legs: Their protection and annuity.
        leg_jacobian: The derivatives of those in the name's hazard in each bucket of its curve.
        spread_jacobian: Those of the par spreads.
    """

    legs: Float[np.ndarray, "2 name schedule"]
    leg_jacobian: Float[np.ndarray, "2 name bucket schedule"]
    spread_jacobian: Float[np.ndarray, "name bucket schedule"]

    def __init__(
        self,
        curves: SurvivalCurve,
        recovery: Float[np.ndarray, " name"],
        schedules: Sequence[Schedule],
        curve: DiscountCurve,
    ) -> None:
        book, loss = CountBook([*map(Tranche.index, schedules)], curve), 1 - recovery[:, None]
        alive, more = survival_and_jacobian(curves, book.times)
        per_loss, per_notional = book.weights
        self.legs = np.stack([loss * (1 - alive) @ per_loss, alive @ per_notional])
        self.leg_jacobian = np.stack([loss[:, None] * more @ per_loss, -more @ per_notional])
        (protection, annuity), changes = self.legs[:, :, None], self.leg_jacobian
        self.spread_jacobian = (changes[0] - protection / annuity * changes[1]) / annuity
