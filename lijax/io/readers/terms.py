"""The terms of a contract, wherever a file has one: its index, maturity, strikes and coupon."""

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from dateutil.relativedelta import relativedelta

from lijax.io.readers import clues
from lijax.io.tables import Cell, Column, Dialect, Row, plain, shown
from lijax.io.tables.cells import SCALES, parse_amount, parse_date
from lijax.io.tables.naming import if_renamed
from lijax.market.dates import LONGEST_MATURITY
from lijax.market.indices import IndexName
from lijax.market.schedule import Schedule
from lijax.market.tickers import Ticker, read_ticker, ticker_in

DATE = Column("date", "(trade|quote|valuation|value|pricing|asof|cob|curve)?date|asof|cob", "date")
MATURITY = Column("maturity", "(maturity|mat|tenor|term)(date|years|yrs|y)?|enddate|years", "date")
_COUPON = "(fixed|running|index)?(coupon|cpn)(rate)?|fixedrate|(deal|contract|contractual)spread"
COUPON = Column("coupon_bp", _COUPON, unit="bp", small=10, noun="coupon")
RUNNING = COUPON.also("running(spread)?")
RECOVERY = Column("recovery", "(assumed|cds)?(recovery|recov|rec)(rates?)?|rr")
QUOTED_AS = "(quote|quoting|price)(type|convention|style|unit)|quotedas|units?"
UNIT = Column("unit", "units?", "text")
INDEX = (
    Column("index", "(reference|ref|underlying|credit)?index(name)?|underlying", "text"),
    Column("series", "(index)?series", "text"),
    Column("version", "(index)?version", "text"),
    Column("label", "name|ticker|security|description", "text"),
)
ATTACH = Column("attach_pct", "(attach|attachment|att|lower)(point|strike)?|ap|k1", unit="%")
DETACH = Column("detach_pct", "(detach|detachment|det|upper)(point|strike)?|dp|k2", unit="%")
TRANCHE = Column("tranche", "tranche|strikes|attachdetach")
STRIKES, STRIKE_NAMES = (ATTACH, DETACH, TRANCHE), ("attach_pct", "detach_pct", "tranche")
WHOLE_POOL = (0.0, 1.0)

_RANGE = re.compile(r"\[?([\d.,]+ ?%?) ?(?:-|to|/) ?([\d.,]+ ?%?)]?( ?%)?")
_LABEL = re.compile(r"(index|[\d.,]+ ?%? ?(?:-|to) ?[\d.,]+ ?%?)((?:[ _(]*[a-z%].*)?)")


def given_date(date: dt.date | str | None, dialect: Dialect | None) -> dt.date | None:
    """A reader's `date` argument as a date."""
    return None if date is None else parse_date(date, "date", dialect)


def term_of(row: Row, column: str, today: dt.date | None) -> dt.date | float:
    """A date or a number of years. A date means nothing without today's."""
    if isinstance(term := row.term(column), dt.date) and today is None:
        raise row.fault(column, "is a date, so give today's with --date")
    return term


def whole_months(years: float) -> int | None:
    """The months in so many years, if they are whole."""
    return round(12 * years) if abs(12 * years - round(12 * years)) < 1e-9 else None


def index_label(row: Row) -> str:
    """The row's index, series and version in one label, all of which must be understood."""
    # A data frame that was saved with its row numbers has them under `index`.
    label = row.text("index") if "index" in row and not row.text("index").isdigit() else ""
    if not label and "label" in row:
        is_ticker = re.search("ticker|security", plain(row.label("label")))
        whole = row.text("label")
        label = whole if is_ticker and read_ticker(whole).fault else ticker_in(whole) or ""
    for column, mark in (("series", "S"), ("version", "V")):
        if column not in row:
            continue
        cell = re.sub(rf"(?i)^(?:{mark}\D*)?(\d+)$", rf"{mark}\1", row.text(column))
        own, given = (getattr(IndexName.of(text), column) for text in (label, cell))
        if own is not None and given not in (None, own):
            raise row.error(f"{shown(label)} is not of {row.cite(column)}")
        if own is None and (label or column == "series"):
            label = f"{label} {cell}"
    label = re.sub(r"\x1b\[[\d;]*m|[\0-\x08\x0e-\x1f]", "", label)
    label = " ".join(unicodedata.normalize("NFC", label).split())
    if fault := read_ticker(label).fault:
        raise row.error(
            f"the index {shown(label)} {fault}; write it as CDX.NA.IG.45 V1 or iTraxx Crossover "
            "S42 are written, or if it is no standard index, give it a name of your own"
        )
    return label


