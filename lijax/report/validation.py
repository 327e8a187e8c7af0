"""The documents that test quotes and fits: the arbitrage check, and leaving quotes out."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np

from lijax.calibration.arbitrage.check import ArbitrageCheck, remedy
from lijax.calibration.validation.validate import Validation
from lijax.io.records import quote_row, terms_row
from lijax.market.pool import Pool
from lijax.products.quotes import BASIS_POINT
from lijax.report.document import Column, Document, Row, Section, Table
from lijax.report.fits import TERMS, fit_appendix, subject
from lijax.report.plots import axes_by_row

_CONFLICTS = {
    **TERMS,
    "unit": Column("Unit"),
    "market": Column("Market", ".4f"),
    "move_bp": Column("Move, bp", "+.3f"),
}
_SUMMARY = {
    "left_out": Column("Left out"),
    "method": Column("Priced by"),
    "quotes": Column("Tranche quotes", "d"),
    "median_miss_pct": Column("Median miss, %", ".1f"),
    "worst_miss_pct": Column("Worst miss, %", "+.1f"),
    "beyond_factor_2": Column("Off by over 2x", "d"),
}
# The key of each method's miss.
_MISSES = {"surface": "miss_pct", "base correlation": "base_correlation_miss_pct"}
_LEFT_OUT = {
    "left_out": Column("Left out"),
    **TERMS,
    "market_bp": Column("Market, bp", ",.2f"),
    "model_bp": Column("Surface, bp", ",.2f"),
    "miss_pct": Column("Miss, %", "+z.1f"),
    "base_correlation_bp": Column("Base correlation, bp", "z,.2f"),
    "base_correlation_miss_pct": Column("Miss, %", "+z.1f"),
    "low_bp": Column("Lowest, bp", ",.2f"),
    "high_bp": Column("Highest, bp", ",.2f"),
}
_METHOD = (
    "Each maturity, and then each tranche at all maturities, is left out in turn. The surface is "
    "fitted to the rest, and prices what was left out. A miss is that of the par spread, relative "
    "to the market's. Base correlation uses the same curve of expected defaults, and is linear "
    "between strikes and between maturities. The lowest and highest spreads are those that any "
    "model which fits the rest can give."
)


def check_document(result: ArbitrageCheck, pool: Pool, about: Row) -> Document:
    """Whether the quotes are consistent, and if not, which must move."""
    rows = [{**quote_row(quote), "move_bp": move / BASIS_POINT} for quote, move in result.conflicts]
    notes = [f"No arbitrage: some model fits all {len(result.quotes)} quotes."]
    if not result.consistent:
        total = sum(abs(row["move_bp"]) for row in rows)
        verdict = f"No model fits. These are the least moves that let one: {total:.2f} bp in all"
        notes = [f"{verdict}{remedy(result, pool)}."]
        if len({quote.tranche.is_index for quote in result.quotes}) > 1:
            notes.append("This counts any gap to the index, which calibrate carries as a basis.")
    section = Section("Conflicts", [Table([] if result.consistent else rows, _CONFLICTS), *notes])
    fields = {"consistent": result.consistent, **about, "conflicts": rows}
    return Document("Arbitrage check", [section], fields=fields)


def validation_document(result: Validation, about: Row) -> Document:
    """The quotes that were left out, beside the surface's and base correlation's prices of them."""
    rows = left_out_rows(result)
    summary = summary_rows(rows)
    verdict = " ".join(
        f"With a {row['left_out']} left out, the median miss is {row['median_miss_pct']:.1f}%."
        for row in summary
        if row["method"] == "surface"
    )
    misses = [
        Section(
            f"Leaving out a {kind}",
            text="Each miss of a par spread, relative to the market.",
            plot=partial(_plot_misses, [row for row in rows if row["left_out"] == kind]),
        )
        for kind in dict.fromkeys(row["left_out"] for row in rows)
    ]
    return Document(
        f"Validation: {subject(result.fit)}",
        [
            Section("Quotes left out", [Table(rows, _LEFT_OUT, key="quotes")], text=_METHOD),
            Section("Summary", [Table(summary, _SUMMARY, key="summary")]),
        ],
        verdict=verdict,
        appendix=lambda: [*misses, *fit_appendix(result.fit, about.get("assumed", ()))],
        fields=about,
    )


def left_out_rows(result: Validation) -> list[Row]:
    """A row for each quote, each time that it was left out. What is missing is None."""
    rows = []
    for kind, quote, *spreads in result.rows:
        names = ("market_bp", "model_bp", "base_correlation_bp", "low_bp", "high_bp")
        figures = dict(zip(names, np.array(spreads) / BASIS_POINT, strict=True))
        misses = 100 * (np.array(spreads[1:3]) / (spreads[0] or np.nan) - 1)
        figures |= {"miss_pct": misses[0], "base_correlation_miss_pct": misses[1]}
        figures = {key: float(x) if np.isfinite(x) else None for key, x in figures.items()}
        rows.append({"left_out": kind} | terms_row(quote.tranche) | figures)
    return rows


def summary_rows(rows: list[Row]) -> list[Row]:
    """The misses by kind and method. The index is not counted, since base correlation has none."""
    summary, tranches = [], [r for r in rows if (r["attach_pct"], r["detach_pct"]) != (0, 100)]
    kinds = dict.fromkeys(row["left_out"] for row in rows)
    for kind, (method, key) in product(kinds, _MISSES.items()):
        own = [row[key] for row in tranches if row["left_out"] == kind and row[key] is not None]
        if (misses := np.array(own)).size:
            factors = np.abs(np.log((1 + misses / 100).clip(1e-9)))
            sizes = float(np.median(np.abs(misses))), float(misses[factors.argmax()])
            figures = (kind, method, misses.size, *sizes, int((factors > np.log(2)).sum()))
            summary.append(dict(zip(_SUMMARY, figures, strict=True)))
    return summary


def _plot_misses(rows: list[Row]) -> Any:
    labels = [f"{r['maturity']} {r['attach_pct']:g}-{r['detach_pct']:g}%" for r in rows]
    ax = axes_by_row(None, labels)
    for (method, key), marker in zip(_MISSES.items(), "ox", strict=True):
        misses = np.array([row[key] for row in rows], float)
        ax.plot(misses, range(len(rows)), marker, label=method.capitalize())
    ax.set(xlabel="Miss of the par spread, %", ylabel="Quote")
    ax.legend()
    return ax
