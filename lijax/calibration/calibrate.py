"""Fitting a model to one day's quotes."""

from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np

from lijax.calibration.arbitrage.check import consistency
from lijax.calibration.fit import Fit
from lijax.calibration.lifting import lifted_fit
from lijax.calibration.parameters import Parameters
from lijax.calibration.problem import AbstractParameterisation, Problem, compiled_model
from lijax.calibration.search import Search, converged, reporter
from lijax.calibration.single_name.bootstrap import bootstrap, usable
from lijax.calibration.surface.correction import Correction
from lijax.calibration.surface.prior import Prior
from lijax.calibration.surface.stages import fit_surface
from lijax.calibration.surface.two_step import two_step_surface
from lijax.calibration.targets import Targets
from lijax.errors import InputError, SolveError, warn
from lijax.market.constituents import Constituents
from lijax.market.curve import DiscountCurve
from lijax.market.indices import IndexName
from lijax.market.pool import Pool
from lijax.market.survival import SurvivalCurve
from lijax.models.base import AbstractModel, checked_pool
from lijax.models.capabilities import BuiltOnSurface, NameByName
from lijax.models.local.piecewise import LocalIntensity
from lijax.numerics.checks import OUT_OF_RANGE, checked_type, require_known, whole
from lijax.numerics.eager import one_blas_thread
from lijax.numerics.least_squares import Minimum
from lijax.numerics.ode import ODE, failure, solving_by
from lijax.pricing.book import listed
from lijax.pricing.price import check_alive, check_contracts, checked_curve
from lijax.pricing.quoted import settled_upfronts, with_settlement
from lijax.products.quotes import Quote, Quotes


def calibrate(
    start: AbstractModel | Pool,
    quotes: Iterable[Quote],
    curve: DiscountCurve,
    *,
    frozen: Iterable[str] = (),
    starts: int = 1,
    optimiser: Any = None,
    max_steps: int = 400,
    progress: Callable[[int, float], None] | None = None,
    method: ODE | None = None,
    constituents: Constituents | None = None,
    index_basis: bool | None = None,
) -> Fit:
    """Fits a model to quotes by least squares, each error weighted by its bid-ask spread.

    Quotes that conflict give the closest fit and a `LijaxWarning`. A surface that misses consistent
    quotes by over 1 bp has not converged.

    Args:
        start: A model, whose parameters are the first guess and stay within their ranges. A `Pool`
            needs no guess, and gives the `LocalIntensity` that fits with the least change to a
            prior with a market's shape. A `LocalIntensity` is itself the prior. A model built on a
            surface has that fitted, and is built again with the same terms.
        quotes: One day's quotes on the pool.
        curve: The discount curve.
        frozen: Parameters to hold, by name, such as `"reversion"`.
        starts: How many points to search from: the guess, then random but repeatable changes to it.
            Each gets a short search, and the best is finished. A surface takes only one.
        optimiser: An optax optimiser to use in place of Levenberg-Marquardt.
        max_steps: The most steps that one stage of the search may take.
        progress: Called at each step with its number and the largest error, as a decimal.
        method: An `ODE`, to solve the model's equations by `diffeqsolve` during the search.
        constituents: The names' curves. Starting from a pool, they give the prior its term
            structure wherever the quotes do not. A copula takes them as its names' own, and scales
            all their hazards alike to meet the index at each quoted maturity. A quote that no
            hazard fits is left out, with a warning.
        index_basis: Whether a surface carries the difference between the index and the sum of its
            tranches, so that both mark at their quotes. By default it does, unless that is over
            both 10 bp and a quarter of the index's spread. `Fit.index_basis` gives it.

    Returns:
        The fitted model, with its error on each quote and whether the search converged.

    Raises:
        InputError: An argument is wrong, or the model cannot value one of the quotes.
        SolveError: The model cannot be solved at the first guess.

    Examples:
        >>> quotes = lj.read_quotes("examples/itraxx-2025-03-28.csv")
        >>> curve = lj.DiscountCurve.flat(0.024)
        >>> fit = lj.calibrate(lj.Pool(125, 0.4), quotes, curve)
        >>> fit.converged, bool(abs(fit.errors).max() < 1e-6)
        (True, True)
    """
    require_known("calibrate", start, quotes, curve)
    lift = start if isinstance(start, BuiltOnSurface) else None
    start = start if lift is None else lift.base_surface()
    quotes, curve = with_settlement(quotes, checked_curve(curve))
    pool = _checked_pool(start, quotes)
    frozen = (frozen,) if isinstance(frozen, str) else tuple(frozen)
    names = _term_structure(start, constituents, curve)
    problem = Problem(_parameterisation(start, quotes, frozen, names), Targets(quotes, pool), curve)
    starts, max_steps = whole("starts", starts, 1), whole("max_steps", max_steps, 1)
    if starts > 1 and problem.is_surface:
        raise InputError(f"starts is {starts}, but a surface is fitted from one start")
    if index_basis and not problem.is_surface:
        raise InputError(
            f"an index basis needs a surface, to meet the tranches, not a {type(start).__name__}"
        )

    search = Search(max_steps, reporter(progress, problem.targets.weights), optimiser)
    stands, consistent = True, None
    with one_blas_thread(), solving_by(method):
        if problem.is_surface:
            best, stands, consistent = fit_surface(problem, quotes, search, index_basis)
            problem, minimum = best.problem, best.minimum
        else:
            minimum = search.afar(problem, starts=starts)
    _check_minimum(minimum, method)

    errors, point = problem.errors(minimum), jax.device_put(minimum.point)
    # After a long search, a surface that is within the market has only a little smoothness to gain.
    is_slow = problem.is_surface and max_steps >= 100 and minimum.remaining <= 1e-3
    stands &= bool(converged(minimum) or (is_slow and problem.targets.excess(errors).max() <= 0))
    if consistent is None:
        consistent = consistency(pool, quotes, curve, errors)
    model = compiled_model(problem, point)
    fit = Fit(model, quotes, curve, jax.device_put(errors), stands, consistent, problem, point)
    return fit if lift is None else lifted_fit(fit, lift.from_surface(model))


