"""Plots of fits, models and hedges.

Each draws on `ax` and returns it. With no `ax` it makes a figure, `ax.figure`, that pyplot does not
know of. matplotlib is imported only to draw.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from lijax.calibration.correlation import ImpliedCorrelations
from lijax.calibration.fit import Fit
from lijax.calibration.options.calibrate import OptionFit
from lijax.errors import InputError, printable
from lijax.io.records import quote_labels
from lijax.models.base import AbstractCountModel
from lijax.models.kolmogorov import default_distribution
from lijax.models.local.base import AbstractSurface
from lijax.models.projection import projected_rates
from lijax.numerics.checks import POSITIVE, Numbers, checked, checked_type, whole
from lijax.numerics.programs import Program
from lijax.products.quotes import BASIS_POINT
from lijax.risk.names import NameDeltas
from lijax.risk.report import RiskReport

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WITH_COUNT = "a model with a default count"
_LEAST_CHANCE = 1e-6
_TIME_CELLS = 40
_LONGEST_LABEL = 40


def plot_fit_errors(fit: Fit, *, ax: "Axes | None" = None) -> "Axes":
    """Plots model less market for each quote, in basis points, over any bid and ask.

    Args:
        fit: What `calibrate` or `load` gives.
        ax: Where to draw; by default on a new figure, `ax.figure`, that pyplot does not know of.

    Returns:
        The axes.
    """
    checked_type(fit, Fit, "the Fit that calibrate gives")
    ax = axes_by_row(ax, quote_labels(fit))
    bands = [
        (row, float(quote.bid - quote.value), float(quote.ask - quote.bid))
        for row, quote in enumerate(fit.quotes)
        if quote.bid is not None and quote.ask is not None
    ]
    if bands:
        rows, lows, widths = np.array(bands).T
        ax.use_sticky_edges = False
        ax.barh(
            rows, widths / BASIS_POINT, left=lows / BASIS_POINT, color="0.82", label="Bid to ask"
        )
    errors = np.asarray(fit.errors) / BASIS_POINT
    ax.plot(errors, np.arange(errors.size), "o", markersize=5, label="Model")
    # A narrower axis would make an exact fit's rounding look like a miss.
    reach = max(0.5, *np.abs(ax.get_xlim()))
    ax.set(xlim=(-reach, reach), xlabel="Model less market, bp", ylabel="Quote")
    if bands:
        ax.legend()
    return ax


def plot_loss_distribution(
    model: AbstractCountModel, times: Numbers, *, ax: "Axes | None" = None
) -> "Axes":
    """Plots the chance of each number of defaults against the loss that it costs.

    Every default is given the mean loss. Chances below one in a million are left out.

    Args:
        model: Any model with a default count.
        times: One time or several, in years. Each gets a line.
        ax: Where to draw; by default on a new figure, `ax.figure`, that pyplot does not know of.

    Returns:
        The axes.
    """
    checked_type(model, AbstractCountModel, _WITH_COUNT)
    years, pool = np.atleast_1d(np.asarray(checked("times", times, POSITIVE))), model.pool
    laws = np.asarray(default_distribution(model, years))[:, pool.defaults :]
    each = float((1 - model.mean_recovery()) * pool.outstanding) / pool.survivors
    losses = 100 * (float(pool.realised_loss) + each * np.arange(pool.survivors + 1))
    if pool.tail_recovery is not None:
        losses = 100 * np.asarray(pool.loss_by_count())[pool.defaults :]
    ax = new_axes(ax)
    for year, law in zip(years, laws, strict=True):
        label = "1 year" if year == 1 else f"{year:.3g} years"
        ax.plot(losses, np.ma.masked_less(law, _LEAST_CHANCE), ".-", label=label)
    ax.set(yscale="log", ylabel="Probability")
    ax.set_xlabel("Loss at the mean recovery, % of the pool (a point for each default)")
    ax.grid(color="0.9")
    ax.legend()
    return ax


def plot_intensity(
    model: AbstractCountModel, horizon: Numbers, *, ax: "Axes | None" = None
) -> "Axes":
    """Plots the pool's default rate against time and the number of defaults so far.

    A model that is not a surface shows its `projected_rates`. A cell is blank where the rate is
    zero or unreliable, or where the chance of being there is below one in a million.

    Args:
        model: Any model with a default count.
        horizon: The last time, in years.
        ax: Where to draw; by default on a new figure, `ax.figure`, that pyplot does not know of.

    Returns:
        The axes.
    """
    checked_type(model, AbstractCountModel, _WITH_COUNT)
    edges = np.linspace(0, float(checked("horizon", horizon, POSITIVE, ndim=0)), _TIME_CELLS + 1)
    times = (edges[:-1] + edges[1:]) / 2
    if isinstance(model, AbstractSurface):
        rates, reliable = _surface_rates(model, times), True
    else:
        rates, reliable = projected_rates(model, times)
    rates, law = np.asarray(rates), np.asarray(default_distribution(model, times))
    shown = np.asarray(reliable) & (law[:, :-1] >= _LEAST_CHANCE) & (rates > 0)
    if not shown.any():
        raise InputError(f"the model has no default rate to show within {edges[-1]:g} years")
    first, last = model.pool.defaults, np.flatnonzero(shown.any(axis=0))[-1]
    cells = np.ma.array(rates, mask=~shown)[:, first : last + 1].T
    ax = new_axes(ax)
    mesh = ax.pcolormesh(
        edges, np.arange(first, last + 2) - 0.5, cells, norm="log", rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label="Intensity, defaults a year")
    ax.locator_params(axis="y", integer=True)
    ax.set(xlabel="Time, years", ylabel="Defaults so far")
    return ax


def plot_base_correlation(
    correlations: ImpliedCorrelations | Iterable[ImpliedCorrelations], *, ax: "Axes | None" = None
) -> "Axes":
    """Plots base correlation against detachment.

    Args:
        correlations: What `implied_correlations` gives, or a list with one for each maturity.
        ax: Where to draw; by default on a new figure, `ax.figure`, that pyplot does not know of.

    Returns:
        The axes.
    """
    curves = list(correlations) if isinstance(correlations, Iterable) else [correlations]
    for curve in curves:
        checked_type(curve, ImpliedCorrelations, "what implied_correlations gives")
    curves = [curve for curve in curves if np.isfinite(curve.base).any()]
    if not curves:
        raise InputError("no base correlation reprices these tranches")
    ax = new_axes(ax)
    for curve in curves:
        schedule = curve.tranches[0].schedule
        strikes = [100 * float(tranche.detach) for tranche in curve.tranches]
        label = str(schedule.maturity_date or f"{schedule.maturity:g}Y")
        ax.plot(strikes, 100 * curve.base, "o-", label=label)
    ax.set(xlabel="Detachment, % of the pool", ylabel="Base correlation, %")
    ax.grid(color="0.9")
    ax.legend(title="Maturity")
    return ax


def plot_name_deltas(
    result: NameDeltas | RiskReport, *, most: int = 25, ax: "Axes | None" = None
) -> "Axes":
    """Plots the largest hedges in single names, the largest first.

    `NameDeltas` are per unit of notional, summed if there are several contracts. A `RiskReport`
    gives the whole book's, in currency.

    Args:
        result: What `name_deltas` or `risk_report` gives.
        most: How many names to show.
        ax: Where to draw; by default on a new figure, `ax.figure`, that pyplot does not know of.

    Returns:
        The axes.
    """
    most, is_book = whole("most", most, least=1), isinstance(result, RiskReport)
    names = result.name_deltas if isinstance(result, RiskReport) else result
    if is_book and names is None:
        raise InputError("there are no hedges in single names, as no constituents were given")
    if not isinstance(names, NameDeltas):
        raise InputError(f"give NameDeltas or a RiskReport, not {type(result).__name__}")
    table = np.atleast_2d(np.asarray(names.deltas))
    deltas = result.in_book(table) if isinstance(result, RiskReport) else table.sum(axis=0)
    order = np.argsort(-np.abs(deltas), kind="stable")[:most]
    ax = axes_by_row(ax, [names.names[i] for i in order])
    ax.barh(np.arange(order.size), deltas[order])
    unit = "in currency" if is_book else "per unit of notional"
    ax.set_xlabel(f"Equivalent CDS protection bought, {unit}")
    ax.set_ylabel("Name" if most >= deltas.size else f"Name: the {most} largest of {deltas.size}")
    ax.xaxis.set_major_formatter("{x:z,.10g}")
    ax.locator_params(axis="x", nbins=6)
    return ax


def plot_smile(result: OptionFit, *, ax: "Axes | None" = None) -> "Axes":
    """Plots the market's volatilities as points and the model's as lines, for up to four expiries.

    Args:
        result: What `calibrate_options` gives. Strikes beyond twice the forward are left out.
        ax: Where to draw; by default on a new figure.

    Returns:
        The axes.
    """
    checked_type(result, OptionFit, "what calibrate_options gives")
    ax, schedules = new_axes(ax), [quote.option.schedule for quote in result.quotes]
    starts = np.array([schedule.start for schedule in schedules])
    expiries, near = np.unique(starts), result.strikes <= 2 * result.forwards
    for expiry in np.unique(expiries[np.linspace(0, expiries.size - 1, 4).round().astype(int)]):
        own = np.flatnonzero((starts == expiry) & (near | ~near.any()))
        own = own[np.argsort(result.strikes[own])]
        strikes, first = 1e4 * result.strikes[own], schedules[int(np.argmax(starts == expiry))]
        label = str(first.start_date or f"{expiry:.3g}Y")
        (line,) = ax.plot(strikes, 100 * result.model_volatility[own], label=label)
        ax.plot(
            strikes, 100 * result.market_volatility[own], "o", markersize=3, color=line.get_color()
        )
    ax.set(xlabel="Strike as a spread, bp", ylabel="Volatility, %: market (points) and model")
    ax.grid(color="0.9")
    ax.legend(title="Expiry")
    return ax


def new_axes(ax: "Axes | None", height: float = 4.2) -> "Axes":
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    if ax is None:
        return Figure(figsize=(8, height), layout="constrained").add_subplot()
    checked_type(ax, Axes, "matplotlib axes as ax")
    return ax


def axes_by_row(ax: "Axes | None", labels: list[str]) -> "Axes":
    """Axes with a row for each label, from the top. A label is never read as mathematics."""
    ax = new_axes(ax, height=1.4 + 0.2 * len(labels))
    short = [t if len(t) <= _LONGEST_LABEL else f"{t[:25]}…{t[-14:]}" for t in labels]
    ax.set_yticks(range(len(labels)), [*map(printable, short)], parse_math=False, usetex=False)
    ax.set(ylim=(len(labels) - 0.4, -0.6), axisbelow=True)
    ax.axvline(0, color="0.3", linewidth=0.8)
    ax.grid(color="0.92")
    return ax


@Program
def _surface_rates(
    model: AbstractSurface, times: Float[ArrayLike, " time"]
) -> Float[Array, "time name"]:
    return jax.vmap(model.intensity)(jnp.asarray(times))
