"""Files of index and tranche quotes."""

import datetime as dt
import re
import unicodedata
from collections.abc import Sequence

from lijax.errors import InputError
from lijax.io.readers import terms
from lijax.io.tables.cells import plain, shown
from lijax.io.tables.dialect import Dialect
from lijax.io.tables.grids import Source
from lijax.io.tables.headers import Column, stem_and_unit
from lijax.io.tables.table import Row, Table, read_table, refuse_unmarked
from lijax.market.indices import standard_index
from lijax.products.quotes import Quote, Quotes, Unit
from lijax.products.tranche import Tranche

QUOTE_COLUMNS = (
    terms.DATE,
    Column("index", "index(name)?|underlying", "text"),
    Column("series", "(index)?series", "text"),
    terms.MATURITY,
    *terms.STRIKES,
    Column("upfront_pct", "(mid)?(upfront|uf|puf|pointsupfront)(mid|fee|payment|premium)?"),
    Column("price", "(mid|clean)?(price|px)(mid)?"),
    Column("running_bp", "running(spread|premium)?(mid)?"),
    Column("spread_bp", "(mid|par)?spread(mid)?"),
    terms.COUPON,
    Column("bid", "bid"),
    Column("ask", "ask|offer"),
)
QUOTE_NEEDS = (
    ("maturity",),
    ("attach_pct", "tranche"),
    ("detach_pct", "tranche"),
    ("running_bp", "spread_bp", "upfront_pct", "price", "bid"),
)
_POINTS: dict[str, Unit] = {"upfront_pct": "upfront", "price": "price"}
_STANDARD_COUPONS = (0.0, 0.0025, 0.01, 0.03, 0.05)


def read_quotes(
    source: Source, date: dt.date | str | None = None, *, dialect: Dialect | None = None
) -> Quotes:
    """One day's quotes, from a CSV, TSV or .xlsx file or a data frame.

    The columns are `date,index,maturity,attach_pct,detach_pct,upfront_pct,running_bp`, and
    optionally `price`, `bid` and `ask`. With an upfront or a price, `running_bp` is the coupon;
    without, it is the par spread.

    Args:
        source: A path, an open file or a data frame.
        date: The day to take from a file of many, or the date of a file that has none. With no
            date at all, maturities must be tenors, and schedules are regular.
        dialect: Settles whatever the file leaves ambiguous.
    """
    today, rows = quote_table(source, dialect).on(terms.given_date(date, dialect))
    return quotes_of(rows, today)


def quote_table(source: Source, dialect: Dialect | None) -> Table:
    """A file of quotes on any number of days, with the units of its columns checked."""
    return with_checked_units(read_table(source, QUOTE_COLUMNS, QUOTE_NEEDS, dialect))


def with_checked_units(table: Table) -> Table:
    """A table of quotes, unless the unit of one of its columns is in doubt."""
    if not table.headings.keys() & _POINTS:
        for label in table.ignored:
            if "upfront" in stem_and_unit(label)[0]:
                raise InputError(
                    f"{table.name}: if {shown(label)} is the quote, name it upfront_pct"
                )
    refuse_unmarked(table.rows, "upfront_pct", "percent", 1)
    refuse_unmarked(table.rows, "price", "points", 2)
    for column in ("running_bp", "spread_bp", "coupon_bp"):
        refuse_unmarked(table.rows, column, "basis points", 10)
    return table


def quotes_of(rows: Sequence[Row], today: dt.date | None) -> Quotes:
    """The quotes in one day's rows."""
    index = _index(rows)
    quotes = []
    for row in rows:
        with row.blamed():
            quotes.append(_quote(row, today))
    terms.refuse_fractions(rows, [(0.0, float(quote.tranche.detach)) for quote in quotes])
    return Quotes(quotes, index)