def index_name(row: Row) -> IndexName:
    """Which index the row names."""
    return IndexName.of(index_label(row))


def ticker_of(row: Row) -> Ticker:
    """All that the row's name for its index says."""
    return read_ticker(index_label(row))


def one_index(rows: Sequence[Row], parts: Sequence[str], remedy: str) -> list[str]:
    """The labels that first give each of these parts of an `IndexName`. No row may give another."""
    first: dict[str, tuple[Any, str, int]] = {}
    for row in rows:
        name = IndexName.of(label := index_label(row))
        for part in (part for part in parts if getattr(name, part)):
            known, other, number = first.setdefault(part, (getattr(name, part), label, row.number))
            if known != getattr(name, part):
                raise row.error(
                    f"index {shown(label)} is not {shown(other)} of row {number}; give {remedy}"
                )
    return [label for _, label, _ in first.values()]


def take_tenor_from_ticker(row: Row) -> None:
    """Fills a blank maturity with that in a name such as `CDX IG S44 5Y`."""
    if "maturity" not in row and (term := ticker_of(row).term) is not None:
        row.put("maturity", term if isinstance(term, dt.date) else f"{term:g}Y")


def schedule_of(row: Row, today: dt.date | None, index: IndexName) -> Schedule:
    """The schedule that ends at the row's maturity: dated if there is a date, else regular."""
    with row.blamed():
        term = _maturity(row, term_of(row, "maturity", today), today, index)
        _check_ticker(row, term, today, index)
        if isinstance(term, dt.date):
            if today and term <= today:
                raise row.fault("maturity", f"is not after {today}: it has matured")
        elif not 0 < term <= LONGEST_MATURITY:
            raise row.fault("maturity", f"must be above 0 and at most {LONGEST_MATURITY} years")
        start = _start(row, today) if "start" in row else None
        return _schedule(today, term, start, row.table.dialect.calendar)


def _maturity(
    row: Row, term: dt.date | float, today: dt.date | None, index: IndexName
) -> dt.date | float:
    """A whole number of years, on a standard index, as its date."""
    if today is None:
        return term
    index.check_started(today)
    if isinstance(term, dt.date) or term not in range(1, 31):
        return term
    if index.conventions() and index.series is None:
        row.assume(clues.SERIES, "the series on the run")
    return index.maturity(round(12 * term), today) or term


def _check_ticker(row: Row, term: dt.date | float, today: dt.date | None, index: IndexName) -> None:
    """A name such as `CDX IG S44 5Y 3-7%` must agree with the row's maturity and strikes."""
    ticker = read_ticker(label := index_label(row))
    if ticker.tranche is not None:
        low, high = (round(100 * strike, 6) for strike in any_strikes(row))
        if ticker.tranche != (low, high):
            raise row.error(
                f"{shown(label)} names other strikes than the row's, which are {low:g}-{high:g}%"
            )
    if ticker.term is None or not ticker.is_standard:
        return
    if isinstance(row.term("maturity"), dt.date) and ticker.series is None:
        is_other = isinstance(ticker.term, dt.date) and ticker.term != term
    else:
        is_other = _maturity(row, ticker.term, today, index) != term
    if is_other:
        raise row.fault("maturity", f"is not that of {shown(label)}")


def _start(row: Row, today: dt.date | None) -> dt.date | float:
    """A start that is still to come. A tenor counts from today."""
    start = term_of(row, "start", today)
    if today is None:
        return start
    if not isinstance(start, dt.date):
        if not 0 <= start <= LONGEST_MATURITY:
            raise row.fault("start", f"must be from 0 to {LONGEST_MATURITY} years")
        whole = whole_months(start)
        start = today + (relativedelta(months=whole) if whole else dt.timedelta(round(365 * start)))
    if start < today and row.word("product") not in ("tranche", "index"):
        raise row.fault("start", f"is before {today}; book what the trade has become")
    return max(start, today)


