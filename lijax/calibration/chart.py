"""Charts: unconstrained coordinates for a family of models, and the objective in them."""

import abc
from typing import Any

import equinox as eqx
from jaxtyping import Array, Float

from lijax.calibration.targets import Targets
from lijax.market.curve import DiscountCurve
from lijax.market.pool import with_more_recovery
from lijax.models.base import AbstractModel
from lijax.numerics.least_squares import Matrix, Vector

# A fit is smoothed with weight LEAST_SMOOTHING + NOISE_SMOOTHING * |residuals|^2. The first leaves
# consistent quotes about 0.001 bp off. The second stops conflicting quotes from bending a surface
# to extremes for a gain that is tiny beside their miss.
LEAST_SMOOTHING = 5e-5
NOISE_SMOOTHING = 3e-4


class AbstractChart(eqx.Module):
    """A map from all real vectors to valid models."""

    @property
    def is_surface(self) -> bool:
        """Whether it has so many coordinates that it can meet any consistent quotes."""
        return False

    @abc.abstractmethod
    def model(self, point: Float[Array, " coordinate"]) -> AbstractModel:
        """The model at a point."""

    def quoted_model(self, point: Float[Array, " coordinate"]) -> AbstractModel:
        """The model at a point, or a quicker one with the same prices for the quotes."""
        return self.model(point)

    @abc.abstractmethod
    def origin(self) -> Vector:
        """The point from which a fit starts."""

    @abc.abstractmethod
    def roughness(self) -> Matrix:
        """The matrix R of the penalty x' R x, which picks one model where many fit."""


def shifted(market: Any, quotes: Any, rates: Any, recovery: Any) -> Any:
    """A chart, targets and curve with the quotes, the zero rates and every recovery moved."""
    chart, targets, curve = market
    return (
        with_more_recovery(chart, recovery),
        eqx.tree_at(lambda t: t.values, targets, targets.values + quotes),
        eqx.tree_at(lambda c: c.rates, curve, curve.rates + rates),
    )


def residuals(
    point: Float[Array, " coordinate"], chart: AbstractChart, targets: Targets, curve: DiscountCurve
) -> Float[Array, " quote"]:
    """The weighted errors of the model at a point."""
    return targets.errors(chart.quoted_model(point), curve) * targets.weights


def objective(
    point: Float[Array, " coordinate"],
    chart: AbstractChart,
    targets: Targets,
    curve: DiscountCurve,
    roughness: Float[Array, "coordinate coordinate"],
) -> Float[Array, ""]:
    """What a fit minimises. Its first-order condition is that of the smoothing weight above."""
    return cost(residuals(point, chart, targets, curve), point, roughness)


def cost(residuals: Any, point: Any, roughness: Any) -> Any:
    """The objective from the residuals at a point, in NumPy or in JAX as they are."""
    miss, penalty = residuals @ residuals, point @ roughness @ point
    log1p = residuals.__array_namespace__().log1p
    return log1p(NOISE_SMOOTHING / LEAST_SMOOTHING * miss) + NOISE_SMOOTHING * penalty
