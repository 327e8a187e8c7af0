"""Files of quotes on index options."""

import datetime as dt
import statistics
from collections.abc import Sequence
from dataclasses import replace

from lijax.errors import InputError, warn
from lijax.io.readers import terms
from lijax.io.readers.contracts import OPTION, OPTION_STRIKES, is_payer, option_strike
from lijax.io.tables.dialect import Dialect
from lijax.io.tables.grids import Source
from lijax.io.tables.headers import Column
from lijax.io.tables.table import Row, each, read_table
from lijax.market.indices import IndexName
from lijax.numerics.checks import checked_type
from lijax.products.index_option import IndexOption, OptionQuote
from lijax.products.quotes import Quotes
from lijax.products.tranche import Tranche

_PREMIUMS = ("premium", "bid", "ask")
_COLUMNS = (
    terms.DATE,
    *terms.INDEX,
    Column("start", "(option)?(expiry|expiration|exp|exercise)(date)?", "date"),
    terms.MATURITY,
    terms.COUPON,
    *OPTION_STRIKES,
    OPTION._replace(spellings=OPTION.spellings + "|type"),
    Column(
        "volatility", "(mid)?(lognormal|implied|black)?(spread)?vol(atility)?(mid)?|iv", noun="vol"
    ),
    Column("premium", "(mid|option)?(premium|price)|mid", noun="premium"),
    Column("bid", "bid(premium|price)?", noun="premium"),
    Column("ask", "(ask|offer)(premium|price)?", noun="premium"),
    Column("payer", "pay(er)?(premium|mid)?", noun="premium"),
    Column("receiver", "(rec|receiver)(premium|mid)?", noun="premium"),
    Column("forward_price", "(forward|fwd)(price|px)"),
    Column("forward", "(forward|fwd)(spread)?"),
    # A dealer's run has these too, and the model gives its own.
    Column("reference", "ref(erence)?(price|spread|level)?"),
    Column("delta", "(abs)?delta"),
    Column("price_volatility", "(price|px)vol(atility)?"),
    Column("breakeven", "breakeven"),
)
_NEEDS = (
    ("start",),
    ("strike_bp", "strike_price"),
    ("volatility", "premium", "bid", "payer", "receiver"),
)
_SAMPLE = "expiry,strike_bp,volatility_pct / 2026-06-17,55,36.6"
_USUAL_YEARS = 5.0


def read_options(
    source: Source, index: Quotes, *, dialect: Dialect | None = None
) -> tuple[OptionQuote, ...]:
    """Reads quotes on index options from a text file, a workbook or a data frame.

    The columns are `expiry`; `strike_bp` or `strike_price`; and `volatility_pct`, or a `premium` or
    `bid` and `ask` with `option` (payer or receiver). A premium's header must give its unit, as in
    `premium_bp` or `bid_points`. `forward_price` or `forward_bp` gives the dealer's forward. Rows
    that have expired, or are on another index, are left out with a warning.

    Args:
        source: A path, an open file or a data frame.
        index: The day's quotes on the index. They give the date, and unless the file has columns
            for them, the coupon and the maturity: that of the index quote nearest to five years.
        dialect: Settles whatever the file leaves ambiguous.

    Returns:
        The quotes, in the file's order.

    Raises:
        InputError: The file cannot be read. The message names the row and the cause.
    """
    checked_type(index, Quotes, "what read_quotes gives as index")
    table = read_table(source, _COLUMNS, _NEEDS, dialect, _SAMPLE)
    name = IndexName.of(index.index)._replace(series=index.series)
    rows = _current(table.name, table.on(index.date)[1], index.date, name)
    unit, sides = _volatility_unit(rows), [side for row in rows for side in _sides(row)]
    swaps = [tranche for tranche in index.tranches if tranche.is_index] or index.tranches
    swap = min(swaps, key=lambda tranche: abs(tranche.schedule.maturity - _USUAL_YEARS))
    return tuple(each(lambda row: _quote(row, _option(row, swap, name), unit), sides))


