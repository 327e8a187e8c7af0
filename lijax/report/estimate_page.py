"""The report of an estimation."""

from collections.abc import Mapping

from lijax.calibration.estimation.result import Estimate
from lijax.io.records.results import PARAMETER_COLUMNS
from lijax.report import pages
from lijax.report.history import history_figure
from lijax.report.html import Run, Section, Table, plotted, render, table

_CONVENTIONS = {
    "Model": "The two-factor affine market model. Its factors are not observed, but filtered.",
    "Spreads": "Zero-coupon tranche spreads, continuously compounded. Ordinary quotes are first "
    "converted to these, with the recovery and the discount curve.",
    "Noise": "Normal and independent, with one standard deviation a tranche.",
    "Likelihood": "A quasi-likelihood, which takes the factors' steps to be normal. It is that of "
    "the spreads as decimals.",
    "Errors": "Fitted less observed, at the filtered factors, so each uses its own day's spreads.",
    "Dates": "Time is ACT/365F. A missing spread is skipped, never filled in.",
}


def estimate_page(result: Estimate, errors: Table, pool: Mapping[str, str], run: Run) -> str:
    """The history, the parameters and the fit. `pool` describes the names behind the quotes."""
    panel = result.panel
    span = f"{panel.dates[0]} to {panel.dates[-1]}"
    history = {
        "Dates": f"{len(panel.dates):,}, from {span}",
        "Maturities": ", ".join(panel.labels),
        "Tranches": ", ".join(panel.tranches),
        **pool,
    }
    rows = [dict(zip(PARAMETER_COLUMNS, row, strict=True)) for row in result.parameters()]
    sections = [
        Section("History", facts=history),
        Section("Assumptions and conventions", facts=_CONVENTIONS),
        Section("Parameters", pages.PARAMETERS_TEXT, tables=[table(rows, PARAMETER_COLUMNS)]),
        plotted("Fit", "", lambda: history_figure(result).axes[0], errors),
    ]
    search = "converged" if result.converged else "did not converge, and should not be used"
    verdict = f"The estimate {search}. Its log-likelihood is {result.log_likelihood:,.2f}."
    return render(f"Estimation: {span}", verdict, run, sections)
