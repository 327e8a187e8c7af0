"""Fitted against observed spreads. matplotlib loads only when something is drawn."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lijax.calibration.estimation.result import Estimate
from lijax.errors import InputError
from lijax.numerics.checks import checked_type
from lijax.report.plots import new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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
