"""Which kind of quote a row holds, where its columns alone do not say."""

import datetime as dt
import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace

from lijax.errors import InputError, LijaxWarning
from lijax.io.readers import terms
from lijax.io.tables.cells import Amount, plain
from lijax.io.tables.headers import stem_and_unit
from lijax.io.tables.table import Row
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
    done = []
    for row in rows:
        with row.blamed():
            done.append(_as_typed(row))
    done = _with_percentages_as_upfronts(_with_inferred_kinds(done))
    return _without_spreads_as_coupons(done, today, index)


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
        is_spread = held == "quote" and row.amount("quote").unit == "bp"
        return row.moved("quote", "spread_bp") if is_spread else row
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


def _with_inferred_kinds(rows: list[Row]) -> list[Row]:
    """A dealer's run gives upfronts, prices and spreads in one column, with a coupon for each.

    With seniority, prices rise and upfronts fall, and spreads in basis points take over where
    upfronts get small.
    """
    runs: dict[object, list[tuple[tuple[float, float], float, int]]] = {}
    done = list(rows)
    for i, row in enumerate(rows):
        with row.blamed():
            is_bare = "bid" in row and "ask" in row and not row.headings.keys() & set(MIDS[:-1])
            if "quote" not in row and is_bare and row.amount("bid").unit != "bp":
                row = done[i] = _with_mid(row, "quote")
            if "quote" not in row:
                continue
            if any(column in row for column in MIDS[:4]):
                raise InputError(f"{row.cite('quote')} is a second quote in the row; keep one")
            if "coupon_bp" in row or "running_bp" in row:
                entry = (terms.strikes_or_index(row), float(row.amount("quote").value), i)
                runs.setdefault(row["maturity"], []).append(entry)
            else:
                done[i] = row.moved("quote", "spread_bp")
    said = []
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
        _warn(rows[0], f"the file does not name its kinds of quote; read {', '.join(said)}")
    return done


def _with_percentages_as_upfronts(rows: list[Row]) -> list[Row]:
    """An equity tranche's `10.53%`, in a column of basis points, is an upfront."""
    spreads = {}
    for i, row in enumerate(rows):
        column = next((column for column in MIDS if column in row), None)
        if column in ("spread_bp", "running_bp") and ("bid" not in row or "coupon_bp" in row):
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


def _without_spreads_as_coupons(
    rows: list[Row], today: dt.date | None, index: IndexName
) -> list[Row]:
    """A `spread` beside an upfront is its coupon only if each such spread is a standard one."""
    both = {}
    for i, row in enumerate(rows):
        points = next((column for column in MIDS[:2] if column in row), None)
        spread = next((column for column in MIDS[2:4] if column in row), None)
        if points and spread and "coupon_bp" not in row and "running_bp" not in row:
            with row.blamed():
                upfront = row.fraction(points, "%")
                upfront = 1 - upfront if points == "price" else upfront
                both[i] = points, spread, upfront, row.fraction(spread, "bp")
    are_coupons = (
        column == "spread_bp" and (spread in STANDARD_COUPONS or not upfront)
        for _, column, upfront, spread in both.values()
    )
    if all(are_coupons):
        return rows
    done, dropped = list(rows), []
    for i, (points, column, upfront, spread) in both.items():
        row, coupon = rows[i], None
        with row.blamed():
            if terms.strikes_or_index(row) == (0, 1):
                years = terms.schedule_of(row, today, index).maturity
                coupon = _implied_coupon(upfront, spread, years)
        if coupon is None:
            kept = {key: x for key, x in row.cells.items() if key not in (*MIDS[:2], "bid", "ask")}
            done[i] = replace(row, cells=kept).moved(column, "spread_bp")
            dropped.append(row.label(points))
        else:
            done[i] = row.moved(column, "coupon_bp", coupon_bp=f"{1e4 * coupon:g}bp")
    if dropped:
        _warn(rows[0], f"{dropped[0]} has no coupon, so the spreads beside it are the quotes")
    return done


def _implied_coupon(upfront: float, spread: float, years: float) -> float | None:
    """The standard coupon at which an index has about this upfront and this spread."""
    decay = 0.02 + spread / 0.6
    implied = spread - upfront * decay / -math.expm1(-decay * years)
    nearest = min(STANDARD_COUPONS[1:], key=lambda coupon: abs(coupon - implied))
    return nearest if abs(nearest - implied) <= 0.15 * abs(spread - nearest) + 1e-4 else None


def _warn(row: Row, message: str) -> None:
    warnings.warn(f"{row.place.rpartition(', row ')[0]}: {message}", LijaxWarning, stacklevel=6)
