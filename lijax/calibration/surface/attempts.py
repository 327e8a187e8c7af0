"""The order in which a surface's fit gives ground: each step only if the one before misses."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from lijax.calibration.arbitrage.check import is_consistent
from lijax.calibration.chart import LEAST_SMOOTHING, compiled_model, errors_at
from lijax.calibration.surface.chart import SurfaceChart
from lijax.calibration.surface.loose import HARD, SOFT, LooseChart
from lijax.calibration.surface.prior import PriorChart
from lijax.calibration.surface.two_step import calibrate_two_step
from lijax.calibration.targets import Targets
from lijax.errors import InputError, LijaxWarning, SolveError
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.numerics.least_squares import Minimum, Vector
from lijax.products.quotes import Quotes
from lijax.products.tranche import Tranche

# Residuals below this, in basis points or bid-ask spreads, are the smoothing's and no conflict's.
_MET = 0.02
_SMOOTHINGS = (1.0, 0.1, 1e-2, 1e-3, LEAST_SMOOTHING)
# A fall in smoothing is worth taking if it halves the miss, or adds no more roughness than this.
_CHEAP = 5.0
_ROUNDS, _DEARER, _LOOSER = 7, 10.0, 0.2

# From a chart, a point near its minimum if one is known, and whether a rough one will do, to that.
Search = Callable[[Any, Vector | None, bool], Minimum]


class Attempt(NamedTuple):
    """Where a search ended, and by how much it lies outside the bids and asks at the most."""

    chart: LooseChart
    minimum: Minimum
    excess: float

    @property
    def miss(self) -> float:
        """The size of the residuals, which leave out any gaps."""
        return float(np.linalg.norm(self.minimum.residuals))

    @property
    def roughness(self) -> float:
        """The change to the prior."""
        own = self.chart.surface.roughness()
        return float(self.minimum.point[: len(own)] @ own @ self.minimum.point[: len(own)])


class SurfaceFit:
    """The search for the plainest surface that lies within the market, or nearest to it."""

    def __init__(
        self, quotes: Quotes, curve: DiscountCurve, pool: Pool, carried: bool, search: Search
    ) -> None:
        self.quotes, self.curve, self.pool, self.carried = quotes, curve, pool, carried
        self.search, self.targets = search, Targets(quotes, pool)

    def __call__(self, surface: Any) -> Attempt:
        best = self._polished(self._plainest(surface))
        if best.excess <= 0 or not np.isfinite(best.excess) or not self._can_fit(best):
            return best
        for further in (self._yielding, self._restarts):
            for found in further(best):
                best = found if found.excess < best.excess else best
                if best.excess <= 0 and (best := self._polished(best)).excess <= 0:
                    return best
        return self._polished(best)

    def _attempt(self, chart: LooseChart, near: Attempt | None, rough: bool = True) -> Attempt:
        end = self.search(chart, near and near.minimum.point, rough)
        excess = self.targets.excess(errors_at(chart, end, self.targets)).max()
        return Attempt(chart, end, float(np.nan_to_num(excess, nan=np.inf)))

    def _polished(self, attempt: Attempt) -> Attempt:
        return self._attempt(attempt.chart, attempt, rough=False)

    def _descents(self, last: Attempt) -> Iterator[Attempt]:
        """The attempts at each lower smoothing."""
        for weight in (x for x in _SMOOTHINGS if x < last.chart.weight):
            yield (last := self._attempt(last.chart.smoothed(weight), last))

    def _while_worthwhile(self, last: Attempt) -> Attempt:
        """Lowers the smoothing until only a large change would gain a little."""
        for found in self._descents(last):
            if not (found.miss < last.miss / 2 or found.roughness < last.roughness + _CHEAP):
                break
            last = found
        return last

    def _plainest(self, surface: Any) -> Attempt:
        chart = LooseChart.around(surface, self.quotes, self.pool, self.carried)
        first = self._while_worthwhile(self._attempt(chart, None))
        if first.miss <= _MET or first.excess <= 0 or not (np.asarray(chart.costs) == HARD).any():
            return first
        # The index may be what the tranches disagree with, even though they do not cover it.
        softer = chart.costing(np.minimum(chart.costs, 4 * SOFT))
        second = self._while_worthwhile(self._attempt(softer, None))
        return second if second.miss < first.miss / 2 else first

    def _can_fit(self, best: Attempt) -> bool:
        plain = [quote for quote in self.quotes if isinstance(quote.tranche, Tranche)]
        pool = compiled_model(best.chart, best.minimum.point).pool
        return not plain or is_consistent(pool, Quotes(plain), self.curve)

    def _yielding(self, last: Attempt) -> Iterator[Attempt]:
        """Shares the gaps; then by turns smooths less, makes gaps dearer and time cheaper."""
        if not self.carried and (np.asarray(last.chart.costs) == SOFT).any():
            yield (last := self._attempt(last.chart.shared(self.quotes), last))
        for _ in range(_ROUNDS):
            chart = last.chart
            if last.miss > _MET and chart.weight > LEAST_SMOOTHING:
                yield (last := next(self._descents(last)))
                chart = last.chart
            if isinstance(chart.surface, PriorChart):
                chart = dataclasses.replace(chart, surface=chart.surface.loosened(_LOOSER))
            chart = chart if self.carried else chart.costing(_DEARER * np.asarray(chart.costs))
            yield (last := self._attempt(chart, last))

    def _restarts(self, best: Attempt) -> Iterator[Attempt]:
        """Corrections with more freedom in time: of the best surface, then of the two-step one."""
        for two_step in (False, True):
            with suppress(InputError, SolveError):
                start = (
                    self._two_step() if two_step else compiled_model(best.chart, best.minimum.point)
                )
                chart = LooseChart.around(
                    SurfaceChart.around(start, self.quotes), self.quotes, self.pool, self.carried
                )
                chart = chart if self.carried else chart.costing(np.full(chart.costs.size, HARD))
                yield (first := self._attempt(chart, None))
                yield from self._descents(first)

    def _two_step(self) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LijaxWarning)
            return calibrate_two_step(self.pool, self.quotes, self.curve).model
