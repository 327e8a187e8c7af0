"""A table's rows, as readers see them."""

import datetime as dt
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar, final

from lijax.errors import InputError
from lijax.io.tables import cells
from lijax.io.tables.cells import Amount, Cell, Meaning, plain, shown
from lijax.io.tables.columns import Column, Heading
from lijax.io.tables.dialect import Dialect
from lijax.io.tables.naming import IGNORE, advice, if_renamed, less_unit
from lijax.io.tables.unread import Clue, Unread

Value = TypeVar("Value")


@final
@dataclass(eq=False)
class Row:
    """A row's cells, by the usual names of their columns. Blank cells are absent.

    Every error names the file and the row. Once a reader finds what a cell holds, it moves the cell
    to that column, where it keeps the file's own header.
    """

    table: "Table"
    number: int
    cells: dict[str, Cell]
    headings: dict[str, Heading]

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def __getitem__(self, column: str) -> Cell:
        if column not in self.headings:
            raise self.error(f"there is no column {column}; {if_renamed(column)}")
        if column not in self.cells:
            raise self.error(f"{self.label(column)} is blank")
        return self.cells[column]

    @property
    def place(self) -> str:
        return f"{self.table.name}, row {self.number}"

    def first(self, *columns: str) -> str | None:
        """The first of these columns whose cell is filled."""
        return next((column for column in columns if column in self.cells), None)

    def has_column(self, *columns: str) -> bool:
        """Whether the file has any of these columns, though this row's cells may be blank."""
        return any(column in self.headings for column in columns)

    def put(self, column: str, cell: Cell, heading: Heading | None = None) -> None:
        """Fills a cell, under this heading or else its column's."""
        heading = heading or self.headings.get(column) or Heading(0, column, column, column)
        self.cells[column], self.headings = cell, self.headings | {column: heading}

    def move(self, old: str, new: str) -> None:
        """Reads a cell as another column's from now on."""
        self.put(new, self.cells.pop(old), self.headings[old])

    def label(self, column: str) -> str:
        """The column's name in this file."""
        return self.headings[column].label

    def cite(self, column: str) -> str:
        """The column and its value as this file writes them, for a message."""
        value = shown(self[column])[1:-1]
        return f"{self.label(column)} {value}"

    def error(self, message: str) -> InputError:
        """An error at this row."""
        return InputError(f"{self.place}: {message}")

    def fault(self, column: str, cause: str, *meanings: str) -> InputError:
        """An error in one cell, with the meanings that the user could give its header."""
        remedy = f"; give {advice(self.label(column), *meanings)}" if meanings else ""
        return self.error(f"{self.cite(column)} {cause}{remedy}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Puts this row's place before any `InputError` that does not name a row yet."""
        try:
            yield
        except InputError as error:
            if str(error).startswith(f"{self.table.name}, row "):
                raise
            raise self.error(str(error)) from None

    def assume(self, clue: Clue, assumption: str) -> None:
        """Call before assuming a value. It is an error if an unread column could hold it."""
        self.table.assume(clue, assumption, self)

    def text(self, column: str) -> str:
        """The cell exactly as written."""
        cell = self[column]
        if isinstance(cell, Amount) and cell.unit is None and cell.value.is_finite():
            return f"{cell.value.normalize():f}"
        return str(cell)

    def word(self, column: str, blank: str = "") -> str:
        """The cell in lower case, or what stands for a blank one."""
        return plain(self.cells.get(column, blank))

    def choice(self, column: str, patterns: Mapping[Meaning, str], fault: str) -> Meaning:
        """The meaning whose pattern the cell matches."""
        if (meaning := cells.meaning_of(plain(self.text(column)), patterns)) is None:
            raise self.fault(column, fault)
        return meaning

    def amount(self, column: str) -> Amount:
        """The number, with the unit that its cell, its row or else its header gives."""
        cell, heading = self[column], self.headings[column]
        name, stated = f"{self.place}: {heading.label}", heading.unit
        value, unit = cells.parse_amount(cell, name, self.table.dialect.decimal)
        if "unit" in self and heading.column and heading.column.noun not in (None, "coupon"):
            stated = cells.UNIT_WORDS.get(self.word("unit"), stated)
        cells.check_format(cell, stated, name)
        return Amount(value, unit or stated)

    def fraction(self, column: str, unit: str | None = None) -> float:
        """The number as a decimal. Unless the file says, it is in `unit` or else its column's."""
        amount, declared = self.amount(column), self.table.columns[column]
        if amount.unit not in (None, "%", "bp", "decimal"):
            raise self.fault(column, "is not in percent or basis points")
        value = amount.scaled(unit or declared.unit)
        if declared.limit and not declared.limit[0](value):
            raise self.fault(column, declared.limit[1])
        return value

    def money(self, column: str) -> float:
        """An amount such as `10m` or `1,000,000`."""
        if (amount := self.amount(column)).unit in ("%", "bp"):
            raise self.fault(column, "is not an amount of money")
        return amount.scaled()

    def date(self, column: str) -> dt.date:
        """A whole date."""
        cell = self[column]
        return cells.parse_date(cell, f"{self.place}: {self.label(column)}", self.table.dialect)

    def term(self, column: str) -> dt.date | float:
        """A date, or the years in a tenor or a bare number."""
        cell, name = self[column], f"{self.place}: {self.label(column)}"
        if self.headings[column].unit is not None:
            raise InputError(f"{name} must not name a unit; write tenors as 6M or 5Y")
        return cells.parse_term(cell, name, self.table.dialect)


@final
@dataclass(eq=False)
class Table:
    """A file's rows, and what else it holds.

    Attributes:
        name: The file, and its sheet if it has several.
        title: The text above the header, and that of comments.
        dialect: The user's, completed by what the file proves.
        columns: Those that the reader declared, by name.
        headings: The file's headers for those that it has.
        unknown: The headers that name no such column.
        unread: The columns that hold something, and are not read.
        rows: The rows.
    """

    name: str
    title: str
    dialect: Dialect
    columns: dict[str, Column]
    headings: dict[str, Heading]
    unknown: list[Heading]
    unread: list[Unread]
    rows: list[Row] = field(default_factory=list)
    _cleared: set[Clue] = field(default_factory=set)  # so that each clue is followed once

    def assume(self, clue: Clue, assumption: str, row: Row | None = None) -> None:
        """As `Row.assume`, for every row."""
        for unread in filter(clue.points_to, () if clue in self._cleared else self.unread):
            raise InputError(
                f"{row.place if row else self.name}: {assumption} would be assumed, but column "
                f"{shown(unread.label)} is not read and holds {shown(unread.cells[0])}; give "
                f"{advice(unread.label, clue.column)} to read it, or {advice(unread.label, IGNORE)}"
            )
        self._cleared.add(clue)

    def by_date(self) -> dict[dt.date, list[Row]]:
        """The rows of each day in the `date` column, in order; nothing if no row has a date."""
        days: dict[dt.date, list[Row]] = {}
        if any("date" in row for row in self.rows):
            for row in self.rows:
                days.setdefault(row.date("date"), []).append(row)
        return dict(sorted(days.items()))

    def on(self, date: dt.date | None) -> tuple[dt.date | None, list[Row]]:
        """One day and its rows: the day asked for, or else the file's only one."""
        if not (days := self.by_date()):
            return date, self.rows
        first, last = min(days), max(days)
        held = f"only {first}" if first == last else f"{len(days)} dates, from {first} to {last}"
        if date is None and first != last:
            raise InputError(f"{self.name} has {held}; choose one with --date")
        if date is not None and date not in days:
            raise InputError(f"{self.name} has no rows dated {date}: it has {held}")
        return date or first, days[date or first]


def each(read: Callable[[Row], Value], rows: Iterable[Row]) -> list[Value]:
    """What is read from each row. Any error names its row, even that of a constructor."""
    values = []
    for row in rows:
        with row.blamed():
            values.append(read(row))
    return values


def agreed(
    rows: Iterable[Row], read: Callable[[Row], tuple[Hashable, Any]], column: str, fault: str
) -> dict[Any, Any]:
    """The key and the value that each row gives. Rows with one key must have one value.

    An error cites the later row's `column`, and `fault` has `{}` for the earlier row's number.
    """
    found: dict[Hashable, tuple[Any, Row]] = {}
    for row in rows:
        key, value = read(row)
        known, first = found.setdefault(key, (value, row))
        if known != value:
            raise row.fault(column, fault.format(first.number))
    return {key: value for key, (value, _) in found.items()}


def share_unit(rows: Iterable[Row], column: str) -> str:
    """The unit of recoveries or the like that name none: percent if one of them is above 1."""
    amounts = (row.amount(column) for row in rows if column in row)
    return "%" if any(unit is None and value > 1 for value, unit in amounts) else "decimal"


def refuse_unmarked(rows: Sequence[Row], *columns: str) -> None:
    """Refuses a column that names no unit and whose numbers are all too small for the usual one."""
    for column in columns:
        amounts = {row: row.amount(column) for row in rows if column in row}
        bare = {row: abs(value) for row, (value, unit) in amounts.items() if unit is None}
        row = max(bare, key=bare.__getitem__, default=None)
        if row and 0 < bare[row] <= row.table.columns[column].small:
            cause = "has no unit and is small, so end the header in _pct, _bp or _decimal"
            raise row.fault(column, cause, f"{less_unit(column)}_pct")
