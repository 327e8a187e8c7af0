"""The dates of standard credit contracts."""

import datetime as dt
import re

from dateutil.relativedelta import relativedelta

from lijax.errors import InputError
from lijax.market.calendars import following

QUARTER = relativedelta(months=3)
LONGEST_MATURITY = 100  # years

_HALF_YEARLY_FROM = dt.date(2015, 12, 20)
_TENOR = re.compile(r"(\d+(?:\.\d+)?)\s*([YM])", re.IGNORECASE)


def as_date(name: str, value: dt.date | str) -> dt.date:
    """A date, from a date, a datetime or ISO text."""
    if isinstance(value, dt.date):
        return dt.date(value.year, value.month, value.day)
    try:
        return dt.date.fromisoformat(value.strip())
    except (AttributeError, ValueError):
        raise InputError(f"{name} must be a date such as 2026-03-20, but is {value!r}") from None


def tenor_months(tenor: str) -> int | None:
    """The months in a tenor such as `5Y` or `6M`, or None if the text is no tenor."""
    match = _TENOR.fullmatch(tenor.strip())
    if match is None:
        return None
    months = float(match[1]) * (12 if match[2].upper() == "Y" else 1)
    if months != round(months) or not 0 < months <= 12 * LONGEST_MATURITY:
        raise InputError(
            f"tenor {tenor} must be a whole number of months, from 1M to {LONGEST_MATURITY}Y"
        )
    return round(months)


def years_between(start: dt.date, end: dt.date) -> float:
    """Model time: ACT/365F."""
    return (end - start).days / 365


def previous_coupon(day: dt.date, calendar: str | None = None) -> dt.date:
    """The latest 20 March, June, September or December that has been paid by `day`, unrolled."""
    coupon = dt.date(day.year, 12, 20)
    while following(coupon, calendar) > day:
        coupon -= QUARTER
    return coupon


def standard_maturity(
    trade_date: dt.date | str, tenor: str, *, single_name: bool = False
) -> dt.date:
    """The maturity of a standard contract: `5Y` traded on 2007-01-31 matures on 2011-12-20.

    A tenor counts from 20 June for a trade from 20 March to 19 September, and otherwise from
    20 December. Until 20 December 2015 a `single_name` rolled every quarter instead, and counted
    from the next 20 March, June, September or December.

    Args:
        trade_date: The day of the trade.
        tenor: Such as `"5Y"` or `"6M"`.
        single_name: Whether the contract is on one name, and not on an index.

    Returns:
        The last day of protection, which is not rolled to a business day.

    Examples:
        >>> lj.standard_maturity("2026-03-20", "5Y")
        datetime.date(2031, 6, 20)
    """
    day = as_date("trade_date", trade_date)
    months = tenor_months(tenor)
    if months is None:
        raise InputError(f"tenor must look like 5Y or 6M, but is {tenor!r}")
    if single_name and day < _HALF_YEARLY_FROM:
        anchor = dt.date(day.year, 3, 20)
        while anchor <= day:
            anchor += QUARTER
    elif day < dt.date(day.year, 3, 20):
        anchor = dt.date(day.year - 1, 12, 20)
    elif day < dt.date(day.year, 9, 20):
        anchor = dt.date(day.year, 6, 20)
    else:
        anchor = dt.date(day.year, 12, 20)
    return anchor + relativedelta(months=months)
