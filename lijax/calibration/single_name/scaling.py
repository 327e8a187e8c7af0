"""A copula on its names' own curves, which are scaled alike to meet the index."""

from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.calibration.chart import AbstractChart
from lijax.calibration.parametric.chart import ParameterChart, parameter_fields
from lijax.errors import InputError
from lijax.market.survival import SurvivalCurve
from lijax.models.base import AbstractModel
from lijax.numerics.checks import replaced
from lijax.numerics.least_squares import Matrix, Vector, block_diagonal
from lijax.products.quotes import Quotes
from lijax.registry import register


@final
@register("names-search")
class ScaledNamesChart(AbstractChart):
    """The log of a factor on all hazards up to each quoted maturity, then any other parameters.

    Attributes:
        start: The copula on the unscaled curves, whose pillars include those maturities.
        buckets: The weight of each factor at each pillar.
        others: The chart of the parameters that are fitted besides, if any.
    """

    start: Any
    buckets: Float[Array, "pillar factor"]
    others: ParameterChart | None

    @classmethod
    def around(
        cls, start: Any, curves: SurvivalCurve, quotes: Quotes, frozen: tuple[str, ...]
    ) -> "ScaledNamesChart":
        """The chart for these names, with a factor for each quoted maturity of the index."""
        if len(curves.hazards) != start.pool.survivors:
            raise InputError(
                f"a copula needs the spreads of all {start.pool.survivors} surviving names, but "
                f"there are {len(curves.hazards)} constituents"
            )
        ends = np.unique(
            [tranche.schedule.maturity for tranche in quotes.tranches if tranche.is_index]
        )
        if not ends.size:
            raise InputError("the names are scaled to the index, so the quotes must include it")
        pillars = np.asarray(curves.times)
        times = np.union1d(pillars, ends)
        hazards = np.asarray(curves.hazards)[:, np.searchsorted(pillars[:-1], times)]
        start = start.with_curves(*jax.device_put((times, hazards)))
        buckets = jax.device_put(np.eye(ends.size)[np.searchsorted(ends[:-1], times)])
        free = {name for name, _ in parameter_fields(start)} - {"hazard", *frozen}
        return cls(
            start, buckets, ParameterChart.around(start, (*frozen, "hazard")) if free else None
        )

    def model(self, point: Float[Array, " coordinate"]) -> AbstractModel:
        logs, rest = jnp.split(point, [self.buckets.shape[1]])
        model = self.start if self.others is None else self.others.model(rest)
        return replaced(model, hazard=model.hazard * jnp.exp(self.buckets @ logs)[None])

    def origin(self) -> Vector:
        return np.zeros(len(self.roughness()))

    def roughness(self) -> Matrix:
        own = 0.1 * np.eye(self.buckets.shape[1])
        return own if self.others is None else block_diagonal(own, self.others.roughness())