def _current(file: str, rows: Sequence[Row], today: dt.date | None, index: IndexName) -> list[Row]:
    kept, left = [], {}
    for row in rows:
        with row.blamed():
            expiry, label = row.term("start"), terms.index_label(row)
        named = IndexName.of(label)
        if not named.agrees_with(index):
            left.setdefault(f"on {label}, and not on the quotes' index", []).append(row)
        elif today and isinstance(expiry, dt.date) and expiry <= today:
            left.setdefault(f"not after {today}", []).append(row)
        else:
            kept.append(row)
            index = index._replace(series=index.series or named.series)
    if not kept:
        raise InputError(f"{file} has no option to use: its rows are {' or '.join(left)}")
    for reason, own in left.items():
        warn(f"{file}: left out {len(own)} row(s) from row {own[0].number}, which are {reason}")
    return kept


def _volatility_unit(rows: Sequence[Row]) -> str:
    """That of volatilities with none of their own. No index has one of 5%, or of 500%."""
    sizes = each(lambda row: float(row.amount("volatility").value), rows, "volatility")
    return "%" if sizes and statistics.median(sizes) > 5 else "decimal"


def _sides(row: Row) -> list[Row]:
    """A row that has a column for each side's premium, as one row a side."""
    sides = [side for side in ("payer", "receiver") if side in row]
    return [row.moved(side, "premium", premium=row[side], option=side) for side in sides] or [row]


def _option(row: Row, swap: Tranche, name: IndexName) -> IndexOption:
    if "maturity" not in row:
        maturity = swap.schedule.maturity_date or f"{swap.schedule.maturity!r}Y"
        cells, headings = {"maturity": maturity}, {"maturity": row.headings["start"]}
        row = replace(row, cells=row.cells | cells, headings=row.headings | headings)
    standard = name.terms()
    if "coupon_bp" in row:
        coupon = row.fraction("coupon_bp", "bp")
    elif not (coupon := float(swap.coupon) * swap.is_index or (standard and standard.coupon)):
        raise InputError("the index's coupon is not known; add a column coupon_bp")
    has_premium = any(column in row for column in _PREMIUMS)
    payer = is_payer(row) if has_premium or "option" in row else True
    schedule = terms.schedule_of(row, swap.schedule.trade_date, name)
    return IndexOption(schedule, coupon, payer=payer, **option_strike(row))


def _quote(row: Row, option: IndexOption, unit: str) -> OptionQuote:
    premiums = {column: _premium(row, column) for column in _PREMIUMS if column in row}
    volatility = row.fraction("volatility", unit) if "volatility" in row else None
    if premiums.keys() == {"ask"} and volatility is None:
        warn(f"row {row.number} has no bid, so its option is taken to be worth half of its ask")
    if "ask" in premiums:  # A dealer leaves the bid blank where it would be nothing.
        premiums.setdefault("bid", 0.0)
    if volatility is not None and not 0.01 <= volatility <= 20:
        raise InputError(f"{row.cite('volatility')} would be {100 * volatility:g}%; give its unit")
    return OptionQuote(option, volatility, **premiums, forward=_forward(row, option))


def _premium(row: Row, column: str) -> float:
    if row.amount(column).unit is None:
        raise InputError(
            f"{row.cite(column)} could be in points or basis points of notional; end the header in "
            "_points, _bp or _decimal"
        )
    return row.fraction(column, "bp")


def _forward(row: Row, option: IndexOption) -> float | None:
    by_price = option.strike is None
    if not (column := next((key for key in ("forward_price", "forward") if key in row), None)):
        return None
    if (column == "forward_price" or row.amount(column).unit not in (None, "bp")) and not by_price:
        raise InputError(f"{row.cite(column)} is a price, but the strike is a spread")
    if by_price and (row.amount(column).unit == "bp" or "spread" in row.label(column).lower()):
        raise InputError(f"{row.cite(column)} is a spread, but the strike is a price")
    return row.fraction(column, "%" if by_price else "bp")
