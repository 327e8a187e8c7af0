"""The terms of an option, in a book or a quote: its right, its expiry and its strike."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

from dateutil.relativedelta import WE, relativedelta

from lijax.io.readers.levels import possible_spreads
from lijax.io.tables import Column, Row, plain
from lijax.io.tables.cells import BLANKS, month_in
from lijax.io.tables.naming import less_unit
from lijax.market.indices import IndexName
from lijax.market.schedule import Schedule
from lijax.products.index_option import IndexOption

OPTION = Column("option", "option(type)?|payerreceiver|right", "text")
CALLS = (
    Column("call_put", "call(or)?put|put(or)?call|pc", "text"),
    Column("call_put_on_price", "callputonprice", "text"),
    Column("call_put_on_spread", "callputonspread", "text"),
)
# The columns that may give the right. The last is filled from a product such as `Payer swaption`.
RIGHTS = ("option", *(column.name for column in CALLS), "product_right")
STRIKES = (
    Column(
        "strike_bp",
        "(option)?strike(spread|level)?|spreadstrike",
        unit="bp",
        limit=(lambda x: 1e-4 <= x <= 3, "is not from 1 to 30,000 bp"),
    ),
    Column(
        "strike_price",
        "(option)?strike(prices?|px)|pricestrikes?",
        unit="%",
        limit=(lambda x: 0.2 <= x <= 2, "is no price in points, such as 107.5"),
    ),
)
_WORDS = {"payer": "pay(er)?", "receiver": "r|rec|receiver?", "call": "c|call", "put": "p|put"}
# Strikes in points that an index quoted in price may have, and that any index's price is near.
_PRICES, _NEAR_PAR = (50, 130), (90, 115)


def drop_blank_rights(row: Row) -> None:
    """An export may write `N/A` for the right of a row that has none."""
    row.cells = {c: x for c, x in row.cells.items() if c not in RIGHTS or plain(x) not in BLANKS}


def is_payer(row: Row) -> bool:
    """Whether the option is a payer. A put on the price is one, and so is a call on the spread."""
    given, answers = [column for column in RIGHTS if column in row] or ["option"], set()
    for column in given:
        right = row.choice(column, _WORDS, "must be payer or receiver")
        if right in ("payer", "receiver"):
            answers.add(right == "payer")
        elif column.startswith("call_put_on") or "strike_price" in row:
            answers.add((right == "call") == (column == "call_put_on_spread"))
    if len(answers) > 1:
        raise row.error(" contradicts ".join(map(row.cite, given)))
    if not answers:
        cause = "could be a payer or a receiver: a put on the price is a payer, as is a call on the"
        raise row.fault(given[0], f"{cause} spread", "call_put_on_price", "call_put_on_spread")
    return answers.pop()


def name_expiry_day(row: Row) -> None:
    """An option that expires in a month, such as `Apr-25`, does so on its third Wednesday."""
    if month_in(row["start"]) and isinstance(day := row.term("start"), dt.date):
        row.put("start", day + relativedelta(day=1, weekday=WE(3)))


def name_strike_kind(row: Row, index: IndexName, sizes: Sequence[float] = ()) -> None:
    """Reads a strike that names no kind as its index trades, if the column's `sizes` agree."""
    if "strike_bp" not in row:
        return
    (size, unit), heading = row.amount("strike_bp"), row.headings["strike_bp"]
    low, high = _PRICES if index.is_in_price() else _NEAR_PAR
    are_prices = all(low < x < high for x in (size, *sizes))
    if {heading.unit, unit} & {"bp", "decimal"} or "spread" in heading.stem:
        if index.is_in_price() and are_prices and size / 10**4 < possible_spreads(index, 5)[0]:
            cause = f"is no spread of {index}, but may be a price"
            raise row.fault("strike_bp", cause, "strike_price_pct")
    elif index.is_in_price() and are_prices:
        row.move("strike_bp", "strike_price")
    elif unit or are_prices or not index.conventions() or index.is_in_price():
        raise row.fault("strike_bp", "could be a spread or a price", "strike_bp", "strike_price")


def index_option(row: Row, schedule: Schedule, coupon: float, index: IndexName) -> IndexOption:
    """The row's option. The amount of its exercise rests on a standard index's own recovery."""
    if ("strike_bp" in row) == ("strike_price" in row):
        raise row.error("an index option needs one strike: strike_bp or strike_price")
    columns = ("strike_bp", "strike_price", "trade_factor", "trade_loss_pct")
    given: Any = {less_unit(column): row.fraction(column) for column in columns if column in row}
    if standard := index.terms():
        given["recovery"] = standard.recovery
    return IndexOption(schedule, coupon, payer=is_payer(row), **given)
