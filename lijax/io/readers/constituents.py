"""Files of CDS spreads by name."""

import contextlib
import datetime as dt
import math
import re
import warnings
from collections.abc import Sequence

from lijax.errors import InputError, LijaxWarning
from lijax.io.readers import terms
from lijax.io.tables.cells import plain, shown
from lijax.io.tables.dialect import Dialect
from lijax.io.tables.grids import Source
from lijax.io.tables.headers import Column
from lijax.io.tables.table import Row, Table, read_table, refuse_unmarked
from lijax.market.constituents import Constituents
from lijax.market.schedule import Schedule
from lijax.numerics.checks import BELOW_ONE, checked

_WORDS = "(?:cds|par|mid|spreads?|sprd|quote)*"
_YEARS, _MONTHS = "y|yrs?|years?", "m|mos?|mths?|months?"
# Headers are matched without their punctuation, so 0.5Y is found as 05Y, and 2.5Y as 25Y.
_TENORS = (
    *(Column(f"{n}Y", f"{_WORDS}{n}0?(?:{_YEARS}){_WORDS}") for n in ("025", "05", "075")),
    *(Column(f"{n}Y", f"{_WORDS}{n}(?:{_YEARS}){_WORDS}") for n in (*range(1, 16), 20, 25, 30)),
    *(
        Column(f"{n}M", f"{_WORDS}{n}(?:{_MONTHS}){_WORDS}")
        for n in (1, 2, 3, 6, 9, 12, 18, 24, 36, 48, 60, 84, 120)
    ),
)
NAME_COLUMNS = (
    Column(
        "name",
        "(company|issuer|(reference|ref)?entity|constituent|obligor|credit|short|long)(name)?|names?",
        "text",
    ),
    Column("ticker", "ticker|symbol|id|red(code)?", "text"),
)
_COLUMNS = (
    terms.DATE,
    *NAME_COLUMNS,
    Column("recovery", "(assumed)?(recovery|recov|rec)(rates?)?|rr"),
    Column("status", "(default|credit)?status", "text"),
    Column("defaulted", "(is|has|in)?default(ed)?|creditevent", "text"),
    *_TENORS,
)
_TENOR = re.compile(rf"(\d+(?:[.,]\d+)?)[ _-]?({_YEARS}|{_MONTHS})")
_SPREAD_HEADER = re.compile(
    rf"(?:{_WORDS}|[\W_])*\d[\d.,]*[ _-]?[ymwd][a-z]{{0,5}}[\W_]*(bps?\W*)?"
)
_DEFAULTED = re.compile(r"(in )?default(ed)?|credit event|bankrupt(cy)?|d")
_TAGGED = re.compile(r"\bdefaulted\b|[(\[]default[)\]]")
_SUMMARY = re.compile(r"((grand |sub)total|totals|sum|average|avg|mean|median)")
_YES, _NO = ("yes", "y", "true", "1", "x"), ("no", "n", "false", "0", "-", "n/a")


def read_constituents(
    source: Source,
    date: dt.date | str | None = None,
    *,
    recovery: float = 0.4,
    dialect: Dialect | None = None,
) -> Constituents:
    """CDS quotes, from a CSV, TSV or .xlsx file or a data frame.

    There is a column of names, a column of par spreads in basis points for each tenor, and
    optionally one of recoveries. A name that has defaulted, has no quote, or repeats an earlier
    row exactly is left out with a `LijaxWarning`.

    Args:
        source: A path, an open file or a data frame.
        date: The trade date, which also picks a day from a file of many. With no date, here or in
            the file, the schedules are regular.
        recovery: For names that the file gives none.
        dialect: Settles whatever the file leaves ambiguous.
    """
    recovery = float(checked("recovery", recovery, BELOW_ONE, ndim=0))
    table = read_table(source, _COLUMNS, [("name", "ticker")], dialect)
    today, rows = table.on(terms.given_date(date, dialect))
    schedules = _schedules(table, today)
    key = "name" if "name" in table.headings else "ticker"
    rows = _quoted(rows, key, list(schedules))
    if not rows:
        raise InputError(f"{table.name} has no name that is quoted and has not defaulted")
    schedules = {c: s for c, s in schedules.items() if any(c in row for row in rows)}
    _refuse_small(rows, list(schedules))
    recoveries = _recoveries(rows, recovery)

    kept: dict[str, tuple[Row, list[float | None], float]] = {}
    for row, recovered in zip(rows, recoveries, strict=True):
        with row.blamed():
            spreads = [_spread(row, column) for column in schedules]
            first, *known = kept.setdefault(plain(row[key]), (row, spreads, recovered))
            if known != [spreads, recovered]:
                raise InputError(
                    f"{row.text(key)} is also in row {first.number}, with other figures; "
                    "keep one, or rename one if they are different names"
                )
        if first is not row:
            _leave_out(row, key, f"repeats row {first.number}")
    return Constituents(
        [" ".join(row.text(key).split()) for row, _, _ in kept.values()],
        schedules.values(),
        [[math.nan if s is None else s for s in spreads] for _, spreads, _ in kept.values()],
        [recovered for _, _, recovered in kept.values()],
    )


