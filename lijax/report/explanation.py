"""The document of a book's profit and loss between two markets."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lijax.calibration.fit import Fit
from lijax.io.records import fit_rows
from lijax.numerics.checks import checked_type
from lijax.report.book import (
    by_currency,
    in_words,
    rows_of,
    sections_of,
    title,
    total_fields,
    trades_table,
)
from lijax.report.document import MONEY, Column, Document, Row, Section, Table
from lijax.report.fits import TERMS, market_section
from lijax.report.plots import new_axes
from lijax.risk.book import BookResult
from lijax.risk.explain import CAUSES, Explanation
from lijax.risk.market import Market, SubBook

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AMOUNTS = ("old_value", "new_value", "pnl", *CAUSES)
_COLUMNS = {"pnl": Column("Profit and loss", MONEY)} | {
    key: Column(key.capitalize(), MONEY) for key in CAUSES
}
_MEANINGS = {
    "Carry": "The premium that accrued between the two dates.",
    "Time": "Ageing, with the old model and curve unchanged in time to maturity.",
    "Rates": "The new discount curve, with the quotes held.",
    "Index": "The index's move, with base correlations held.",
    "Correlation": "The other quotes' moves, given the index's.",
    "Defaults": "Payments on defaults, and the change in value with the other names' spreads held.",
    "Unexplained": "What fitting the old market as the new fit was made would have changed.",
}
_MOVES = {
    **TERMS,
    "unit": Column("Unit"),
    "old": Column("Old", ".4f"),
    "market": Column("New", ".4f"),
    "move": Column("Move", "+z.4f"),
}


def explanation_document(book: BookResult[Explanation], old: Market, new: Market) -> Document:
    """A waterfall for each currency, each trade's causes, and the quotes that moved."""
    totals = by_currency(book, _AMOUNTS)
    waterfalls = [
        Section(
            "The book" if len(totals) == 1 else f"The book in {total['currency']}",
            text="Each bar starts where the last one ends.",
            plot=partial(_waterfall, total, None),
        )
        for total in totals
    ]
    # In a trade's row, `index` is the cause of that name.
    trades = trades_table(book, explained_rows, _COLUMNS, totals, index_key="index_name")

    def markets(part: SubBook, _: Explanation) -> list[Section]:
        later = new.counterpart(part.fit)
        return [Section("Quotes", [Table(_moves(part.fit, later), _MOVES)]), market_section(later)]

    indices = {fit.quotes.index for fit in book.fits}
    return Document(
        title("Profit and loss", [*map(new.counterpart, book.fits)]),
        [*waterfalls, Section("Trades", [trades], facts=_MEANINGS)],
        verdict=f"From {old.date or 'the old fit'} to {new.date or 'the new'}, the book's profit "
        f"and loss is {in_words(totals, 'pnl')}, of which {in_words(totals, 'unexplained')} is "
        "unexplained.",
        appendix=lambda: sections_of(book, markets),
        fields={
            "old_date": old.date,
            "new_date": new.date,
            "index": indices.pop() if len(indices) == 1 else None,
            "currency": totals[0]["currency"] if len(totals) == 1 else None,
            **total_fields(totals),
        },
    )


def explained_rows(result: Explanation) -> list[Row]:
    """A row a trade."""
    return rows_of({"id": result.ids, **{key: getattr(result, key) for key in _AMOUNTS}})


def plot_explanation(result: Explanation, *, ax: "Axes | None" = None) -> "Axes":
    """Plots the parts of a book's profit and loss as a waterfall, which adds up to the whole.

    Args:
        result: What `explain` gives for one fit, or one of the `results` for a `Market`.
        ax: Where to draw; by default on a new figure, `ax.figure`, that pyplot does not know of.

    Returns:
        The axes.
    """
    checked_type(result, Explanation, "what explain gives for one fit")
    return _waterfall({key: getattr(result, key).sum() for key in _AMOUNTS}, ax)


def _waterfall(total: Row, ax: "Axes | None") -> "Axes":
    ax, parts = new_axes(ax), np.array([total[key] for key in CAUSES])
    heights, bottoms = np.append(parts, total["pnl"]), np.append(np.cumsum(parts) - parts, 0.0)
    colours = [*np.where(parts < 0, "#c0504d", "#4a8f5c"), "#44546a"]
    ax.use_sticky_edges = False
    bars = ax.bar([*map(str.capitalize, CAUSES), "Total"], heights, 0.7, bottoms, color=colours)
    ax.bar_label(bars, [format(height, MONEY) for height in heights], padding=2)
    ax.hlines(
        np.cumsum(parts), np.arange(parts.size) - 0.35, np.arange(parts.size) + 1.35, "0.5", lw=0.7
    )
    ax.axhline(0, color="0.3", linewidth=0.8)
    ax.margins(y=0.12)
    ax.yaxis.set_major_formatter("{x:z,.10g}")
    ax.set_ylabel("Profit and loss, in currency")
    return ax


def _moves(old: Fit, new: Fit) -> list[Row]:
    def key(row: Row) -> tuple[Any, ...]:
        return tuple(row.get(name) for name in ("index", *TERMS, "unit", "coupon_bp"))

    before = {key(row): row["market"] for row in fit_rows(old)}
    pairs = ((row, before.get(key(row))) for row in fit_rows(new))
    return [row if x is None else row | {"old": x, "move": row["market"] - x} for row, x in pairs]
