"""Files of trades."""

import datetime as dt
import functools
import re
from collections.abc import Sequence

from lijax.errors import InputError
from lijax.io.readers import clues, terms
from lijax.io.readers.contracts import Product, contract_of, extra_columns, known_products
from lijax.io.readers.option_terms import drop_blank_rights
from lijax.io.readers.trade_words import SIGNED, Side, is_live, name_product, sides_of
from lijax.io.tables import Clue, Column, Dialect, Row, Source, plain, read_table, shown
from lijax.io.tables.cells import currency_in, dates_in
from lijax.io.tables.rows import refuse_unmarked
from lijax.io.tables.unread import Unread, any_like
from lijax.market.dates import years_between
from lijax.market.indices import IndexName
from lijax.products.trade import Trade

_NOTIONAL = "(tranche|signed|net)?(notional|nominal)(amount)?(usd|eur|gbp|jpy|chf)?|size|amount"
_COLUMNS = (
    Column(
        "id",
        "(trade|deal|position)?(id|ref|reference)|(trade|deal)(no|num|number)?|name",
        "text",
        is_label=True,
    ),
    Column("product", "(product|instrument)(type)?|(trade)?type", "text"),
    *(column._replace(is_label=column.name == "label") for column in terms.INDEX),
    terms.MATURITY,
    *terms.STRIKES,
    terms.RUNNING._replace(limit=(lambda x: x >= 0, "is negative")),
    Column("notional", _NOTIONAL, noun="notional|nominal|size|amount"),
    *SIGNED,
    Column("currency", "(notional|trade|deal)?(currency|ccy|curr?)", "text"),
    Column(
        "side", "(protection)?(side|direction|buy(or)?sell|bs)(protection)?|way|protection", "text"
    ),
    Column("status", "(trade|deal)?(status|state)", "text"),
    Column(
        "trade_date",
        "(trade|deal|execution|exec|transaction|entry|booking)(date|dt|day|datetime|timestamp)|"
        "(traded|dealt|executed)(on|date)?|(booked|entered)(on|date)|"
        "date(traded|dealt|executed|booked|oftrade)",
        "date",
    ),
    terms.UNIT,
)
_NEEDS = (("id",), ("maturity",), ("coupon_bp",), ("notional", *(c.name for c in SIGNED)))
_SAMPLE = "id,maturity,tranche,coupon_bp,notional,side / T1,5Y,3-6%,100,10m,buy"
_LEAST_COUPON, _LEAST_INDEX_COUPON = 0.2e-4, 10e-4
# A spot trade takes effect on the next day, or after a weekend.
_STEP_IN = dt.timedelta(days=4)
_LONGEST_STUB = 0.3  # years by which a new standard contract outlasts its tenor
_TOTAL = re.compile(r"(.*\W)?((sub)?totals?|sum)(\W.*)?|net")


def read_book(
    source: Source,
    date: dt.date | str | None = None,
    *,
    index: str | None = None,
    dialect: Dialect | None = None,
) -> tuple[Trade, ...]:
    """Reads a book of trades from a text file, a workbook or a data frame.

    The columns are `id,product,maturity,attach_pct,detach_pct,coupon_bp,notional,side`, and
    optionally `index`, `currency`, `trade_date` and `status`. The side is `buy` or `sell`
    protection, and the notional is the tranche's.

    Args:
        source: A path, an open file or a data frame.
        date: The valuation date, from which tenors count. Without one, maturities must be tenors,
            and schedules are regular.
        index: A label such as `quotes.index`. Its series gives the maturity of a tenor, in rows
            that name no series of their own.
        dialect: Settles whatever the file leaves ambiguous.

    Returns:
        The trades, in the file's order.

    Raises:
        InputError: The file cannot be read. The message names the row and the cause.

    Examples:
        >>> book = lj.read_book("examples/book-2025.csv", "2025-03-28")
        >>> book[0].id, book[0].side, book[0].contract.label
        ('equity', 'sell', '0-3% tranche')
    """
    return read_book_places(source, date, [IndexName.of(index)], dialect=dialect)[0]


def read_book_places(
    source: Source,
    date: dt.date | str | None = None,
    indices: Sequence[IndexName] = (),
    *,
    dialect: Dialect | None = None,
) -> tuple[tuple[Trade, ...], tuple[str, ...]]:
    """The trades, and for later messages the place of each, such as `book.csv, row 4`."""
    products = known_products()
    extras = extra_columns(products)
    table = read_table(source, (*_COLUMNS, *extras), _NEEDS, dialect, _SAMPLE)
    rows = [row for row in table.rows if not _is_total(row) and is_live(row)]
    if not rows:
        raise InputError(f"{table.name} has no live trade")
    today = terms.given_date(date, dialect)
    refuse_unmarked(rows, "coupon_bp")
    trades, first_rows = [], {}
    for row, side in sides_of(table, rows).items():
        drop_blank_rights(row)
        name_product(row, products, extras)
        with row.blamed():
            trades.append(trade := _trade(row, side, today, indices, products))
        if (first := first_rows.setdefault(trade.id, row.number)) != row.number:
            raise row.error(f"{row.label('id')} {shown(trade.id)} is already in row {first}")
    families = {IndexName.of(trade.index).family for trade in trades}
    families |= {index.family for index in indices if "" in families}
    table.assume(clues.other_sub_index(frozenset(families)), "the main index")
    # A book may well hold nothing but 0-0.5% or 0-1%, which as fractions nobody trades.
    if any(strike not in (0, 0.005, 0.01, 1) for row in rows for strike in terms.any_strikes(row)):
        terms.refuse_fractions(rows)
    return tuple(trades), tuple(row.place for row in rows)