@lru_cache(maxsize=4096)
def _schedule(today: dt.date | None, term: Any, start: Any, calendar: str | None) -> Schedule:
    if today is None:
        return Schedule.regular(term, start=start or 0.0)
    if not isinstance(term, dt.date):
        months = whole_months(term)
        term = f"{months}M" if months else today + dt.timedelta(days=round(365 * term))
    return Schedule.dated(today, term, start, calendar=calendar)


def strikes_of(row: Row) -> tuple[float, float]:
    """The row's strikes as decimals, from two columns or from a range such as `3-7%`."""
    if row.first(*STRIKE_NAMES) != "tranche":
        attach, detach = row.fraction("attach_pct"), row.fraction("detach_pct")
        lower, upper = row.cite("attach_pct"), row.cite("detach_pct")
    elif match := _RANGE.fullmatch(re.sub("^index$", "0-100%", row.word("tranche"))):
        name, decimal = f"{row.place}: {row.label('tranche')}", row.table.dialect.decimal
        low, high = (parse_amount(end, name, decimal) for end in match.group(1, 2))
        scale = SCALES[high.unit or low.unit or row.headings["tranche"].unit or "%"]
        attach, detach = float(low.value * scale), float(high.value * scale)
        lower, upper = f"attachment {low}", f"detachment {high}"
    else:
        raise row.fault("tranche", "is not a range of strikes such as 3-7%")
    for strike, cited in ((attach, lower), (detach, upper)):
        if not 0 <= strike <= 1:
            raise row.error(f"{cited} is not between 0 and 100%")
    if detach <= attach:
        raise row.error(f"{upper} is not above {lower}")
    return attach, detach


def any_strikes(row: Row) -> tuple[float, float]:
    """The row's strikes, or the whole pool's if their cells are blank."""
    return strikes_of(row) if row.first(*STRIKE_NAMES) else WHOLE_POOL


def quoted_strikes(row: Row) -> tuple[float, float]:
    """A quote's strikes. It is on the whole pool only if it says so, or no row has strikes."""
    return strikes_of(row) if row.has_column(*STRIKE_NAMES) else WHOLE_POOL


def split_range(cell: Cell) -> tuple[Cell, str] | None:
    """A label such as `0-3% upfront`, as the strikes and the words after them."""
    match = _LABEL.fullmatch(plain(cell)) if isinstance(cell, str) else None
    return match and (match[1].strip(), match[2])


def refuse_fractions(rows: Sequence[Row]) -> None:
    """Refuses strikes that all lie within the first 1% unless their cells say so."""
    suspects = []
    for row in rows:
        column = row.first("detach_pct", "tranche")
        if column is None or re.search("[%a-df-z]", row.word(column)):
            continue
        if strikes_of(row)[1] > 0.01 or row.headings[column].unit in ("decimal", "bp"):
            return
        suspects.append((row, column))
    for row, column in suspects:
        raise row.fault(
            column,
            "could be a percentage or a fraction, as no strike is above 1; write the strikes with "
            "a % sign, or name the columns attach_decimal and detach_decimal",
        )


def coupon_of(
    row: Row, column: str, index: IndexName, today: dt.date | None, usual: float | None = None
) -> float:
    """The coupon in a column, which must be the index's; or else the usual one, or the index's."""
    own = index.coupon(today)
    if column not in row:
        if (coupon := usual or own) is None:
            reason = f", since that of {index} is not known" if index.family else ""
            raise row.error(
                f"an upfront, a price or a quoted spread needs its coupon in {column}, even if "
                f"0{reason}; {if_renamed('coupon')}"
            )
        row.assume(clues.COUPON, f"a coupon of {1e4 * coupon:g} bp")
        return coupon
    if (coupon := row.fraction(column)) < 0:
        raise row.fault(column, "is negative")
    if own is not None and (today or index.series) and not math.isclose(coupon, own):
        raise row.fault(
            column,
            f"is read as a coupon of {1e4 * coupon:g} bp, but {index} pays {1e4 * own:g} bp; check "
            "the column and its unit, or give the index a name of your own",
        )
    return coupon
