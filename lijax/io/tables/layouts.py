"""Tables that have tenors, tranches or dates across the top, rewritten with one quote a row."""

import contextlib
import datetime as dt
import re
from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple

from lijax.errors import InputError
from lijax.io.tables.cells import Amount, Cell, check_format, dates_in, parse_term, plain, shown
from lijax.io.tables.columns import Column, Heading, column_named
from lijax.io.tables.dialect import Dialect
from lijax.io.tables.grids import MOST_ROWS
from lijax.io.tables.headers import Header
from lijax.io.tables.naming import stem_and_unit

# Parts a label into its key and the words after it: `0-3% upfront` is `0-3%` and `upfront`.
Split = Callable[[Cell], tuple[Cell, str] | None]


class Layout(NamedTuple):
    """One way in which a kind of file may be spread across.

    Attributes:
        across: The column that the headers are values of, and how to recognise one.
        down: The same for the first column, which needs no header of its own.
        value: The column that the cells belong to, unless their header or row names another.
    """

    across: tuple[str, Split]
    down: tuple[str, Split]
    value: str


def split_term(cell: Cell) -> tuple[Cell, str] | None:
    """A tenor or a date, and any words after it. A bare number is neither."""
    if isinstance(cell, Amount) or re.fullmatch(r"[-+\d.,]{0,7}", plain(cell)):
        return None
    words = re.sub(r"(?<=[a-z])_", " ", plain(cell)).split(" ")
    for count in range(min(len(words), 3), 0, -1):
        key = cell if isinstance(cell, dt.date) else " ".join(words[:count])
        with contextlib.suppress(InputError):  # it is no tenor, so fewer words are tried
            if dates_in(key) or parse_term(key, "", Dialect()) is not None:
                return key, " ".join(words[count:])
    return None


def split_date(cell: Cell) -> tuple[Cell, str] | None:
    """As `split_term`, for dates alone."""
    parts = split_term(cell)
    return None if parts is None or re.fullmatch(r"[\d.,]+ ?[a-z]+", plain(parts[0])) else parts


def melted(top: Sequence[Header], layout: Layout, columns: Sequence[Column]) -> Header | None:
    """A grid with one key a row, if one of its top rows has keys across it."""
    found = ((_keys(header, layout, columns), header) for header in top)
    keys, wide = max(found, key=lambda pair: len(pair[0]))
    if not keys:
        return None
    headings = list(wide.headings)
    # Rows are labelled in the first column with a header, or in a blank one before the keys.
    first = next(heading.position for heading in headings if heading.cell != "")
    if first > 0 and first in keys:
        first -= 1
    own, is_free = headings[first].column, first not in keys and not headings[first].is_ignored
    has_labels = is_free and (own is None or own.name in (layout.across[0], layout.down[0]))
    if has_labels:
        headings[first] = Heading.of(first, layout.down[0], columns)
    fixed = [h for h in headings if h.position not in keys and h.cell != ""]
    records: dict[tuple[Cell, ...], tuple[int, dict[Column, Cell]]] = {}
    fields: dict[Column, str] = {}
    for number, row in islice(wide._replace(titles=[]).body(), MOST_ROWS + 1):
        place, row_words = f"{wide.grid.name}, row {number}", ""
        if has_labels and (parts := layout.down[1](row[first])):
            row[first], row_words = parts
        for position, (key, words) in keys.items():
            cell, label = row[position], headings[position].written
            if plain(cell) in ("", "-", "n/a"):
                continue
            stem, unit = stem_and_unit(f"{row_words} {words}")
            if (column := column_named(stem or layout.value, columns)) is None:
                raise InputError(f"{place}: {shown(row_words)} is no kind of quote")
            fields.setdefault(column, stem or layout.value)
            cells = records.setdefault((*(row[h.position] for h in fixed), key), (number, {}))[1]
            if column in cells:
                raise InputError(f"{place}: the value under {shown(label)} is a repeat")
            check_format(cell, unit, f"{place}: {label}")
            cells[column] = _with_unit(cell, unit)
    fixed += [Heading.of(0, name, columns) for name in (layout.across[0], *fields.values())]
    rows = [(n, [*key, *(x.get(c, "") for c in fields)]) for key, (n, x) in records.items()]
    long = [heading._replace(position=i) for i, heading in enumerate(fixed)]
    return wide._replace(headings=long, below=lambda: iter(rows))


def _keys(header: Header, layout: Layout, columns: Sequence[Column]) -> dict[int, tuple[Cell, str]]:
    """The keys in a row that could be a header: it has no figure but for them."""
    filled = [h for h in header.headings[:1000] if h.cell != "" and not h.is_ignored]
    keys = {}
    for heading in filled:
        parts = layout.across[1](heading.cell)
        is_key = parts and column_named(stem_and_unit(parts[1])[0] or layout.value, columns)
        # A first column that is headed `index` holds the index's name.
        if parts and is_key and (heading.position > 0 or heading.column is None):
            keys[heading.position] = parts
        elif re.fullmatch(r"[-+\d.,% ]+", plain(heading.cell)):
            return {}
    return keys if len(filled) > 1 and any(key != "index" for key, _ in keys.values()) else {}


def _with_unit(cell: Cell, unit: str | None) -> Cell:
    if isinstance(cell, Amount):
        return Amount(cell.value, cell.unit or unit)
    return f"{cell}{unit}" if unit and str(cell)[-1].isdigit() else cell
