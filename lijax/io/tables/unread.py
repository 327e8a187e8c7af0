"""Columns that were not read, and whether one could hold a value that a reader would assume."""

import contextlib
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, final

from lijax.errors import InputError, listing, warn
from lijax.io.tables import cells
from lijax.io.tables.cells import Amount, Cell, plain, shown
from lijax.io.tables.columns import Heading
from lijax.io.tables.headers import Header
from lijax.io.tables.naming import advice, column_error, words_and_unit

LIVE = (
    "live|active|open|alive|current|confirmed|verified|validated|approved|booked|executed|"
    "settled|new|amended|done|ok|firm|indicative|performing|y|yes|completed?|matched|affirmed|"
    "cleared|filled|traded|valid|accepted|authori[sz]ed|processed|effective|outstanding"
)
# Headers that have no bearing on a value. A bid, a mid and what is paid are no kinds of id.
_HARMLESS = re.compile(
    r"(unnamed\d*|no|row|n|(.*(id|ref|reference|number|code))|trader|desk|book|portfolio|strategy|"
    r"account|fund|(legal)?entity|counterparty|cpty|client|broker|dealer|venue|sales(person)?|"
    r"source|provider|contributor|user|owner|author|comments?|notes?|remarks?|description|desc|"
    r"label|tag|sector|industry|region|country|(.*rating)|isin|cusip|lei|figi|ticker|time|"
    r"timestamp|(last)?updated|created|(trade|booking|entry)date|volume|depth|trades|mtm|pv|npv|pnl)"
    r"(?<!bid)(?<!mid)(?<!paid)"
)


@final
@dataclass(frozen=True)
class Unread:
    """A column that was not read.

    Attributes:
        label: Its header.
        cells: Those that are not blank, of which there is at least one.
        is_known: Whether its header names something else, such as a rating or a trader.
    """

    label: str
    cells: Sequence[Cell]
    is_known: bool

    @cached_property
    def words(self) -> set[str]:
        """Its different cells, in lower case."""
        return set(map(plain, set(self.cells)))

    @cached_property
    def amounts(self) -> list[Amount]:
        """Its numbers, each with its own unit or the header's; none unless most cells are such."""
        unit, found = words_and_unit(self.label)[1], {}
        for cell in set(self.cells):
            with contextlib.suppress(InputError):  # it is no number
                amount = cells.parse_amount(cell, self.label, cells.decimal_mark_of(cell) or ".")
                found[cell] = Amount(amount.value, amount.unit or unit)
        amounts = [found[cell] for cell in self.cells if cell in found]
        return amounts if 2 * len(amounts) > len(self.cells) else []


Test = Callable[[Unread], bool]


class Clue(NamedTuple):
    """How to tell that a column holds a certain value, under a header that is not understood.

    Attributes:
        column: The name under which it would be read.
        hints: A pattern to search for in a header's words, in lower case and parted by spaces.
        possible: Whether the cells could be such values. It is asked if the header has a hint.
        unmistakable: Whether they look like nothing else. It is asked of any unknown header.
    """

    column: str
    hints: str
    possible: Test
    unmistakable: Test | None = None

    def points_to(self, unread: Unread) -> bool:
        """Whether the column could hold the value."""
        if re.search(self.hints, " ".join(words_and_unit(unread.label)[0])):
            return self.possible(unread)
        return not unread.is_known and self.unmistakable is not None and self.unmistakable(unread)


def all_like(pattern: str) -> Test:
    """The test that every cell matches a pattern, in lower case."""
    return lambda unread: all(re.fullmatch(pattern, word) for word in unread.words)


def any_like(pattern: str) -> Test:
    """The test that some cell matches a pattern, in lower case."""
    return lambda unread: any(re.fullmatch(pattern, word) for word in unread.words)


def numbers_within(low: float, high: float) -> Test:
    """The test that the cells are numbers in a range, as they are written."""
    return lambda unread: bool(unread.amounts) and all(low <= x <= high for x, _ in unread.amounts)


# Columns that would change a value, each with the test that its cells are harmless after all.
_MATTERS: dict[str, Test] = {
    r".*currency|ccy|curr?|(index|portfolio)?weight(ing|s)?": lambda x: len(x.words) == 1,
    r"index(name)?|series|version": lambda x: len(x.words) == 1 or all_like(r"\d+")(x),
    r"(trade|quote)?(status|state)": all_like(LIVE),
    r"(is)?(cancell?ed|deleted|terminated|void)": all_like("n|no|false|0"),
    r"(is)?(active|live)": all_like("y|yes|true|1"),
    r"(option)?strike(price|spread|level)?": lambda _: False,
    r"(quote|quoting|price)(type|convention|style)": all_like("mid|spread"),
    r"multiplier|scale": all_like(r"1(\.0)?"),
}


def unread_columns(
    header: Header, body: Sequence[list[Cell]], read: Collection[Heading]
) -> list[Unread]:
    """The columns that are not read. One that matters is refused, and an unknown one warned of."""
    columns, unknown, blanks = [], [], 0
    for heading in (h for h in header.headings if h not in read and not h.is_ignored):
        label, stem = heading.cell, heading.stem
        blanks += label == ""
        own = (row[heading.position] for row in body)
        if not (filled := [cell for cell in own if plain(cell) not in cells.BLANKS]):
            continue
        if cells.lacks_year(label):
            raise InputError(
                f"{header.place}: the header {shown(label)} is no date: {cells.NO_YEAR}"
            )
        test = next((test for x, test in _MATTERS.items() if re.fullmatch(x, stem)), None)
        is_known = bool(heading.column or test or _HARMLESS.fullmatch(stem))
        # A column with no header is called by its place among such columns.
        columns.append(unread := Unread(str(label) or f"#{blanks}", filled, is_known))
        is_second = heading.column or ("currency" in header.names and stem.endswith("currency"))
        if test and not is_second and not test(unread):
            cause = "could change the result, and is not read, so apply it to the rows yourself"
            raise column_error(header.place, label, cause)
        if stem and not is_known:
            unknown.append(shown(label))
    if unknown:
        warn(
            f"{header.place}: ignored the unknown column(s) {listing(unknown, 20)}; "
            f"{advice('HEADER', 'COLUMN')} reads one"
        )
    return columns