def calibrate_two_step(pool: Pool, quotes: Iterable[Quote], curve: DiscountCurve) -> Fit:
    """Fits a `LocalIntensity` through the marginal laws that the quotes imply (Shi 3.6).

    First, weighted least squares extracts arbitrage-free expected losses at the quoted strikes on
    every coupon date. Second, they are extended to a positive law of the default count. Each step
    takes, of its many solutions, the nearest in relative entropy to a smooth prior. `dupire` then
    gives the surface, with one bucket a coupon period.

    Quotes that conflict give the closest fit and a `LijaxWarning`.

    Args:
        pool: The names.
        quotes: One day's quotes on the pool.
        curve: The discount curve.

    Returns:
        The fit, whose model is a `LocalIntensity`.
    """
    require_known("calibrate_two_step", pool, quotes, curve)
    quotes, curve = settled_upfronts(quotes, checked_pool(pool), checked_curve(curve))
    check_alive(quotes.tranches, checked_pool(pool))
    model, errors, is_found = two_step_surface(pool, quotes, curve)
    return Fit(model, quotes, curve, errors, is_found, consistency(pool, quotes, curve, errors))


def _checked_pool(start: Any, quotes: Quotes) -> Pool:
    """The start's pool, if the quotes can be on it and the start can value them."""
    if not isinstance(start, Pool):
        checked_type(start, AbstractModel, "a model or a pool to start from")
        check_contracts(start, listed(quotes.tranches))
    pool = start if isinstance(start, Pool) else start.pool
    check_alive(listed(quotes.tranches), pool)
    if (events := (IndexName.of(quotes.index).version or 1) - 1) > pool.defaults:
        raise InputError(
            f"{quotes.index} has had {events} credit event(s), but the pool has {pool.defaults}; "
            "give it defaults and realised_loss"
        )
    return pool


def _check_minimum(minimum: Minimum, method: ODE | None) -> None:
    if not np.isfinite(minimum.residuals).all():
        raise SolveError(f"at the start of the fit, {failure(OUT_OF_RANGE, method)}")
    if minimum.tangents is not None and not np.isfinite(minimum.tangents[0].jacobian).all():
        warn(
            "the search cannot move, because the derivatives of the model's prices are not finite. "
            "A log, a root or a power of 0 in the model, as at time 0, is the usual cause"
        )
    elif minimum.blocked:
        warn("the fit stopped at the edge of the parameters for which the model can be solved")


def _term_structure(start: Any, constituents: Any, curve: DiscountCurve) -> SurvivalCurve | None:
    if constituents is None or (
        isinstance(start, Pool) and isinstance(constituents, SurvivalCurve)
    ):
        return constituents
    is_copula = isinstance(start, NameByName)
    if not (is_copula or isinstance(start, Pool)):
        raise InputError(
            "constituents serve only a copula, or a surface that is fitted from a Pool"
        )
    if is_copula:
        constituents = _at_own_recovery(start, constituents)
    curves = bootstrap(usable(constituents, curve), curve)
    if is_copula or curves.times.size > 1:
        return curves
    return warn(
        "the constituents have only one tenor, so they give no term structure and are not used"
    )


def _at_own_recovery(copula: Any, names: Constituents) -> Constituents:
    """The names at the copula's recoveries. Each keeps its spreads, and so its expected loss."""
    if np.abs(names.recovery - copula.mean_recovery()).max() <= 1e-9:
        return names
    own = copula.names()[1] if len(names.names) == copula.pool.survivors else 0.0
    return Constituents(names.names, names.schedules, names.spreads, own)


def _parameterisation(
    start: Any, quotes: Quotes, frozen: tuple[str, ...], names: Any
) -> AbstractParameterisation:
    if names is not None and isinstance(start, NameByName):
        return Parameters.on_names(start, names, quotes, frozen)
    if not isinstance(start, Pool | LocalIntensity):
        return Parameters.around(start, frozen)
    if frozen:
        raise InputError(f"cannot freeze {frozen[0]!r}: a surface is fitted as a whole")
    if isinstance(start, Pool):
        return Prior.around(start, quotes, names)
    return Correction.around(start, quotes)
