"""Files of quotes on index options."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

from lijax.errors import InputError, warn
from lijax.io.readers import clues, option_terms, terms
from lijax.io.readers.option_terms import RIGHTS
from lijax.io.readers.volatilities import VOLATILITIES, volatilities_in
from lijax.io.tables import Clue, Column, Dialect, Row, Source, each, read_table
from lijax.io.tables.naming import if_renamed
from lijax.io.tables.unread import any_like, numbers_within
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
    *(column.also(f"({column.spellings})s") for column in option_terms.STRIKES),
    option_terms.OPTION.also("type"),
    *option_terms.CALLS,
    *VOLATILITIES,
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
    Column("breakeven", "breakeven"),
)
_NEEDS = (
    ("start",),
    ("strike_bp", "strike_price"),
    ("volatility", "premium", "bid", "payer", "receiver", "spread_volatility", "price_volatility"),
)
_SAMPLE = "expiry,strike_bp,volatility_pct / 2026-06-17,55,36.6"
# Options are on the five-year contract, which has this many years left while they trade.
_USUAL_YEARS, _YEARS_LEFT = 5, (3.5, 5.5)
_FORWARD = Clue("forward", r"forward|\b(fwd|frwd|atm ?f)\b", numbers_within(20, 4000))
_NORMAL = any_like(r"normal|bachelier|absolute|bp( vol\w*)?")
_KIND = Clue("volatility", "type|kind|conv|model", _NORMAL, _NORMAL)
_MATURITY = clues.TENOR._replace(column="maturity")
# A dealer leaves a bid blank where it would be nothing, so the ask is then within about this.
_WIDEST_MARKET = 0.005


def read_options(
    source: Source, index: Quotes, *, dialect: Dialect | None = None
) -> tuple[OptionQuote, ...]:
    """Reads quotes on index options from a text file, a workbook or a data frame.

    The columns are `expiry`; `strike_bp` or `strike_price`; and `volatility_pct`,
    `price_volatility_pct`, or a `premium` or `bid` and `ask` with `option` (payer or receiver). A
    premium's header must give its unit, as in `premium_bp` or `bid_points`. `forward_price` or
    `forward_bp` gives the dealer's forward. Rows that have expired, or are on another index, are
    left out with a warning.

    Args:
        source: A path, an open file or a data frame.
        index: The day's quotes on the index. They give the date, and unless the file has columns
            for them, the coupon and the maturity: those of the five-year index.
        dialect: Settles whatever the file leaves ambiguous.

    Returns:
        The quotes, in the file's order.

    Raises:
        InputError: The file cannot be read. The message names the row and the cause.
    """
    checked_type(index, Quotes, "what read_quotes gives as index")
    table = read_table(source, _COLUMNS, _NEEDS, dialect, _SAMPLE)
    name = IndexName.of(index.index)
    name = name._replace(series=index.series or name.series)
    current = _current(table.on(index.date)[1], index.date, name)
    rows = [side for row in current for side in _sides(row)]
    sizes = [float(row.amount("strike_bp").value) for row in rows if "strike_bp" in row]
    span = (min(sizes), max(sizes)) if sizes else ()
    swaps = [tranche for tranche in index.tranches if tranche.is_index] or index.tranches
    swap = min(swaps, key=lambda tranche: abs(tranche.schedule.maturity - _USUAL_YEARS))
    options = dict(zip(rows, each(lambda row: _option(row, swap, name, span), rows), strict=True))
    volatilities = volatilities_in(options)
    return tuple(each(lambda row: _quote(row, options[row], volatilities[row]), rows))


def _current(rows: Sequence[Row], today: dt.date | None, index: IndexName) -> list[Row]:
    """The rows that are on the index and have not expired."""
    kept, left, file = [], {}, rows[0].table.name
    for row in rows:
        option_terms.name_expiry_day(row)
        expiry, label = row.term("start"), terms.index_label(row)
        if not IndexName.of(label).agrees_with(index):
            left.setdefault(f"on {label}, and not on the quotes' index", []).append(row)
        elif today and isinstance(expiry, dt.date) and expiry <= today:
            left.setdefault(f"not after {today}", []).append(row)
        else:
            kept.append(row)
            index = index.completed_by(IndexName.of(label))
    if not kept:
        raise InputError(f"{file} has no option to use: its rows are {' or '.join(left)}")
    for reason, own in left.items():
        warn(f"{file}: left out {len(own)} row(s) from row {own[0].number}, which are {reason}")
    return kept


def _sides(row: Row) -> list[Row]:
    """A row that has a column for each side's premium, as one row a side."""
    sides = []
    for side in (side for side in ("payer", "receiver") if side in row):
        sides.append(replace(row, cells={c: x for c, x in row.cells.items() if c not in RIGHTS}))
        sides[-1].move(side, "premium")
        sides[-1].put("option", side)
    return sides or [row]


