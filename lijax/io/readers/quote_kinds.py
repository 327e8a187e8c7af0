"""Which kind of quote a row holds, where its columns alone do not say."""

import datetime as dt
import math
import re
from collections.abc import Sequence
from dataclasses import replace

from lijax.errors import InputError, warn
from lijax.io.readers import terms
from lijax.io.tables.cells import Amount, plain
from lijax.io.tables.headers import stem_and_unit
from lijax.io.tables.table import Row, each
from lijax.market.indices import IndexName

STANDARD_COUPONS = (0.0, 0.0025, 0.01, 0.03, 0.05)
MIDS = ("upfront_pct", "price", "quoted_spread_bp", "spread_bp", "running_bp", "quote")

_KINDS = {
    "upfront_pct": "(points?|pts)?(upfront|upf|uf|puf)(points?|pts)?",
    "price": "(clean)?(price|px)",
    "quoted_spread_bp": "(quoted|conventional|flat)(spread)?",
    "spread_bp": "(par|running)?(spread|sprd)|par|running",
}
_TWO_SIDED = re.compile(r"([-+(]?[\d.,]+\)?) ?(%|bps?)? ?/ ?([-+(]?[\d.,]+\)?) ?(%|bps?)?")


def settled(rows: Sequence[Row], today: dt.date | None, index: IndexName) -> list[Row]:
    """One day's rows, each with its quote under the header of its kind."""
    rows = _with_percentages_as_upfronts(_with_inferred_kinds(each(_as_typed, rows), index))
    return each(lambda row: _with_coupon_known(row, today, index), rows)


def sides_apart(row: Row) -> Row:
    """The row with a cell such as `28.25/28.625` as a mid, a bid and an ask."""
    for column in MIDS:
        if column in row and (match := _TWO_SIDED.fullmatch(plain(row[column]))):
            if "bid" in row or "ask" in row:
                raise InputError(f"{row.cite(column)} gives a second bid and ask")
            unit = match[2] or match[4] or ""
            row = row.moved(column, column, bid=match[1] + unit, ask=match[3] + unit)
            bid, ask = row.amount("bid"), row.amount("ask")
            mid = Amount((bid.value + ask.value) / 2, bid.unit)
            row = replace(row, cells=row.cells | {column: mid})
    return row


def is_par(row: Row) -> bool:
    """Whether the row or its header says that its spread is a par spread."""
    label = row.label("spread_bp") if "spread_bp" in row else ""
    return re.search(r"\bpar", plain(f"{label} {row.cells.get('quote_type', '')}")) is not None


def _as_typed(row: Row) -> Row:
    """Moves the quote to the column that its type, or the unit beside a bare `quote`, names."""
    held = next((column for column in ("quote", *MIDS) if column in row), None)
    stem, unit = stem_and_unit(row.cells.get("quote_type", "mid"))
    if stem == "mid":
        unit = row.amount("quote").unit if held == "quote" else None
        if held == "quote" and row.cells.keys() & MIDS[:2] and "running_bp" not in row:
            return row.moved("quote", "running_bp")
        if unit == "%" and "coupon_bp" in row:
            return row.moved("quote", "upfront_pct")
        return row.moved("quote", "spread_bp") if unit == "bp" else row
    kind = next((key for key, words in _KINDS.items() if re.fullmatch(words, stem)), None)
    if kind is None and (stem or unit not in ("%", "bp")):
        raise InputError(f"{row.cite('quote_type')} is not upfront, price, spread or quoted spread")
    has_coupon = "coupon_bp" in row or (held != "running_bp" and "running_bp" in row)
    if kind is None:
        by_unit = "upfront_pct" if unit == "%" and has_coupon else "spread_bp"
        kind = held if held in MIDS[:3] else by_unit
    # Beside a bid and an ask in points, a running spread is the coupon.
    if held is None or (held in MIDS[3:5] and kind in MIDS[:2] and "bid" in row and not has_coupon):
        row, held = _with_mid(row, "quote"), "quote"
    if held in MIDS[:2] and held != kind:
        if kind not in row:
            raise InputError(f"{row.cite('quote_type')} contradicts {row.cite(held)}")
        others = set(MIDS[:2]) - {kind}
        return replace(row, cells={key: x for key, x in row.cells.items() if key not in others})
    heading = row.headings[held]
    row = row.moved(held, kind)
    return replace(row, headings=row.headings | {kind: heading._replace(unit=unit or heading.unit)})


def _with_mid(row: Row, kind: str) -> Row:
    bid, ask = row.amount("bid"), row.amount("ask")
    return row.moved("bid", kind, bid=bid, **{kind: Amount((bid.value + ask.value) / 2, bid.unit)})


