"""What models of the whole surface share, and the condition on their drift (Shi 4)."""

import abc
import math
from typing import Any, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree, Scalar

from lijax.errors import InputError
from lijax.market.pool import Pool
from lijax.models.base import AbstractCountModel, parameter
from lijax.models.capabilities import (
    BuiltOnSurface,
    CountLaw,
    Restartable,
    Scalable,
    Simulable,
    Survival,
    SurvivalMap,
    Thinnable,
)
from lijax.models.local.base import AbstractSmoothSurface, AbstractSurface, Equation
from lijax.models.paths import steps_in
from lijax.numerics.checks import (
    OUT_OF_RANGE,
    Numbers,
    checked_span,
    checked_type,
    replaced,
    sized,
    solved,
    whole,
)
from lijax.numerics.loop import batch_max, repeat
from lijax.numerics.ode import chosen_method, propagate
from lijax.numerics.sweep import Times, in_any_order

Motion = tuple[Float[Array, " factor"], Float[Array, "factor noise"]]

_GAUSS = math.sqrt(3) / 6  # Gauss's two nodes lie this far from the middle of a unit step


class AbstractMovingSurface(AbstractCountModel, Restartable, Simulable, Thinnable):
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

    def count_law_from(self, times: Times, count: Any, state: Array | None) -> CountLaw:
        if state is None:
            return super().count_law_from(times, count, state)
        return self.chain_from(times[0], count, state).count_law_from(times, count, None)

    def checked_state(self, state: Numbers) -> Array:
        return sized("state", state, self.initial_state().shape, "factors")

    def survival_map(self, times: Times, kind: Survival) -> SurvivalMap:
        return self.surface.survival_map(times, kind)


class AbstractFromSurface(AbstractMovingSurface, BuiltOnSurface, Scalable):
    """A moving surface that starts from any surface, which is one of its fields."""

    @property
    def pool(self) -> Pool:
        return self.surface.pool

    def base_surface(self) -> AbstractSurface:
        return self.surface

    def from_surface(self, model: Any) -> Self:
        return replaced(self, surface=model)

    def scaled(self, times: Times, factors: Float[Array, " time"]) -> Self:
        return self.from_surface(self.surface.scaled(times, factors))

    def after_default(self) -> Self:
        return self.from_surface(self.surface.after_default())


class AbstractMagnusSurface(AbstractSmoothSurface):
    """A surface solved by the commutator-free Magnus method of fourth order.

    It is solved once for every path, so its steps are fixed. Each half of a step is exact, for a
    blend of the rates at the step's two Gauss nodes.
    """

    @abc.abstractmethod
    def longest_step(self) -> Float[Array, ""]:
        """A time, in years, over which the rates are close to a polynomial of low degree."""

    def solve(
        self, equation: Equation, state: Array, start: Scalar, end: Scalar, backward: bool = False
    ) -> Array:
        if chosen_method() is not None:
            return super().solve(equation, state, start, end, backward)

        def half(i: Array, state: Array, args: Any) -> Array:
            surface, origin, length, steps = args
            # Under `vmap` the whole batch takes as many steps as its longest member.
            nodes = jnp.minimum(i // 2, steps - 1) + 0.5 + jnp.array([-_GAUSS, _GAUSS])
            times = origin + (-length if backward else length) * nodes
            first, second = jax.vmap(surface.leaving_rates)(times)
            rates = (first + second) / 2 + 2 * _GAUSS * (2 * (i % 2) - 1) * (second - first)
            return propagate(equation(rates), state, jnp.where(i < 2 * steps, length / 2, 0.0))

        steps = jnp.maximum(steps_in(end - start, self.longest_step()), 1.0)
        args = (self, end if backward else start, (end - start) / steps, steps)
        count = 2 * batch_max(jnp.nan_to_num(steps).astype(int))
        return repeat(half, 8, count, state, args) + 0 * steps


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

    Returns:
        The left side of the condition, for each maturity and count.
    """
    checked_type(model, AbstractMovingSurface, "a model of a moving surface")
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
