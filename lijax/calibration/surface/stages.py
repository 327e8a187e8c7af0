"""Fitting a surface in stages, each of which gives more ground than the last.

1. `relaxed` lowers the regularisation while that is cheap, with slack for each index. Most fits end
   here.
2. If the quotes conflict, `approached` comes about as near to them as any model can.
3. If they are consistent but no model meets them exactly, `nearly_met` settles for 1 bp.
4. Otherwise `bent` changes when defaults come until they are met, and `restarted` frees the surface
   from its prior's shape.

Each stage makes rough searches, and only the candidate that it keeps is polished.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import jax
import numpy as np

from lijax.calibration.arbitrage.check import check, conflict, least_miss
from lijax.calibration.problem import Problem, compiled_model
from lijax.calibration.search import ROUGH, Search
from lijax.calibration.slack import HARD, SOFT, Slack, excessive_basis
from lijax.calibration.surface.correction import Correction
from lijax.calibration.surface.prior import Prior
from lijax.errors import InputError, SolveError, warn
from lijax.market.pool import Pool
from lijax.numerics.least_squares import Minimum, Vector
from lijax.products.quotes import BASIS_POINT, TOLERANCE, Quote, Quotes
from lijax.products.tranche import Tranche

# Residuals below this, in basis points or bid-ask spreads, are the penalty's and no conflict's.
_MET = 0.02
_REGULARISATIONS = (1.0, 0.1, 1e-2, 1e-3, 1e-4, 5e-6)
# A lower regularisation is worth taking if it halves the miss, or adds no more penalty than this.
_CHEAP = 5.0
# Each relaxation multiplies the cost of slack, and that of changes in time, by these.
_RELAXATIONS, _DEARER, _CHEAPER = 7, 10.0, 0.2
_JUST_OUTSIDE = 1.3 * TOLERANCE
# Sizes of a miss: one to warn of; one that counts as none; and one that fails a fit.
_NOTICED, _EXACT, _FAILED = 0.05 * BASIS_POINT, 0.09 * BASIS_POINT, BASIS_POINT
# Conflicting quotes are missed, in all, by no more than about this times the least possible,
# and this much a quote. Coming nearer makes a surface rough, and unsteady from day to day.
_NEAR_ENOUGH, _EACH = 1.7, 0.15 * BASIS_POINT


class Candidate(NamedTuple):
    """Where a search ended, its errors, and their sizes, which are 0 within a bid and ask."""

    problem: Problem
    minimum: Minimum
    errors: Vector
    misses: Vector

    @property
    def worst(self) -> float:
        """The largest miss."""
        return float(np.nan_to_num(self.misses.max(), nan=np.inf))

    @property
    def residual(self) -> float:
        """The size of the residuals, which leave out the slack."""
        return float(np.linalg.norm(self.minimum.residuals))

    @property
    def penalty(self) -> float:
        """The penalty on the surface's change, without that on the slack."""
        own = self.minimum.point[: self.problem.parameterisation.size]
        return float(own @ self.problem.parameterisation.penalty() @ own)


def fit_surface(
    problem: Problem, quotes: Quotes, search: Search, index_basis: bool | None
) -> tuple[Candidate, bool, bool]:
    """The plainest surface that lies within the market, or nearest to it. It warns of a miss.

    With it come whether it stands as a fit, and whether the quotes are consistent.
    """
    stages = _Stages(quotes, search, as_basis=index_basis is not False)
    best = stages.relaxed(problem)
    basis = best.problem.slack.log_basis(best.minimum.point)
    if index_basis is None and (fault := excessive_basis(quotes, basis)):
        warn(f"{fault}, so none is taken. Check that the quotes are of one day and one series")
        stages = stages._replace(as_basis=False)
        best = stages.relaxed(problem)

    if TOLERANCE < best.worst < np.inf and (binding := _binding(best, quotes)):
        pool = _pool(best)
        if not (result := check(pool, binding, problem.curve)).consistent:
            warn(conflict(result, pool))
            return stages.approached(best, np.abs(result.moves).sum()), True, False
    best = stages.polished(best)
    if TOLERANCE < best.worst < np.inf:
        best = stages.nearly_met(best) or stages.within_the_market(best)
    if message := _caveat(best, quotes):
        warn(message)
    return best, best.worst <= _FAILED, True


