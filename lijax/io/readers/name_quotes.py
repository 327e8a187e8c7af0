"""A file of names as one row a name, with a column a tenor."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from typing import Any

from lijax.errors import InputError, blaming, warn
from lijax.io.readers import clues, levels, terms
from lijax.io.tables import Column, Row, Table, advice, plain
from lijax.io.tables.cells import meaning_of
from lijax.io.tables.columns import Heading
from lijax.io.tables.naming import column_error
from lijax.market.dates import standard_maturity
from lijax.market.schedule import Schedule

_WORDS = "(?:cds|par|mid|spreads?|sprd|quote|upfront)*"
_YEARS, _MONTHS = "y|yrs?|years?", "m|mos?|mths?|months?"
# Headers are matched without their punctuation, so 0.5Y is found as 05Y, and 2.5Y as 25Y.
_TENORS = {
    **{f"{n}Y": f"{n}0?(?:{_YEARS})" for n in ("025", "05", "075")},
    **{f"{n}Y": f"{n}(?:{_YEARS})" for n in (*range(1, 16), 20, 25, 30)},
    **{f"{n}M": f"{n}(?:{_MONTHS})" for n in (1, 2, 3, 6, 9, 12, 18, 24, 36, 48, 60, 84, 120)},
}
_SPREADS = "(cds)?(mid|par)?(spreads?|sprd)(mid)?|cds|mid|quote|level"
SPREAD = Column("spread_bp", _SPREADS, unit="bp", small=10, noun="spread")
TENOR_COLUMNS = tuple(
    SPREAD._replace(name=n, spellings=_WORDS + x + _WORDS) for n, x in _TENORS.items()
)
_TENOR = re.compile(rf"(\d+(?:[.,]\d+)?)[ _-]?({_YEARS}|{_MONTHS})")
_SPREAD_HEADER = re.compile(
    rf"(?:{_WORDS}|[\W_])*\d[\d.,]*[ _-]?[ymwd][a-z]{{0,5}}[\W_]*(bps?\W*)?"
)
_SENIORITY = {
    0: "snrfor|snr|sen|sr|senior( unsecured| preferred)?",
    1: "snrlac|senior non.?preferred",
    2: ".*",
}
# What a name has once, though it has a row for each tenor.
_OWN_TERMS = ("recovery", "lgd", "weight", "unit", "coupon_bp")


def name_maturities(table: Table) -> None:
    """Dates that were across the top are maturities if all are roll dates."""
    if "maturity" in table.headings or "spread_bp" not in table.headings:
        return
    days: set[Any] = {row.term("date") for row in table.rows if "date" in row}
    if len(days) > 1 and all(getattr(day, "day", 0) == 20 and day.month % 3 == 0 for day in days):
        for row in table.rows:
            row.move("date", "maturity")


def senior_only(rows: Sequence[Row]) -> list[Row]:
    """Where an issuer has quotes in several tiers, those on its senior debt."""
    ranks = {row: meaning_of(row.word("tier"), _SENIORITY) or 0 for row in rows}
    best: dict[str, int] = {}
    for row in sorted(rows, key=ranks.__getitem__):
        best.setdefault(row.word("name"), ranks[row])
    juniors = (row for row in rows if ranks[row] > best[row.word("name")])
    return left_after(rows, dict.fromkeys(juniors, "has senior quotes too"))


def left_after(rows: Sequence[Row], reasons: Mapping[Row, str | None]) -> list[Row]:
    """The rows less those for which there is a reason to leave them out, with a warning each."""
    for row in filter(reasons.get, rows):
        warn(f"{row.place}: {row.text('name')} {reasons[row]}, and is left out")
    return [row for row in rows if not reasons.get(row)]


def by_tenor(
    table: Table, rows: Sequence[Row], today: dt.date | None
) -> tuple[list[Row], dict[str, Schedule]]:
    """The rows, and the schedule of each of their columns of quotes."""
    for label in (heading.label for heading in table.unknown):
        if len(label) < 30 and _SPREAD_HEADER.fullmatch(plain(label)):
            cause = "looks like spreads, but not at a usual tenor written like 6M or 5Y"
            raise column_error(table.name, label, cause, "5Y")
    if wide := {c: h for c, h in table.headings.items() if h.column in TENOR_COLUMNS}:
        return list(rows), _wide_schedules(table.name, wide, today)
    usual = None if rows[0].has_column("maturity") else _implied_tenor(table)
    schedules: dict[str, Schedule] = {}
    merged: dict[object, Row] = {}
    for row in rows:
        if not row.has_column("spread_bp", "upfront_pct") and row.first("bid", "ask"):
            if row.fraction("bid", "bp") > row.fraction("ask", "bp"):
                raise row.fault("bid", f"is above {row.cite('ask')}")
            levels.put_mid(row, "spread_bp")
        term = usual or terms.term_of(row, "maturity", today)
        table.columns[column := f"at {term}"] = SPREAD
        with row.blamed():
            schedules[column] = _schedule(term, today)
        first = merged.setdefault(plain(row["name"]), row)
        if column in first:  # a repeat, which is judged as any other
            first = merged[row.number] = row
        if given := row.first("spread_bp", "upfront_pct"):
            first.put(column, row[given], row.headings[given])
        if any(row.cells.get(own) != first.cells.get(own) for own in _OWN_TERMS):
            raise row.error(f"{row.text('name')} has other terms in row {first.number}")
    return list(merged.values()), schedules


def _implied_tenor(table: Table) -> float:
    """The tenor that the title, the sheet or the tickers name, or else the market's usual 5Y."""
    table.assume(clues.TENOR, "a tenor of 5Y")
    tickers = (row.word("name") for row in table.rows if " cds " in row.word("name"))
    words = plain(" ".join([table.title, table.name.partition(", sheet ")[2], *tickers]))
    found = re.findall(rf"(?<![\w.]){_TENOR.pattern}\b", words)
    years = {float(x.replace(",", ".")) / (1 if unit[0] == "y" else 12) for x, unit in found}
    if len(years) > 1:
        raise InputError(
            f"{table.name}: the title or the tickers name several tenors; add a column tenor, or "
            f"give that of the quotes as in {advice('HEADER', '5Y')}"
        )
    if not years:
        warn(f"{table.name} names no tenor, so its quotes are taken as 5Y")
    return years.pop() if years else 5.0


def _wide_schedules(
    name: str, headings: dict[str, Heading], today: dt.date | None
) -> dict[str, Schedule]:
    labels: dict[int, str] = {}
    schedules = {}
    for column, heading in headings.items():
        match = _TENOR.search(plain(heading.label))
        months = (
            float(match[1].replace(",", ".")) * (12 if match[2][0] == "y" else 1) if match else 0
        )
        if months < 1 or months != round(months):
            raise InputError(f"{name}: column {heading.label} is no whole number of months")
        if labels.setdefault(round(months), heading.label) != heading.label:
            cause = f"has the same tenor as {labels[round(months)]}"
            raise column_error(name, heading.label, cause)
        with blaming(f"{name}, column {heading.label}"):
            schedules[column] = _schedule(months / 12, today)
    return schedules


def _schedule(term: Any, today: dt.date | None) -> Schedule:
    if today is None:
        return Schedule.regular(term)
    if not isinstance(term, dt.date):
        term = standard_maturity(today, f"{round(12 * term)}M", single_name=True)
    return Schedule.dated(today, term)
