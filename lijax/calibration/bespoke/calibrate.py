"""Calibration of a bespoke portfolio to the indices that it overlaps (Zhou 4 and 5.1)."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, get_args

import jax
import numpy as np

from lijax.calibration.arbitrage.check import consistency
from lijax.calibration.bespoke.children import OTHERS, Child, Index, form_children
from lijax.calibration.bespoke.parameterisation import Bespoke, Parent
from lijax.calibration.bespoke.targets import (
    GroupTargets,
    compiled_measure,
    measure_with_slope,
    with_lift,
)
from lijax.calibration.calibrate import calibrate
from lijax.calibration.fit import Fit
from lijax.calibration.problem import Problem, compiled_model
from lijax.calibration.search import Search, converged, reporter
from lijax.calibration.single_name.bootstrap import bootstrap, usable
from lijax.calibration.surface.correction import count_knots
from lijax.calibration.surface.prior import Prior
from lijax.errors import InputError, SolveError, one_of, warn
from lijax.market.constituents import Constituents
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.numerics.checks import OUT_OF_RANGE, checked_type, require_known, require_x64
from lijax.numerics.eager import one_blas_thread
from lijax.numerics.least_squares import Vector
from lijax.pricing.price import check_alive, checked_curve
from lijax.pricing.quoted import as_upfronts
from lijax.products.quotes import BASIS_POINT, Quote, Quotes

Method = Literal["two-stage", "direct"]

_TILT_STEPS, _TILT_TOLERANCE = 40, 1e-9 * BASIS_POINT
_CORRECTIONS, _REMEMBERED, _DEFECT_TOLERANCE = 30, 6, 1e-4 * BASIS_POINT


def calibrate_bespoke(
    names: Iterable[str],
    indices: Sequence[tuple[Pool, Iterable[Quote], Constituents]],
    curve: DiscountCurve,
    *,
    others: Constituents | None = None,
    method: Method = "two-stage",
    constant_riskiness: bool = False,
    progress: Callable[[int, float], None] | None = None,
) -> Fit:
    """Fits a multi-portfolio model to one or two indices. The fit's model is the bespoke's.

    Each index's children have their names' spreads, less a basis that is common to them, at the
    quoted maturity nearest five years. Outside names have theirs. `Fit.children` gives the detail.

    Args:
        names: The bespoke's names, of equal notional.
        indices: For each index its pool, its quotes and its surviving constituents.
        curve: The discount curve.
        others: The spreads of the bespoke's names that are in no index.
        method: `"two-stage"` gives the parent's defaults to the indices, which share them among
            their children. `"direct"` gives them straight to the children.
        constant_riskiness: Whether to forbid two indices' riskiness to vary with their default
            counts. They then seldom both fit.
        progress: Called at each step with its number and the largest error, as a decimal.

    Returns:
        The fit. Its model prices tranches on the bespoke, and its `children` are the groups of
        names.

    Raises:
        InputError: A name is in both indices, or in neither and not among the others.
    """
    require_x64()
    one_of("method", method, get_args(Method))
    markets = _checked(indices, others, checked_curve(curve))
    require_known("calibrate_bespoke", markets, others, curve)
    quotes = Quotes([q for m in markets for q in m.quotes], " + ".join(m.label for m in markets))
    children = form_children(names, markets, others and usable(others, curve), curve)
    owners = tuple(k for k, market in enumerate(markets) for _ in market.quotes)
    groups = len({child.index for child in children})
    tilts: Any = np.zeros(len(children) - groups)
    bespoke = Bespoke(children, owners, method == "direct" and groups > 1, tilts)
    targets = GroupTargets.of(bespoke, quotes)
    if groups == 1:
        # A bespoke's children add up to their index, so it has no place for an index basis.
        options: Any = {"constituents": _curves(markets), "index_basis": False}
        index = calibrate(markets[0].pool, quotes, curve, progress=progress, **options)
        problem, point = index.solution()
        parent = Parent(problem.parameterisation, (markets[0].pool,), ((),))
        problem = problem.changed(parameterisation=parent, targets=targets, lift=bespoke)
        _check_memory(problem)
        problem, errors = _tilted(problem, point, 0.0)[0], np.asarray(index.errors)
        is_found, consistent = index.converged, index.consistent
        spreads = measure_with_slope(problem, point)[1]
    else:
        parent = _parent(markets, children, quotes, constant_riskiness, curve)
        _check_memory(problem := Problem(parent, targets, curve, lift=bespoke))
        with one_blas_thread():
            search = Search(report=reporter(progress, targets.weights))
            problem, point, is_found = _both_stages(problem, search)
        values, spreads, *_ = (compiled_measure if bespoke.flat else measure_with_slope)(
            problem, point
        )
        errors = np.asarray(values)[: len(quotes)] - targets.values[: len(quotes)]
        consistent = _consistent(markets, curve, errors, np.array(owners))

    children = tuple(
        dataclasses.replace(child, basis=child.spreads - own)
        for child, own in zip(children, spreads, strict=True)
    )
    problem, (errors, point) = (
        with_lift(problem, children=children),
        jax.device_put((errors, point)),
    )
    model = compiled_model(problem, point)
    return Fit(model, quotes, curve, errors, is_found, consistent, problem, point)


def _check_memory(problem: Problem) -> None:
    if jax.eval_shape(problem.model, problem.origin()).multi.method != "sweep":
        remedy = "use the two-stage method" if problem.lift.flat else "use fewer names"
        count = len(problem.lift.children)
        raise InputError(f"{count} children of these sizes need too much memory; {remedy}")


def _checked(indices: Any, others: Any, curve: DiscountCurve) -> list[Index]:
    wanted = "indices must be a list of one or two (pool, quotes, constituents)"
    if not isinstance(indices, Sequence) or len(indices) not in (1, 2):
        raise InputError(wanted)
    checked_type(others, Constituents | None, "Constituents as others")
    markets: list[Index] = []
    for k, entry in enumerate(indices):
        match entry:
            case (Pool() as pool, Iterable() as rows, Constituents() as constituents):
                quotes = as_upfronts(rows, pool, curve)
            case _:
                raise InputError(f"{wanted}, but indices[{k}] is not")
        check_alive(quotes.tranches, pool)
        if pool.tail_recovery is not None:
            raise InputError(
                "a bespoke's children each have one recovery, so give no tail recovery"
            )
        label = quotes.index or f"index {k + 1}"
        if label in (OTHERS, *(market.label for market in markets)):
            label += f" ({k + 1})"
        markets.append(Index(label, pool, quotes, usable(constituents, curve)))
    return markets


def _parent(
    markets: list[Index],
    children: Sequence[Child],
    quotes: Quotes,
    constant: bool,
    curve: DiscountCurve,
) -> Parent:
    pools = [market.pool for market in markets] + [c.pool for c in children if c.index == OTHERS]
    sizes = [pool.names for pool in pools]
    recovery = np.average([pool.recovery for pool in pools], weights=sizes)
    whole = Pool(sum(sizes), recovery, defaults=sum(pool.defaults for pool in pools))
    # The parent alone can bend to one index. Only a second needs riskiness that varies.
    knots: list[tuple[int, ...]] = [(0,)] * len(pools)
    if len(markets) == 2 and not constant:
        knots[:2] = [
            tuple(m.pool.defaults + k for k in count_knots(m.pool, m.quotes)) for m in markets
        ]
    names = _curves(markets)
    surface = Prior.around(whole, quotes, names and bootstrap(names, curve))
    return Parent(surface, tuple(pools), tuple(knots))


def _curves(markets: list[Index]) -> Constituents | None:
    """The first index's names that have a term structure to give the parent."""
    return next((m.constituents for m in markets if len(m.constituents.schedules) > 1), None)


