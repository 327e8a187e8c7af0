"""A result as a document: its tables, notes and plots, described once for every writer."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Row = dict[str, Any]
MONEY = "z,.0f"


class Column(NamedTuple):
    """How people see one key of a table's rows.

    Attributes:
        heading: Its heading, with any unit.
        format: A format specification. Text has none, and is aligned to the left.
        usual: The column is left out if every row is blank or reads the same as this value.
        total_format: The format in the rows of totals, if they are in another unit.
    """

    heading: str
    format: str = ""
    usual: Any = None
    total_format: str | None = None

    def cell(self, value: Any, is_total: bool = False) -> str:
        """A value as text. None and NaN are blank."""
        if value is None or value != value:
            return ""
        if isinstance(value, float):
            value += 0.0  # which takes the sign from a zero
        return format(value, (is_total and self.total_format) or self.format)


class Excerpt(NamedTuple):
    """The few rows of a long table that are worth a glance, and a sentence that says which."""

    rows: Sequence[Row]
    note: str


@dataclass(frozen=True)
class Table:
    """Rows of plain values, in the market's units.

    Attributes:
        rows: Programs get every key of each, at full precision.
        columns: The keys that people see, in order.
        key: The field of the JSON that holds the rows. With none, JSON leaves the table out.
        totals: Rows that people see under the others, such as the book's.
        excerpt: What stands for the rows where space is short.
    """

    rows: Sequence[Row]
    columns: Mapping[str, Column]
    _: KW_ONLY
    key: str | None = None
    totals: Sequence[Row] = ()
    excerpt: Excerpt | None = None

    def cells(self, in_full: bool = True) -> list[tuple[Column, list[str]]]:
        """Each column that has something to show, with its cells as text."""
        rows = self.rows if in_full or self.excerpt is None else self.excerpt.rows
        shown = []
        for key, column in self.columns.items():
            cells = [column.cell(row.get(key)) for row in rows]
            totals = [column.cell(row.get(key), is_total=True) for row in self.totals]
            dull = {"", column.cell(column.usual), column.cell(column.usual, is_total=True)}
            if not dull.issuperset(cells + totals):
                shown.append((column, cells + totals))
        return shown


@dataclass(frozen=True)
class Section:
    """Tables and notes on one subject, and what a page adds to them.

    Attributes:
        title: Its heading on a page.
        content: Tables and notes, in order.
        text: A paragraph that explains it, on a page.
        facts: Terms with their values or meanings, on a page.
        plot: Draws its plot, and is called only for a page. If it raises an `InputError` or a
            `SolveError`, the page gives the reason in place of the plot and the text.
    """

    title: str
    content: Sequence[Table | str] = ()
    _: KW_ONLY
    text: str = ""
    facts: Mapping[str, str] = field(default_factory=dict)
    plot: Callable[[], "Axes"] | None = None

    def is_empty(self) -> bool:
        """Whether there is nothing under its title."""
        has_content = any(isinstance(x, str) or x.rows or x.totals for x in self.content)
        return not (has_content or self.text or self.facts or self.plot)


@dataclass(frozen=True)
class Document:
    """All that there is to say of a result. Whatever is costly is made only when it is written.

    Attributes:
        title: What it is.
        sections: The result itself.
        context: Lines that say what it was worked out from.
        verdict: The conclusion, in a sentence or two.
        details: Makes the sections that are too long for a summary.
        appendix: Makes the sections that only a page has, such as the market and conventions.
        fields: What JSON holds beside the tables that have a key. A value that is an iterator is
            written an item at a time, and is never held whole.
        records: The rows of its CSV, if they are not those of the first table. See `csv_lines`.
    """

    title: str
    sections: Sequence[Section]
    _: KW_ONLY
    context: Sequence[str] = ()
    verdict: str = ""
    details: Callable[[], Iterable[Section]] = tuple
    appendix: Callable[[], Iterable[Section]] = tuple
    fields: Mapping[str, Any] = field(default_factory=dict)
    records: Iterable[Row] | None = None

    def tables(self) -> list[Table]:
        """The tables of the result itself."""
        return [x for section in self.sections for x in section.content if isinstance(x, Table)]
