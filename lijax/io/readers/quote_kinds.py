"""Which kind of quote a row holds, where its columns alone do not say.

Each rule moves a cell to the column of its kind. `quote` holds a level whose kind is still unknown.
"""

import datetime as dt
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from lijax.errors import InputError, warn
from lijax.io.readers import clues, levels, terms
from lijax.io.readers.terms import WHOLE_POOL, quoted_strikes
from lijax.io.tables import Row, plain
from lijax.io.tables.cells import meaning_of
from lijax.io.tables.naming import less_unit, stem_and_unit
from lijax.market.indices import IndexName

STANDARD_COUPONS = (0.0, 0.0025, 0.01, 0.03, 0.05)
POINTS, SPREADS = ("upfront_pct", "price"), ("quoted_spread_bp", "spread_bp")
LEVELS = (*POINTS, *SPREADS, "running_bp")
_COUPONS = ("coupon_bp", "running_bp")
_KINDS = {
    "upfront_pct": "(points?|pts)?(upfront|upf|uf|puf)(points?|pts)?",
    "price": "(clean)?(price|px)",
    "quoted_spread_bp": "(quoted|conventional|flat)(spread)?",
    "spread_bp": "(par|running)?(spread|sprd)|par|running",
}


class _Level(NamedTuple):
    """A quote of a kind that is not named."""

    attach: float
    detach: float
    value: float
    row: Row


def name_kinds(rows: Sequence[Row], today: dt.date | None, index: IndexName) -> None:
    """Puts each of one day's quotes in the column of its kind."""
    for row in rows:
        _by_type(row)
        _by_bid_and_ask(row)
        if "quote" in row and index.conventions() and quoted_strikes(row) == WHOLE_POOL:
            _by_index(row, today, index)
    _by_seniority([row for row in rows if "quote" in row], index)
    _by_percent_sign(rows)
    for row in rows:
        _part_spread_from_coupon(row, today, index)


def name_bloomberg_kind(row: Row) -> None:
    """`PX_LAST` is a price for high yield, and a spread for most indices."""
    ticker, is_field = terms.ticker_of(row), row.headings["px_last"].stem.startswith("px")
    index = IndexName(*ticker[:3])
    if "quote_type" in row:
        kind = "quote"
    elif not (is_field or _has_ticker(row)) or quoted_strikes(row) != WHOLE_POOL:
        kind = "quote" if is_field else "price"
    elif ticker.unit or index.conventions():
        is_price = ticker.unit == "price" if ticker.unit else index.is_in_price()
        kind = "price" if is_price else "quoted_spread_bp"
    else:
        cause = "is a price on some indices and a spread on others, and this one is not known"
        raise row.fault("px_last", cause, "price", "quoted_spread")
    if kind in row:
        raise row.fault("px_last", f"is a second quote beside {row.cite(kind)}")
    row.move("px_last", kind)


def _has_ticker(row: Row) -> bool:
    return "cdsi" in plain(terms.index_label(row)).split()


def _by_type(row: Row) -> None:
    """The row's quote type names the kind, or else the unit beside a bare `quote` does."""
    held = row.first("quote", *LEVELS)
    stem, unit = stem_and_unit(row.cells.get("quote_type", "mid"))
    if stem == "mid":
        unit = row.amount("quote").unit if held == "quote" else None
        if held == "quote" and row.first(*POINTS) and "running_bp" not in row:
            row.move("quote", "running_bp")
        elif unit == "bp" or (unit == "%" and "coupon_bp" in row):
            row.move("quote", "spread_bp" if unit == "bp" else "upfront_pct")
        return
    kind = meaning_of(stem, _KINDS)
    if kind is None and (stem or unit not in ("%", "bp")):
        raise row.fault("quote_type", "is not upfront, price, spread or quoted spread")
    has_coupon = row.first(*_COUPONS) not in (None, held)
    if kind is None:
        by_unit = "upfront_pct" if unit == "%" and has_coupon else "spread_bp"
        kind = held if held in (*POINTS, "quoted_spread_bp") else by_unit
    # Beside a bid and an ask in points, a running spread is the coupon.
    is_coupon = held in ("spread_bp", "running_bp") and kind in POINTS and not has_coupon
    if held is None or (is_coupon and "bid" in row):
        levels.put_mid(row, held := "quote")
    if held in POINTS and held != kind:
        if kind not in row:
            raise row.fault("quote_type", f"contradicts {row.cite(held)}")
        row.cells = {key: x for key, x in row.cells.items() if key == kind or key not in POINTS}
    else:
        heading = row.headings[held]
        row.put(kind, row.cells.pop(held), heading._replace(unit=unit or heading.unit))


