"""Contracts on one name."""

from typing import final

import equinox as eqx
from jaxtyping import Array, Float

from lijax.errors import InputError
from lijax.market.schedule import Schedule
from lijax.numerics.checks import FRACTION, Numbers, checked
from lijax.products.tranche import checked_schedule


@final
class CDS(eqx.Module):
    """A credit default swap, on the ISDA standard model.

    The buyer pays the coupon until default, with what has accrued by then, and receives
    1 - recovery at default. A dated contract is valued as of its cash settlement, three business
    days after the trade, so its `upfront` is the clean amount that changes hands.

    Attributes:
        schedule: The coupon periods. If they start later than today, an earlier default cancels
            the contract.
        coupon: The running premium a year, as a decimal.
        recovery: The fraction of notional that a default recovers: one number, or one a name.
    """

    schedule: Schedule
    coupon: Float[Array, "*name"]
    recovery: Float[Array, "*name"]

    def __init__(self, schedule: Schedule, coupon: Numbers = 0.0, recovery: Numbers = 0.4) -> None:
        self.schedule = checked_schedule(schedule)
        self.coupon = checked("coupon", coupon)
        self.recovery = checked("recovery", recovery, FRACTION)


@final
class DefaultableBond(eqx.Module):
    """A bond that pays its coupons and then 1 while its issuer survives, and `recovery` at default.

    With neither coupon nor recovery it is worth discount times survival (Shi 2010, 2.10). In its
    valuation, `value` is the clean price today, `upfront` is 1 - `value`, `par_spread` is the
    coupon that prices it at par, and `protection` is the value of the principal lost at default.

    Attributes:
        schedule: The coupon periods, from today. A default forfeits the accrued coupon.
        coupon: The coupon a year, as a decimal.
        recovery: The fraction of the principal that is paid at default: one number, or one a name.
    """

    schedule: Schedule
    coupon: Float[Array, "*name"]
    recovery: Float[Array, "*name"]

    def __init__(self, schedule: Schedule, coupon: Numbers = 0.0, recovery: Numbers = 0.0) -> None:
        self.schedule = checked_schedule(schedule)
        if schedule.start > 0:
            raise InputError(f"a bond's schedule must start today, not in {schedule.start:g} years")
        self.coupon = checked("coupon", coupon)
        self.recovery = checked("recovery", recovery, FRACTION)