def _both_stages(problem: Problem, search: Search) -> tuple[Problem, Vector, bool]:
    """The problem with its tilts solved for, the first stage's point, and whether it converged.

    A flat model's derivatives are too costly, so it is fitted by defect correction. The nested
    model is refitted to the targets less the difference between the two, until that stops changing.
    Anderson mixing of the last few defects speeds this up.
    """
    nested, first = with_lift(problem, flat=False), len(problem.targets.owners)
    defect, defects, changes = np.zeros(first + problem.lift.tilts.size), [], []
    end = search.afar(nested)
    for _ in range(_CORRECTIONS):
        if not np.isfinite(end.residuals).all():
            raise SolveError(f"at the start of the fit, {OUT_OF_RANGE}")
        nested, values = _tilted(nested, end.point, defect[first:])
        problem = with_lift(problem, tilts=nested.lift.tilts)
        if problem.lift.flat:
            defects.append(np.asarray(compiled_measure(problem, end.point)[0]) - values)
            changes.append(defects[-1] - defect)
        if not changes or np.abs(changes[-1]).max() <= _DEFECT_TOLERANCE:
            return problem, end.point, bool(converged(end))
        past, moves = (np.diff(x[-_REMEMBERED:], axis=0).T for x in (defects, changes))
        defect = defects[-1] - past @ np.linalg.lstsq(moves, changes[-1])[0]
        end = search.near(nested.shifted(-defect[:first]), end.point)
    return problem, end.point, False


def _tilted(problem: Problem, point: Any, defect: Any) -> tuple[Problem, Vector]:
    """Zhou's second stage: the problem with each index's tilt solved for, and its `measure`."""
    bespoke, first = problem.lift, len(problem.targets.owners)
    miss = aim = bespoke.contrasts() @ np.array([c.spreads[0] for c in bespoke.children]) - defect
    for count in range(_TILT_STEPS):
        values, _, slopes = jax.device_get(measure_with_slope(problem, point))
        miss = values[first:] - aim
        if (np.abs(miss) <= _TILT_TOLERANCE).all():
            return problem, values
        # A contrast flattens both ways, so a shrinking limit keeps Newton from leaping to and fro.
        limit = 0.9**count
        step = (miss / slopes.clip(1e-300)).clip(-limit, limit)
        problem = with_lift(problem, tilts=problem.lift.tilts - step)
    cut = [group for group in bespoke.groups if len(group) == 2]
    inside, rest = (bespoke.children[k] for k in cut[int(np.abs(miss).argmax())])
    raise SolveError(
        f"the names of {inside.index} are at {inside.spreads[0] / BASIS_POINT:.1f} bp in the "
        f"bespoke and {rest.spreads[0] / BASIS_POINT:.1f} bp outside it, which is further apart "
        "than the index's quotes allow; check that the constituents are of the same day"
    )


def _consistent(markets: list[Index], curve: DiscountCurve, errors: Vector, owners: Any) -> bool:
    each = [
        consistency(m.pool, m.quotes, curve, errors[owners == k]) for k, m in enumerate(markets)
    ]
    if all(each) and (worst := np.abs(errors).max()) > BASIS_POINT:
        warn(
            f"each index's quotes are consistent, but one shared parent misses them by up to "
            f"{worst / BASIS_POINT:.2f} bp; riskiness is constant in time, so fit one maturity, "
            "with riskiness that varies with the count"
        )
    return all(each)
