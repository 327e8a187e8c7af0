"""Files of index and tranche quotes."""

import datetime as dt
import re
from collections.abc import Sequence
from functools import partial, reduce

from lijax.errors import InputError, blaming
from lijax.io.readers import clues, levels, terms
from lijax.io.readers import quote_kinds as kinds
from lijax.io.readers.quote_checks import check_day, check_level, remark
from lijax.io.readers.quote_kinds import LEVELS, POINTS
from lijax.io.tables import Clue, Column, Dialect, Row, Source, Table, each, plain, read_table
from lijax.io.tables.cells import parse_date
from lijax.io.tables.layouts import Layout, split_term
from lijax.io.tables.naming import column_error, stem_and_unit
from lijax.io.tables.rows import agreed, refuse_unmarked, share_unit
from lijax.io.tables.unread import all_like, numbers_within
from lijax.market.indices import IndexName
from lijax.market.tickers import Ticker, read_ticker, ticker_in
from lijax.products.quotes import Quote, Quotes
from lijax.products.tranche import Tranche

_spread = partial(Column, unit="bp", small=10, noun="spread|running|premium|tranche")
_UPFRONTS = "(mid)?(upfront|upf|uf|puf|pointsupfront)(mid|fee|payment|premium)?"
_PRICES = "(mid|clean|composite|last|close)?(price|px)(mid|last)?"
_QUOTES = "(mid|market)?(quote|level|value)|mid|market|bid(ask|offer)"
QUOTE_COLUMNS = (
    terms.DATE,
    *terms.INDEX,
    terms.MATURITY,
    *terms.STRIKES,
    Column("upfront_pct", _UPFRONTS, unit="%", small=1, noun="upfront"),
    Column("px_last", "px(last|mid)|lastp(rice|x)|midprice", noun="price"),
    Column("price", _PRICES, unit="%", small=2, noun="price"),
    _spread("running_bp", "running(spread|premium)?(mid)?"),
    _spread("spread_bp", "(mid|par|credit|cds)?spread(mid)?"),
    _spread("quoted_spread_bp", "(quoted|composite|conventional|conv)spread|quoted", noun="spread"),
    _spread("quote", _QUOTES, noun="quote|spread"),
    Column("quote_type", terms.QUOTED_AS, "text"),
    terms.COUPON,
    Column("bid", "bid"),
    Column("ask", "ask|offer"),
    terms.RECOVERY._replace(limit=(lambda x: 0 <= x < 1, "must be at least 0 and below 100%")),
    Column("factor", "(index|current|pool)factor", "text"),
    Column("reference", "(index)?(ref|reference)(index)?(spread|level|price)?", "text"),
    Column("delta", "(tranche)?delta", "text"),
)
# A ticker may hold the tenor. A table that has one, or a bare quote, is no grid of tenors.
QUOTE_NEEDS = (
    ("maturity", "tenor", "term", "label", "px_last", "quote"),
    (*reversed(LEVELS), "quote", "bid", "px_last"),
)
_SAMPLE = "maturity,tranche,upfront_pct,running_bp / 5Y,0-3%,28.4,100"
_DATE = re.compile(r"\b\d{1,4}[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ]\d{2,4}\b")
_AS_OF = re.compile(
    rf"\b(?:cob|as ?of|(?:trade|valuation|pricing|quote) date)\W*({_DATE.pattern})", re.IGNORECASE
)
_STRIKE = re.compile("^(lo|low|hi|high|from|to|[abdk][12]?)$|strike|tranche|subord|^att|^det")
_EXTREMES = ("high", "hi", "low", "lo")
_TRANCHES, _TENORS = ("tranche", terms.split_range), ("maturity", split_term)
_GRIDS = (Layout(_TRANCHES, _TENORS, "quote"), Layout(_TENORS, _TRANCHES, "quote"))
_UPFRONT_HINTS = r"front|\b(upf|uf|puf|fee|points|pts|price|prc|px)\b"
_UPFRONT = Clue("upfront", _UPFRONT_HINTS, numbers_within(-100, 150))
# Beside an equity tranche's standard coupon, any such numbers are more likely its upfront than not.
_EQUITY_UPFRONT = _UPFRONT._replace(unmistakable=_UPFRONT.possible)
_RANGES = all_like(r"index|[\d.,]+ ?%? ?(-|to) ?[\d.,]+ ?%?")
_TRANCHE = Clue("tranche", "slice|layer|band", _RANGES, _RANGES)


