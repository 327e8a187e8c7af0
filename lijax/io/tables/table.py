"""From a file to its table."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

from lijax.errors import InputError
from lijax.io.tables import cells, headers
from lijax.io.tables.cells import UNIT_WORDS, Cell, plain
from lijax.io.tables.columns import Column, Heading
from lijax.io.tables.dialect import Dialect
from lijax.io.tables.grids import MOST_ROWS, Source, read_grids
from lijax.io.tables.layouts import Layout, melted
from lijax.io.tables.naming import in_file
from lijax.io.tables.rows import Row, Table
from lijax.io.tables.unread import unread_columns

Record = dict[Column, Cell]


def read_table(
    source: Source,
    columns: Sequence[Column],
    needs: headers.Needs,
    dialect: Dialect | None,
    sample: str,
    layouts: Sequence[Layout] = (),
) -> Table:
    """The table in a file or data frame, which has at least one column of each group in `needs`.

    Args:
        source: The file.
        columns: Those that the reader uses.
        needs: Groups of their names.
        dialect: Settles whatever the file leaves ambiguous.
        sample: A header and a row that would be read, for the message if no layout is found.
        layouts: Other layouts to try, if no row has the headers that are needed.
    """
    if not isinstance(dialect := Dialect() if dialect is None else dialect, Dialect):
        raise InputError(f"give a lijax.Dialect as dialect, not {type(dialect).__name__}")
    grids = read_grids(source, dialect)
    tops = [headers.top_rows(x, columns, in_file(dialect.columns, x.file)) for x in grids]
    found = [max(top, key=lambda header: len(header.names)) for top in tops]
    for layout in layouts:
        if not any(header.has(needs) for header in found):
            others = (melted(top, layout, columns) for top in tops)
            found += [other for other in others if other is not None and other.has(needs)]
    try:
        header = headers.chosen_header(found, columns, needs)
    except InputError as error:
        if any(header.has(needs) for header in found):
            raise
        raise InputError(f"{error}. This layout would be read: {sample}") from None
    chosen, body = headers.chosen_headings(header), list(islice(header.body(), MOST_ROWS + 1))
    if len(body) > MOST_ROWS:
        raise InputError(f"{header.grid.name} is past the limit of {MOST_ROWS:,} rows")
    read = set(chosen.values())
    headers.add_title_units(header, chosen)
    records = _records(header, body, chosen)
    table = Table(
        name=header.grid.name,
        title=" ".join(str(cell) for row in header.titles for cell in row),
        dialect=_completed(dialect, header.grid.separator, [x for _, x in records]),
        columns={column.name: column for column in columns},
        headings={column.name: heading for column, heading in chosen.items()},
        unknown=[h for h in header.headings if not (h.column or h.is_ignored or h.cell == "")],
        unread=unread_columns(header, [row for _, row in body], read),
    )
    for number, record in records:
        named = {column.name: cell for column, cell in record.items()}
        table.rows.append(Row(table, number, named, table.headings))
    return table


def _records(
    header: headers.Header, body: list[tuple[int, list[Cell]]], headings: dict[Column, Heading]
) -> list[tuple[int, Record]]:
    """The filled cells of each row. A row of units at the top gives them to the headings."""
    records, epoch = [], header.grid.epoch
    for number, row in body:
        record = {}
        for column, heading in headings.items():
            cell = row[heading.position]
            if column.kind == "date" and epoch != cells.EPOCH:
                cell = cells.serial_date(cell, epoch) or cell
            if cell != "" and (column.kind == "text" or plain(cell) not in cells.BLANKS):
                record[column] = cell
        if not records and (units := _units_in(record)):
            for column, unit in units.items():
                currency = cells.currency_in(record[column])
                headings[column] = headings[column].with_unit(unit, currency)
        elif record:
            records.append((number, record))
    if not records:
        raise InputError(f"{header.grid.name} has a header but no rows")
    return records


def _units_in(record: Record) -> dict[Column, str]:
    """The units in a row that has no figures."""
    words = {key: re.sub(cells.CURRENCY, "", plain(x)).strip("()[] ") for key, x in record.items()}
    units = {column: UNIT_WORDS[word] for column, word in words.items() if word in UNIT_WORDS}
    return {} if re.search(r"\d", "".join(words.values())) else units


def _decimal_mark(cell: Cell) -> str | None:
    """A cell such as `28.25/28.625` holds two numbers."""
    parts = cell.split("/", 1) if isinstance(cell, str) else ()
    return next(filter(None, map(cells.decimal_mark_of, parts)), None)


def _completed(dialect: Dialect, separator: str | None, records: list[Record]) -> Dialect:
    """The dialect, completed by the first cell that proves each convention."""

    def proven(test: Callable[[Cell], Any], *kinds: str) -> Any:
        seen = dict.fromkeys(x for row in records for c, x in row.items() if c.kind in kinds)
        return next((proof for proof in map(test, seen) if proof is not None), None)

    decimal = dialect.decimal or proven(_decimal_mark, "number", "date")
    if decimal is None and separator == ",":
        # Commas between cells go with a decimal point, unless numbers hold commas too.
        decimal = None if proven(lambda cell: "," in str(cell) or None, "number") else "."
    day_first = dialect.day_first
    if day_first is None:
        day_first = proven(cells.day_first_of, "date")
    return replace(dialect, decimal=decimal, day_first=day_first)
