"""What models of the whole surface share, and the condition on their drift (Shi 4)."""

import abc
from collections.abc import Callable
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from lijax.errors import InputError
from lijax.models.base import AbstractCountModel, parameter
from lijax.models.kolmogorov import OUT_OF_RANGE, checked_model, checked_span
from lijax.models.local.base import AbstractSurface
from lijax.models.local.simulation import Tally
from lijax.models.paths import SLOTS, steps_in, walk
from lijax.numerics.checks import Numbers, array, shaped, solved, whole
from lijax.numerics.loop import batch_max, repeat
from lijax.numerics.sweep import in_any_order

Motion = tuple[Float[Array, " factor"], Float[Array, "factor noise"]]


class AbstractMovingSurface(AbstractCountModel):
    """A surface a_n(t, T) that moves with t, and whose state diffuses between defaults.

    The count's intensity is a_N(t, t). Its law is that of today's surface.
    """

    surface: eqx.AbstractVar[AbstractSurface]

    @abc.abstractmethod
    def initial_state(self) -> Float[Array, " factor"]:
        """Today's state."""

    @abc.abstractmethod
    def motion(self, time: Array, defaults: Array, state: Array) -> Motion:
        """The state's drift, and its loading on each independent Brownian motion."""

    @abc.abstractmethod
    def chain_from(self, time: Array, defaults: Array, state: Array) -> AbstractSurface:
        """The surface as it is seen at `time`, in years from today."""

    def count_law(self, times: Float[Array, " time"]) -> Float[Array, "time count"]:
        return self.surface.count_law(times)

    def count_law_from(
        self, times: Float[Array, " time"], count: Any, state: Array | None
    ) -> Float[Array, "time count"]:
        if state is None:
            return super().count_law_from(times, count, state)
        return self.chain_from(times[0], count, state).count_law_from(times, count, None)

    def checked_state(self, state: Numbers) -> Array:
        return shaped("state", array("state", state), self.initial_state().shape, "factors")

    def thinned_surface(self) -> AbstractSurface:
        return self.surface


@final
class Function(eqx.Module):
    """A user's function. Its arrays are traced, and the rest of it is static."""

    skeleton: Any = eqx.field(static=True)
    parameters: PyTree = parameter("real")

    def __init__(self, name: str, arguments: str, function: Any) -> None:
        if not callable(function):
            raise InputError(f"{name} must be a function of ({arguments}), but is {function!r}")
        self.parameters, self.skeleton = eqx.partition(function, eqx.is_array)

    def __call__(self, *arguments: Any) -> Array:
        function = eqx.combine(self.parameters, self.skeleton)
        return jnp.asarray(function(*(jnp.asarray(x, dtype=float) for x in arguments)), dtype=float)

    def shape(self, *arguments: Any) -> tuple[int, ...]:
        """The shape of the result."""
        return jax.eval_shape(lambda: self(*arguments)).shape


def stepped(
    move: Callable[..., tuple[PyTree, Tally]],
    model: AbstractMovingSurface,
    breaks: Float[Array, " break"],
    key: PRNGKeyArray,
    state: PyTree,
    times: Float[Array, " time"],
    step: Float[Array, ""],
) -> tuple[PyTree, Tally]:
    """The state and tally at each time, by `move(model, key, state, tally, start, length)`.

    The state's arrays have a first axis of paths. No step spans a break.
    """

    def body(i: Array, carry: Any, args: Any) -> Any:
        model, key, start, length, steps = args
        now, length = start + jnp.minimum(i, steps) * length, jnp.where(i < steps, length, 0.0)
        return move(model, jax.random.fold_in(key, i), *carry, now, length)

    def advance(key: PRNGKeyArray, carry: Any, start: Array, end: Array) -> Any:
        steps = steps_in(end - start, step)
        args = (model, key, start, (end - start) / jnp.fmax(steps, 1), steps)
        state, tally = repeat(
            body, SLOTS, batch_max(jnp.nan_to_num(steps).astype(int)), carry, args
        )
        within = jnp.where(end <= model.last_time() + 1e-9, 0 * steps, jnp.nan)
        return state, Tally(tally.defaults, tally.likelihood + within)

    count = len(jax.tree.leaves(state)[0])
    today = Tally(jnp.full(count, model.pool.defaults, dtype=float), jnp.zeros(count))
    return walk(advance, breaks, key, (state, today), times)


def root(variance: Array) -> Array:
    """The square root, with a finite derivative at a step of no length."""
    return jnp.sqrt(variance + 1e-300)


def drift_violation(
    model: AbstractMovingSurface,
    maturities: Numbers,
    time: Numbers = 0.0,
    defaults: int | None = None,
    state: Numbers | None = None,
) -> Float[Array, "maturity name"]:
    """How far a moving surface is from the drift condition, P mu + sigma v = 0 (Shi 4.9).

    Here mu and sigma are the drift and volatility of a_n(t, T), and v is the volatility of P, the
    chance of n defaults at T. The result is the left side, for each T and each n below `names`.
    It is the drift, a year, in the density of the time of default n + 1, and should be 0.

    Args:
        model: A `FactorSurface`, `IndividualSpread` or `ForwardRates`.
        maturities: The times T, in years from today.
        time: The time t.
        defaults: The count then; by default today's.
        state: The model's state then, as in its paths; by default today's.
    """
    checked_model(model, AbstractMovingSurface, "a model of a moving surface")
    pool, (time, maturities) = model.pool, checked_span(time, maturities)
    count = pool.defaults if defaults is None else whole("defaults", defaults, pool.defaults)
    if count > pool.names:
        raise InputError(f"defaults is {count}, but the pool has {pool.names} names")
    state = model.initial_state() if state is None else model.checked_state(state)
    drift, covariation = drift_terms(model, maturities, time, jnp.asarray(count), state)
    return solved(drift + covariation, OUT_OF_RANGE)


@jax.jit
def drift_terms(
    model: AbstractMovingSurface,
    maturities: Float[Array, " maturity"],
    time: Float[Array, ""],
    defaults: Int[Array, ""],
    state: Float[Array, " factor"],
) -> tuple[Float[Array, "maturity name"], Float[Array, "maturity name"]]:
    """P mu and sigma v, by Ito's formula."""
    drift, loadings = model.motion(time, defaults, state)

    def rates(time: Array, state: Array) -> Array:
        return jax.vmap(model.chain_from(time, defaults, state).intensity)(maturities)

    def law(state: Array) -> Array:
        solve = lambda times: model.count_law_from(times, defaults, state)  # noqa: E731
        return in_any_order(solve, time, maturities)[:, :-1]

    def along(loading: Array) -> tuple[Array, Array, Array]:
        def volatility(state: Array) -> Array:
            return jax.jvp(lambda state: rates(time, state), (state,), (loading,))[1]

        sigma, curvature = jax.jvp(volatility, (state,), (loading,))
        chance, v = jax.jvp(law, (state,), (loading,))
        return chance, curvature, sigma * v

    chance, curvature, covariation = jax.vmap(along, 1, (None, 0, 0))(loadings)
    mu = jax.jvp(rates, (time, state), (jnp.ones_like(time), drift))[1] + curvature.sum(axis=0) / 2
    return chance * mu, covariation.sum(axis=0)