class _Stages(NamedTuple):
    """The stages of one fit. `as_basis` says whether the model carries the slack."""

    quotes: Quotes
    search: Search
    as_basis: bool

    def relaxed(self, problem: Problem) -> Candidate:
        """The fit with the prior's shape, at the lowest regularisation that is worth its cost."""
        problem = self._with_slack(problem)
        first = self._while_worthwhile(self._found(problem, None))
        is_met = first.residual <= _MET or (first.worst <= TOLERANCE and not self.as_basis)
        if is_met or not (problem.slack.costs == HARD).any():
            return first
        # The index may be what the tranches disagree with, even though they do not cover it.
        softer = problem.slack.costing(np.minimum(problem.slack.costs, 4 * SOFT))
        second = self._while_worthwhile(self._found(problem.changed(slack=softer), None))
        return second if second.residual < first.residual / 2 else first

    def approached(self, best: Candidate, least: float) -> Candidate:
        """Lowers the regularisation while the miss is far above the `least` that is possible."""
        aim, lower = _NEAR_ENOUGH * least + _EACH * len(self.quotes), self._less_regular(best)
        while np.abs(best.errors).sum() > aim and (found := next(lower, None)):
            best = found
        return self.polished(best)

    def nearly_met(self, best: Candidate) -> Candidate | None:
        """If no model meets the quotes exactly, the smoothest candidate that is within 1 bp.

        Only a distorted surface could come nearer, and it would mark other trades worse.
        """
        binding = _binding(best, self.quotes)
        if not binding or least_miss(_pool(best), binding, best.problem.curve) <= _NOTICED:
            return None
        near = (x for x in chain([best], self._less_regular(best)) if x.worst <= _FAILED)
        return next((x for x in map(self.polished, near) if x.worst <= _FAILED), None)

    def within_the_market(self, best: Candidate) -> Candidate:
        """The first candidate of `bent`, or else of `restarted`, that is.

        At a lone maturity the timing is only assumed. If it must give way for over 2 bp, the
        quotes have the last word, and the search goes on until they are met.
        """
        aim = _EXACT if self._has_one_maturity() and best.worst > 2 * _FAILED else TOLERANCE
        for stage in (self.bent, self.restarted):
            for found in stage(best):
                if found.worst <= TOLERANCE:
                    if found.residual > _MET and not found.problem.is_bent():
                        found = self._while_worthwhile(found)
                    found = self.polished(found)
                if found.worst <= (aim if found.problem.is_bent() else TOLERANCE):
                    return found
                best = found if TOLERANCE < best.worst > found.worst else best
            if best.worst <= TOLERANCE:
                return best
        return self.polished(best)

    def bent(self, last: Candidate) -> Iterator[Candidate]:
        """Shares the slack with a tranche; then by turns lowers the regularisation, and relaxes."""
        problem, is_alone = last.problem, self._has_one_maturity()
        if not self.as_basis and (problem.slack.costs < HARD).any():
            shared = problem.changed(slack=problem.slack.shared(self.quotes))
            yield (last := self._found(shared, last.minimum.point))
        for _ in range(_RELAXATIONS):
            if last.residual > _MET and (lower := next(self._less_regular(last), None)):
                yield (last := lower)
            problem, slack, factors = last.problem, last.problem.slack, np.ones(())
            if slack.shares is not None:
                is_missed = last.misses > (0.0 if is_alone else TOLERANCE)
                factors = np.where(np.abs(slack.shares) @ is_missed > 0, _DEARER, 1.0)
            # From just outside the market, a whole step would bend time far more than it must.
            if not is_alone and last.worst < _JUST_OUTSIDE:
                halfway = slack.costing(np.sqrt(factors) * slack.costs)
                yield self._found(problem.changed(slack=halfway), last.minimum)
            if isinstance(prior := problem.parameterisation, Prior):
                problem = problem.changed(parameterisation=prior.loosened(_CHEAPER))
            slack = slack.costing(factors * slack.costs)
            problem = problem.changed(slack=slack, relaxations=problem.relaxations + 1)
            yield (last := self._found(problem, last.minimum))

    def restarted(self, best: Candidate) -> Iterator[Candidate]:
        """Corrections to the best surface so far, which have more freedom in time."""
        with suppress(InputError, SolveError):
            start = compiled_model(best.problem, best.minimum.point)
            correction = Correction.around(start, self.quotes)
            problem = self._with_slack(best.problem.changed(parameterisation=correction))
            slack = problem.slack
            if not self.as_basis:
                slack = slack.costing(np.full(slack.size, HARD))
            problem = problem.changed(slack=slack, relaxations=np.array(float(_RELAXATIONS)))
            yield (first := self._found(problem, None))
            yield from self._less_regular(first)

    def polished(self, rough: Candidate) -> Candidate:
        """The candidate at its exact minimum."""
        return self._judged(rough.problem, self.search.near(rough.problem, rough.minimum))

    def _with_slack(self, problem: Problem) -> Problem:
        slack = Slack.of(self.quotes, problem.parameterisation.pool, self.as_basis)
        return problem.changed(slack=slack, regularisation=np.array(_REGULARISATIONS[0]))

    def _while_worthwhile(self, last: Candidate) -> Candidate:
        """Lowers the regularisation until only a large change would gain a little."""
        for found in self._less_regular(last):
            if not (found.residual < last.residual / 2 or found.penalty < last.penalty + _CHEAP):
                break
            # Once the miss is in proportion to the regularisation, nothing stands in the way.
            if found.residual < min(last.residual / 6, _MET):
                return next(self._less_regular(found, _REGULARISATIONS[-1:]), found)
            last = found
        return last

    def _less_regular(self, last: Candidate, weights: Any = None) -> Iterator[Candidate]:
        """The candidate at each lower regularisation in turn."""
        for weight in weights or _REGULARISATIONS:
            if weight < last.problem.regularisation:
                problem = last.problem.changed(regularisation=np.array(weight))
                yield (last := self._found(problem, last.minimum))

    def _found(self, problem: Problem, start: Vector | Minimum | None) -> Candidate:
        if start is None:
            return self._judged(problem, self.search.afar(problem, ROUGH))
        return self._judged(problem, self.search.near(problem, start, ROUGH))

    def _judged(self, problem: Problem, end: Minimum) -> Candidate:
        errors, is_mid = problem.errors(end), [quote.bid is None for quote in self.quotes]
        excess = problem.targets.excess(errors)
        misses = np.where(is_mid, np.abs(errors), np.where(excess <= 0, 0.0, excess + TOLERANCE))
        return Candidate(problem, end, errors, misses)

    def _has_one_maturity(self) -> bool:
        return len({quote.maturity for quote in self.quotes}) == 1


