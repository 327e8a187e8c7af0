"""A validation as rows in the market's units."""

from itertools import product

import numpy as np

from lijax.calibration.validation.validate import Validation
from lijax.io.records.inputs import terms_row
from lijax.io.records.results import TERMS, Row, finite
from lijax.products.quotes import BASIS_POINT

# Columns of text for the two tables, as the command line and the report show them.
SUMMARY_COLUMNS = {
    "left_out": ("Left out", ""),
    "method": ("Priced by", ""),
    "quotes": ("Tranche quotes", "d"),
    "median_miss_pct": ("Median miss, %", ".1f"),
    "worst_miss_pct": ("Worst miss, %", "+.1f"),
    "beyond_factor_2": ("Off by over 2x", "d"),
}
# The key of each method's miss.
MISSES = {"surface": "miss_pct", "base correlation": "base_correlation_miss_pct"}
ROW_COLUMNS = {
    "left_out": ("Left out", ""),
    **TERMS,
    "market_bp": ("Market, bp", ",.2f"),
    "model_bp": ("Surface, bp", ",.2f"),
    "miss_pct": ("Miss, %", "+z.1f"),
    "base_correlation_bp": ("Base correlation, bp", "z,.2f"),
    "base_correlation_miss_pct": ("Miss, %", "+z.1f"),
    "low_bp": ("Lowest, bp", ",.2f"),
    "high_bp": ("Highest, bp", ",.2f"),
}


def left_out_rows(result: Validation) -> list[Row]:
    """A row for each quote, each time that it was left out. What is missing is None."""
    rows = []
    for kind, quote, *spreads in result.rows:
        names = ("market_bp", "model_bp", "base_correlation_bp", "low_bp", "high_bp")
        figures = dict(zip(names, np.array(spreads) / BASIS_POINT, strict=True))
        misses = 100 * (np.array(spreads[1:3]) / (spreads[0] or np.nan) - 1)
        figures |= {"miss_pct": misses[0], "base_correlation_miss_pct": misses[1]}
        figures = {key: finite(figure) for key, figure in figures.items()}
        rows.append({"left_out": kind} | terms_row(quote.tranche) | figures)
    return rows


def summary_rows(rows: list[Row]) -> list[Row]:
    """The misses by kind and method. The index is not counted, since base correlation has none."""
    summary, tranches = [], [r for r in rows if (r["attach_pct"], r["detach_pct"]) != (0, 100)]
    kinds = dict.fromkeys(row["left_out"] for row in rows)
    for kind, (method, key) in product(kinds, MISSES.items()):
        own = [row[key] for row in tranches if row["left_out"] == kind and row[key] is not None]
        if (misses := np.array(own)).size:
            factors = np.abs(np.log((1 + misses / 100).clip(1e-9)))
            sizes = float(np.median(np.abs(misses))), float(misses[factors.argmax()])
            figures = (kind, method, misses.size, *sizes, int((factors > np.log(2)).sum()))
            summary.append(dict(zip(SUMMARY_COLUMNS, figures, strict=True)))
    return summary
