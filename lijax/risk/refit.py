"""Sensitivities to the market with the model refitted, from the fit's first-order condition."""

import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.calibration.bespoke_chart import BespokeChart
from lijax.calibration.bespoke_targets import GroupTargets
from lijax.calibration.chart import AbstractChart, objective, residuals
from lijax.calibration.fit import Fit
from lijax.calibration.parameters import ParameterChart
from lijax.calibration.search import settled
from lijax.calibration.surface import SurfaceChart
from lijax.calibration.targets import Targets
from lijax.errors import LijaxWarning
from lijax.market.curve import DiscountCurve
from lijax.market.pool import with_more_recovery
from lijax.models.kolmogorov import OUT_OF_RANGE, checked_model
from lijax.models.local.piecewise import LocalIntensity
from lijax.numerics.checks import solved
from lijax.numerics.least_squares import Matrix, one_blas_thread
from lijax.pricing.book import Book, listed
from lijax.pricing.price import check_contracts
from lijax.products.quotes import BASIS_POINT, Quotes
from lijax.products.tranche import AbstractContract
from lijax.risk.bespoke import first_stage_targets, through_children

# Quotes count as nearly redundant when some mix of them moves this little beside its parts.
_REDUNDANT = 0.02


class Refitted(NamedTuple):
    """Derivatives of each contract's value per unit of original notional."""

    quotes: Float[Array, "contract quote"]
    rate: Float[Array, " contract"]
    recovery: Float[Array, " contract"]
    children: Float[Array, "contract child"]


def quote_deltas(
    fit: Fit, contracts: AbstractContract | Iterable[AbstractContract]
) -> Float[Array, "*contract quote"]:
    """The change in value for +1 bp on each quote, with the model refitted.

    Values are to the buyer, per unit of original notional. They are the exact derivatives of the
    fit, so no bump size is involved. Nearly redundant quotes give a `LijaxWarning`.
    """
    checked_model(fit, Fit, "the Fit that calibrate gives")
    book = listed(contracts)
    check_contracts(fit.model, book)
    deltas = BASIS_POINT * refitted(fit, Book.of(book, fit.model.pool)).quotes
    return deltas[0] if isinstance(contracts, AbstractContract) else deltas


def refitted(fit: Fit, book: Book) -> Refitted:
    """The derivatives in each quote, in a parallel shift of rates, and in recovery."""
    chart, point = chart_and_point(fit)
    if not fit.converged:
        warnings.warn("the fit did not converge, so its deltas are rough", LijaxWarning, 3)
    if not isinstance(chart, BespokeChart):
        moves, market = first_order_moves(fit, chart, point, Targets(fit.quotes))
        return solved(_follow(point, moves, market, book), OUT_OF_RANGE)
    targets = first_stage_targets(chart, point, GroupTargets.of(chart, fit.quotes), fit.curve)
    moves, market = first_order_moves(fit, chart.parent, point[: chart.parent.size], targets)
    both = through_children(point, moves, (chart, *market[1:]), book, _shifted)
    slopes, children = solved(jax.device_put(both), OUT_OF_RANGE)
    return Refitted(slopes[:, :-2], slopes[:, -2], slopes[:, -1], children)


def first_order_moves(
    fit: Fit, chart: AbstractChart, point: Any, targets: Any
) -> tuple[Matrix, Any]:
    """How the point follows each shift of the market, and that market."""
    with one_blas_thread():
        market = (chart, settled(chart, targets, fit.curve, point), fit.curve)
    hessian, slopes = solved(_curvature(point, market, chart.roughness()), OUT_OF_RANGE)
    hessian = np.asarray(hessian)
    with one_blas_thread():
        # Where the objective is flat, or the search stopped short, take the shortest move.
        values, vectors = np.linalg.eigh(hessian[:, : point.size])
        kept = np.abs(values) > 1e-15 * np.abs(values).max()
        inverse = (vectors[:, kept] / np.abs(values[kept])) @ vectors[:, kept].T
        moves = -inverse @ hessian[:, point.size :]
        if isinstance(getattr(chart, "surface", chart), SurfaceChart):
            _warn_if_redundant(fit.quotes, np.asarray(slopes)[: len(fit.quotes)])
    return moves, market


def chart_and_point(fit: Fit) -> tuple[AbstractChart, Any]:
    """The coordinates in which a fit is made again, and where it lies in them."""
    if fit._chart is not None and fit._point is not None:
        return fit._chart, fit._point
    # A model that no search made responds by the least change to it.
    if isinstance(fit.model, LocalIntensity):
        chart = SurfaceChart.around(fit.model, fit.quotes)
    else:
        chart = ParameterChart.around(fit.model, ())
    return chart, chart.origin()


def _shifted(market: Any, shift: Array) -> tuple[AbstractChart, Targets, DiscountCurve]:
    """The market with each quote moved, then all zero rates, then every recovery."""
    chart, targets, curve = market
    return (
        with_more_recovery(chart, shift[-1]),
        eqx.tree_at(lambda t: t.values, targets, targets.values + shift[:-2]),
        DiscountCurve(curve.times, curve.rates + shift[-2]),
    )


@jax.jit
def _curvature(point: Array, market: Any, roughness: Array) -> tuple[Array, Array]:
    """The derivative of the objective's gradient in the point and the shifts; and the Jacobian."""

    def cost(point: Array, shift: Array) -> tuple[Array, Array]:
        shifted = _shifted(market, shift)
        return objective(point, *shifted, roughness), residuals(point, *shifted)

    def gradient(both: Array) -> tuple[Array, Array]:
        return jax.grad(cost, has_aux=True)(both[: point.size], both[point.size :])

    hessian, slopes = jax.jacfwd(gradient)(jnp.pad(point, (0, market[1].values.size + 2)))
    return hessian, slopes[:, : point.size]


@jax.jit
def _follow(point: Array, moves: Array, market: Any, book: Book) -> Refitted:
    def values(shift: Array) -> Array:
        chart, _, curve = _shifted(market, shift)
        return book.values(chart.model(point + moves @ shift), curve)

    slopes = jax.jacfwd(values)(jnp.zeros(moves.shape[1]))
    return Refitted(slopes[:, :-2], slopes[:, -2], slopes[:, -1], slopes[:, :0])


def _warn_if_redundant(quotes: Quotes, slopes: Matrix) -> None:
    rows = slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300)
    values, vectors = np.linalg.eigh(rows @ rows.T)
    involved = (vectors[:, values < _REDUNDANT**2] ** 2).sum(axis=1) > 0.01
    if involved.any():
        names = [str(quote) for quote, tied in zip(quotes, involved, strict=True) if tied]
        listing = ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
        warnings.warn(
            f"these quotes are nearly redundant, so one can hardly move alone, and deltas to them "
            f"are best read together: {listing}",
            LijaxWarning,
            stacklevel=5,
        )
