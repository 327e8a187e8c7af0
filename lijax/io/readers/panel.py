"""Files that hold a history of spreads or of quotes."""

import datetime as dt
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lijax.calibration.estimation.quotes import day_spreads
from lijax.errors import InputError, warn
from lijax.io.readers import terms
from lijax.io.readers.dated_quotes import days_of, index_of
from lijax.io.readers.quotes import (
    QUOTE_COLUMNS,
    QUOTE_NEEDS,
    prepare_quotes,
    quotes_of,
    recovery_in,
)
from lijax.io.tables import Column, Dialect, Row, Source, Table, read_table
from lijax.io.tables.rows import refuse_unmarked
from lijax.market.curve import DiscountCurve
from lijax.market.dates import years_between
from lijax.market.indices import IndexName, index_pool
from lijax.market.pool import Pool
from lijax.numerics.checks import checked_type
from lijax.pricing.price import checked_curve
from lijax.products.panel import Panel
from lijax.products.quotes import Quotes

Curves = DiscountCurve | Callable[[dt.date], DiscountCurve]

_ZERO = "zero_spread_bp"
_COLUMNS = (Column(_ZERO, "(zero|zerocoupon|zc)spread", unit="bp", small=10), *QUOTE_COLUMNS)
_NEEDS = (("date",), *QUOTE_NEEDS[:-1], (_ZERO, *QUOTE_NEEDS[-1]))
_SAMPLE = "date,maturity,tranche,zero_spread_bp / 2020-01-06,5,0-3%,612.4"
_MOST_MATURITIES = 100


class _Entry(NamedTuple):
    row: Row
    term: dt.date | float
    years: float
    strikes: tuple[float, float]


def read_panel(
    source: Source,
    curve: Curves | None = None,
    pool: Pool | None = None,
    *,
    dialect: Dialect | None = None,
) -> Panel:
    """Reads a history of spreads from a text file, a workbook or a data frame.

    The columns are `date,maturity,attach_pct,detach_pct,zero_spread_bp`, or those of `read_quotes`.
    Quotes are converted by calibrating each date. Where a date has several series of an index, the
    newest is taken.

    Args:
        source: A path, an open file or a data frame.
        curve: The discount curve, or a function from a date to it. Only quotes need one.
        pool: By default the index's usual one, or 125 names that recover 40%; with the file's
            recovery, if it has one.
        dialect: Settles whatever the file leaves ambiguous.

    Returns:
        The zero-coupon spreads by date, maturity and tranche.

    Raises:
        InputError: The file cannot be read. The message names the row and the cause.
    """
    table = panel_table(source, dialect)
    if pool is None:
        index = IndexName.of(index_of(table))
        pool = index_pool(index, recovery=recovery_in(table.rows), defaults=0)[0]
    return panel_of(table, curve, pool)


def panel_table(source: Source, dialect: Dialect | None) -> Table:
    """The file's rows, with the units of its columns checked."""
    table = read_table(source, _COLUMNS, _NEEDS, dialect, _SAMPLE)
    if _ZERO in table.headings:
        refuse_unmarked(table.rows, _ZERO)
    else:
        prepare_quotes(table)
    return table


def panel_of(table: Table, curve: Curves | None, pool: Pool) -> Panel:
    """The panel in a table of either kind."""
    checked_type(pool, Pool, "a Pool as its pool")
    if pool.defaults:
        raise InputError("a market model is estimated on a pool that has had no default")
    is_zero = _ZERO in table.headings
    days = {day: _entries(rows, day, is_zero) for day, rows in days_of(table).items()}
    entries = [entry for day in days.values() for entry in day]
    terms.refuse_fractions([entry.row for entry in entries])
    lives = {entry.term: entry.years for entry in entries}
    if len(lives) > _MOST_MATURITIES:
        raise InputError(
            f"{table.name} has {len(lives)} maturities, past the limit of {_MOST_MATURITIES}; "
            "write one that rolls down as its date"
        )
    slots = sorted(lives, key=lambda term: (isinstance(term, dt.date), term))
    strikes = np.unique([0.0, 1.0, *(strike for e in entries for strike in e.strikes)])
    maturities = np.full((len(days), len(slots)), np.nan)
    spreads = np.full((*maturities.shape, strikes.size - 1), np.nan)
    quotes: Quotes | None = None
    conflicts = []
    for i, (day, held) in enumerate(days.items()):
        years = {slots.index(entry.term): entry.years for entry in held}
        maturities[i, list(years)] = list(years.values())
        if is_zero:
            for entry in held:
                place = i, slots.index(entry.term), _band(entry, strikes)
                spreads[place] = entry.row.fraction(_ZERO) if _ZERO in entry.row else None
            continue
        if curve is None:
            raise InputError(f"{table.name} holds ordinary quotes, which need a discount curve")
        quotes = quotes_of([entry.row for entry in held], day)
        today, ends = checked_curve(curve(day) if callable(curve) else curve), list(years.values())
        found, consistent = day_spreads(quotes, ends, strikes, pool, today)
        spreads[i, list(years)] = found[[ends.index(end) for end in ends]]
        conflicts += [] if consistent else [day]
    if conflicts:
        warn(
            f"the quotes conflict on {len(conflicts)} of {len(days)} dates, first on "
            f"{conflicts[0]}; the closest fits are used"
        )
    labels = [str(term) if isinstance(term, dt.date) else f"{term:g}Y" for term in slots]
    return Panel(days, maturities, strikes, spreads, labels, float(pool.recovery), quotes)


def _entries(rows: Sequence[Row], day: dt.date, is_zero: bool) -> list[_Entry]:
    entries: dict[object, _Entry] = {}
    for row in rows:
        index = IndexName.of(None) if is_zero else terms.index_name(row)
        term, years = row.term("maturity"), terms.schedule_of(row, day, index).maturity
        if is_zero:  # which is no contract, and so has no standard maturity
            years = years_between(day, term) if isinstance(term, dt.date) else term
        entry = _Entry(row, term, years, terms.quoted_strikes(row))
        if (first := entries.setdefault((term, entry.strikes), entry)) is not entry:
            raise row.error(f"row {first.row.number} has this date, maturity and tranche")
    return list(entries.values())


def _band(entry: _Entry, strikes: np.ndarray) -> int:
    low, high = np.searchsorted(strikes, entry.strikes)
    if high > low + 1:
        raise entry.row.error(
            f"this tranche spans another's strike, {100 * strikes[low + 1]:g}%; "
            "zero-coupon spreads must be on tranches that do not overlap"
        )
    return int(low)
