"""The columns that quotes and books share: a contract's maturity and strikes."""

import datetime as dt
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from dateutil.relativedelta import relativedelta

from lijax.errors import InputError
from lijax.io.tables.cells import SCALES, Amount, parse_amount, parse_date, plain
from lijax.io.tables.dialect import Dialect
from lijax.io.tables.headers import Column
from lijax.io.tables.table import Row
from lijax.market.dates import LONGEST_MATURITY
from lijax.market.schedule import Schedule

DATE = Column("date", "(trade|quote|valuation|value|pricing|asof|cob|curve)?date|asof|cob", "date")
MATURITY = Column("maturity", "(maturity|mat|tenor|term)(date|years|yrs|y)?|enddate|years", "date")
COUPON = Column("coupon_bp", "(fixed|running)?(coupon|cpn)(rate)?|fixedrate")
STRIKES = (
    Column("attach_pct", "(attach|attachment|att|lower)(point|strike)?|ap|k1"),
    Column("detach_pct", "(detach|detachment|det|upper)(point|strike)?|dp|k2"),
    Column("tranche", "tranche|strikes|attachdetach"),
)

_RANGE = re.compile(r"\[?([\d.,]+ ?%?) ?(?:-|to|/) ?([\d.,]+ ?%?)]?( ?%)?")


def given_date(date: dt.date | str | None, dialect: Dialect | None) -> dt.date | None:
    """A reader's `date` argument as a date."""
    return None if date is None else parse_date(date, "date", dialect)


def schedule_of(row: Row, today: dt.date | None) -> Schedule:
    """The schedule that ends at the row's maturity: dated if there is a date, else regular."""
    term = row.term("maturity")
    if isinstance(term, dt.date):
        if today is None:
            raise InputError(f"{row.cite('maturity')} is a date, so give today's with --date")
        if term <= today:
            raise InputError(f"{row.cite('maturity')} is not after {today}: it has matured")
    elif not 0 < term <= LONGEST_MATURITY:
        raise InputError(
            f"{row.cite('maturity')} must be above 0 and at most {LONGEST_MATURITY} years"
        )
    return _schedule(today, term, _start(row, today) if "start" in row else None)


def _start(row: Row, today: dt.date | None) -> dt.date | float | None:
    """A start that is still to come. A tenor counts from today."""
    start = row.term("start")
    if today is None:
        if isinstance(start, dt.date):
            raise InputError(f"{row.cite('start')} is a date, so give today's with --date")
        return start
    if not isinstance(start, dt.date):
        if not 0 <= start <= LONGEST_MATURITY:
            raise InputError(f"{row.cite('start')} must be from 0 to {LONGEST_MATURITY} years")
        whole = _months(start)
        start = today + (relativedelta(months=whole) if whole else dt.timedelta(round(365 * start)))
    if start < today and plain(row["product"]) not in ("tranche", "index"):
        raise InputError(f"{row.cite('start')} is before {today}; book what the trade has become")
    return max(start, today)


def _months(years: float) -> int | None:
    return round(12 * years) if abs(12 * years - round(12 * years)) < 1e-9 else None


@lru_cache(maxsize=4096)
def _schedule(today: dt.date | None, term: Any, start: Any) -> Schedule:
    if today is None:
        return Schedule.regular(term, start=start or 0.0)
    if not isinstance(term, dt.date):
        months = _months(term)
        term = f"{months}M" if months else today + dt.timedelta(days=round(365 * term))
    return Schedule.dated(today, term, start)


def has_strikes(row: Row) -> bool:
    """Whether any of the row's strike cells is filled."""
    return any(column.name in row for column in STRIKES)


def strikes_of(row: Row) -> tuple[float, float]:
    """The row's strikes as decimals, from two columns or from a range such as `3-7%`."""
    if "attach_pct" in row or "detach_pct" in row or "tranche" not in row:
        attach, detach = row.fraction("attach_pct", "%"), row.fraction("detach_pct", "%")
        lower, upper = row.cite("attach_pct"), row.cite("detach_pct")
    else:
        low, high = _range(row)
        unit = high.unit or low.unit or row.headings["tranche"].unit or "%"
        attach, detach = float(low.value * SCALES[unit]), float(high.value * SCALES[unit])
        lower, upper = f"attachment {low}", f"detachment {high}"
    for strike, cited in ((attach, lower), (detach, upper)):
        if not 0 <= strike <= 1:
            raise InputError(f"{cited} is not between 0 and 100%")
    if detach <= attach:
        raise InputError(f"{upper} is not above {lower}")
    return attach, detach


def _range(row: Row) -> tuple[Amount, Amount]:
    text = plain(row["tranche"])
    match = _RANGE.fullmatch("0-100%" if text == "index" else text)
    if match is None:
        raise InputError(f"{row.cite('tranche')} is not a range of strikes such as 3-7%")
    label, decimal = row.label("tranche"), row.dialect.decimal
    return parse_amount(match[1], label, decimal), parse_amount(match[2], label, decimal)


def refuse_fractions(rows: Sequence[Row], strikes: Sequence[tuple[float, float]]) -> None:
    """Refuse strikes that all lie within the first 1% unless their cells say so."""
    suspects = []
    for row, (_, detach) in zip(rows, strikes, strict=True):
        column = "detach_pct" if "detach_pct" in row else "tranche"
        if column not in row or re.search("[%a-df-z]", plain(row[column])):
            continue
        if detach > 0.01 or row.headings[column].unit in ("decimal", "bp"):
            return
        suspects.append(f"{row.place}: {row.cite(column)}")
    if suspects:
        raise InputError(
            f"{suspects[0]} could be a percentage or a fraction, as no strike is above 1; "
            "write the strikes with a % sign, or name the columns attach_decimal and detach_decimal"
        )
