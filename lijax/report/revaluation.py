"""The document of a book in many scenarios."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lijax.products.quotes import BASIS_POINT
from lijax.report.book import (
    fields_of,
    hedge_label,
    hedge_row,
    records_of,
    rows_of,
    sections_of,
    title,
)
from lijax.report.document import MONEY, Column, Document, Excerpt, Row, Section, Table
from lijax.risk.book import BookResult
from lijax.risk.market import SubBook
from lijax.risk.revalue import Revaluation

_MOST_TRADES, _MOST_REASONS = 6, 10
# A table of more scenarios than the first number shows only the worst and the best.
_MOST_ROWS, _WORST, _BEST = 40, 20, 5
_DELTAS = ("index_delta", "spread_delta")
_COLUMNS = {
    "worst": Column("Worst trade"),
    "loss": Column("Its P&L", MONEY),
    "index_delta": Column("Index delta", MONEY),
    "spread_delta": Column("Spread, 1 bp", MONEY),
    "status": Column("Status", usual="done"),
}


def revaluation_document(book: BookResult[Revaluation]) -> Document:
    """Each scenario's profit and loss. JSON and CSV have every trade's, and are streamed."""
    sections, fields = [*sections_of(book, _sections)], fields_of(book, _fields)
    if len(book.results) > 1:
        names, profits = book.results[0].names, book.totals("pnl")
        fields["currencies"] = [
            {"currency": currency, "pnl": dict(zip(names, pnl.tolist(), strict=True))}
            for currency, pnl in profits.items()
        ]
        rows = rows_of({"scenario": names, **{f"P&L, {x}": pnl for x, pnl in profits.items()}})
        columns = {key: Column(key, MONEY) for key in rows[0]} | {"scenario": Column("Scenario")}
        note = f"The first {_MOST_ROWS} of {len(rows):,} totals; --json gives them all."
        excerpt = Excerpt(rows[:_MOST_ROWS], note) if len(rows) > _MOST_ROWS else None
        sections.append(
            Section("Totals", ["The whole book:", Table(rows, columns, excerpt=excerpt)])
        )
    records = records_of(book, _records)
    return Document(title("Scenarios", book.fits), sections, fields=fields, records=records)


def revaluation_columns(result: Revaluation) -> dict[str, Any]:
    """A row for each scenario and trade, as columns, since there may be millions."""

    def repeated(words: tuple[str, ...]) -> np.ndarray:
        return np.repeat(np.array(words, object), len(result.ids))

    return {
        "scenario": repeated(result.names),
        "id": np.tile(np.array(result.ids, object), len(result.names)),
        **{key: table.ravel() for key, table in _by_trade(result, slice(None)).items()},
        "status": repeated(result.status),
        "reason": repeated(result.reasons),
    }


def _by_trade(result: Revaluation, scenario: int | slice) -> dict[str, np.ndarray]:
    value = result.value[scenario]
    deltas = {key: x[scenario] for key in _DELTAS if (x := getattr(result, key)) is not None}
    return {"value": value, "pnl": value - result.base, **deltas}


def _book_rows(result: Revaluation) -> list[Row]:
    """The whole book's figures in each scenario."""
    spread_delta, error = result.spread_delta, result.refit_error
    columns = {
        "scenario": result.names,
        "status": result.status,
        "reason": result.reasons,
        "value": result.value.sum(axis=1),
        "pnl": result.pnl.sum(axis=1),
        "index_delta": result.book_delta,
        "spread_delta": None if spread_delta is None else spread_delta.sum(axis=1),
        "max_error_bp": None if error is None else error / BASIS_POINT,
    }
    return rows_of(columns)


def _fields(_: SubBook, result: Revaluation) -> Row:
    def scenarios() -> Iterator[Row]:
        for i, (row, ok) in enumerate(zip(_book_rows(result), result.ok, strict=True)):
            yield row | {"trades": _by_trade(result, i) if ok else None}

    return {
        "refit": "none" if result.refit_error is None else "full",
        "book": {"value": result.base.sum()},
        "hedge": result.hedge and hedge_row(result.hedge),
        "trades": rows_of({"id": result.ids, "value": result.base}),
        "scenarios": scenarios(),
    }


def _records(_: SubBook, result: Revaluation) -> Iterator[Row]:
    """For each scenario, a row with no id for the book, and then one for each trade."""
    for i, (row, ok) in enumerate(zip(_book_rows(result), result.ok, strict=True)):
        trades = _by_trade(result, i)
        book = {key: row.get(key, "") for key in ("scenario", "id", *trades, "status", "reason")}
        yield book
        if ok:
            yield book | {"id": result.ids, **trades, "reason": ""}


def _sections(_: SubBook, result: Revaluation) -> list[Section]:
    shown = result.ids if 1 < len(result.ids) <= _MOST_TRADES else ()
    rows, valued = _book_rows(result), np.flatnonzero(result.ok).tolist()
    marked = [row for row in rows if row["status"] != "done"]
    for i in valued:
        pnl = result.value[i] - result.base
        rows[i] |= {str(k): pnl[k] for k in range(len(shown))}
        if len(result.ids) > _MOST_TRADES:
            rows[i] |= {"worst": result.ids[np.argmin(pnl)], "loss": pnl.min()}
    today, excerpt = {"scenario": "Today", "value": result.base.sum()}, None
    if len(rows) > _MOST_ROWS:
        ends = sorted((rows[i] for i in valued), key=lambda row: row["pnl"])
        if len(ends) > _WORST + _BEST:
            ends[_WORST:-_BEST] = [{"scenario": "..."}]
        note = f"The worst and best of {len(rows):,} scenarios; --out and --json give them all."
        excerpt = Excerpt([today, *ends], note)
    columns = {
        "scenario": Column("Scenario"),
        "value": Column("Value", MONEY),
        "pnl": Column("P&L", MONEY),
        **{str(k): Column(name, MONEY) for k, name in enumerate(shown)},
        **_COLUMNS,
    }
    notes = [f"{x['scenario']} is {x['status']}: {x['reason']}." for x in marked[:_MOST_REASONS]]
    if len(marked) > _MOST_REASONS:
        notes.append(f"{len(marked) - _MOST_REASONS:,} more are marked.")
    if result.hedge is not None:
        notes.insert(0, f"The index delta is a notional of {hedge_label(result.hedge)}.")
    return [Section("Scenarios", [Table([today, *rows], columns, excerpt=excerpt), *notes])]