def _with_inferred_kinds(rows: list[Row], index: IndexName) -> list[Row]:
    """A dealer's run gives upfronts, prices and spreads in one column, with a coupon for each.

    With seniority, prices rise and upfronts fall, and spreads in basis points take over where
    upfronts get small.
    """
    runs: dict[object, list[tuple[tuple[float, float], float, int]]] = {}
    done, said = list(rows), []
    for i, row in enumerate(rows):
        with row.blamed():
            is_bare = "bid" in row and "ask" in row and not row.headings.keys() & set(MIDS[:-1])
            if "quote" not in row and is_bare and row.amount("bid").unit != "bp":
                row = done[i] = _with_mid(row, "quote")
            if "quote" not in row:
                continue
            if any(column in row for column in MIDS[:4]):
                raise InputError(f"{row.cite('quote')} is a second quote in the row; keep one")
            entry = (terms.strikes_or_index(row), float(row.amount("quote").value), i)
            if index.family == "CDX.NA.HY" and entry[0] == (0, 1) and 50 < entry[1] < 130:
                row = row.moved("quote", "price")
                headings = {"coupon_bp": row.headings["price"]} | row.headings
                done[i] = replace(row, cells={"coupon_bp": "500bp"} | row.cells, headings=headings)
                said.append(f"row {row.number} as price")
            elif "coupon_bp" in row or "running_bp" in row:
                runs.setdefault(row["maturity"], []).append(entry)
            else:
                done[i] = row.moved("quote", "spread_bp")
    for run in runs.values():
        tranches = [entry for entry in sorted(run) if entry[0] != (0, 1)]
        values = [value for _, value, _ in tranches]
        if not tranches or tranches[0][0][0] != 0:
            raise InputError(
                f"{rows[run[0][2]].place}: the quote could be a spread, an upfront or a price; "
                "add a column quote type, or head it with its kind"
            )
        are_prices = len(values) > 2 and values == sorted(values) and values[-1] < 150
        upfronts = next(
            (k for k in range(1, len(values)) if values[k] > values[k - 1]), len(values)
        )
        upfronts *= values[0] <= 100
        for entry in run:
            is_upfront = entry in tranches[:upfronts]
            is_price = are_prices and entry[1] < 150
            kind = "price" if is_price else "upfront_pct" if is_upfront else "spread_bp"
            done[entry[2]] = done[entry[2]].moved("quote", kind)
            said.append(f"row {rows[entry[2]].number} as {stem_and_unit(kind)[0]}")
    if said:
        name = rows[0].place.rpartition(", row ")[0]
        warn(f"{name} does not name its kinds of quote; read {', '.join(said)}")
    return done


def _with_percentages_as_upfronts(rows: list[Row]) -> list[Row]:
    """An equity tranche's `10.53%`, in a column of basis points, is an upfront."""
    spreads = {}
    for i, row in enumerate(rows):
        column = next((column for column in MIDS if column in row), None)
        is_coupon = column == "running_bp" and "bid" in row and row.headings.keys() & MIDS[:2]
        if column in ("spread_bp", "running_bp") and not is_coupon:
            with row.blamed():
                attach, detach = terms.strikes_or_index(row)
                spreads[i] = column, row.amount(column).unit == "%", attach == 0 and detach < 1
    has_equity = any(is_percent and is_equity for _, is_percent, is_equity in spreads.values())
    if not has_equity or all(is_percent for _, is_percent, _ in spreads.values()):
        return rows
    done = list(rows)
    for i, (column, is_percent, _) in spreads.items():
        if is_percent and "coupon_bp" not in rows[i]:
            raise InputError(
                f"{rows[i].place}: {rows[i].cite(column)} looks like an upfront among spreads; "
                "add a column coupon_bp for it, or write it in basis points if it is a spread"
            )
        done[i] = rows[i].moved(column, "upfront_pct") if is_percent else rows[i]
    return done


def _with_coupon_known(row: Row, today: dt.date | None, index: IndexName) -> Row:
    """A `spread` beside an upfront is its coupon, unless the two are one quote said twice."""
    points = next((column for column in MIDS[:2] if column in row), None)
    column = next((column for column in MIDS[2:4] if column in row), None)
    if points is None or column is None or "coupon_bp" in row or "running_bp" in row:
        return row
    upfront, spread = row.fraction(points, "%"), row.fraction(column, "bp")
    upfront = 1 - upfront if points == "price" else upfront
    if column == "spread_bp" and (spread in STANDARD_COUPONS or spread < 0 or not upfront):
        return row
    coupon = _implied_coupon(upfront, spread, terms.schedule_of(row, today, index).maturity)
    if coupon is not None and terms.strikes_or_index(row) == (0, 1):
        return row.moved(column, "coupon_bp", coupon_bp=f"{1e4 * coupon:g}bp")
    if coupon is None and column == "spread_bp":
        message = f"{row.place}: {row.cite(column)} is no standard coupon, but is taken as one"
    else:
        message = f"{row.place}: {row.cite(points)} has no coupon, so the spread is the quote"
        kept = {key: x for key, x in row.cells.items() if key not in (*MIDS[:2], "bid", "ask")}
        row = replace(row, cells=kept)
    warn(message)
    return row


def _implied_coupon(upfront: float, spread: float, years: float) -> float | None:
    """The standard coupon at which this upfront and this par spread need a believable annuity."""
    lowest = -0.9 * math.expm1(-(0.06 + 2 * spread) * years) / (0.06 + 2 * spread)

    def fits(coupon: float) -> bool:
        ends = sorted((spread - coupon) * annuity for annuity in (lowest, 1.08 * years))
        return ends[0] - 1e-4 <= upfront <= ends[1] + 1e-4

    return next(filter(fits, (0.01, 0.05, 0.0025, 0.03)), None)
