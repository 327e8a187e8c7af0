"""Sensitivities to the market with the model refitted, from the fit's first-order condition."""

import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.calibration.chart import AbstractChart, objective, residuals, shifted
from lijax.calibration.parametric.chart import ParameterChart
from lijax.calibration.refitter import Refitter
from lijax.calibration.search import settled
from lijax.calibration.surface.chart import SurfaceChart
from lijax.errors import LijaxWarning
from lijax.models.local.piecewise import LocalIntensity
from lijax.numerics.checks import OUT_OF_RANGE, solved
from lijax.numerics.least_squares import Matrix, one_blas_thread
from lijax.pricing.book import Book
from lijax.products.quotes import Quotes

# Quotes count as nearly redundant when some mix of them moves this little beside its parts.
_REDUNDANT = 0.02


class Refitted(NamedTuple):
    """Derivatives of each contract's value per unit of original notional."""

    quotes: Float[Array, "contract quote"]
    rate: Float[Array, " contract"]
    recovery: Float[Array, " contract"]
    children: Float[Array, "contract child"]


class Refitting:
    """A fit as the solution of a problem in its market.

    Attributes:
        fit: The fit.
        chart: The coordinates in which it is made again.
        point: Where it lies in them.
        searched: Whether a search ended there. If not, the model responds by the least change.
    """

    def __init__(self, fit: Any, chart: Any, point: Any) -> None:
        self.fit, self.searched = fit, chart is not None and point is not None
        if not self.searched and isinstance(fit.model, LocalIntensity):
            chart = SurfaceChart.around(fit.model, fit.quotes)
        elif not self.searched:
            chart = ParameterChart.around(fit.model, ())
        self.chart: Any = chart
        self.point: Any = point if self.searched else self.chart.origin()

    def slopes(self, book: Book) -> Refitted:
        """The derivatives in each quote, in a parallel shift of rates, and in recovery."""
        if not self.fit.converged:
            warnings.warn("the fit did not converge, so its deltas are rough", LijaxWarning, 3)
        return solved(self._slopes(book), OUT_OF_RANGE)

    def by_scenario(self, quick: bool) -> Refitter:
        """What makes the fit again in each scenario's market."""
        return Refitter(self, quick)

    def moves(self, chart: AbstractChart, point: Any, targets: Any) -> tuple[Matrix, Any]:
        """How the point follows each shift of the market, and that market."""
        curve, quotes = self.fit.curve, self.fit.quotes
        with one_blas_thread():
            market = (chart, settled(chart, targets, curve, point), curve)
        hessian, slopes = solved(_curvature(point, market, chart.roughness()), OUT_OF_RANGE)
        hessian = np.asarray(hessian)
        with one_blas_thread():
            # Where the objective is flat, or the search stopped short, take the shortest move.
            values, vectors = np.linalg.eigh(hessian[:, : point.size])
            kept = np.abs(values) > 1e-15 * np.abs(values).max()
            inverse = (vectors[:, kept] / np.abs(values[kept])) @ vectors[:, kept].T
            if chart.is_surface:
                _warn_if_redundant(quotes, np.asarray(slopes)[: len(quotes)])
            return -inverse @ hessian[:, point.size :], market

    def _slopes(self, book: Book) -> Refitted:
        return _follow(self.point, *self.moves(self.chart, self.point, self.fit.targets()), book)


def along(market: Any, shift: Float[Array, " quote+2"]) -> Any:
    """The market with each quote moved, then all zero rates, then every recovery."""
    return shifted(market, shift[:-2], shift[-2], shift[-1])


@jax.jit
def _curvature(point: Array, market: Any, roughness: Array) -> tuple[Array, Array]:
    """The derivative of the objective's gradient in the point and the shifts; and the Jacobian."""

    def cost(point: Array, shift: Array) -> tuple[Array, Array]:
        moved = along(market, shift)
        return objective(point, *moved, roughness=roughness), residuals(point, *moved) + moved[
            0
        ].allowance(point)

    def gradient(both: Array) -> tuple[Array, Array]:
        return jax.grad(cost, has_aux=True)(both[: point.size], both[point.size :])

    hessian, slopes = jax.jacfwd(gradient)(jnp.pad(point, (0, market[1].values.size + 2)))
    return hessian, slopes[:, : point.size]


@jax.jit
def _follow(point: Array, moves: Array, market: Any, book: Book) -> Refitted:
    def values(shift: Array) -> Array:
        chart, _, curve = along(market, shift)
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