def _quote(row: Row, today: dt.date | None) -> Quote:
    attach, detach = terms.strikes_of(row)
    schedule = terms.schedule_of(row, today)
    column = _quoted_column(row)
    unit = _POINTS.get(column, "spread")
    heading = row.headings.get(column)
    scale = (heading and heading.unit) or ("bp" if unit == "spread" else "%")
    bid = ask = None
    if "bid" in row or "ask" in row:
        bid, ask = row.fraction("bid", scale), row.fraction("ask", scale)
        if bid > ask:
            raise InputError(f"{row.cite('bid')} is above {row.cite('ask')}")
    if column in row or bid is None or ask is None:
        value, cited = row.fraction(column, scale), row.cite(column)
    else:
        value, cited = (bid + ask) / 2, f"the mid of {row.cite('bid')} and {row.cite('ask')}"
    if bid is not None and ask is not None and not bid <= value <= ask:
        raise InputError(f"{cited} is not between {row.cite('bid')} and {row.cite('ask')}")
    if unit != "upfront" and value < 0:
        raise InputError(f"{cited} is negative")
    if unit == "upfront" and value > 1:
        raise InputError(f"{cited} is more than the whole notional")
    coupon = 0.0 if unit == "spread" else _coupon(row)
    return Quote(Tranche(attach, detach, schedule, coupon), value, unit, bid, ask)


def _quoted_column(row: Row) -> str:
    """The column whose unit the row is quoted in. Its cell may be blank beside a bid and an ask."""
    if "upfront_pct" in row and "price" in row:
        if abs(row.fraction("upfront_pct", "%") + row.fraction("price", "%") - 1) > 1e-6:
            raise InputError(f"{row.cite('price')} is not 100 minus {row.cite('upfront_pct')}")
        if "bid" in row:
            raise InputError("the bid and ask could be upfronts or prices; leave one quote blank")
    for column in ("upfront_pct", "price", "spread_bp"):
        if column in row:
            return column
    points = [column for column in _POINTS if column in row.headings]
    if "bid" not in row or "ask" not in row:
        if "running_bp" not in row and "bid" not in row and "ask" not in row:
            quoted = (*points, "running_bp", "spread_bp")
            blank = [row.label(column) for column in quoted if column in row.headings]
            raise InputError(f"there is no quote in {' or '.join(blank or ['bid and ask'])}")
        return "running_bp"
    if "running_bp" in row:
        # Far from the bid and ask, a standard coupon cannot be their mid.
        running = row.fraction("running_bp", "bp")
        mid = (row.fraction("bid", "bp") + row.fraction("ask", "bp")) / 2
        is_near = abs(mid - running) <= 0.2 * running
        could_be_par = "price" in points and running == 0.01
        if running not in _STANDARD_COUPONS or not points or (is_near and not could_be_par):
            return "running_bp"
        if len(points) == 1 and not is_near:
            return points[0]
    elif "coupon_bp" not in row or row.amount("bid").unit == "bp":
        return "running_bp"
    elif len(points) == 1 and not row.headings.keys() & {"spread_bp", "running_bp"}:
        return points[0]
    raise InputError("the bid and ask could be spreads, upfronts or prices; fill in the mid quote")


def _coupon(row: Row) -> float:
    columns = [c for c in ("running_bp", "coupon_bp") if c in row.headings]
    if not columns:
        columns = ["spread_bp" if "spread_bp" in row else "running_bp"]
    coupons = {row.fraction(column, "bp"): column for column in columns if column in row}
    if not coupons:
        raise InputError(f"an upfront or a price needs its coupon in {columns[0]}, even if 0")
    if len(coupons) > 1:
        raise InputError(f"{' and '.join(map(row.cite, columns))} give different coupons")
    coupon, column = coupons.popitem()
    if coupon < 0:
        raise InputError(f"{row.cite(column)} is negative")
    return coupon


def _index(rows: Sequence[Row]) -> str | None:
    """The fullest label of the one index that the rows are on."""
    first: dict[str, tuple[str, str, Row]] = {}
    for row in rows:
        label = " ".join(row.text(column) for column in ("index", "series") if column in row)
        printable = re.sub(r"\x1b\[[\d;]*m|[\0-\x08\x0e-\x1f]", "", label)
        label = " ".join(unicodedata.normalize("NFC", printable).split())
        words = plain(label)
        series = re.search(r"\d+", words)
        letters = re.sub(r"[\W_]", "", re.split(r"(?:series|\bs)?\W*\d", words)[0])
        parts = {
            "family": standard_index(words) or letters,
            "series": series and str(int(series[0])),
        }
        for part, value in parts.items():
            if value and first.setdefault(part, (value, label, row))[0] != value:
                _, other, where = first[part]
                raise InputError(
                    f"{row.place}: index {shown(label)} is not {shown(other)} of row "
                    f"{where.number}; give one index a file"
                )
    fullest = first.get("series") or first.get("family")
    return fullest[1] if fullest and "index" in fullest[2] else None
