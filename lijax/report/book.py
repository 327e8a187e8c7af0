"""What the documents of a book share: its sub-books, and its totals in each currency."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from lijax.calibration.fit import Fit
from lijax.io.records import as_typed
from lijax.products.tranche import Tranche
from lijax.report.document import Column, Row, Section, Table
from lijax.risk.book import BookResult
from lijax.risk.market import SubBook, index_label

Result = TypeVar("Result")


def rows_of(columns: Mapping[str, Any]) -> list[Row]:
    """A row for each entry of columns of one length. A column that is None is left out."""
    given = {key: x for key, x in columns.items() if x is not None}
    lists = (x.tolist() if isinstance(x, np.ndarray) else x for x in given.values())
    return [dict(zip(given, row, strict=True)) for row in zip(*lists, strict=True)]


def title(kind: str, fits: Sequence[Fit]) -> str:
    """What a document is, and of which market."""
    indices = ", ".join(dict.fromkeys(map(index_label, fits)))
    return f"{kind}: {indices} on {fits[0].date or 'an undated day'}"


def by_currency(book: BookResult, amounts: Iterable[str]) -> list[Row]:
    """The totals of these amounts, a row a currency."""
    totals = {key: book.totals(key) for key in amounts}
    return [
        {"currency": currency, **{key: float(own[currency]) for key, own in totals.items()}}
        for currency in dict.fromkeys(part.currency for part in book.sub_books)
    ]


def in_words(totals: list[Row], key: str) -> str:
    """One amount of `by_currency`, for a sentence."""
    if len(totals) == 1:
        return f"{totals[0][key]:z,.0f}"
    return " and ".join(f"{total[key]:z,.0f} {total['currency']}" for total in totals)


def total_fields(totals: list[Row]) -> Row:
    """The totals for JSON. The whole book has one only if it is in one currency."""
    amounts = {key: x for key, x in totals[0].items() if key != "currency"}
    return {"book": amounts if len(totals) == 1 else None, "currencies": totals}


def trades_table(
    book: BookResult[Result],
    rows: Callable[[Result], list[Row]],
    columns: Mapping[str, Column],
    totals: list[Row],
    index_key: str = "index",
) -> Table:
    """Every trade's row in the order of the book, over the total in each currency.

    The name of a trade's index goes under `index_key`.
    """
    placed = {
        position: {**row, index_key: part.fit.quotes.index, "currency": part.currency}
        for part, result in book
        for position, row in zip(part.positions, rows(result), strict=True)
    }
    # A column that would be the same for every trade is left out.
    first = book.sub_books[0]
    currency = Column("Currency", usual=first.currency)
    index = Column("Series", usual=first.fit.quotes.index)
    return Table(
        [placed[position] for position in sorted(placed)],
        {"id": Column("Trade"), **columns, "currency": currency, index_key: index},
        key="trades",
        totals=[{"id": "Book", **total} for total in totals],
    )


def sections_of(
    book: BookResult[Result], sections: Callable[[SubBook, Result], Iterable[Section]]
) -> Iterator[Section]:
    """The sections of each sub-book in turn. Where there are several, each says whose it is."""
    for part, result in book:
        own = [section for section in sections(part, result) if not section.is_empty()]
        if len(book.results) > 1 and own:
            name = _name(part, book.sub_books)
            own[0] = replace(own[0], content=[f"Trades on {name}:", *own[0].content])
            own = [replace(section, title=f"{section.title}: {name}") for section in own]
        yield from own


def fields_of(book: BookResult[Result], fields: Callable[[SubBook, Result], Row]) -> Row:
    """The JSON of a book's one sub-book, or else that of each in `parts`."""
    date = {"date": book.fits[0].date}
    parts = ({**date, **_labels(part), **fields(part, result)} for part, result in book)
    return next(parts) if len(book.results) == 1 else {**date, "book": None, "parts": parts}


def records_of(
    book: BookResult[Result], records: Callable[[SubBook, Result], Iterable[Row]]
) -> Iterator[Row]:
    """The CSV of each sub-book in turn. Where there are several, each row says whose it is."""
    for part, result in book:
        own = _labels(part) if len(book.results) > 1 else {}
        yield from (record | own for record in records(part, result))


def _labels(part: SubBook) -> Row:
    return {"index": part.fit.quotes.index, "currency": part.currency}


def _name(part: SubBook, among: Sequence[SubBook]) -> str:
    """Its index and currency, and its model if that index has another."""
    name = index_label(part.fit)
    if any(x.fit is not part.fit and index_label(x.fit) == name for x in among):
        name += f" under {type(part.fit.model).__name__}"
    return f"{name}, {part.currency}" if part.currency else name


def hedge_row(hedge: Tranche) -> Row:
    """The terms of the index swap in which a book's deltas are stated."""
    maturity = hedge.schedule.maturity_date or f"{hedge.schedule.maturity:g}Y"
    return {"maturity": str(maturity), "coupon_bp": as_typed(1e4 * hedge.coupon)}


def hedge_label(hedge: Tranche) -> str:
    """The same in words."""
    return "the index to {maturity} at {coupon_bp:g} bp".format(**hedge_row(hedge))