def _schedules(table: Table, today: dt.date | None) -> dict[str, Schedule]:
    """The schedule of each column of spreads."""
    for label in table.ignored:
        if len(label) < 30 and _SPREAD_HEADER.fullmatch(plain(label)):
            raise InputError(
                f"{table.name}: column {shown(label)} looks like spreads, but not at a usual "
                "tenor written like 6M or 5Y; rename it or remove it"
            )
    labels: dict[int, str] = {}
    schedules = {}
    for column, heading in table.headings.items():
        if heading.column not in _TENORS:
            continue
        match = _TENOR.search(plain(heading.label))
        months = (
            float(match[1].replace(",", ".")) * (12 if match[2][0] == "y" else 1) if match else 0
        )
        if months < 1 or months != round(months):
            raise InputError(f"{table.name}: column {heading.label} is no whole number of months")
        if labels.setdefault(round(months), heading.label) != heading.label:
            raise InputError(
                f"{table.name}: columns {labels[round(months)]} and {heading.label} are the same "
                "tenor; keep one"
            )
        try:
            schedules[column] = (
                Schedule.regular(months / 12)
                if today is None
                else Schedule.dated(today, f"{round(months)}M")
            )
        except InputError as error:
            raise InputError(f"{table.name}, column {heading.label}: {error}") from None
    if not schedules:
        found = ", ".join(map(shown, table.ignored[:20])) or "its headers"
        raise InputError(
            f"{table.name}: no column among {found} names a tenor; "
            "head each column of spreads like 5Y or spread_5y_bp"
        )
    return schedules


def _quoted(rows: Sequence[Row], key: str, tenors: Sequence[str]) -> list[Row]:
    kept = []
    for row in rows:
        with row.blamed():
            defaulted = _has_defaulted(row, row.text(key), tenors)
        if defaulted:
            _leave_out(row, key, "has defaulted")
        elif _is_summary(row, rows, key, tenors):
            _leave_out(row, key, "sums up other rows")
        elif not any(column in row for column in tenors):
            _leave_out(row, key, "has no spread")
        else:
            kept.append(row)
    return kept


def _is_summary(row: Row, rows: Sequence[Row], key: str, tenors: Sequence[str]) -> bool:
    """Total is also a company, so that label counts only on a row that adds up the others."""
    name = plain(row[key]).rstrip(":")
    if name != "total" or len(rows) < 3:
        return _SUMMARY.fullmatch(name) is not None
    column = next((column for column in tenors if column in row), None)
    if column is None:
        return True
    others = (other for other in rows if other is not row and column in other)
    with contextlib.suppress(InputError):  # a bad cell is reported with its own row
        total = sum(other.fraction(column, "bp") for other in others)
        return math.isclose(row.fraction(column, "bp"), total, rel_tol=0.01)
    return False


def _has_defaulted(row: Row, name: str, tenors: Sequence[str]) -> bool:
    words = {column: plain(cell) for column, cell in row.cells.items()}
    marked = any(_DEFAULTED.fullmatch(words.get(c, "")) for c in ("status", "defaulted", *tenors))
    if marked or _TAGGED.search(plain(name)) or words.get("recovery") == "defaulted":
        return True
    flag = plain(row.text("defaulted")) if "defaulted" in row else "no"
    if flag not in _YES + _NO:
        raise InputError(f"{row.cite('defaulted')} is neither yes nor no")
    return flag in _YES


def _leave_out(row: Row, key: str, reason: str) -> None:
    warnings.warn(f"{row.place}: {row.text(key)} {reason}, and is left out", LijaxWarning, 3)


def _spread(row: Row, column: str) -> float | None:
    if column not in row:
        return None
    spread = row.fraction(column, "bp")
    if spread <= 0:
        raise InputError(f"{row.cite(column)} is not positive; leave a missing quote blank")
    return spread


def _refuse_small(rows: Sequence[Row], tenors: Sequence[str]) -> None:
    """Short tenors can all be under 10 bp, so only the widest column is judged."""
    widest: dict[str, float] = {}
    for row in rows:
        with row.blamed():
            for column in tenors:
                widest[column] = max(widest.get(column, 0.0), _spread(row, column) or 0.0)
    refuse_unmarked(rows, max(tenors, key=widest.__getitem__), "basis points", 10)


def _recoveries(rows: Sequence[Row], usual: float) -> list[float]:
    """Numbers with no unit are percentages if one of them is above 1."""
    bare = []
    for row in rows:
        with row.blamed():
            if "recovery" in row and (amount := row.amount("recovery")).unit is None:
                bare.append((amount.value, row))
    in_percent = any(value > 1 for value, _ in bare)
    for value, row in bare:
        if in_percent and 0 < value < 1:
            raise InputError(
                f"{row.place}: {row.cite('recovery')} looks like a decimal, but other rows hold "
                "percentages; write them all one way"
            )
    recoveries = []
    for row in rows:
        with row.blamed():
            unit = "%" if in_percent else "decimal"
            recoveries.append(row.fraction("recovery", unit) if "recovery" in row else usual)
            if not 0 <= recoveries[-1] < 1:
                raise InputError(f"{row.cite('recovery')} must be at least 0 and below 100%")
    return recoveries
