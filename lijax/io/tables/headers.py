"""Which row of a grid is the header, and what the titles above it say."""

import difflib
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

from lijax.errors import InputError, warn
from lijax.io.tables.cells import CURRENCY, UNIT_WORDS, Cell, currency_in, plain, shown
from lijax.io.tables.columns import Column, Heading
from lijax.io.tables.naming import (
    IGNORE,
    advice,
    column_error,
    if_renamed,
    less_unit,
    meanings_in,
    stem_and_unit,
)
from lijax.io.tables.workbooks import Grid

MOST_TITLE_ROWS = 100
# Groups of columns' names. A table has at least one column of each group.
Needs = Sequence[Sequence[str]]
Numbered = Iterator[tuple[int, list[Cell]]]

_SCALE = "millions?|thousands?|billions?|mm|mn|mio|bn|'?000s?"
_TITLE_UNIT = re.compile(
    rf"(?:(?:\bin |\()(?:{CURRENCY} ?)?({_SCALE}|[mk]|%|percent|pct|bps?|decimal)s?"
    rf"|{CURRENCY} ?({_SCALE})|\bin {CURRENCY})(?![a-z\d])"
)
_OTHER_AMOUNTS = re.compile(r"p ?[&n/] ?l|mtm|\bn?pv|value|01\b|risk|delta|exposure|margin|jtd")


class Header(NamedTuple):
    """A row taken as the header, with the numbered rows below it and the titles above."""

    grid: Grid
    number: int
    headings: list[Heading]
    below: Callable[[], Numbered]
    titles: list[list[Cell]]

    @property
    def place(self) -> str:
        return f"{self.grid.name}, row {self.number}"

    @property
    def names(self) -> set[str]:
        return {heading.column.name for heading in self.headings if heading.column}

    def has(self, needs: Needs) -> bool:
        """Whether it has a column of each group."""
        return all(self.names.intersection(group) for group in needs)

    def body(self) -> Numbered:
        """The rows below, less blank ones and repeats of the header. Comments join the titles."""
        width = max(h.position for h in self.headings if h.cell != "") + 1
        written = [heading.written for heading in self.headings]
        for number, row in self.below():
            filled = [str(cell) for cell in row if cell != ""]
            if not filled or row == written:
                continue
            if filled[0].startswith(("# ", "```")) and (len(filled) == 1 or len(row) < width):
                self.titles.append(row)
                continue
            # Cells past a blank column that the header's row has too are notes, or another table.
            is_spilled = any(row[width:]) and (row[width] != "" or len(row) > len(written))
            if self.grid.separator and (len(row) < width or is_spilled):
                cause = "is the file cut short" if len(row) < width else "is a separator in a value"
                raise InputError(
                    f"{self.grid.name}, row {number}: the row that starts {shown(filled[0])} has "
                    f"{len(row)} cell(s), but the header names {width}; {cause}?"
                )
            yield number, row + [""] * (len(written) - len(row))


def top_rows(grid: Grid, columns: Sequence[Column], meanings: Mapping[str, str]) -> list[Header]:
    """Each row near the top of a grid, taken as its header."""
    top: list[list[Cell]] = []
    try:
        top.extend(islice(grid.rows(), MOST_TITLE_ROWS + 1))
    except InputError:
        # A text can be malformed under a separator that is not its own, so the error waits.
        if grid.separator is None or not top:
            raise
    headers = []
    for i, row in enumerate(top or [[]]):
        given = meanings_in(row, meanings)
        headings = [Heading.of(j, cell, columns, given.get(j)) for j, cell in enumerate(row)]
        headers.append(Header(grid, i + 1, headings, partial(_rows_after, grid, i + 1), top[:i]))
    return headers


def _rows_after(grid: Grid, number: int) -> Numbered:
    return islice(enumerate(grid.rows(), 1), number, None)


