"""Laws, backward values and transition matrices, for any model that has them."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.errors import InputError
from lijax.models.base import AbstractChain, AbstractCountModel
from lijax.numerics.checks import (
    OUT_OF_RANGE,
    Numbers,
    array,
    checked,
    checked_times,
    checked_type,
    is_traced,
    shaped,
    solved,
)
from lijax.numerics.ode import ODE, failure, solving_by
from lijax.numerics.programs import Program
from lijax.numerics.sweep import in_any_order


def default_distribution(
    model: AbstractCountModel, times: Numbers, *, method: ODE | None = None
) -> Float[Array, "time count"]:
    """The probability of 0 to `names` defaults, past ones included, by each time (Shi 3.7).

    With a `method`, the model's equations are solved by that.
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
    """E[payoff(state at maturity) | state at each time], undiscounted (Shi 3.8).

    For a surface the state is the default count, so `payoff` has `names` + 1 entries. With a
    `method`, the backward equation is solved by that.
    """
    checked_type(model, AbstractChain, "a Markov chain")
    grid = jax.eval_shape(model.initial_law).shape
    payoff = shaped("payoff", array("payoff", payoff), grid, "one a state")
    _check_order("times", times, "maturity", maturity)
    with solving_by(method):
        values = _values(model, payoff, checked_times(times), array("maturity", maturity, ndim=0))
    return solved(values, failure(OUT_OF_RANGE, method))


def transition_matrix(
    model: AbstractChain, start: Numbers, end: Numbers
) -> Float[Array, "state state"]:
    """P[i, j], the chance of going from state i at `start` to j at `end` (Shi 3.3).

    For a surface the state is the default count; a grid of more axes is flattened.
    """
    checked_type(model, AbstractChain, "a Markov chain")
    _check_order("start", start, "end", end)
    return solved(_transitions(model, checked_times([start, end])), OUT_OF_RANGE)


def _check_order(early_name: str, early: Numbers, late_name: str, late: Numbers) -> None:
    early, late = checked(early_name, early), checked(late_name, late, ndim=0)
    if not is_traced((early, late)) and (early > late).any():
        raise InputError(f"{late_name} {late:g} is before {early_name} {early.max():g}")


@partial(Program, static=(2,))
def _law(
    model: AbstractCountModel, times: Float[Array, " time"], in_order: bool
) -> Float[Array, "time count"]:
    if in_order:
        return model.count_law(jnp.append(0.0, times))[1:]
    return in_any_order(model.count_law, 0.0, times)


@Program
def _values(
    model: AbstractChain, payoff: Array, times: Float[Array, " time"], maturity: Float[Array, ""]
) -> Array:
    def solve(times: Float[Array, " time"]) -> Array:
        return model.sweep(payoff, jnp.append(times, maturity), lambda v, _: (v, v), True)[1]

    return in_any_order(solve, times.min(), times)


@Program
def _transitions(model: AbstractChain, span: Float[Array, " 2"]) -> Float[Array, "state state"]:
    law = model.initial_law()
    starts = jnp.eye(law.size).reshape(law.size, *law.shape)
    return model.sweep(starts, span, lambda y, _: (y, None))[0].reshape(law.size, law.size)
