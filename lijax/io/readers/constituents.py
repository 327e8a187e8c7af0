"""Files of CDS spreads by name."""

import contextlib
import datetime as dt
import math
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from lijax.calibration.single_name.bootstrap import at_par
from lijax.errors import InputError
from lijax.io.readers import clues, name_quotes, terms
from lijax.io.readers.name_quotes import TENOR_COLUMNS, left_after
from lijax.io.tables import Clue, Column, Dialect, Row, Source, Table, cells, plain, read_table
from lijax.io.tables.layouts import Layout, split_date
from lijax.io.tables.rows import refuse_unmarked, share_unit
from lijax.io.tables.unread import any_like
from lijax.market.constituents import Constituents
from lijax.market.curve import DiscountCurve
from lijax.numerics.checks import BELOW_ONE, checked
from lijax.pricing.quoted import quoted_upfronts
from lijax.pricing.single_name import terms_of

_COLUMNS = (
    terms.DATE,
    Column(
        "name",
        "(company|issuer|(reference|ref)?entity|constituent|obligor|credit|short|long)(name)?|names?",
        "text",
        is_label=True,
    ),
    Column("ticker", "ticker|symbol|id|red(code)?", "text", is_label=True),
    terms.RECOVERY.also(f"cds({terms.RECOVERY.spellings})"),
    Column("lgd", "lgd|lossgivendefault"),
    Column("status", "(default|credit)?status", "text"),
    Column("defaulted", "(is|has|in)?default(ed)?|creditevent", "text"),
    Column("weight", "(index|idx|portfolio)?(weight(ing|s)?|wgt|wght|wt)|notional"),
    Column("tier", "tier|seniority", "text"),
    Column("currency", "currency|ccy", "text"),
    Column("unit", terms.QUOTED_AS, "text"),
    terms.RUNNING,
    terms.MATURITY,
    name_quotes.SPREAD,
    Column("upfront_pct", "(points)?upfront", noun="upfront"),
    Column("bid", "(px)?bid|bidspread", noun="spread", is_label=True),
    Column("ask", "(px)?(ask|offer)|(ask|offer)spread", noun="spread", is_label=True),
    *TENOR_COLUMNS,
)
_NAMES = ("name", "ticker")
_NEEDS = (_NAMES, ("5Y", "spread_bp", "upfront_pct", "bid", *(c.name for c in TENOR_COLUMNS)))
_SAMPLE = "name,3Y,5Y,recovery / Aegon NV,88.5,117.5,40%"
_BY_DATE = Layout(("date", split_date), ("name", lambda _: None), "spread")
_DEFAULTED = re.compile(r"(in )?default(ed)?|credit event|bankrupt(cy)?|d")
_TAGGED = re.compile(r"\bdefaulted\b|[(\[]default[)\]]")
_OTHER_KIND = any_like(r".*(upfront|price|quoted|conventional).*|px|puf|upf|uf|pts|points")
_KIND = Clue(
    "quote type",
    clues.QUOTE_KIND.hints,
    _OTHER_KIND,
    lambda unread: clues.ARE_KINDS(unread) and _OTHER_KIND(unread),
)
# No pool has all its names below the first spread, or half of them above the second.
_TIGHTEST_POOL, _WIDEST_POOL = 0.2e-4, 0.25
_SUMMARY = re.compile(
    r"(.*\W)?(average|avg|mean|median)(\W.*)?|(.*\W|sub)totals?|totals|sum|(min|max)(imum)?|index|"
    r"(cdx|itraxx)\W.*"
)
_HAS_DEFAULTED = Clue(
    "defaulted",
    r"default|event|\bdflt\b",
    any_like(f"{_DEFAULTED.pattern}|yes|y|true"),
    any_like("(in )?default(ed)?|credit event|bankrupt(cy)?"),
)
_ARE_UPFRONTS = {
    True: r"(points?\W*)?(upfront|upf|uf|puf).*|points|pts",
    False: rf"(\w+\W*)?spread.*|par|mid|running|(quoted|conv|flat).*|{'|'.join(cells.UNIT_WORDS)}",
}
_ANSWERS = {True: "yes|y|true|1|x", False: "no|n|false|0|-|n/a"}