def _is_total(row: Row) -> bool:
    if not _TOTAL.fullmatch(row.word("maturity", "total")):
        return False
    is_labelled = any(_TOTAL.fullmatch(plain(cell)) for cell in row.cells.values())
    return is_labelled or (row is row.table.rows[-1] and row.cells.keys() <= set(_NEEDS[-1]))


def _trade(
    row: Row,
    side: Side,
    today: dt.date | None,
    indices: Sequence[IndexName],
    products: dict[str, Product],
) -> Trade:
    if "label" not in row and plain(row.label("id")) == "name":  # which may be the index's
        row.put("label", row["id"], row.headings["id"])
    named = IndexName.of(label := terms.index_label(row) or None)
    if named.series is None or not named.family:
        models = (index for index in indices if any(index) and index.agrees_with(named))
        named = named.completed_by(next(models, named))
    name, contract = row.text("id"), contract_of(row, today, named, products)
    done = _trade_date(row, today, contract.schedule.maturity_date) if "trade_date" in row else None
    # A coupon that no contract pays is in another unit than its header says.
    coupon = row.fraction("coupon_bp")
    least = _LEAST_INDEX_COUPON if row.word("product") == "index" else _LEAST_COUPON
    if 0 < coupon < least or coupon >= 1:
        raise row.fault("coupon_bp", f"would be {1e4 * coupon:,g} bp a year; check its unit")
    if label is None and not row.has_column("index"):
        row.assume(clues.INDEX, "the model's own index")
    if today is not None:
        later_start, early_end = _other_dates(today, row.table.dialect.day_first)
        if not row.has_column("start"):
            row.assume(later_start, "that protection has started")
        if not row.has_column("status"):
            row.assume(early_end, "that every trade is live")
    size, currency = abs(row.money("notional")), _currency(row, named.currency())
    return Trade(name, contract, size, side, index=label, currency=currency, trade_date=done)


def _trade_date(row: Row, today: dt.date | None, maturity: dt.date | None) -> dt.date | None:
    """It is left unknown if its day and month could be swapped, and either way it is past."""
    days = dates_in(row["trade_date"], row.table.dialect.day_first)
    if len(days) > 1 and max(days) <= (today or dt.date.max):
        return None
    done, term = row.date("trade_date"), row.term("maturity")
    if maturity is None:
        return done
    if done >= maturity:
        raise row.fault("trade_date", f"is not before {row.cite('maturity')}")
    if not isinstance(term, dt.date) and years_between(done, maturity) > term + _LONGEST_STUB:
        raise row.error(
            f"{row.cite('maturity')} would end on {maturity}, which is too late for "
            f"{row.cite('trade_date')}; give the trade's series, or its maturity as a date"
        )
    return done


@functools.cache
def _other_dates(today: dt.date, day_first: bool | None) -> tuple[Clue, Clue]:
    """The clues to a column of starts that are still to come, and to one of ends that are past."""

    def days(unread: Unread) -> set[dt.date]:
        return {day for cell in set(unread.cells) for day in dates_in(cell, day_first)}

    starts = r"start|effective|expir|exercise|\b(eff|from)\b"
    ends = r"(terminat\w+|unwind|unwound) (date|dt|on)"
    return (
        Clue("start", starts, lambda unread: any(day > today + _STEP_IN for day in days(unread))),
        Clue("maturity", ends, lambda unread: any(day <= today for day in days(unread))),
    )


@functools.cache
def _other_currency(usual: str) -> Clue:
    others = f"(?!{usual.lower()})"
    codes, known = any_like(others + "[a-z]{3}"), any_like(others + "(usd|eur|gbp|jpy|chf)")
    return Clue("currency", "curr|ccy|denom", codes, known)


def _currency(row: Row, usual: str | None) -> str | None:
    """That of the row's column or of its notional. With neither, the trade is in the usual one."""
    signed = currency_in(row["notional"]) or currency_in(row.label("notional"))
    if "currency" not in row:
        if usual and not signed and not row.has_column("currency"):
            row.assume(_other_currency(usual), f"the index's currency, {usual},")
        return signed
    code = currency_in(row["currency"]) or row.text("currency").upper()
    if signed not in (None, code) and "$" not in str(row["notional"]):
        raise row.fault("notional", f"is not in {row.cite('currency')}")
    return code