def read_quotes(
    source: Source, date: dt.date | str | None = None, *, dialect: Dialect | None = None
) -> Quotes:
    """Reads one day's quotes from a text file, a workbook or a data frame.

    The columns are `date,index,maturity,attach_pct,detach_pct,upfront_pct,running_bp`, and
    optionally `price`, `bid` and `ask`. With an upfront or a price, `running_bp` is the coupon;
    without, it is the par spread. An index's spread beside a `coupon` is a quoted spread. Grids
    and dealers' runs are read too.

    Args:
        source: A path, an open file or a data frame.
        date: The day to take from a file of many, or the date of a file that has none. With no date
            at all, maturities must be tenors, and schedules are regular.
        dialect: Settles whatever the file leaves ambiguous.

    Returns:
        The quotes in the file's order, as decimals, with the index and the date.

    Raises:
        InputError: The file cannot be read. The message names the row and the cause.

    Examples:
        >>> quotes = lj.read_quotes("examples/itraxx-2025-03-28.csv")
        >>> str(quotes[1]), quotes[1].unit, float(quotes[1].value)
        ('2029-12-20 0-3%', 'upfront', 0.28438)
    """
    table = quote_table(source, dialect)
    today, rows = table.on(terms.given_date(date, dialect))
    return quotes_of(rows, today or _date_in_title(table))


def _date_in_title(table: Table) -> dt.date | None:
    """The date that a title gives as the quotes' own. Any other could be the day of printing."""
    with blaming(table.name):
        if stated := _AS_OF.search(table.title):
            return parse_date(stated[1], "the title's date", table.dialect)
        if written := _DATE.search(table.title):
            raise InputError(
                f"the quotes have no date, and {written[0]} above the header may not be theirs; "
                "give --date, or a column date"
            )
    return None


def quote_table(source: Source, dialect: Dialect | None) -> Table:
    """A file of quotes on any number of days."""
    table = read_table(source, QUOTE_COLUMNS, QUOTE_NEEDS, dialect, _SAMPLE, _GRIDS)
    prepare_quotes(table)
    return table


def prepare_quotes(table: Table) -> None:
    """Completes each row from its ticker and the title, and refuses a unit that is in doubt."""
    titled = ticker_in(table.title)
    for row in table.rows:
        terms.take_tenor_from_ticker(row)
        _take_index_from_title(row, titled)
        if "px_last" in row:
            kinds.name_bloomberg_kind(row)
        for column in (*LEVELS, "quote"):
            levels.split_sides(row, column)
    if not table.headings.keys() & {*POINTS, "px_last"}:
        for heading in (heading for heading in table.unknown if "upfront" in heading.stem):
            cause = "may be the quote, and if so, name it upfront_pct"
            raise column_error(table.name, heading.cell, cause, "upfront")
    if not table.headings.keys() & terms.STRIKE_NAMES:
        _check_whole_index(table)
    if not table.headings.keys() & {"coupon_bp", "quote_type", "running_bp"}:
        refuse_unmarked(table.rows, "quote")
    refuse_unmarked(table.rows, *LEVELS, "coupon_bp")


def _take_index_from_title(row: Row, titled: str | None) -> None:
    own, other = terms.index_name(row), IndexName.of(titled)
    if titled and not own.family:
        row.put("index", str(other) if read_ticker(titled).term else titled)
    elif own.series is None and other.series is not None and own.agrees_with(other):
        row.put("index", f"{terms.index_label(row)} S{other.series}")


def _check_whole_index(table: Table) -> None:
    """With no column of strikes, every row is an index, so no other column may look like one."""
    passed = _EXTREMES if _has_daily_range(table) else ()
    for heading in (h for h in table.unknown if _STRIKE.search(h.stem) and h.stem not in passed):
        cause = "may hold strikes, and there is no column attach_pct or tranche"
        raise column_error(table.name, heading.cell, cause, "attach", "detach")
    table.assume(_TRANCHE, "the whole index")


def _has_daily_range(table: Table) -> bool:
    """Whether a history's `Low` and `High` enclose its quotes, and are no standard strikes."""
    columns = (unread for unread in table.unread if stem_and_unit(unread.label)[0] in _EXTREMES)
    ends = {value for unread in columns for value, _ in unread.amounts}
    if "date" not in table.headings or ends.issubset(clues.STANDARD_STRIKES_PCT):
        return False
    low, high = min(ends), max(ends)
    quoted = ((row, row.first(*LEVELS, "quote", "bid")) for row in table.rows)
    return all(low <= row.amount(column).value <= high for row, column in quoted if column)


