"""Files of zero rates or discount factors."""

import datetime as dt
import math
import re

from lijax.errors import InputError
from lijax.io import terms
from lijax.io.cells import plain
from lijax.io.dialect import Dialect
from lijax.io.grids import Source
from lijax.io.headers import Column
from lijax.io.table import Row, Table, read_table
from lijax.market.curve import DiscountCurve
from lijax.market.dates import years_between

LARGEST_UNMARKED_RATE = 0.25
LARGEST_RATE = 1.0

_INSTRUMENTS = "swap|depo|ois|libor|euribor|future|fra$|^par|^forward|^fwd"
_NOT_ZERO_RATES = (
    "these are deposit, swap, OIS or forward rates, which lijax does not bootstrap; "
    "give continuously compounded zero rates or discount factors"
)
_COLUMNS = (
    terms.DATE,
    Column(
        "tenor",
        "(tenor|maturity|term|time|pillar|t)(date|years|yrs|y)?|years?|yearfrac(tion)?|enddate",
        "date",
    ),
    Column("discount_factor", "(discount|disc)(factors?)?|df|factor"),
    Column("zero_rate", "(zero|spot|interest|discount)?(coupon)?(rates?|yield)|zero|r"),
    Column("instrument", "(instrument|quote|rate)?type|instrument|kind", "text"),
    Column("compounding", "compounding", "text"),
    Column("market_rate", f".*({_INSTRUMENTS}).*", "text", _NOT_ZERO_RATES),
)
_NEEDS = (("tenor", "date"), ("zero_rate", "discount_factor"))


def read_curve(
    source: Source, date: dt.date | str | None = None, *, dialect: Dialect | None = None
) -> DiscountCurve:
    """A discount curve, from a CSV, TSV or .xlsx file or a data frame.

    One column holds years, tenors or dates, in any order, and another holds continuously
    compounded zero rates or discount factors. Rates with no unit are decimals, up to 0.25.

    Args:
        source: A path, an open file or a data frame.
        date: Today, from which dates count ACT/365F. It also picks a day from a file of many.
        dialect: Settles whatever the file leaves ambiguous.
    """
    table = read_table(source, _COLUMNS, _NEEDS, dialect)
    today, rows = terms.given_date(date, dialect), table.rows
    column = "tenor" if "tenor" in table.headings else "date"
    if column == "tenor" and not _dates_are_pillars(table):
        today, rows = table.on(today)
    has_factors = any("discount_factor" in row for row in rows)
    has_units = not has_factors and any(
        re.search("%|bp", plain(row.cells.get("zero_rate", ""))) for row in rows
    )
    pillars: dict[float, tuple[float, int]] = {}
    for row in rows:
        with row.blamed():
            time = _time(row, column, today)
            rate = _implied_rate(row, time) if has_factors else _rate(row, has_units)
            known, first = pillars.setdefault(round(time, 12), (rate, row.number))
            if known != rate:
                raise InputError(f"{row.cite(column)} already has another value in row {first}")
    pillars.pop(0.0, None)
    if not pillars:
        raise InputError(f"{table.name} has no point after today")
    times = sorted(pillars)
    return DiscountCurve(times, [pillars[time][0] for time in times])


def _dates_are_pillars(table: Table) -> bool:
    """Beside tenors, a date column gives either each tenor's end or the day of the curve."""
    tenors = {row.cells.get("tenor") for row in table.rows}
    return 1 < len(table.rows) == len(tenors) == len(table.by_date())


def _time(row: Row, column: str, today: dt.date | None) -> float:
    term = row.term(column)
    if isinstance(term, dt.date):
        if today is None:
            raise InputError(f"{row.cite(column)} is a date, so give today's with --date")
        term = years_between(today, term)
    if term < 0:
        raise InputError(f"{row.cite(column)} is before {today or 'today'}")
    if term > 150:
        raise InputError(f"{row.cite(column)} is past the limit of 150 years; write days as 365D")
    return term


def _implied_rate(row: Row, time: float) -> float:
    factor = row.fraction("discount_factor", "decimal")
    if factor <= 0:
        raise InputError(f"{row.cite('discount_factor')} is not positive")
    if abs(math.log(factor)) > LARGEST_RATE * time + 1e-12:
        cause = "implies a rate beyond 100% a year" if time else "must be 1 today"
        raise InputError(f"{row.cite('discount_factor')} {cause}")
    return -math.log(factor) / time if time else 0.0


def _rate(row: Row, others_have_units: bool) -> float:
    if "instrument" in row and re.search(_INSTRUMENTS + "|cash", plain(row["instrument"])):
        raise InputError(_NOT_ZERO_RATES)
    if "compounding" in row and not plain(row["compounding"]).startswith("cont"):
        raise InputError(f"{row.cite('compounding')} is not continuous; give discount factors")
    value, unit = row.amount("zero_rate")
    is_doubtful = abs(value) > (0 if others_have_units else LARGEST_UNMARKED_RATE)
    if unit is None and row.dialect.rate_unit is None and is_doubtful:
        raise InputError(
            f"{row.cite('zero_rate')} could be a percentage or a decimal; "
            "give --rate-unit percent or --rate-unit decimal"
        )
    rate = row.fraction("zero_rate", "%" if row.dialect.rate_unit == "percent" else "decimal")
    if abs(rate) > LARGEST_RATE:
        raise InputError(f"{row.cite('zero_rate')} is beyond 100% a year; check its unit")
    return rate
