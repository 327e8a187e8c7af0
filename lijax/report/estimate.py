"""The document and the plots of an estimate. matplotlib loads only when something is drawn."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lijax.calibration.estimation.result import Estimate
from lijax.errors import InputError
from lijax.numerics.checks import checked_type
from lijax.report.document import Column, Document, Row, Section, Table
from lijax.report.fits import PARAMETERS, STANDARD_ERRORS, pool_facts
from lijax.report.plots import new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ERRORS = {
    "attach_pct": Column("Attach, %", "g"),
    "detach_pct": Column("Detach, %", "g"),
    "maturity": Column("Maturity"),
    "dates": Column("Dates", "d"),
    "mean_spread_bp": Column("Mean spread, bp", ".2f"),
    "mean_error_bp": Column("Mean error, bp", "z.2f"),
    "rms_error_bp": Column("RMS error, bp", ".2f"),
}
_FACTORS = ("filtered_1", "filtered_2", "smoothed_1", "smoothed_2")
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


def estimate_document(
    result: Estimate, method: str = "qml", names: int | None = None, assumed: Sequence[str] = ()
) -> Document:
    """The parameters and the errors. Its CSV has each date's factors.

    `names` is the size of the pool behind ordinary quotes, and `assumed` names those of the pool's
    terms that nobody gave.
    """
    panel = result.panel
    span = f"{panel.dates[0]} to {panel.dates[-1]}"
    terms = {"recovery": f"{100 * panel.recovery:g}%"}
    if panel.quotes is not None:
        terms["names"] = str(names)
    history = {
        "Dates": f"{len(panel.dates):,}, from {span}",
        "Maturities": ", ".join(panel.labels),
        "Tranches": ", ".join(panel.tranches),
        **pool_facts(terms, assumed),
    }
    rows = [dict(zip(PARAMETERS, row, strict=True)) for row in result.parameters()]
    errors = Table(_error_rows(result), _ERRORS, key="fit")
    factors = np.hstack([result.filtered, result.smoothed]).T
    failure = "" if result.converged else "The estimate did not converge, and should not be used. "
    return Document(
        f"Estimation: {span}",
        [
            Section(
                "Parameters", [Table(rows, PARAMETERS, key="parameters")], text=STANDARD_ERRORS
            ),
            Section("Fit", [errors], plot=lambda: history_figure(result).axes[0]),
        ],
        verdict=f"{failure}Log-likelihood {result.log_likelihood:.2f}.",
        appendix=lambda: [
            Section("History", facts=history),
            Section("Assumptions and conventions", facts=_CONVENTIONS),
        ],
        fields={
            "converged": result.converged,
            "log_likelihood": result.log_likelihood,
            "method": method,
            "date": panel.dates[-1],
            "dates": len(panel.dates),
        },
        records=[{"date": list(panel.dates), **dict(zip(_FACTORS, factors, strict=True))}],
    )


def _error_rows(result: Estimate) -> list[Row]:
    panel, rows = result.panel, []
    for j, i in np.argwhere(~np.isnan(panel.spreads).all(axis=0).T):
        seen = ~np.isnan(panel.spreads[:, i, j])
        spreads = 1e4 * panel.spreads[seen, i, j]
        errors = 1e4 * result.fitted[seen, i, j] - spreads
        place = *(100 * panel.strikes[j : j + 2]).round(10), panel.labels[i], spreads.size
        figures = spreads.mean(), errors.mean(), np.sqrt((errors**2).mean())
        rows.append(dict(zip(_ERRORS, (*place, *figures), strict=True)))
    return rows


def plot_history(estimate: Estimate, *, tranche: int = 0, ax: "Axes | None" = None) -> "Axes":
    """Draws one tranche's observed spreads as dots and its fitted ones as lines, by maturity.

    Args:
        estimate: What `estimate` gives.
        tranche: Which tranche, counting from 0 for the most junior.
        ax: Where to draw; by default on a new figure, `ax.figure`, that pyplot does not know of.

    Returns:
        The axes.
    """
    checked_type(estimate, Estimate, "an Estimate as its first argument")
    panel = estimate.panel
    if tranche not in range(len(panel.tranches)):
        raise InputError(f"tranche must be 0 to {len(panel.tranches) - 1}, but is {tranche!r}")
    ax = new_axes(ax)
    days = np.array(panel.dates, "datetime64[D]")
    dots: Any = {"markersize": 5 if days.size < 100 else 2, "alpha": 0.5}
    for i, label in enumerate(panel.labels):
        if (seen := ~np.isnan(panel.spreads[:, i, tranche])).any():
            fitted, observed = (1e4 * x[seen, i, tranche] for x in (estimate.fitted, panel.spreads))
            ax.plot(days[seen], observed, "o", color=f"C{i}", markeredgewidth=0, **dots)
            ax.plot(days[seen], fitted, color=f"C{i}", linewidth=1, label=label)
    _date_axis(ax)
    ax.set(title=panel.tranches[tranche], ylabel="Zero-coupon spread, bp")
    if ax.lines:
        ax.legend(fontsize="x-small", frameon=False, ncols=2)
    return ax


def history_figure(estimate: Estimate) -> "Figure":
    """Every quoted tranche, and the factors."""
    from matplotlib.figure import Figure

    quoted = np.flatnonzero(~np.isnan(estimate.noise))
    rows = quoted.size // 2 + 1
    figure = Figure(figsize=(11, 0.4 + 2.8 * rows), layout="constrained")
    figure.suptitle("Observed spreads (dots) and fitted spreads (lines)")
    for place, tranche in enumerate(quoted, 1):
        plot_history(estimate, tranche=int(tranche), ax=figure.add_subplot(rows, 2, place))
    ax = figure.add_subplot(rows, 2, quoted.size + 1, title="Filtered factors")
    days = np.array(estimate.panel.dates, "datetime64[D]")
    ax.plot(days, estimate.filtered, linewidth=1, label=["Z1", "Z2"])
    _date_axis(ax)
    ax.legend(fontsize="x-small", frameon=False)
    return figure


def _date_axis(ax: "Axes") -> None:
    from matplotlib import dates

    locator = dates.AutoDateLocator(minticks=3, maxticks=7)
    ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