def read_constituents(
    source: Source,
    date: dt.date | str | None = None,
    *,
    recovery: float = 0.4,
    curve: DiscountCurve | None = None,
    dialect: Dialect | None = None,
) -> Constituents:
    """Reads the names' CDS quotes from a text file, a workbook or a data frame.

    There is a column of names, a column of par spreads in basis points for each tenor, and
    optionally one of recoveries. A name that has defaulted, has no quote, or repeats an earlier
    row exactly is left out with a `LijaxWarning`.

    Args:
        source: A path, an open file or a data frame.
        date: The trade date, which also picks a day from a file of many. With no date, here or in
            the file, the schedules are regular.
        recovery: For names that the file gives none.
        curve: Needed only to turn upfronts, where names are quoted in them, into par spreads.
        dialect: Settles whatever the file leaves ambiguous.

    Returns:
        The names, with their par spreads by tenor and their recoveries.

    Raises:
        InputError: The file cannot be read. The message names the row and the cause.

    Examples:
        >>> lj.read_constituents("examples/constituents-2025.csv", "2025-03-28").tenors
        ('3Y', '5Y', '7Y')
    """
    recovery = float(checked("recovery", recovery, BELOW_ONE, ndim=0))
    table = _keyed(read_table(source, _COLUMNS, _NEEDS, dialect, _SAMPLE, [_BY_DATE]))
    name_quotes.name_maturities(table)
    today, day = table.on(terms.given_date(date, dialect))
    listed, schedules = name_quotes.by_tenor(table, name_quotes.senior_only(day), today)
    reasons = {row: _why_unquoted(row, listed, list(schedules)) for row in listed}
    rows = _weighted(left_after(listed, reasons))
    if not rows:
        raise InputError(f"{table.name} has no name that is quoted and has not defaulted")
    tenors = [column for column in schedules if any(column in row for row in rows)]
    tenors.sort(key=lambda column: schedules[column].maturity)
    quotes = {row: {x: _quote(row, x) for x in tenors if x in row} for row in rows}
    _check_levels(quotes, tenors)
    recoveries = _recoveries(rows, recovery)
    rows = _distinct({row: (quotes[row], recoveries[row]) for row in rows})
    pairs = np.array([[quotes[row].get(x, (math.nan, 0.0)) for x in tenors] for row in rows])
    paid, upfronts = pairs[..., 0], pairs[..., 1]
    labels, recovered = list(map(_name, rows)), np.array([recoveries[row] for row in rows])
    names = Constituents(labels, [schedules[column] for column in tenors], paid, recovered)
    if not upfronts.any() and not any(map(_is_quoted, rows)):
        return names
    if curve is None:
        raise InputError(
            f"{table.name} gives upfronts or quoted spreads, which need a discount curve"
        )
    for i, row in ((i, row) for i, row in enumerate(rows) if _is_quoted(row)):
        coupons = np.where(np.isnan(paid[i]), np.nan, row.fraction("coupon_bp"))
        known = np.nan_to_num([paid[i], coupons], nan=0.01)
        found = quoted_upfronts(*known, names.recovery[i], terms_of(names.schedules), curve)
        paid[i], upfronts[i] = coupons, found[0]
    return at_par(Constituents(labels, names.schedules, paid, recovered), upfronts, curve)


def read_names(source: Source, dialect: Dialect | None = None) -> list[str]:
    """The column of names, or else of tickers, spelt as `read_constituents` spells them."""
    table = _keyed(read_table(source, _COLUMNS, [_NAMES], dialect, "name / Aegon NV"))
    return list(map(_name, _weighted(table.rows)))


def _keyed(table: Table) -> Table:
    """The table, whose tickers are its names if it has no others."""
    if "name" not in table.headings:
        table.headings["name"] = table.headings["ticker"]
        for row in (row for row in table.rows if "ticker" in row):
            row.move("ticker", "name")
    return table


def _name(row: Row) -> str:
    return " ".join(row.text("name").split())


def _distinct(figures: dict[Row, Any]) -> list[Row]:
    """The first row of each name. A later one must have the same figures."""
    firsts, repeats = {}, {}
    for row in figures:
        if (first := firsts.setdefault(row.word("name"), row)) is not row:
            repeats[row] = f"repeats row {first.number}"
        if figures[row] != figures[first]:
            raise row.error(
                f"{row.text('name')} is also in row {first.number}, with other figures; keep one, "
                "or rename one if they are different names"
            )
    return left_after(list(figures), repeats)


def _weighted(rows: Sequence[Row]) -> list[Row]:
    """The rows less those of no weight. The others' weights must be equal, but for rounding."""
    if not any("weight" in row for row in rows):
        for row in rows[:1]:
            row.assume(clues.WEIGHT, "equal weights")
        return list(rows)
    # A blank among weights is an error, as it could be none, or the usual.
    weights = {row: row.amount("weight").scaled() for row in rows}
    held = left_after(rows, {row: "has no weight" for row in rows if weights[row] == 0})
    for row in held:
        if weights[row] < 0:
            raise row.fault("weight", "is negative")
        if not math.isclose(weights[row], weights[held[0]], rel_tol=0.02):
            cause = f"is not the {held[0].text('weight')} of row {held[0].number}"
            raise row.fault("weight", f"{cause}, but a pool's names are equally weighted")
    return held


def _why_unquoted(row: Row, rows: Sequence[Row], tenors: Sequence[str]) -> str | None:
    """Why the row is no name that trades, if it is none."""
    if _has_defaulted(row, tenors):
        return "has defaulted"
    if _is_summary(row, rows, row.first(*tenors)):
        return "sums up other rows"
    return None if row.first(*tenors) else "has no spread"