def _by_bid_and_ask(row: Row) -> None:
    """A bid and an ask that nothing names give a quote whose kind is still to be found."""
    is_bare = "bid" in row and "ask" in row and not row.has_column(*LEVELS)
    if "quote" not in row and is_bare and row.amount("bid").unit != "bp":
        levels.put_mid(row, "quote")
    if "quote" in row:
        if row.first(*POINTS, *SPREADS):
            raise row.fault("quote", "is a second quote in the row; keep one")
        row.assume(clues.QUOTE_KIND, f"the kind of {row.cite('quote')}")


def _by_index(row: Row, today: dt.date | None, index: IndexName) -> None:
    """A standard index's bare level is of the kind that its ticker names, or that it can be."""
    level, unit = float(row.amount("quote").value), terms.ticker_of(row).unit
    if unit is None and index.is_in_price() and 50 < level < 130:
        warn(f"{row.place} does not name its kind of quote; read {row.cite('quote')} as price")
        unit = "price"
    if unit or _has_ticker(row):
        row.move("quote", "price" if unit == "price" else "quoted_spread_bp")
    elif "coupon_bp" in row:
        years = terms.schedule_of(row, today, index).maturity
        low, high = levels.possible_upfronts(index, row.fraction("coupon_bp"), years)
        if not any(low <= upfront <= high for upfront in (level / 100, 1 - level / 100)):
            row.move("quote", "spread_bp")


def _by_seniority(rows: Sequence[Row], index: IndexName) -> None:
    """A dealer's run gives upfronts, prices and spreads in one column, with a coupon for each."""
    runs: dict[object, list[_Level]] = {}
    for row in rows:
        value, unit = row.amount("quote")
        level = _Level(*quoted_strikes(row), float(value), row)
        if row.first(*_COUPONS):
            runs.setdefault(row["maturity"], []).append(level)
        elif level.attach == 0 and level.detach < 1 and level.value <= 100 and unit is None:
            raise _unknown_kind(row)
        else:
            row.move("quote", "spread_bp")
    said = []
    for run in runs.values():
        for level, kind in zip(run, _kinds_in(run, index), strict=True):
            level.row.move("quote", kind)
            said.append(f"row {level.row.number} as {less_unit(kind)}")
    if said:
        warn(f"{rows[0].table.name} does not name its kinds of quote; read {', '.join(said)}")


def _kinds_in(run: list[_Level], index: IndexName) -> list[str]:
    """With seniority, prices rise and upfronts fall, until spreads take over from small upfronts.

    A run is refused where a spread could pass for the next upfront, or for the next price.
    """
    tranches = sorted((x for x in run if x[:2] != WHOLE_POOL), key=lambda level: level[:3])
    values = [level.value for level in tranches]
    if not tranches or tranches[0].attach != 0:
        raise _unknown_kind(run[0].row)
    if len(values) > 1 and values == sorted(values) and values[-1] < 150:
        if len(values) > 2 or index.is_in_price():
            return ["price" if level.value < 150 else "spread_bp" for level in run]
        if values[0] > 40:
            raise _unknown_kind(tranches[1].row)
    falling = next((k for k in range(1, len(values)) if values[k] > values[k - 1]), len(values))
    upfronts = tranches[:falling] if values[0] <= 100 else []
    for junior, level in pairwise(upfronts):
        if level.value > 0 and (level.attach > junior.detach or level.detach == 1):
            raise _unknown_kind(level.row)
    return ["upfront_pct" if level in upfronts else "spread_bp" for level in run]


def _unknown_kind(row: Row) -> InputError:
    cause = "could be a spread, an upfront or a price, and no column quote type says which"
    return row.fault("quote", cause, "spread", "upfront", "price")


def _by_percent_sign(rows: Sequence[Row]) -> None:
    """An equity tranche's `10.53%`, in a column of basis points, is an upfront."""
    spreads = {}
    for row in rows:
        column = row.first(*LEVELS)
        is_coupon = column == "running_bp" and "bid" in row and row.has_column(*POINTS)
        if column in ("spread_bp", "running_bp") and not is_coupon:
            spreads[row] = column
    marked = [row for row, column in spreads.items() if row.amount(column).unit == "%"]
    has_equity = any(low == 0 and high < 1 for low, high in map(quoted_strikes, marked))
    for row in marked if has_equity and len(marked) < len(spreads) else ():
        if "coupon_bp" not in row:
            raise row.fault(
                spreads[row],
                "looks like an upfront among spreads; add a column coupon_bp for it, or write it "
                "in basis points if it is a spread",
            )
        row.move(spreads[row], "upfront_pct")


