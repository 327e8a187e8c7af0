"""The results of many scenarios, or of many dates, as rows in the market's units."""

import csv
import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from lijax.io.records.results import Row
from lijax.io.tables.spreadsheet import as_text
from lijax.products.quotes import BASIS_POINT
from lijax.risk.revalue import Revaluation


def scenario_rows(result: Revaluation) -> Iterator[tuple[Row, dict[str, np.ndarray]]]:
    """Each scenario's row for the whole book, and its figures by trade. NaN becomes None."""
    for i, name in enumerate(result.names):
        trades = {"value": result.value[i], "pnl": result.value[i] - result.base}
        book = {key: figures.sum() for key, figures in trades.items()}
        if not (
            result.index_delta is None or result.spread_delta is None or result.book_delta is None
        ):
            trades |= {"index_delta": result.index_delta[i], "spread_delta": result.spread_delta[i]}
            book["index_delta"] = result.book_delta[i]
            book["spread_delta"] = result.spread_delta[i].sum()
        if result.refit_error is not None:
            book["max_error_bp"] = result.refit_error[i] / BASIS_POINT
        known = {key: float(x) if np.isfinite(x) else None for key, x in book.items()}
        marks = {"status": result.status[i], "reason": result.reasons[i]}
        yield {"scenario": name, **marks, **known}, trades


def revaluation_columns(result: Revaluation) -> dict[str, Any]:
    """A row for each scenario and trade, as columns, since there may be millions."""

    def repeated(words: tuple[str, ...]) -> np.ndarray:
        return np.repeat(np.array(words, object), len(result.ids))

    figures = {key: getattr(result, key) for key in ("value", "pnl", "index_delta", "spread_delta")}
    return {
        "scenario": repeated(result.names),
        "id": np.tile(np.array(result.ids, object), len(result.names)),
        **{key: table.ravel() for key, table in figures.items() if table is not None},
        "status": repeated(result.status),
        "reason": repeated(result.reasons),
    }


def revaluation_csv(result: Revaluation, labels: Row, *, header: bool = True) -> Iterator[str]:
    """The same rows as CSV, a scenario at a time, each after a row with no id for the book.

    The `labels` are further columns, the same in every row.
    """
    ends = [as_text(label or "") for label in labels.values()]
    ids = [as_text(name) for name in result.ids]
    for count, (book, trades) in enumerate(scenario_rows(result)):
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\r\n")
        if header and count == 0:
            writer.writerow(["scenario", "id", *trades, "status", "reason", *labels])
        name, status = as_text(book["scenario"]), book["status"]
        reason = as_text(book["reason"])
        writer.writerow([name, "", *(book[key] for key in trades), status, reason, *ends])
        if book["value"] is not None:
            rows = zip(ids, *(figures.tolist() for figures in trades.values()), strict=True)
            writer.writerows((name, *row, status, "", *ends) for row in rows)
        yield text.getvalue()
