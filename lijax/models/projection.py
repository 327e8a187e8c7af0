"""Markovian projection: the surface that shares a model's marginals (Gyongy's theorem)."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from lijax.errors import InputError
from lijax.market.pool import Pool
from lijax.models.base import AbstractCountModel
from lijax.models.local.dupire import flux, held, matching
from lijax.models.local.piecewise import LocalIntensity
from lijax.numerics.checks import (
    NON_NEGATIVE,
    OUT_OF_RANGE,
    Numbers,
    array,
    checked_span,
    checked_type,
    concrete,
    increasing,
    is_traced,
    replaced,
    shaped,
    solved,
    whole,
)
from lijax.numerics.programs import Program
from lijax.numerics.sweep import in_any_order


class ProjectedRates(NamedTuple):
    """Values of a surface, and where the model's law is large enough to determine them."""

    rates: Float[Array, "time name"]
    reliable: Bool[Array, "time name"]


def project(
    model: AbstractCountModel,
    times: Numbers,
    *,
    start: Numbers = 0.0,
    defaults: int | None = None,
    state: Numbers | None = None,
) -> LocalIntensity:
    """The `LocalIntensity` whose default count has the model's law at each time (Shi 3.3).

    Its rates are constant between the times, and its pool recovers the model's mean recovery.
    Where the law is too small to say, rates are held; `projected_rates` tells where that is.

    Args:
        model: Any model with a default count.
        times: Increasing times after `start`, in years from today.
        start: Project as seen from this later time, which becomes the result's time 0.
        defaults: The number of defaults by then; by default today's.
        state: The model's factors then, if it has any; by default today's.

    Returns:
        The surface, with one bucket up to each time.
    """
    start, times, pool, state = _view(model, start, times, defaults, state)
    if not is_traced((start, times)) and times.size > 1 and times[0] == start:
        times = times[1:]  # the law at the start is known
    elapsed = increasing("times after start", times - start)
    law = solved(_law(model, start, times, pool.defaults, state), OUT_OF_RANGE)
    return matching(pool, elapsed, law, _noise(pool))


def projected_rates(
    model: AbstractCountModel,
    times: Numbers,
    *,
    start: Numbers = 0.0,
    defaults: int | None = None,
    state: Numbers | None = None,
) -> ProjectedRates:
    """Gives a model's local intensity, E[intensity at t | N_t = n], by Dupire's formula.

    A rate is reliable, to about four digits or better, where the chance of its count is 10,000
    times the solver's noise: 1e-9 at today's count, rising to 1e-6 at the last. Elsewhere the
    nearest reliable rate is held.

    Args:
        model: Any model with a default count.
        times: Times in years from today, in any order.
        start: Project as seen from this later time, in years.
        defaults: The number of defaults by then; by default today's.
        state: The model's factors then, if it has any; by default today's.

    Returns:
        The pool's default rate a year for each time and count, and where it is reliable.
    """
    start, times, pool, state = _view(model, start, times, defaults, state)
    return solved(_rates(model, start, times, pool, state), OUT_OF_RANGE)


def project_discrete(initial: Numbers, transitions: Numbers) -> Float[Array, "step x x"]:
    """The Markov chain in X alone that has the marginals of a chain in (X, Y) (Shi 3.4.3).

    Its step from x to z is the original's, averaged over the hidden Y given X = x. A state that
    cannot be reached stays put.

    Args:
        initial: `initial[x, y]`, the first law.
        transitions: `transitions[step, x, y, z, w]`, the chance of going from (x, y) to (z, w).

    Returns:
        The chance of going from each x to each z, at each step.
    """
    initial = array("initial", initial, NON_NEGATIVE, ndim=2)
    transitions = array("transitions", transitions, NON_NEGATIVE, ndim=5)
    shape = (len(transitions), *initial.shape, *initial.shape)
    shaped("transitions", transitions, shape, "step, x, y, x, y")
    for name, total in (("initial", initial.sum()), ("transitions", transitions.sum(axis=(3, 4)))):
        if (known := concrete(total)) is not None and abs(known - 1).max() > 1e-9:
            raise InputError(f"the chances in {name} must sum to 1")

    def step(law: Array, transition: Array) -> tuple[Array, Array]:
        joint = jnp.einsum("xy,xyzw->xzw", law, transition)
        chance = law.sum(axis=1, keepdims=True)
        average = joint.sum(axis=2) / jnp.where(chance > 0, chance, 1.0)
        return joint.sum(axis=0), jnp.where(chance > 0, average, jnp.eye(len(law)))

    return lax.scan(step, initial, transitions)[1]


def _view(model: Any, start: Any, times: Any, defaults: Any, state: Any) -> tuple[Any, ...]:
    checked_type(model, AbstractCountModel, "a model with a default count")
    start, times = checked_span(start, times)
    old, recovery = model.pool, model.mean_recovery()
    defaults = old.defaults if defaults is None else whole("defaults", defaults, old.defaults)
    if old.tail_recovery is None:
        old = replaced(old, recovery=recovery)
    pool = old.after_default(count=defaults - old.defaults)
    return start, times, pool, None if state is None else model.checked_state(state)


def _noise(pool: Pool) -> Float[Array, " name"]:
    """The error of a computed probability, which for an inverted transform grows with the count."""
    return 1e-13 * 1e3 ** ((jnp.arange(pool.names) - pool.defaults).clip(0) / pool.survivors)


@partial(jax.jit, static_argnames="defaults")
def _law(
    model: AbstractCountModel, start: Array, times: Array, defaults: int, state: Array | None
) -> Float[Array, "time count"]:
    return in_any_order(lambda times: model.count_law_from(times, defaults, state), start, times)


@Program
def _rates(
    model: AbstractCountModel, start: Array, times: Array, pool: Pool, state: Array | None
) -> ProjectedRates:
    law, change = jax.jvp(
        lambda times: _law(model, start, times, pool.defaults, state),
        (times,),
        (jnp.ones_like(times),),
    )
    reliable = law[:, :-1] > 1e4 * _noise(pool)[None, :]
    ratio = jax.vmap(flux)(law, change) / jnp.where(reliable, law[:, :-1], 1.0)
    rates = jax.vmap(held)(jnp.maximum(ratio, 0.0), reliable)
    return ProjectedRates(rates + 0.0 * law[:, :1], reliable)
