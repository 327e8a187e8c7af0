"""Files of quotes on many dates."""

import datetime as dt

from lijax.errors import InputError
from lijax.io.readers import terms
from lijax.io.readers.quotes import quote_table, quotes_of
from lijax.io.tables import Dialect, Row, Source, Table
from lijax.products.quotes import Quotes


def read_quotes_by_date(source: Source, *, dialect: Dialect | None = None) -> dict[dt.date, Quotes]:
    """Reads every date's quotes from a table with the columns of `read_quotes`.

    Where a date has several series of an index, the newest is taken.

    Args:
        source: A path, an open file or a data frame.
        dialect: Settles whatever the file leaves ambiguous.

    Returns:
        Each date's quotes, in order of date.

    Raises:
        InputError: The file cannot be read. The message names the row and the cause.
    """
    table = quote_table(source, dialect)
    return {day: quotes_of(rows, day) for day, rows in days_of(table).items()}


def index_of(table: Table) -> str | None:
    """The last label of the index, which must be the same throughout but for its series."""
    terms.one_index(table.rows, ["family"], "one index a file")
    named = (row for row in reversed(table.rows) if terms.index_name(row).family)
    return next(map(terms.index_label, named), None)


def days_of(table: Table) -> dict[dt.date, list[Row]]:
    """Each date's rows, less those of older series or versions of the index."""
    index_of(table)
    if not (days := table.by_date()):
        raise InputError(f"{table.name}: no row has a date")
    for rows in days.values():
        issues = {row: tuple(x or 0 for x in terms.index_name(row)[1:]) for row in rows}
        series, version = max(issues.values())
        rows[:] = [row for row in rows if issues[row] in ((0, 0), (series, 0), (series, version))]
    return days
