"""The result of a calibration."""

import datetime as dt
from typing import final

import equinox as eqx
from jaxtyping import Array, Float

from lijax.calibration.bespoke.chart import BespokeChart
from lijax.calibration.bespoke.children import Child
from lijax.calibration.bespoke.refitting import BespokeRefitting
from lijax.calibration.chart import AbstractChart
from lijax.calibration.parametric.chart import ParameterChart
from lijax.calibration.parametric.uncertainty import standard_errors
from lijax.calibration.refitting import Refitting
from lijax.calibration.targets import Targets
from lijax.market.curve import DiscountCurve
from lijax.models.base import AbstractModel
from lijax.products.quotes import Quotes
from lijax.registry import register


@final
@register("fit")
class Fit(eqx.Module):
    """A fitted model, with all that is needed to price from it and to differentiate the fit.

    Attributes:
        model: The fitted model.
        quotes: What it was fitted to.
        curve: The discount curve.
        errors: Model less market, a decimal in each quote's own unit.
        converged: Whether the search reached a minimum. A parametric model, or any model on
            conflicting quotes, can converge and still miss.
        consistent: Whether some model lies within every bid and ask, or within 0.5 bp.
    """

    model: AbstractModel
    quotes: Quotes
    curve: DiscountCurve
    errors: Float[Array, " quote"]
    converged: bool = eqx.field(static=True)
    consistent: bool = eqx.field(static=True)
    # Where the search ended, for the first-order condition. These two are not public.
    _chart: AbstractChart | None = None
    _point: Float[Array, " coordinate"] | None = None

    @property
    def date(self) -> dt.date | None:
        """The trade date of the quotes, from which model time runs."""
        return self.quotes.date

    @property
    def children(self) -> tuple[Child, ...]:
        """A bespoke's children, in the order that `model.multi.select` numbers; else empty."""
        return self._chart.children if isinstance(self._chart, BespokeChart) else ()

    def quote_indices(self) -> list[str]:
        """For a bespoke, the index that each quote is on; else empty."""
        chart = self._chart
        return [chart.labels[k] for k in chart.owners] if isinstance(chart, BespokeChart) else []

    @property
    def standard_errors(self) -> dict[str, Float[Array, "..."]]:
        """Each named parameter's standard error, in its own shape and unit; empty for a surface.

        The covariance is s^2 (J'J)^-1, with J the Jacobian of the errors in bid-ask spreads. s^2 is
        their sum of squares over the degrees of freedom, but at least 1/12, the variance of a value
        that is uniform between bid and ask. A parameter that the quotes do not identify has `inf`,
        and one that was held has 0.
        """
        if not isinstance(self._chart, ParameterChart) or self._point is None:
            return {}
        targets = self.targets()
        return standard_errors(self._chart, self._point, targets, self.curve, self.errors)

    def targets(self) -> Targets:
        """The quotes as arrays."""
        return Targets(self.quotes, self.model.pool)

    def refitting(self) -> Refitting:
        """How the fit follows a move in its market."""
        kind = BespokeRefitting if self.children else Refitting
        return kind(self, self._chart, self._point)
