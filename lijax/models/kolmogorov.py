"""Laws, backward values and transition matrices, for any model that has them."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from lijax.errors import InputError
from lijax.models.base import AbstractChain, AbstractCountModel
from lijax.models.capabilities import CountLaw
from lijax.numerics.checks import (
    OUT_OF_RANGE,
    Numbers,
    array,
    checked,
    checked_times,
    checked_type,
    is_traced,
    sized,
    solved,
)
from lijax.numerics.ode import ODE, failure, solving_by
from lijax.numerics.programs import Program
from lijax.numerics.sweep import Times, in_any_order


def default_distribution(
    model: AbstractCountModel, times: Numbers, *, method: ODE | None = None
) -> Float[Array, "time count"]:
    """Gives the law of the number of defaults, by the forward equation (Shi 3.7).

    Args:
        model: Any model with a default count.
        times: Times in years from today, in any order.
        method: An `ODE`, to solve the model's equations by `diffeqsolve`; by default a tuned loop
            does.

    Returns:
        The probability of 0 to `names` defaults, past ones included, by each time.

    Raises:
        SolveError: The model could not be solved to full accuracy.

    Examples:
        >>> model = lj.Poisson(lj.Pool(names=125, recovery=0.4), rate=1.0)
        >>> law = lj.default_distribution(model, [1.0, 5.0])
        >>> round(float(law[0, 0]), 4)  # exp(-1)
        0.3679
    """
    checked_type(model, AbstractCountModel, "a model with a default count")
    times = checked_times(times)
    in_order = isinstance(times, np.ndarray) and bool((times[:-1] <= times[1:]).all())
    with solving_by(method):
        return solved(_law(model, times, in_order), failure(OUT_OF_RANGE, method))


def backward_values(
    model: AbstractChain,
    payoff: Numbers,
    times: Numbers,
    maturity: Numbers,
    *,
    method: ODE | None = None,
) -> Float[Array, "time *state"]:
    """Solves the backward equation: the expected payoff, given an earlier state (Shi 3.8).

    Args:
        model: A Markov chain. The state of a surface is the default count.
        payoff: The amount in each state at maturity; for a surface, `names` + 1 numbers.
        times: The earlier times, in years from today.
        maturity: When the payoff is fixed, in years from today.
        method: An `ODE`, to solve the model's equations by `diffeqsolve`; by default a tuned loop
            does.

    Returns:
        The undiscounted expectation for each time and state.

    Raises:
        SolveError: The model could not be solved to full accuracy.
    """
    checked_type(model, AbstractChain, "a Markov chain")
    grid = jax.eval_shape(model.initial_law).shape
    payoff = sized("payoff", payoff, grid, "one a state")
    _check_order("times", times, "maturity", maturity)
    with solving_by(method):
        values = _values(model, payoff, checked_times(times), array("maturity", maturity, ndim=0))
    return solved(values, failure(OUT_OF_RANGE, method))


def transition_matrix(
    model: AbstractChain, start: Numbers, end: Numbers
) -> Float[Array, "state state"]:
    """Gives a Markov chain's chances of moving between its states over a period (Shi 3.3).

    Args:
        model: A Markov chain. The state of a surface is the default count; a grid of more axes is
            flattened.
        start: The earlier time, in years from today.
        end: The later time.

    Returns:
        P[i, j], the chance of being in state j at `end`, given state i at `start`.
    """
    checked_type(model, AbstractChain, "a Markov chain")
    _check_order("start", start, "end", end)
    return solved(_transitions(model, checked_times([start, end])), OUT_OF_RANGE)


def _check_order(early_name: str, early: Numbers, late_name: str, late: Numbers) -> None:
    early, late = checked(early_name, early), checked(late_name, late, ndim=0)
    if not is_traced((early, late)) and (early > late).any():
        raise InputError(f"{late_name} {late:g} is before {early_name} {early.max():g}")


@partial(Program, static=(2,), seldom=True)
def _law(model: AbstractCountModel, times: Times, in_order: bool) -> CountLaw:
    if in_order:
        return model.count_law(jnp.append(0.0, times))[1:]
    return in_any_order(model.count_law, 0.0, times)


@Program
def _values(model: AbstractChain, payoff: Array, times: Times, maturity: Scalar) -> Array:
    def solve(times: Float[Array, " time"]) -> Array:
        return model.sweep(payoff, jnp.append(times, maturity), lambda v, _: (v, v), True)[1]

    return in_any_order(solve, times.min(), times)


@Program
def _transitions(model: AbstractChain, span: Float[Array, " 2"]) -> Float[Array, "state state"]:
    law = model.initial_law()
    starts = jnp.eye(law.size).reshape(law.size, *law.shape)
    return model.sweep(starts, span, lambda y, _: (y, None))[0].reshape(law.size, law.size)
