"""Lifting a surface to a chain with the same marginals, by forward induction."""

import abc
import math
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.errors import InputError, SolveError
from lijax.market.pool import Pool
from lijax.models.capabilities import BuiltOnSurface, Simulable, Survival, SurvivalMap, Thinnable
from lijax.models.factor_chain import MOST_POINTS, AbstractFactorChain
from lijax.models.local.base import AbstractSurface
from lijax.models.local.piecewise import LocalIntensity
from lijax.numerics.checks import (
    OUT_OF_RANGE,
    POSITIVE,
    Numbers,
    checked,
    checked_type,
    is_traced,
    replaced,
    shaped,
    whole,
)
from lijax.numerics.programs import Program
from lijax.numerics.sweep import Times

REACHED = 2e-5
_LONGEST_HORIZON = 50.0


class AbstractLifted(AbstractFactorChain, BuiltOnSurface, Simulable, Thinnable):
    """A chain whose `table` is set, step by step, so that its count has the law of `local`."""

    local: eqx.AbstractVar[AbstractSurface]
    times: eqx.AbstractVar[Float[Array, " step"]]
    table: eqx.AbstractVar[Float[Array, "step name"]]
    horizon: eqx.AbstractVar[float]
    volatility: eqx.AbstractVar[Float[Array, ""]]

    def __check_init__(self) -> None:
        shaped("table", self.table, (self.times.size, self.pool.names), "steps, names")

    @abc.abstractmethod
    def induce(self) -> tuple[Self, Float[Array, "step name"]]:
        """The model with its table set from its other fields, and its miss in each P(N > n)."""

    @property
    def pool(self) -> Pool:
        return self.local.pool

    def allowed_miss(self) -> Any:
        """The most that a tail probability of the count may miss the surface's by."""
        return REACHED

    def last_time(self) -> float:
        return self.horizon

    def breaks(self) -> Float[Array, " break"]:
        return self.times[:-1]

    def base_surface(self) -> AbstractSurface:
        return self.local

    def survival_map(self, times: Times, kind: Survival) -> SurvivalMap:
        return self.local.survival_map(times, kind)

    def refreshed(self) -> Self:
        model, misses = _induce(self)
        valid = jnp.where(jnp.abs(misses).max() <= self.allowed_miss(), 1.0, jnp.nan)
        return replaced(model, table=model.table * valid)

    def lifted(self) -> Self:
        """`refreshed`, with an error that says where the surface could not be reached."""
        if is_traced(self):
            return self.refreshed()
        model, misses = _induce(self)
        misses = np.abs(np.asarray(misses))
        if not np.isfinite(misses).all():
            raise SolveError(OUT_OF_RANGE)
        if misses.max() > self.allowed_miss():
            step, count = np.unravel_index(misses.argmax(), misses.shape)
            raise SolveError(
                f"{type(self).__name__} cannot reach the surface at {self.times[step]:.3g} years "
                f"and {count} defaults: it misses the chance of more by {misses.max():.1e}. "
                "Lower the volatility, or raise the reversion"
            )
        return model


@Program
def _induce(model: AbstractLifted) -> Any:
    return model.induce()


def checked_terms(local: Any, horizon: Numbers, points: Any) -> tuple[float, int]:
    """The horizon and the number of nodes of a lift."""
    checked_type(local, AbstractSurface, "a local-intensity surface to lift")
    if is_traced(horizon):
        raise InputError("the horizon is static: give it as a plain number")
    horizon = float(checked("horizon", horizon, POSITIVE, ndim=0))
    if horizon > _LONGEST_HORIZON or whole("points", points, least=5) > MOST_POINTS:
        raise InputError(f"the limits are {_LONGEST_HORIZON:g} years and {MOST_POINTS} points")
    return horizon, int(points)


def step_ends(local: AbstractSurface, horizon: float, a_year: int) -> Float[Array, " step"]:
    """Even steps to the horizon, finer at first, and the ends of the surface's own buckets."""
    even = np.linspace(0, horizon, math.ceil(horizon * a_year) + 1)[1:]
    early = even[0] * np.array([0.25, 0.5, 1.5])
    own = local.times if isinstance(local, LocalIntensity) else local.breaks()
    return jnp.sort(jnp.minimum(jnp.concatenate([early, even, own]), horizon))


def tails(law: Float[Array, " count"]) -> Float[Array, " name"]:
    """P(N > n)."""
    return jnp.cumsum(law[:0:-1])[::-1]
