"""The index swaps against which hedge ratios are measured."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lijax.market.schedule import Schedule
from lijax.numerics.checks import Numbers, checked
from lijax.pricing.legs import Terms, lay_out, lay_out_distinct, stacked
from lijax.pricing.tranches import Tranches
from lijax.products.tranche import AbstractContract


def indices(schedules: Sequence[Schedule], coupons: Any) -> Tranches:
    """Index swaps on these schedules."""
    ends: Any = np.zeros(len(schedules)), np.ones(len(schedules))
    terms: Terms = tuple((schedule, "accrued") for schedule in schedules)
    return Tranches(ends[0], ends[1], coupons, lay_out(terms), lay_out_distinct(terms))


def index_hedges(contracts: Sequence[AbstractContract], coupon: Numbers | None) -> Tranches:
    """For each contract, the index on its schedule, struck at `coupon` or else at its own."""
    fixed = None if coupon is None else checked("hedge_coupon", coupon, ndim=0)
    coupons = stacked([contract.coupon if fixed is None else fixed for contract in contracts])
    return indices([contract.hedge_schedule() for contract in contracts], coupons)
