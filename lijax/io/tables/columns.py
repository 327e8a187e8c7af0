"""The columns that a reader declares, and the headers that a file gives them."""

import re
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Literal, NamedTuple

from lijax.io.tables.cells import Cell, currency_in, plain
from lijax.io.tables.naming import IGNORE, stem_and_unit


class Column(NamedTuple):
    """A column that a kind of file may have.

    Attributes:
        name: Its usual header.
        spellings: A pattern for its headers, in lower case, without spaces, punctuation or unit.
        kind: Numbers and dates, but not text, show how the file writes numbers and dates.
        unit: That of its numbers, where the file gives none.
        small: If no number with no unit is larger than this, they may be in another unit.
        limit: The test of a value, as a decimal, and what is said of one that fails it.
        noun: A pattern for how a title speaks of it, if a title or a row may give its unit.
        is_label: Whether any one of several such columns will do, as for a row's name.
        refusal: Why a file that has this column in place of a needed one cannot be read.
    """

    name: str
    spellings: str
    kind: Literal["text", "number", "date"] = "number"
    unit: str = "decimal"
    small: float = 0
    limit: tuple[Callable[[float], bool], str] | None = None
    noun: str | None = None
    is_label: bool = False
    refusal: str | None = None

    def also(self, spellings: str) -> "Column":
        """The column with more spellings."""
        return self._replace(spellings=f"{self.spellings}|{spellings}")


class Heading(NamedTuple):
    """One cell of a header row.

    Attributes:
        position: Its place in the row.
        written: The file's own header.
        cell: That, or the name that the user has given it.
        label: How messages call it. It holds any currency that the file gives the column.
        column: What it names, if that is known.
        unit: The unit that it, a title or a row of units gives a known column.
        is_named: Whether the user has said what it means.
        is_ignored: Whether that was to pass it over.
    """

    position: int
    written: Cell
    cell: Cell
    label: str
    column: Column | None = None
    unit: str | None = None
    is_named: bool = False
    is_ignored: bool = False

    @classmethod
    def of(
        cls, position: int, written: Cell, columns: Sequence[Column], meaning: str | None = None
    ) -> "Heading":
        """Reads a header. One that the user gives a meaning keeps its unit and its currency."""
        if meaning is not None and plain(meaning) == IGNORE:
            return cls(position, written, written, str(written), is_ignored=True)
        cell, currency = written, None
        if meaning is not None:
            own, currency = stem_and_unit(written)[1], currency_in(written)
            cell = f"{meaning} ({own})" if own and not stem_and_unit(meaning)[1] else meaning
        column = column_named(cell, columns, meaning is not None)
        label = " ".join(str(cell).split()) + (f" ({currency})" if currency else "")
        unit = stem_and_unit(cell)[1] if column else None
        return cls(position, written, cell, label, column, unit, meaning is not None)

    @property
    def stem(self) -> str:
        """Its words without their unit, as spellings are matched."""
        return stem_and_unit(self.cell)[0]

    def with_unit(self, unit: str | None, currency: str | None = None) -> "Heading":
        """The heading with a unit and a currency from elsewhere, where it has none of its own."""
        named = f" ({currency})" if currency and not currency_in(self.label) else ""
        return self._replace(unit=self.unit or unit, label=self.label + named)


def column_named(label: Cell, columns: Sequence[Column], is_named: bool = False) -> Column | None:
    """The column that a header is a spelling of."""
    if not isinstance(label, str) or not 0 < len(label) < 80:
        return None
    stem = stem_and_unit(label)[0]
    # The user may name any column by its usual header, even one that no file spells so.
    usual = (c for c in columns if is_named and stem_and_unit(c.name)[0] == stem)
    return next(chain(usual, (c for c in columns if re.fullmatch(c.spellings, stem))), None)
