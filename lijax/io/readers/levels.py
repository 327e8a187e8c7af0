"""A quote's level, its bid and ask, and the levels that an index can have."""

import math
import re

from lijax.io.tables import Amount, Row
from lijax.market.indices import IndexName

_TWO_SIDED = re.compile(r"([-+(]?[\d.,]+\)?) ?(%|bps?)? ?/ ?([-+(]?[\d.,]+\)?) ?(%|bps?)?")
# A contract with fewer years left than this can be far tighter than the five-year, or far wider.
_SHORT, _WIDER_IF_SHORT = 3.5, 4.0
_RATES = (-0.01, 0.08)


def put_mid(row: Row, column: str) -> None:
    """Fills a column with the mid of the row's bid and ask."""
    bid, ask = row.amount("bid"), row.amount("ask")
    row.put(column, Amount((bid.value + ask.value) / 2, bid.unit), row.headings["bid"])


def split_sides(row: Row, column: str) -> None:
    """Reads a cell such as `28.25/28.625` as a bid, an ask and their mid."""
    if match := _TWO_SIDED.fullmatch(row.word(column)):
        if row.first("bid", "ask"):
            raise row.fault(column, "gives a second bid and ask")
        for side, digits in (("bid", match[1]), ("ask", match[3])):
            row.put(side, digits + (match[2] or match[4] or ""), row.headings[column])
        put_mid(row, column)


def level_of(row: Row, column: str) -> tuple[float, float | None, float | None, str]:
    """A column's level or else the mid, any bid and ask in its unit, and how to cite the level."""
    heading = row.headings.get(column)
    unit = (heading and heading.unit) or row.table.columns[column].unit
    if not row.first("bid", "ask"):
        return row.fraction(column, unit), None, None, row.cite(column)
    bid, ask = row.fraction("bid", unit), row.fraction("ask", unit)
    sides = f"{row.cite('bid')} and {row.cite('ask')}"
    if bid > ask:
        raise row.fault("bid", f"is above {row.cite('ask')}")
    if column not in row:
        return (bid + ask) / 2, bid, ask, f"the mid of {sides}"
    if not bid <= (level := row.fraction(column, unit)) <= ask:
        raise row.fault(column, f"is not between {sides}")
    return level, bid, ask, row.cite(column)


def possible_spreads(index: IndexName, years: float) -> tuple[float, float]:
    """The least and the most spread, as decimals. An index that is not known can have any."""
    if (family := index.conventions()) is None:
        return 0.0, math.inf
    low, high = (spread / 1e4 for spread in family.spreads_bp)
    return (low, high) if years >= _SHORT else (0.0, _WIDER_IF_SHORT * high)


def possible_upfronts(index: IndexName, coupon: float, years: float) -> tuple[float, float]:
    """Those of the possible spreads, at any likely rate of interest."""
    if (terms := index.terms()) is None:
        return -math.inf, math.inf
    upfronts = [
        (spread - coupon) * annuity(rate + spread / (1 - terms.recovery), years)
        for spread in possible_spreads(index, years)
        for rate in _RATES
    ]
    return min(upfronts), max(upfronts)


def annuity(decay: float, years: float) -> float:
    """The value of 1 a year on ACT/360, which rates and defaults together wear away."""
    return 365 / 360 * (-math.expm1(-decay * years) / decay if decay else years)
