"""Files of trades."""

import datetime as dt
from typing import Any, Literal

from lijax.errors import InputError
from lijax.io.readers import terms
from lijax.io.readers.contracts import contract_of, extra_columns, known_products
from lijax.io.tables.cells import plain, shown
from lijax.io.tables.dialect import Dialect
from lijax.io.tables.grids import Source
from lijax.io.tables.headers import Column
from lijax.io.tables.table import Row, read_table, refuse_unmarked
from lijax.products.trade import Trade

_COLUMNS = (
    Column("id", "(trade|deal|position)?(id|ref|reference)|trade|name", "text"),
    Column("product", "(product|instrument)(type)?|(trade)?type", "text"),
    terms.MATURITY,
    *terms.STRIKES,
    terms.COUPON._replace(spellings=terms.COUPON.spellings + "|running(spread)?"),
    Column("notional", "(tranche)?(notional|nominal)(amount|usd|eur|gbp|jpy)?|size|amount"),
    Column("side", "side|direction|buysell|protection", "text"),
)
_NEEDS = (("id",), ("product",), ("maturity",), ("coupon_bp",), ("notional",), ("side",))


def read_book(
    source: Source, date: dt.date | str | None = None, *, dialect: Dialect | None = None
) -> tuple[Trade, ...]:
    """The trades in a CSV, TSV or .xlsx file or a data frame, in its order.

    The columns are `id,product,maturity,attach_pct,detach_pct,coupon_bp,notional,side`. The side
    is `buy` or `sell` protection, and the notional is the tranche's.

    Args:
        source: A path, an open file or a data frame.
        date: The valuation date, from which tenors count. Without one, maturities must be tenors,
            and schedules are regular.
        dialect: Settles whatever the file leaves ambiguous.
    """
    return read_book_places(source, date, dialect=dialect)[0]


def read_book_places(
    source: Source, date: dt.date | str | None = None, *, dialect: Dialect | None = None
) -> tuple[tuple[Trade, ...], tuple[str, ...]]:
    """The trades, and for later messages the place of each, such as `book.csv, row 4`."""
    products = known_products()
    rows = read_table(source, (*_COLUMNS, *extra_columns(products)), _NEEDS, dialect).rows
    today = terms.given_date(date, dialect)
    refuse_unmarked(rows, "coupon_bp", "basis points", 10)
    trades = []
    first_rows: dict[str, int] = {}
    strikes = []
    for row in rows:
        with row.blamed():
            trade = _trade(row, today, products)
            if (first := first_rows.setdefault(trade.id, row.number)) != row.number:
                raise InputError(f"{row.label('id')} {shown(trade.id)} is already in row {first}")
            strikes.append(terms.strikes_of(row) if terms.has_strikes(row) else (0.0, 1.0))
        trades.append(trade)
    # A book may well hold nothing but 0-0.5% or 0-1%, which as fractions nobody trades.
    if any(strike not in (0, 0.005, 0.01, 1) for pair in strikes for strike in pair):
        terms.refuse_fractions(rows, strikes)
    return tuple(trades), tuple(row.place for row in rows)


def _trade(row: Row, today: dt.date | None, products: dict[str, Any]) -> Trade:
    name = row.text("id")
    notional = row.money("notional")
    if notional < 0:
        raise InputError(f"{row.cite('notional')} is negative; the side gives the direction")
    return Trade(name, contract_of(row, today, products), notional, _side(row))


def _side(row: Row) -> Literal["buy", "sell"]:
    word = plain(row["side"]).replace("protection", "").strip(" _-")
    if word in ("buy", "b", "bought", "buyer"):
        return "buy"
    if word in ("sell", "s", "sold", "seller"):
        return "sell"
    reason = ", as it could be of risk or of protection" if word in ("long", "short") else ""
    raise InputError(f"{row.cite('side')} must be buy or sell (protection){reason}")
