"""Which row of a grid is the header, and what its names mean."""

import difflib
import re
from collections.abc import Sequence
from itertools import chain, islice
from typing import Literal, NamedTuple

from lijax.errors import InputError
from lijax.io.tables.cells import UNIT_WORDS, Cell, plain, shown
from lijax.io.tables.grids import Grid

MOST_TITLE_ROWS = 100


class Column(NamedTuple):
    """A column that a kind of file may have.

    Attributes:
        name: Its usual header.
        spellings: A pattern for its headers, in lower case, without spaces, punctuation or unit.
        kind: Numbers and dates, but not text, show how the file writes numbers and dates.
        refusal: Why a file that has this column in place of a needed one cannot be read.
    """

    name: str
    spellings: str
    kind: Literal["text", "number", "date"] = "number"
    refusal: str | None = None


class Heading(NamedTuple):
    """A column as one file has it."""

    column: Column
    position: int
    label: str
    unit: str | None


class Header(NamedTuple):
    """A header row, and its grid from the next row on."""

    grid: Grid
    number: int
    cells: list[Cell]
    headings: list[Heading]

    @property
    def names(self) -> set[str]:
        return {heading.column.name for heading in self.headings}


def stem_and_unit(label: Cell) -> tuple[str, str | None]:
    """`Attach (%)`, `attach_pct` and `AttachPct` are each `attach` and `%`."""
    text = plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(label)))
    words = re.findall(r"[^\W_]+|%", text.replace("basis points", "bp"))
    unit = UNIT_WORDS.get(words[-1]) if words else None
    if unit is not None:
        words = words[: -2 if words[-2:-1] == ["in"] else -1]
    elif match := re.fullmatch(r"(.{4,})(pct|bps?)", "".join(words)):
        return match[1], UNIT_WORDS[match[2]]
    return "".join(words), unit


def find_header(
    grids: Sequence[Grid], columns: Sequence[Column], needs: Sequence[Sequence[str]]
) -> Header:
    """The row that names the most columns. It must have one column of each group in `needs`."""
    headers = [_best_row(grid, columns) for grid in grids]
    complete = [h for h in headers if all(h.names.intersection(group) for group in needs)]
    if len(complete) > 1 and complete[0].grid.sheet is not None:
        sheets = ", ".join(str(header.grid.sheet) for header in complete)
        raise InputError(
            f"{complete[0].grid.name.rpartition(', sheet ')[0]} has such a table on several "
            f"sheets ({sheets}); choose one with --sheet"
        )
    header = max(complete or headers, key=lambda header: len(header.names))
    if not header.names:
        wanted = ", ".join(group[0] for group in needs)
        raise InputError(f"{header.grid.name} has no header row with columns such as {wanted}")
    place = f"{header.grid.name}, row {header.number}"
    _refuse_misspellings(place, header, columns)
    for group in needs:
        if not header.names.intersection(group):
            refusals = (h.column.refusal for h in header.headings if h.column.refusal)
            found = ", ".join(shown(cell) for cell in header.cells[:20] if cell != "")
            cause = next(refusals, f"there is no column {' or '.join(group)} among {found}")
            raise InputError(f"{place}: {cause}")
    return header._replace(headings=_distinct(place, header.headings))


def _best_row(grid: Grid, columns: Sequence[Column]) -> Header:
    top: list[list[Cell]] = []
    rest = grid.rows
    try:
        top.extend(islice(rest, MOST_TITLE_ROWS + 1))
    except InputError as error:
        # A text can be malformed under a separator that is not its own, so the error waits.
        if grid.separator is None or not top:
            raise
        rest = map(_fail, [error])
    rows = (Header(grid, i + 1, row, _headings(row, columns)) for i, row in enumerate(top))
    best = max(rows, key=lambda header: len(header.names), default=Header(grid, 0, [], []))
    return best._replace(grid=grid._replace(rows=chain(top[best.number :], rest)))


def _fail(error: InputError) -> list[Cell]:
    raise error


def _headings(row: list[Cell], columns: Sequence[Column]) -> list[Heading]:
    found = []
    for position, label in enumerate(row):
        if isinstance(label, str) and 0 < len(label) < 80:
            stem, unit = stem_and_unit(label)
            column = next((c for c in columns if re.fullmatch(c.spellings, stem)), None)
            if column is not None:
                found.append(Heading(column, position, " ".join(label.split()), unit))
    return found


def _distinct(place: str, headings: list[Heading]) -> list[Heading]:
    """One heading a column. Its usual name wins over a synonym: `maturity` over `tenor`."""
    chosen = []
    for column in dict.fromkeys(heading.column for heading in headings):
        rivals = [heading for heading in headings if heading.column == column]
        usual = [h for h in rivals if stem_and_unit(h.label)[0] == stem_and_unit(column.name)[0]]
        first, *others = usual or rivals
        if others:
            raise InputError(
                f"{place}: columns {first.position + 1} ({first.label}) and "
                f"{others[0].position + 1} ({others[0].label}) both give {column.name}; keep one"
            )
        chosen.append(first)
    return chosen


def _refuse_misspellings(place: str, header: Header, columns: Sequence[Column]) -> None:
    """Unknown columns are ignored, but to ignore `upfrnt` would turn coupons into spreads."""
    absent = {stem_and_unit(c.name)[0]: c.name for c in columns if c.name not in header.names}
    known = {heading.position for heading in header.headings}
    for position, label in enumerate(header.cells):
        close = difflib.get_close_matches(stem_and_unit(label)[0], absent, cutoff=0.85)
        if close and position not in known:
            raise InputError(
                f"{place}: column {shown(label)} looks like {absent[close[0]]}; rename it"
            )
