"""The result of a calibration."""

import datetime as dt
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, final

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from lijax.calibration.bespoke.children import Child
from lijax.calibration.bespoke.parameterisation import Bespoke
from lijax.calibration.parameters import Parameters
from lijax.calibration.problem import Point, Problem
from lijax.calibration.reach import Quoted, needs_correlation
from lijax.calibration.surface.correction import Correction
from lijax.calibration.surface.prior import Prior
from lijax.calibration.targets import Targets, compiled_errors
from lijax.calibration.uncertainty import standard_errors
from lijax.market.curve import DiscountCurve
from lijax.market.indices import IndexName
from lijax.models.base import AbstractModel
from lijax.models.local.piecewise import LocalIntensity
from lijax.pricing.book import Book, compiled_figures
from lijax.pricing.tranches import Tranches
from lijax.products.quotes import Quotes
from lijax.products.tranche import AbstractContract, Tranche
from lijax.registry import register

# A basis below this share of the index's spread is only what rounding leaves.
_NO_BASIS = 1e-5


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
            conflicting quotes, can converge and still miss. A surface that misses consistent quotes
            by over 1 bp has not converged.
        consistent: Whether some model lies within every bid and ask, or within 0.5 bp.
    """

    model: AbstractModel
    quotes: Quotes
    curve: DiscountCurve
    errors: Float[Array, " quote"]
    converged: bool = eqx.field(static=True)
    consistent: bool = eqx.field(static=True)
    # What a search minimised, and where it ended; None if the model came about in another way.
    _problem: Problem | None = None
    _point: Point | None = None

    @property
    def date(self) -> dt.date | None:
        """The trade date of the quotes, from which model time runs."""
        return self.quotes.date

    @property
    def children(self) -> tuple[Child, ...]:
        """A bespoke's children, in the order that `model.multi.select` numbers; else empty."""
        return () if (bespoke := self._bespoke()) is None else bespoke.children

    def quote_indices(self) -> list[str]:
        """For a bespoke, the index that each quote is on; else empty."""
        bespoke = self._bespoke()
        return [] if bespoke is None else [bespoke.labels[k] for k in bespoke.owners]

    @property
    def standard_errors(self) -> dict[str, Float[Array, "..."]]:
        """Each named parameter's standard error, in its own shape and unit; empty for a surface.

        The covariance is s^2 (J'J)^-1, with J the Jacobian of the errors in bid-ask spreads. s^2 is
        their sum of squares over the degrees of freedom, but at least 1/12, the variance of a value
        that is uniform between bid and ask. A parameter that the quotes do not identify has `inf`,
        and one that was held has 0.
        """
        own = self._problem and self._problem.lift is None and self._problem.parameterisation
        is_named = isinstance(own, Parameters) and own.buckets is None
        return standard_errors(*self.solution()) if is_named else {}

    @property
    def index_basis(self) -> dict[str, float]:
        """By maturity, the quoted index's par spread less the one that the tranches add up to.

        It is empty if the fit carries none.
        """
        quoted = [q for q in self.quotes if isinstance(q.tranche, Tranche) and q.tranche.is_index]
        if self.model.pool.index_basis is None or not quoted:
            return {}
        indices = [quote.tranche for quote in quoted]
        pool = jax.device_get(self.model.pool)
        protection, annuity, *_ = jax.device_get(
            compiled_figures(Book.of(indices, pool), self.model, self.curve)
        )
        basis = protection / annuity * (1 - 1 / Tranches.of(indices).basis_factors(pool))
        return dict(zip((quote.maturity for quote in quoted), basis.tolist(), strict=True))

    def has_index_basis(self) -> bool:
        """Whether the model marks the index apart from the sum of its tranches."""
        basis = self.model.pool.index_basis
        return basis is not None and bool(np.abs(np.asarray(basis)[:, 1]).max() > _NO_BASIS)

    def term_structure(self) -> tuple[str, str] | None:
        """Where a prior's term structure came from, as a word and a sentence; None for no prior."""
        return None if (prior := self.prior()) is None else prior.source(self._point)

    def extrapolates(self, contract: AbstractContract) -> bool:
        """Whether the contract lies outside the quotes; in a bespoke, those of either index.

        It does if it matures before the first quote or after the last, or takes losses that no
        quoted tranche does. For a tranche, only tranche quotes count. If the quotes could be met
        only by changing when defaults come, a maturity between two of them is outside as well.
        """
        return self.extrapolated([contract])[0]

    def extrapolated(self, contracts: Sequence[AbstractContract]) -> list[bool]:
        """`extrapolates` for each of many contracts."""
        by_index: dict[str, list[AbstractContract]] = {}
        for index, contract in zip_longest(self.quote_indices(), self.quotes.tranches):
            by_index.setdefault(index, []).append(contract)
        reaches = [*map(Quoted.of, by_index.values())]
        between = self._problem is None or not self._problem.is_bent()
        keys = [(c.schedule.maturity, type(c), float(c.attach), float(c.detach)) for c in contracts]
        flags = {
            key: not all(reach.covers(contract, between) for reach in reaches)
            for key, contract in dict(zip(keys, contracts, strict=True)).items()
        }
        return [flags[key] for key in keys]

    def index_name(self) -> IndexName:
        """The index and its series. A bespoke is none."""
        if self.children:
            return IndexName.of(None)
        name = IndexName.of(self.quotes.index)
        return name._replace(series=self.quotes.series or name.series)

    def index_of_tenors(self) -> IndexName:
        """The index as its quotes' tenors were read. Release 1 read them with no series."""
        return self.index_name()._replace(series=self.quotes.series)

    def lacks_correlation(self) -> bool:
        """Whether neither its quotes nor its user said how defaults cluster."""
        if any(map(needs_correlation, self.quotes.tranches)):
            return False
        own = self._problem and self._problem.parameterisation
        is_guessed = isinstance(own, Parameters) and own.guesses_correlation()
        return is_guessed or self.prior() is not None or self.is_two_step()

    def is_two_step(self) -> bool:
        """Whether it is a surface with one bucket a coupon period, as Shi's two steps give."""
        if self._problem is not None or not isinstance(self.model, LocalIntensity):
            return False
        dates = [time for tranche in self.quotes.tranches for time in tranche.schedule.times[1:]]
        return np.array_equal(self.model.times, np.unique(dates))

    def prior(self) -> Prior | None:
        """The prior that the fit started from, if it had one."""
        own: Any = self._problem and self._problem.parameterisation
        own = own.surface if self.children else own
        return own if isinstance(own, Prior) else None

    def targets(self) -> Targets:
        """The quotes as arrays."""
        return Targets(self.quotes, self.model.pool)

    def solution(self) -> tuple[Problem, Point]:
        """A problem, and the point at its minimum whose model is this fit's.

        If no search found the model, the problem is to meet its own prices with the least change.
        """
        if self._problem is not None and self._point is not None:
            return self._problem, self._point
        if isinstance(self.model, LocalIntensity):
            parameterisation = Correction.around(self.model, self.quotes)
        else:
            parameterisation = Parameters.around(self.model, ())
        problem = Problem(parameterisation, self.targets(), self.curve)
        errors = np.asarray(compiled_errors(problem.targets, self.model, self.curve))
        return problem.shifted(errors), jax.device_put(problem.origin())

    def _bespoke(self) -> Bespoke | None:
        lift = self._problem and self._problem.lift
        return lift if isinstance(lift, Bespoke) else None