def chosen_header(headers: list[Header], columns: Sequence[Column], needs: Needs) -> Header:
    """The one that names the most columns. It must have those that are needed."""
    complete = [header for header in headers if header.has(needs)]
    sheets = list(dict.fromkeys(header.grid.sheet for header in complete))
    if len(sheets) > 1:
        raise InputError(
            f"{complete[0].grid.file} has such a table on several sheets ({', '.join(sheets)}); "
            "choose one with --sheet"
        )
    header = max(complete or headers, key=lambda header: len(header.names))
    for heading in (h for h in header.headings if h.is_named and h.column is None):
        names = [c.name for c in columns if not c.refusal and not c.name[0].isdigit()]
        raise InputError(
            f"{header.place}: {advice(heading.written, str(heading.cell))} names no column of this "
            f"kind of file; choose from {', '.join(names)} and {IGNORE}"
        )
    if not header.names:
        widest = max((header.headings for header in headers), key=len)
        raise InputError(
            f"{header.grid.name} has no header row with columns such as "
            f"{', '.join(group[0] for group in needs)} (name one with "
            f"{advice('HEADER', less_unit(needs[0][0]))}), but starts with {_listed(widest)}"
        )
    header = _without_side_table(header, needs)
    _refuse_misspellings(header, columns)
    for group in (group for group in needs if not header.has([group])):
        refusals = (h.column.refusal for h in header.headings if h.column and h.column.refusal)
        missing = f"there is no column {' or '.join(group[:3])} among {_listed(header.headings)}"
        raise InputError(f"{header.place}: {next(refusals, missing)}; {if_renamed(group[0])}")
    return header


def _listed(headings: list[Heading]) -> str:
    return ", ".join(shown(h.written) for h in headings[:20] if h.cell != "") or "nothing"


def _without_side_table(header: Header, needs: Needs) -> Header:
    """Columns past a blank one are another table's, if they repeat or are all unknown."""
    for gap in (heading.position for heading in header.headings if heading.cell == ""):
        left = header._replace(headings=header.headings[:gap])
        right = header._replace(headings=[h for h in header.headings[gap:] if h.cell != ""])
        is_apart = right.names & left.names or not right.names
        if left.has(needs) and len(right.headings) > 1 and is_apart:
            warn(
                f"{header.place}: ignored another table beside this one: {_listed(right.headings)}"
            )
            rows = ((number, row[:gap]) for number, row in header.below())
            return left._replace(below=partial(iter, rows))
    return header


def _refuse_misspellings(header: Header, columns: Sequence[Column]) -> None:
    """An unknown column gets a warning, but to ignore `upfrnt` would turn coupons into spreads."""
    absent = {stem_and_unit(c.name)[0]: c.name for c in columns if c.name not in header.names}
    for heading in (h for h in header.headings if h.column is None and not h.is_ignored):
        for close in difflib.get_close_matches(heading.stem, absent, cutoff=0.85):
            name = absent[close]
            raise column_error(header.place, heading.cell, f"looks like {name}", less_unit(name))


def chosen_headings(header: Header) -> dict[Column, Heading]:
    """One heading a column. The user's choice wins, and then `maturity` over `tenor`."""
    chosen = {}
    for column in dict.fromkeys(heading.column for heading in header.headings if heading.column):
        rivals = [heading for heading in header.headings if heading.column == column]
        named, usual = [h for h in rivals if h.is_named], stem_and_unit(column.name)[0]
        exact, dated = ([h for h in rivals if h.stem == stem] for stem in (usual, f"{usual}date"))
        first, *others = named or exact or dated or rivals
        if column.is_label and not named:
            first = next((h for h in (first, *others) if usual in h.stem), first)
        elif others:
            one, other = first.written, others[0].written
            raise InputError(
                f"{header.place}: columns {first.position + 1} ({one}) and "
                f"{others[0].position + 1} ({other}) both give {column.name}; choose one, as with "
                f"{advice(f'{one}#1' if one == other else one, less_unit(column.name))}"
            )
        chosen[column] = first
    return chosen


def add_title_units(header: Header, headings: dict[Column, Heading]) -> None:
    """Gives a heading that names no unit that of a title, such as `Notionals in millions`."""
    for subject, word, currency in _title_units(header.titles):
        unit = word and ("k" if "000" in word else UNIT_WORDS[word])
        is_scale = unit in ("k", "m", "bn", None)
        able = {c: c.noun for c in headings if c.noun and is_scale == ("notional" in c.noun)}
        named = [column for column, noun in able.items() if re.search(noun, subject)]
        for column in named or (able if is_scale and not _OTHER_AMOUNTS.search(subject) else ()):
            headings[column] = headings[column].with_unit(unit, currency)
        if not named and not is_scale and any(headings[column].unit is None for column in able):
            warn(f"{header.place}: the title's unit, {word}, names no column and is not used")


def _title_units(titles: Iterable[list[Cell]]) -> Iterable[tuple[str, str | None, str | None]]:
    """Each unit that a title gives, after the words before it, and any currency."""
    for row in titles:
        text, start = plain(" ".join(map(str, row))).replace("basis points", "bp"), 0
        for match in _TITLE_UNIT.finditer(text):
            yield text[start : match.start()], match[1] or match[2], currency_in(match[0])
            start = match.end()