def quotes_of(rows: Sequence[Row], today: dt.date | None) -> Quotes:
    """The quotes in one day's rows."""
    labels = terms.one_index(rows, IndexName._fields, "one index a file, in one series and version")
    index = reduce(IndexName.completed_by, map(IndexName.of, [*labels, None]))
    # A ticker's tenor and strikes are one row's, and no name for them all.
    fitting = (x for x in labels if not index.conventions() or read_ticker(x) == Ticker(*index))
    label = next((x for x in fitting if IndexName.of(x) == index), str(index))
    index = IndexName.of(label)
    kinds.name_kinds(rows, today, index)
    quotes = each(lambda row: _quote(row, today, index), rows)
    check_day(dict(zip(rows, quotes, strict=True)), index)
    named = label if index.family else None
    return Quotes(quotes, named, series=index.series, recovery=recovery_in(rows))


def recovery_in(rows: Sequence[Row]) -> float | None:
    """The one recovery that the rows give, if they give any."""

    def recovery(row: Row) -> tuple[None, float]:
        return None, row.fraction("recovery", share_unit([row], "recovery"))

    given = (row for row in rows if "recovery" in row)
    return agreed(given, recovery, "recovery", "is not that of row {}").get(None)


def _quote(row: Row, today: dt.date | None, index: IndexName) -> Quote:
    strikes, schedule = terms.quoted_strikes(row), terms.schedule_of(row, today, index)
    column, is_index = kinds.quoted_column(row), strikes == terms.WHOLE_POOL
    unit = "upfront" if column == "upfront_pct" else "price" if column == "price" else "spread"
    value, bid, ask, cited = levels.level_of(row, column)
    if unit != "upfront" and value < 0:
        raise InputError(f"{cited} is negative")
    if unit == "upfront" and value > 1:
        raise InputError(f"{cited} is more than the whole notional")
    if unit == "price" and is_index:
        _check_price(row, index)
    coupon = 0.0
    if unit != "spread":
        columns = [x for x in ("running_bp", "coupon_bp") if row.has_column(x)]
        columns = columns or [row.first("spread_bp") or "running_bp"]
        coupon = _coupon(row, columns, index if is_index else IndexName.of(None), today)
    elif is_index and (column == "quoted_spread_bp" or ("coupon_bp" in row and not _is_par(row))):
        columns = [other for other in ("coupon_bp", "running_bp") if other != column]
        unit, coupon = "quoted", _coupon(row, columns, index, today)
    elif is_index and column == "spread_bp" and not _is_par(row):
        row.assume(clues.COUPON, "a par spread, with no coupon,")
    elif not is_index and value in kinds.STANDARD_COUPONS and not row.has_column(*POINTS):
        row.assume(_UPFRONT if strikes[0] else _EQUITY_UPFRONT, "a par spread, with no upfront,")
    remarks = {key: remark(row, key) for key in ("reference", "delta")}
    quote = Quote(Tranche(*strikes, schedule, coupon), value, unit, bid, ask, **remarks)
    if is_index:
        check_level(quote, cited, index, row.label(column if column in row else "bid"))
    return quote


def _is_par(row: Row) -> bool:
    """Whether the row or its header says that its spread is a par spread."""
    label = row.label("spread_bp") if "spread_bp" in row else ""
    return re.search(r"\bpar", f"{plain(label)} {row.word('quote_type')}") is not None


def _check_price(row: Row, index: IndexName) -> None:
    """Screens head any level `Last Price`, so on an index that trades in spread it may be one."""
    is_vague = re.search("px|last|mid", row.headings["price"].stem) and "quote_type" not in row
    is_said = index.is_in_price() or terms.ticker_of(row).unit == "price"
    if (
        is_vague
        and index.conventions()
        and not (is_said or row.has_column("coupon_bp", "running_bp"))
    ):
        cause = f"could be a spread or a price, as {index} trades in spread"
        raise row.fault("price", cause, "quoted_spread", "price")


def _coupon(row: Row, columns: list[str], index: IndexName, today: dt.date | None) -> float:
    """The coupon in any of these columns, or else the index's own."""
    if len({row.fraction(column) for column in columns if column in row}) > 1:
        raise row.error(f"{' and '.join(map(row.cite, columns))} give different coupons")
    return terms.coupon_of(row, row.first(*columns) or columns[0], index, today)