def _option(row: Row, swap: Tranche, index: IndexName, span: Sequence[float]) -> IndexOption:
    """The option that a row quotes. Its column of strikes has this span."""
    index, today = index.completed_by(terms.index_name(row)), swap.schedule.trade_date
    option_terms.name_strike_kind(row, index, span)
    terms.take_tenor_from_ticker(row)
    if "maturity" not in row:
        row.put("maturity", _usual_maturity(row, swap, index))
    if not index.family:
        row.assume(clues.INDEX, "the quotes' index")
    quoted = float(swap.coupon) if swap.is_index else None
    if "coupon_bp" not in row and not (quoted or index.coupon(today)):
        remedy = f"add a column coupon_bp, or {if_renamed('coupon')}"
        raise row.error(f"the index's coupon is not known; {remedy}")
    coupon = terms.coupon_of(row, "coupon_bp", index, today, quoted)
    if not row.first(*RIGHTS, *_PREMIUMS):
        row.put("option", "payer")  # One volatility serves both sides.
    return option_terms.index_option(row, terms.schedule_of(row, today, index), coupon, index)


def _usual_maturity(row: Row, swap: Tranche, index: IndexName) -> dt.date | str:
    """That of the five-year index, or else of the quoted swap."""
    row.assume(_MATURITY, "the maturity of the five-year index")
    if index.conventions() and index.series and swap.schedule.trade_date:
        return f"{_USUAL_YEARS}Y"
    if index.conventions() and not _YEARS_LEFT[0] <= swap.schedule.maturity <= _YEARS_LEFT[1]:
        raise row.error("the quotes have no five-year index, so add a column maturity")
    return swap.schedule.maturity_date or f"{swap.schedule.maturity!r}Y"


def _quote(row: Row, option: IndexOption, volatilities: dict[str, float]) -> OptionQuote:
    premiums = {column: row.fraction(column) for column in _PREMIUMS if column in row}
    for column in (column for column in premiums if row.amount(column).unit is None):
        cause = "could be in points or basis points of notional, and its header names no unit"
        raise row.fault(column, cause, f"{column}_points", f"{column}_bp")
    if premiums.keys() == {"ask"} and "volatility" not in volatilities:
        if premiums["ask"] > _WIDEST_MARKET:
            raise row.fault("ask", "is too high to have a bid of nothing; fill it in")
        warn(f"row {row.number} has no bid, so its option is taken to be worth half of its ask")
    if volatilities:
        row.assume(_KIND, "a log-normal volatility")
    if "ask" in premiums:
        premiums.setdefault("bid", 0.0)
    return OptionQuote(option, **volatilities, **premiums, forward=_forward(row, option))


def _forward(row: Row, option: IndexOption) -> float | None:
    if (column := row.first("forward_price", "forward")) is None:
        row.assume(_FORWARD, "the model's own forward")
        return None
    by_price, unit = option.strike is None, row.amount(column).unit
    if not by_price and (column == "forward_price" or unit not in (None, "bp")):
        raise row.fault(column, "is a price, but the strike is a spread")
    if by_price and (unit == "bp" or "spread" in row.headings[column].stem):
        raise row.fault(column, "is a spread, but the strike is a price")
    forward = row.fraction(column, "%" if by_price else "bp")
    strike, ratio = (option.strike_price, 2) if by_price else (option.strike, 50)
    if not 1 / ratio < forward / float(strike or forward) < ratio:
        raise row.fault(column, "is too far from the strike; check its unit")
    return forward
