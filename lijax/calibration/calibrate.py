"""The one calibration verb."""

import itertools
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np

from lijax.calibration import search
from lijax.calibration.arbitrage.check import consistency
from lijax.calibration.chart import AbstractChart
from lijax.calibration.fit import Fit
from lijax.calibration.lifting import lifted_fit
from lijax.calibration.parametric.chart import ParameterChart
from lijax.calibration.surface.chart import SurfaceChart
from lijax.calibration.targets import Targets
from lijax.errors import InputError, LijaxWarning, SolveError
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.models.base import AbstractModel
from lijax.models.capabilities import BuiltOnSurface
from lijax.models.local.piecewise import LocalIntensity
from lijax.numerics.checks import OUT_OF_RANGE, checked_type, is_traced, require_x64, whole
from lijax.numerics.least_squares import Vector, one_blas_thread
from lijax.numerics.ode import ODE, failure, solving_by
from lijax.pricing.book import listed
from lijax.pricing.price import check_alive, check_contracts, checked_curve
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
) -> Fit:
    """Fits a model to quotes by least squares, each error weighted by its bid-ask spread.

    Quotes that conflict give the closest fit and a `LijaxWarning`.

    Args:
        start: A model, whose parameters are the first guess and stay within their ranges. A `Pool`
            needs no guess and gives the smoothest `LocalIntensity` that fits; a `LocalIntensity`
            gives the smoothest change to it, with buckets added for the quoted maturities. A model
            built on a surface has that fitted, and is built again with the same terms.
        quotes: One day's quotes on the pool.
        curve: The discount curve.
        frozen: Parameters to hold, by name, such as `"reversion"`.
        starts: How many points to search from: the guess, then random but repeatable changes to
            it. Each gets a short search, and the best is finished. A surface takes only one.
        optimiser: An optax optimiser to use in place of Levenberg-Marquardt.
        max_steps: The most steps that one stage of the search may take.
        progress: Called at each step with its number and the largest error, as a decimal.
        method: An `ODE`, to solve the model's equations by `diffeqsolve` during the search.
    """
    require_x64()
    if is_traced((start, quotes, curve)):
        raise InputError("calibrate runs outside jit, vmap and grad")
    if isinstance(start, BuiltOnSurface):
        options: Any = {"starts": starts, "optimiser": optimiser, "max_steps": max_steps}
        surface = start.base_surface()
        fit = calibrate(
            surface, quotes, curve, frozen=frozen, progress=progress, method=method, **options
        )
        return lifted_fit(fit, start.from_surface(fit.model))
    quotes, curve = Quotes(quotes), checked_curve(curve)
    chart = _chart(start, quotes, (frozen,) if isinstance(frozen, str) else tuple(frozen))
    pool = start if isinstance(start, Pool) else start.pool
    check_alive(listed(quotes.tranches), pool)
    if not isinstance(start, Pool):
        check_contracts(start, quotes.tranches)
    targets, steps = Targets(quotes, pool), itertools.count(1)

    def report(residuals: Vector) -> None:
        if progress is not None:
            progress(next(steps), float(np.abs(residuals / targets.weights).max()))

    starts, max_steps = whole("starts", starts, 1), whole("max_steps", max_steps, 1)
    if starts > 1 and chart.is_surface:
        raise InputError(f"starts is {starts}, but a surface is fitted from one start")
    with one_blas_thread(), solving_by(method):
        first = search.best_start(chart, targets, curve, starts, max_steps, report)
        arguments = (chart, targets, curve, first, max_steps, report)
        if optimiser is None:
            minimum = search.least_squares(*arguments)
        else:
            minimum = search.descend(optimiser, *arguments)
    errors = minimum.residuals / targets.weights
    if not np.isfinite(errors).all():
        raise SolveError(f"at the start of the fit, {failure(OUT_OF_RANGE, method)}")

    if minimum.blocked:
        message = "the fit stopped at the edge of the parameters for which the model can be solved"
        warnings.warn(message, LijaxWarning, stacklevel=2)

    consistent = consistency(pool, quotes, curve, errors)
    errors, point = jax.device_put((errors, minimum.point))
    model = _model(chart, point)
    return Fit(model, quotes, curve, errors, search.converged(minimum), consistent, chart, point)


def _chart(start: AbstractModel | Pool, quotes: Quotes, frozen: tuple[str, ...]) -> AbstractChart:
    if isinstance(start, Pool | LocalIntensity):
        if frozen:
            raise InputError(f"cannot freeze {frozen[0]!r}: a surface is fitted as a whole")
        return SurfaceChart.around(start, quotes)
    checked_type(start, AbstractModel, "a model or a pool to start from")
    return ParameterChart.around(start, frozen)


@jax.jit
def _model(chart: AbstractChart, point: Any) -> AbstractModel:
    return chart.model(point)
