"""The report of a validation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lijax.calibration.validation.validate import Validation
from lijax.io.records.results import Row
from lijax.io.records.validation import (
    MISSES,
    ROW_COLUMNS,
    SUMMARY_COLUMNS,
    left_out_rows,
    summary_rows,
)
from lijax.report import pages
from lijax.report.html import Run, Section, plotted, render, table
from lijax.report.plots import axes_by_row

_METHOD = (
    "Each maturity, and then each tranche at all maturities, is left out in turn. The surface is "
    "fitted to the rest, and prices what was left out. A miss is that of the par spread, relative "
    "to the market's. Base correlation uses the same curve of expected defaults, and is linear "
    "between strikes and between maturities. The lowest and highest spreads are those that any "
    "model which fits the rest can give."
)


def validation_page(result: Validation, run: Run, assumed: Sequence[str] = ()) -> str:
    """The quotes that were left out, beside the surface's and base correlation's prices of them."""
    rows, fit = left_out_rows(result), result.fit
    summary = summary_rows(rows)
    sections = [Section("Summary", _METHOD, tables=[table(summary, SUMMARY_COLUMNS)])]
    for kind in dict.fromkeys(row["left_out"] for row in rows):
        own = [row | {"left_out": None} for row in rows if row["left_out"] == kind]
        title, text = f"Leaving out a {kind}", "Each miss of a par spread, relative to the market."
        sections.append(plotted(title, text, lambda own=own: _plot(own), table(own, ROW_COLUMNS)))
    sections += [pages.market_section(fit, assumed), pages.conventions_section(fit)]
    verdict = " ".join(
        f"With a {row['left_out']} left out, the median miss is {row['median_miss_pct']:.1f}%."
        for row in summary
        if row["method"] == "surface"
    )
    sections += pages.fit_sections(fit)
    return render(f"Validation: {pages.subject(fit)}", verdict, run, sections)


def _plot(rows: list[Row]) -> Any:
    labels = [f"{r['maturity']} {r['attach_pct']:g}-{r['detach_pct']:g}%" for r in rows]
    ax = axes_by_row(None, labels)
    for (method, key), marker in zip(MISSES.items(), "ox", strict=True):
        misses = np.array([row[key] for row in rows], float)
        ax.plot(misses, range(len(rows)), marker, label=method.capitalize())
    ax.set(xlabel="Miss of the par spread, %", ylabel="Quote")
    ax.legend()
    return ax