def _is_summary(row: Row, rows: Sequence[Row], column: str | None) -> bool:
    """Total is also a company, so that label counts only on a row that adds up the others."""
    name = row.word("name").rstrip(":")
    if name != "total" or len(rows) < 3:
        return _SUMMARY.fullmatch(name) is not None
    if column is None:
        return True
    with contextlib.suppress(InputError):  # a bad cell is reported with its own row
        total = sum(
            other.fraction(column) for other in rows if other is not row and column in other
        )
        return math.isclose(row.fraction(column), total, rel_tol=0.01)
    return False


def _has_defaulted(row: Row, tenors: Sequence[str]) -> bool:
    is_marked = any(_DEFAULTED.fullmatch(row.word(x)) for x in ("status", "defaulted", *tenors))
    if _TAGGED.search(plain(row["name"])) or is_marked or row.word("recovery") == "defaulted":
        return True
    if not row.has_column("status", "defaulted"):
        row.assume(_HAS_DEFAULTED, "that no name has defaulted")
    return "defaulted" in row and row.choice("defaulted", _ANSWERS, "is neither yes nor no")


def _is_upfront(row: Row, column: str) -> bool:
    is_headed = "upfront" in plain(row.label(column))
    if not row.has_column("unit") and not is_headed:
        row.assume(_KIND, "par spreads")
    is_typed = "unit" in row and row.choice("unit", _ARE_UPFRONTS, "is neither spread nor upfront")
    return is_headed or is_typed or row.word(column).endswith(("pt", "pts", "points"))


def _is_quoted(row: Row) -> bool:
    """Whether the row's spreads stand for upfronts, by the ISDA standard model."""
    return row.word("unit").startswith(("quoted", "conv", "flat"))


def _quote(row: Row, column: str) -> tuple[float, float]:
    """What is paid a year, and at the outset."""
    if not _is_upfront(row, column):
        if (spread := row.fraction(column)) <= 0:
            raise row.fault(column, "is not positive; leave a missing quote blank")
        return spread, 0.0
    if "coupon_bp" not in row:
        raise row.fault(column, "is an upfront, and needs a column coupon_bp")
    heading, decimal = row.headings[column], row.table.dialect.decimal
    amount = cells.parse_amount(row[column], f"{row.place}: {heading.label}", decimal)
    # A header such as 5Y (bp) gives the unit of the spreads in its column, and not of upfronts.
    stated = heading.unit if "upfront" in heading.stem else None
    if not abs(upfront := amount.scaled(stated or "%")) < 1:
        raise row.fault(column, "is an upfront of more than the whole notional")
    return row.fraction("coupon_bp"), upfront


def _check_levels(quotes: dict[Row, dict[str, Any]], tenors: Sequence[str]) -> None:
    """Short tenors can all be under 10 bp, so only the widest column is judged."""
    spreads: dict[str, dict[Row, float]] = {column: {} for column in tenors}
    for row, own in quotes.items():
        for column in (column for column in own if not _is_upfront(row, column)):
            spreads[column][row] = own[column][0]
    column = max(tenors, key=lambda column: max(spreads[column].values(), default=0.0))
    if not (widest := spreads[column]):
        return
    rows = sorted(widest, key=widest.__getitem__)
    refuse_unmarked(list(widest), column)
    middle = rows[(len(rows) - 1) // 2]
    is_scaled_up = middle.amount(column).unit in ("%", "decimal") and widest[middle] > _WIDEST_POOL
    if widest[rows[-1]] < _TIGHTEST_POOL or is_scaled_up:
        cause = f"would be {1e4 * widest[middle]:,g} bp, and the other names are alike"
        raise middle.fault(column, f"{cause}; check the unit")


def _recoveries(rows: Sequence[Row], usual: float) -> dict[Row, float]:
    """Each name's recovery, from its column or its loss given default, or else the usual one."""
    found = {row: 1 - lost for row, lost in _shares(rows, "lgd").items()}
    found |= _shares(rows, "recovery")
    for row in rows:
        if (column := row.first("recovery", "lgd")) is None:
            for clue in (clues.LOSS_GIVEN_DEFAULT, clues.RECOVERY):
                row.assume(clue, f"a recovery of {100 * usual:g}%")
        elif not 0 <= found[row] < 1:
            raise row.fault(column, "must give a recovery from 0 to below 100%")
    return {row: float(found.get(row, usual)) for row in rows}


def _shares(rows: Sequence[Row], column: str) -> dict[Row, Decimal]:
    """A column's fractions, by row."""
    amounts = {row: row.amount(column) for row in rows if column in row}
    usual, is_small = share_unit(rows, column), all(value < 1 for value, _ in amounts.values())
    for row, (value, unit) in amounts.items():
        if 0 < value < 1 and (is_small if unit == "%" else unit is None and usual == "%"):
            cause = "looks like a decimal, but its column holds percentages; write them all one way"
            raise row.fault(column, cause)
        if unit not in (None, "%", "decimal"):
            raise row.fault(column, "is not a percentage or a decimal")
    return {row: value * cells.SCALES[unit or usual] for row, (value, unit) in amounts.items()}
