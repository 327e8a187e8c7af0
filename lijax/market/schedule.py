"""Coupon schedules, resolved to years once, outside `jit`."""

import datetime as dt
import functools
import math
from itertools import pairwise
from typing import final

import equinox as eqx

from lijax.errors import InputError
from lijax.market import dates
from lijax.market.calendars import DAY, following
from lijax.numerics.checks import NON_NEGATIVE, POSITIVE, checked, is_traced, whole
from lijax.numerics.modules import FastModule
from lijax.registry import register


@final
@register("schedule")
class Schedule(FastModule):
    """The periods of a contract. Build one with `Schedule.regular` or `Schedule.dated`.

    A schedule is static under JAX transformations: it has no derivative.

    Attributes:
        times: The start of protection, then the end of each period, in years from today.
        payments: When each period's coupon is paid, in years.
        accruals: Each period's whole accrual fraction.
        accrued: The part of the first accrual fraction that has passed when protection starts.
            Times coupon and notional, it is the accrued that the protection buyer gets back.
        trade_date: Today, for a dated schedule.
        maturity_date: The last day of protection, for a dated schedule.
        start_date: The day on which a dated, forward-starting contract is entered.
        calendar: Its holidays, if any.
    """

    times: tuple[float, ...] = eqx.field(static=True)
    payments: tuple[float, ...] = eqx.field(static=True)
    accruals: tuple[float, ...] = eqx.field(static=True)
    accrued: float = eqx.field(static=True, default=0.0)
    trade_date: dt.date | None = eqx.field(static=True, default=None)
    maturity_date: dt.date | None = eqx.field(static=True, default=None)
    start_date: dt.date | None = eqx.field(static=True, default=None)
    calendar: str | None = eqx.field(static=True, default=None)

    # Each price looks its schedules up, and equinox's general hash and equality take longer than
    # the solve.
    def __hash__(self) -> int:
        return hash(self.times)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Schedule) and vars(self) == vars(other)

    def __check_init__(self) -> None:
        if not len(self.times) - 1 == len(self.payments) == len(self.accruals) > 0:
            raise InputError("a schedule needs one end, one payment and one accrual a period")
        if not (self.start >= 0 and all(a < b for a, b in pairwise(self.times))):
            raise InputError(f"a schedule's times must increase from 0 or later: {self.times}")

    @property
    def start(self) -> float:
        """When protection starts, in years."""
        return self.times[0]

    @property
    def maturity(self) -> float:
        """When protection ends, in years."""
        return self.times[-1]

    @property
    def day(self) -> float:
        """The accrual fraction of one day."""
        return 1 / 365 if self.trade_date is None else 1 / 360

    @functools.lru_cache(maxsize=256)  # noqa: B019
    def from_today(self) -> "Schedule":
        """The schedule with the same maturity that starts today."""
        if self.trade_date is None or self.maturity_date is None:
            return Schedule.regular(
                self.maturity, round(1 / self.accruals[-1]) if self.accruals[1:] else 4
            )
        return Schedule.dated(self.trade_date, self.maturity_date, calendar=self.calendar)

    def as_of(self, day: dt.date) -> "Schedule | None":
        """The same dated contract as seen on a later day, or None if it has ended by then."""
        if self.maturity_date is None or self.maturity_date <= day:
            return None
        start = self.start_date and max(self.start_date, day)
        return Schedule.dated(day, self.maturity_date, start, calendar=self.calendar)

    def a_day_later(self) -> "Schedule | None":
        """The same contract as seen tomorrow, or None if it has ended by then."""
        if self.maturity <= 1 / 365:
            return None
        if self.trade_date is not None:
            return self.as_of(self.trade_date + DAY)
        periods = zip(self.times[1:], self.payments, self.accruals, strict=True)
        left = [(end - self.day, paid - self.day, a) for end, paid, a in periods if end > self.day]
        ends, payments, accruals = zip(*left, strict=True)
        start = max(self.start - self.day, 0.0)
        return Schedule((start, *ends), payments, accruals, max(accruals[0] - ends[0] + start, 0.0))

    @classmethod
    def regular(cls, maturity: float, frequency: int = 4, start: float = 0.0) -> "Schedule":
        """Periods of 1 / `frequency` years that end at `maturity`, counted from today.

        If they do not fit a whole number of times after `start`, the first is short.
        """
        if is_traced((maturity, start)):
            raise InputError("a schedule's maturity and start are static: build it outside jit")
        maturity = float(checked("maturity", maturity, POSITIVE, ndim=0))
        start = float(checked("start", start, NON_NEGATIVE, ndim=0))
        frequency = whole("frequency", frequency, least=1)
        _check_life(start, maturity, f"maturity {maturity:g}", f"the start {start:g}")
        periods = max(1, math.ceil((maturity - start) * frequency - 1e-9))
        # Rounding lets schedules that share a date share a point of the time grid.
        ends = tuple(round(maturity - k / frequency, 13) for k in reversed(range(periods)))
        return cls((start, *ends), ends, (ends[0] - start,) + (1 / frequency,) * (periods - 1))

    @classmethod
    def dated(
        cls,
        trade_date: dt.date | str,
        maturity: dt.date | str,
        start: dt.date | str | None = None,
        *,
        calendar: str | None = None,
    ) -> "Schedule":
        """The standard schedule: ACT/360 coupons on 20 March, June, September and December.

        Coupon dates roll to the next business day. The maturity, a date or a tenor such as `"5Y"`,
        does not roll, and the last period includes it. Accrued runs to the day after the trade, or
        after `start` if the contract is entered on that later date. Business days are Monday to
        Friday, less the holidays of a `calendar`: USD, EUR, GBP, JPY, CHF or several, as `USD+GBP`.
        """
        today = dates.as_date("trade_date", trade_date)
        first = today if start is None else dates.as_date("start", start)
        if isinstance(maturity, str) and dates.tenor_months(maturity) is not None:
            maturity = dates.standard_maturity(today, maturity)
        last = dates.as_date("maturity", maturity)
        if first < today:
            raise InputError(f"the start {first} is before the trade date {today}")
        begin, end = dates.years_between(today, first), dates.years_between(today, last)
        _check_life(begin, end, f"maturity {last}", f"the start of protection, {first}")

        step_in = first + DAY
        coupon = dates.previous_coupon(min(step_in, last - DAY), calendar)
        edges = [following(coupon, calendar)]
        while following(coupon := coupon + dates.QUARTER, calendar) < last:
            edges.append(following(coupon, calendar))
        ends = [dates.years_between(today, day) for day in edges[1:]]
        return cls(
            times=(begin, *ends, end),
            payments=(*ends, dates.years_between(today, following(last, calendar))),
            accruals=tuple((b - a).days / 360 for a, b in pairwise([*edges, last + DAY])),
            accrued=(step_in - edges[0]).days / 360,
            trade_date=today,
            maturity_date=last,
            start_date=None if first == today else first,
            calendar=calendar,
        )


def _check_life(start: float, end: float, end_label: str, start_label: str) -> None:
    if end <= start:
        raise InputError(f"{end_label} is not after {start_label}")
    if end > dates.LONGEST_MATURITY + 1:
        raise InputError(f"{end_label} is past the limit of {dates.LONGEST_MATURITY} years")