def _pool(best: Candidate) -> Pool:
    """The pool with its index basis."""
    return jax.device_get(compiled_model(best.problem, best.minimum.point).pool)


def _binding(best: Candidate, quotes: Quotes) -> list[Quote]:
    """The quotes that can conflict: on tranches, and on an index that no basis follows."""
    slack = best.problem.slack
    followed = slack.maturities[(slack.costs < HARD) & (slack.shares is None)]
    return [
        quote
        for quote, tranche in zip(quotes, quotes.tranches, strict=True)
        if isinstance(tranche, Tranche)
        and not (tranche.is_index and tranche.schedule.maturity in followed)
    ]


def _caveat(best: Candidate, quotes: Quotes) -> str | None:
    worst = int(best.misses.argmax())
    miss = f"misses {quotes[worst]} by {abs(best.errors[worst]) / BASIS_POINT:.2f} bp"
    if _FAILED < best.worst < np.inf:
        return f"some model fits these quotes, but the best surface that was found {miss}"
    if best.problem.is_bent():
        return (
            f"these quotes could be met only by changing when defaults come, so trust the fit "
            f"only at their maturities. It {miss}"
        )
    if _NOTICED < best.worst < np.inf:
        return (
            f"the quotes are near an arbitrage, so the fit {miss}: meeting them exactly would "
            "distort when defaults come"
        )
    return None
