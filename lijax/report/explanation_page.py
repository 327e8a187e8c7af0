"""The report of a book's profit and loss between two fits."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lijax.calibration.fit import Fit
from lijax.io.records.explanation import COLUMNS, HEADINGS, explained_rows, explained_total
from lijax.io.records.results import TERMS, Row, fit_rows
from lijax.io.records.risk_tables import MONEY
from lijax.numerics.checks import checked_type
from lijax.report import pages
from lijax.report.html import Run, Section, plotted, render, table
from lijax.report.plots import new_axes
from lijax.risk.explain import PARTS, Explanation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
    "unit": ("Unit", ""),
    "old": ("Old", ".4f"),
    "market": ("New", ".4f"),
    "move": ("Move", "+z.4f"),
}


def explanation_page(result: Explanation, old: Fit, new: Fit, run: Run) -> str:
    """The waterfall, each trade's parts, and the quotes that moved."""
    total = explained_total(result)
    trades = table([*explained_rows(result), {"id": "Book", **total}], COLUMNS)
    sections = [
        plotted(
            "The book", "Each bar starts where the last one ends.", lambda: plot_explanation(result)
        ),
        Section("Trades", facts=_MEANINGS, tables=[trades]),
        Section("Quotes", tables=[table(_moves(old, new), _MOVES)]),
        pages.market_section(new),
    ]
    verdict = (
        f"From {old.date or 'the old fit'} to {new.date or 'the new'}, the book's profit and loss "
        f"is {total['pnl']:{MONEY}}, of which {total['unexplained']:{MONEY}} is unexplained."
    )
    return render(f"Profit and loss: {pages.subject(new)}", verdict, run, sections)


def plot_explanation(result: Explanation, *, ax: "Axes | None" = None) -> "Axes":
    """Plots the parts of a book's profit and loss as a waterfall, which adds up to the whole.

    Args:
        result: What `explain` gives.
        ax: Where to draw; by default on a new figure, `ax.figure`, that pyplot does not know of.

    Returns:
        The axes.
    """
    checked_type(result, Explanation, "what explain gives")
    total = explained_total(result)
    ax, parts = new_axes(ax), np.array([total[key] for key in PARTS])
    heights, bottoms = np.append(parts, total["pnl"]), np.append(np.cumsum(parts) - parts, 0.0)
    colours = [*np.where(parts < 0, "#c0504d", "#4a8f5c"), "#44546a"]
    ax.use_sticky_edges = False
    bars = ax.bar(
        [*(HEADINGS[key] for key in PARTS), "Total"], heights, 0.7, bottoms, color=colours
    )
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