def _part_spread_from_coupon(row: Row, today: dt.date | None, index: IndexName) -> None:
    """A `spread` beside an upfront is its coupon, unless the two are one quote said twice."""
    points, column = row.first(*POINTS), row.first(*SPREADS)
    if points is None or column is None or row.first(*_COUPONS):
        return
    upfront = 1 - row.fraction(points) if points == "price" else row.fraction(points)
    spread, years = row.fraction(column), terms.schedule_of(row, today, index).maturity
    is_index = quoted_strikes(row) == WHOLE_POOL
    coupon = index.coupon(today) if is_index else None
    if coupon is None or spread == coupon or not _is_one_quote(upfront, spread, coupon, years):
        if column == "spread_bp" and (spread in STANDARD_COUPONS or spread < 0 or not upfront):
            return
        usual = (0.01, 0.05, 0.0025, 0.03)
        coupon = next((x for x in usual if _is_one_quote(upfront, spread, x, years)), None)
        if coupon is None and column == "spread_bp":
            warn(f"{row.place}: {row.cite(column)} is no standard coupon, but is taken as one")
            return
        row.assume(clues.COUPON, f"the coupon of {row.cite(points)}")
        # A round spread may well be a coupon, and a standard index has no coupon but its own.
        is_round = column == "spread_bp" and round(1e4 * spread, 6) % 5 == 0
        if is_round or (is_index and index.conventions()):
            cause = f"could be the coupon of {row.cite(points)}, or the same quote as a spread"
            raise row.fault(column, f"{cause}, as there is no column coupon_bp", "coupon")
    if coupon is not None and is_index:
        row.move(column, "coupon_bp")
        row.put("coupon_bp", f"{1e4 * coupon:g}bp")
    else:
        warn(f"{row.place}: {row.cite(points)} has no coupon, so the spread is the quote")
        row.cells = {key: x for key, x in row.cells.items() if key not in (*POINTS, "bid", "ask")}


def _is_one_quote(upfront: float, spread: float, coupon: float, years: float) -> bool:
    """Whether this upfront and this par spread need a believable annuity at this coupon."""
    annuities = 0.9 * levels.annuity(0.06 + 2 * abs(spread), years), 1.08 * years
    low, high = sorted((spread - coupon) * annuity for annuity in annuities)
    return low - 1e-4 <= upfront <= high + 1e-4


def quoted_column(row: Row) -> str:
    """The column whose unit the row is quoted in. Its cell may be blank beside a bid and an ask."""
    if "upfront_pct" in row and "price" in row:
        if abs(row.fraction("upfront_pct") + row.fraction("price") - 1) > 1e-6:
            raise row.fault("price", f"is not 100 minus {row.cite('upfront_pct')}")
        if "bid" in row:
            raise row.error("the bid and ask could be upfronts or prices; leave one quote blank")
    if column := row.first(*POINTS, *SPREADS):
        return column
    if not row.first("running_bp", "bid", "ask"):
        blank = [row.label(x) for x in ("px_last", "quote", *LEVELS) if row.has_column(x)]
        raise row.error(f"there is no quote in {' or '.join(blank or ['bid and ask'])}")
    if "bid" not in row or "ask" not in row:
        return "running_bp"
    points = [column for column in POINTS if row.has_column(column)]
    if "running_bp" in row:
        # Far from the bid and ask, a standard coupon cannot be their mid.
        running = row.fraction("running_bp")
        mid = (row.fraction("bid", "bp") + row.fraction("ask", "bp")) / 2
        is_near = abs(mid - running) <= 0.2 * running
        could_be_par = running == (0.01 if "price" in points else 0.0025)
        if running not in STANDARD_COUPONS or not points or (is_near and not could_be_par):
            return "running_bp"
        if len(points) == 1 and not is_near:
            return points[0]
    elif "coupon_bp" not in row or row.amount("bid").unit == "bp":
        return "running_bp"
    elif len(points) == 1 and not row.has_column("spread_bp", "running_bp"):
        return points[0]
    raise row.error("the bid and ask could be spreads, upfronts or prices; fill in the mid quote")
