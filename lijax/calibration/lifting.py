"""Fits of models that are lifted from a surface: the surface first, then the volatility."""

import dataclasses
from typing import Any

import jax
import numpy as np
import scipy
from jaxtyping import Array

from lijax.calibration.fit import Fit
from lijax.calibration.targets import compiled_errors
from lijax.errors import InputError, SolveError, warn
from lijax.market.curve import DiscountCurve
from lijax.models.base import AbstractModel
from lijax.models.lifted.base import AbstractLifted
from lijax.numerics.checks import NON_NEGATIVE, Numbers, array, checked_type, replaced, shaped
from lijax.numerics.least_squares import Vector
from lijax.numerics.programs import Program
from lijax.pricing.book import Book, Contracts, listed
from lijax.pricing.price import check_contracts, checked_curve

_REACHED, _NEGLIGIBLE = 0.01, 1e-6
_GUESSES = (0.25, 0.5, 0.75, 1.0, 1.5)


def lifted_fit(fit: Fit, model: AbstractModel) -> Fit:
    """The fit of a surface, with the model that was lifted from it."""
    check_contracts(model, fit.quotes.tranches)
    errors = compiled_errors(fit.targets(), model, fit.curve)
    problem = fit._problem and fit._problem.changed(lift=model)
    return dataclasses.replace(fit, model=model, errors=errors, _problem=problem)


def calibrate_volatility(
    start: AbstractLifted, options: Contracts, values: Numbers, curve: DiscountCurve
) -> AbstractLifted:
    """The model whose volatility best fits option values, lifted again from the same surface.

    Args:
        start: A `BSLP` or `LopatinMisirpashaev`, whose volatility is the first guess.
        options: The contracts.
        values: Their market values, per unit of remaining notional. Errors weigh alike.
        curve: The discount curve.

    Returns:
        The model at the best volatility. If it misses one of several options by over 1%, a
        `LijaxWarning` gives the miss.

    Raises:
        InputError: The options are worth less than the model gives with no volatility.
        SolveError: The one option is out of reach. The message gives the miss.
    """
    checked_type(start, AbstractLifted, "a model that is lifted from a surface")
    contracts = listed(options)
    check_contracts(start, contracts)
    values = np.atleast_1d(array("values", values, NON_NEGATIVE))
    shaped("values", values, (len(contracts),), "one an option")  # pyright: ignore[reportArgumentType]
    problem = (start, Book.of(contracts, start.pool), checked_curve(curve))
    known: dict[float, Any] = {}

    def at(point: Vector) -> Any:
        if float(point[0]) not in known:
            known[float(point[0])] = jax.device_get(_values_and_vegas(point[0], *problem))
        return known[float(point[0])]

    # A value need not rise with the volatility throughout, so start at the best of a few.
    guesses = [np.array([x]) for x in (float(start.volatility), *_GUESSES) if x > 0]
    costs = np.array([np.sum((at(x)[0] - values) ** 2) for x in guesses])
    if not np.isfinite(costs).any():
        raise SolveError("the surface cannot be reached at any volatility that was tried")
    guess = guesses[int(np.nanargmin(costs))]
    result = scipy.optimize.least_squares(
        lambda x: 1e4 * (at(x)[0] - values),
        guess,
        lambda x: 1e4 * at(x)[1][:, None],  # pyright: ignore[reportArgumentType]
        bounds=(0, np.inf),
        xtol=1e-7,
        max_nfev=40,
    )
    if not result.success:
        raise SolveError(f"the volatility did not converge; it got to {result.x[0]:g}")
    if result.x[0] < 1e-3 and (result.fun > 0.01).all():
        raise InputError(
            "the options are worth less than the model gives with no volatility, by up to "
            f"{result.fun.max():.2f} bp"
        )
    misses = np.abs(result.fun) / 1e4
    if (misses > _REACHED * values + _NEGLIGIBLE).any():
        worst = int(np.argmax(misses - _REACHED * values))
        message = (
            f"at the best volatility, {result.x[0]:.3g}, the model misses the option at {worst} by "
            f"{result.fun[worst]:+.2f} bp, on a value of {1e4 * values[worst]:.2f} bp"
        )
        if values.size == 1:
            raise SolveError(f"the option is out of reach: {message}")
        warn(f"one volatility cannot meet all the options: {message}")
    return replaced(start, volatility=array("x", result.x[0])).lifted()


@Program
def _values_and_vegas(volatility: Array, model: Any, book: Book, curve: DiscountCurve) -> Any:
    def values(volatility: Array) -> Array:
        moved = replaced(model, volatility=volatility).refreshed()
        return book.valuation(moved, curve).value

    return jax.jvp(values, (volatility,), (1.0,))
