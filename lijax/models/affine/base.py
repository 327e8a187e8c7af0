"""What all affine point processes share."""

import abc
import dataclasses
from functools import partial
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, PRNGKeyArray, Scalar

from lijax.errors import InputError
from lijax.market.pool import Pool
from lijax.models.affine import laws
from lijax.models.affine.dynamics import Coefficients, Dynamics, thinned_survival_of
from lijax.models.affine.grid import POINTS, OnGrid
from lijax.models.affine.losses import AbstractLoss
from lijax.models.affine.moments import Moments, moments
from lijax.models.affine.simulation import affine_paths
from lijax.models.base import AbstractChain, AbstractCountModel, capped_by_count
from lijax.models.capabilities import (
    Capped,
    Caps,
    CountLaw,
    HasChain,
    RandomRate,
    Scalable,
    Simulable,
    Survival,
    SurvivalMap,
    Thinnable,
)
from lijax.models.factor_chain import MOST_POINTS
from lijax.models.local.base import AbstractSurface
from lijax.models.paths import Paths
from lijax.numerics.checks import (
    OUT_OF_RANGE,
    POSITIVE,
    Numbers,
    array,
    checked_span,
    replaced,
    shaped,
    solved,
    whole,
)
from lijax.numerics.sweep import Times, in_any_order

# Probabilities are at least this close to the truth.
_NOISE = 1e-6
# The solver errs most at high frequencies, which capped means damp: legs come out within 1e-9.
_FOR_PRICES = 2e-5


# Today's factors, their coefficients, and the ends of any buckets of time.
Factors = tuple[Float[Array, " factor"], Coefficients, Float[Array, " bucket"] | None]


class AbstractAffine(AbstractCountModel, HasChain, RandomRate, Scalable, Simulable, Thinnable):
    """A model whose transform solves Riccati equations. `AffineProcess` gives the equations."""

    loss: eqx.AbstractVar[AbstractLoss | None]
    initial: eqx.AbstractVar[Float[Array, "*factor"]]

    def __check_init__(self) -> None:
        if self.loss is not None and self.pool.tail_recovery is not None:
            raise InputError("give a law of losses or a tail recovery, not both")

    @abc.abstractmethod
    def factors(self) -> Factors:
        """The member's coefficients in the general process."""

    def dynamics(self, state: Float[Array, " factor"] | None = None) -> Dynamics:
        """The process, from today's factors or from others."""
        initial, coefficients, times = self.factors()
        initial = initial if state is None else state
        if self.loss is None:
            return Dynamics(initial, coefficients, times, 1 - self.pool.recovery, None)
        unit = jnp.asarray(1 / self.loss.steps)
        return Dynamics(initial, coefficients, times, unit, self.loss.lattice())

    def transform(
        self,
        times: Numbers,
        count: Numbers = 0.0,
        loss: Numbers = 0.0,
        *,
        start: Numbers = 0.0,
        state: Numbers | None = None,
    ) -> Complex[Array, "time *point"]:
        """E[exp(-integral of the short rate) exp(count * N + loss * L)] (Errais et al. 4.4).

        N and L are the defaults and the loss, in notionals of one name, from `start` to each time,
        given the factors `state` at `start`. There is no last name. `count` and `loss` may be
        complex arrays; a positive real part can make the transform infinite, which is an error.
        """
        count, loss = jnp.broadcast_arrays(jnp.asarray(count, complex), jnp.asarray(loss, complex))
        start, times = checked_span(start, times)
        state = None if state is None else self.checked_state(state)
        values = _transform(self, state, start, times, count, loss)
        return solved(values, f"the transform is infinite there, or {OUT_OF_RANGE}")

    def moments(
        self, times: Numbers, *, start: Numbers = 0.0, state: Numbers | None = None
    ) -> Moments:
        """The mean and covariance of N, L and the factors at each time, as for `transform`."""
        start, times = checked_span(start, times)
        state = None if state is None else self.checked_state(state)
        return solved(_moments(self, state, start, times), OUT_OF_RANGE)

    def checked_state(self, state: Numbers) -> Float[Array, " factor"]:
        shape = jax.eval_shape(lambda: self.factors()[0]).shape
        return shaped("state", jnp.atleast_1d(array("state", state)), shape, "one a factor")

    def can(self, capability: type) -> bool:
        if capability is RandomRate:
            return self.factors()[1].short_rate is not None
        if capability is HasChain:
            return self.loss is None and self.factors()[0].size == 1 and not self.can(RandomRate)
        return super().can(capability)

    def survival_map(self, times: Times, kind: Survival) -> SurvivalMap:
        return partial(thinned_survival_of, self.dynamics().undiscounted(), times, kind)

    def exact_surface(self) -> AbstractSurface | None:
        """The same model as a surface, if its count fixes its factor. A grid would blur that."""
        return None

    def mean_recovery(self) -> Float[Array, ""]:
        return super().mean_recovery() if self.loss is None else 1 - self.loss.mean()

    def scaled(self, times: Times, factors: Float[Array, " time"]) -> "AbstractAffine":
        return ScaledAffine(self, times, factors)  # pyright: ignore[reportCallIssue]

    def after_default(self) -> "AbstractAffine":
        # Every member keeps the factors that losses feed in `initial`, and keeps them first.
        dynamics, old = self.dynamics(), self.initial
        jump = dynamics.loss_moment(1) * dynamics.at(jnp.zeros(())).feedback[: old.size]
        pool = self.pool.after_default(self.mean_recovery())
        return replaced(self, pool=pool, initial=old + jump.reshape(old.shape))

    def as_chain(self, horizon: Float[Array, ""]) -> AbstractChain:
        self.require(HasChain, "a chain")
        return OnGrid(self, horizon, POINTS).as_chain(horizon)  # pyright: ignore[reportCallIssue]

    def on_grid(self, horizon: Numbers, *, points: int | None = None) -> AbstractCountModel:
        """The model, solved up to `horizon` on a grid of default count and `points` factor values.

        It needs one factor, a fixed loss and no short rate. `price` uses such a grid unasked for
        whatever depends on two dates; this chooses its size, and uses it for tranches too.
        """
        if not self.can(HasChain):
            raise InputError("a grid needs a model with one factor, a fixed loss and no short rate")
        points = POINTS if points is None else whole("points", points, least=11)
        if points > MOST_POINTS:
            raise InputError(f"points must be at most {MOST_POINTS}, but is {points}")
        return OnGrid(self, array("horizon", horizon, POSITIVE, ndim=0), points)  # pyright: ignore[reportCallIssue]

    def count_law(self, times: Float[Array, " time"]) -> Float[Array, "time count"]:
        return self.count_law_from(times, self.pool.defaults, None)

    def count_law_from(self, times: Times, count: int, state: Array | None) -> CountLaw:
        return self._count_law(laws.transform_of(self.dynamics(state).undiscounted(), times), count)

    def capped(self, times: Times, loss_caps: Caps, recovery_caps: Caps) -> Capped:
        return self._capped(None, times, loss_caps, recovery_caps)

    def rate_covariance(self, times: Times, loss_caps: Caps, recovery_caps: Caps) -> Capped:
        return jax.jacfwd(self._capped)(0.0, times, loss_caps, recovery_caps)

    def paths(self, key: PRNGKeyArray, times: Times, count: int, step: Scalar) -> Paths:
        return affine_paths(self.dynamics(), self.pool, key, times, count, step)

    def _count_law(self, transform: laws.Transform, count: int) -> Float[Array, "time count"]:
        law = laws.count_law(transform, self.pool.names - count)
        # An intensity that is often negative has a transform, but no law behind it.
        valid = jnp.where(law.min(axis=1, keepdims=True) > -_NOISE, 1.0, jnp.nan)
        return jnp.pad(law * valid, ((0, 0), (count, 0)))

    def _capped(
        self, tilt: Any, times: Array, loss_caps: Array, recovery_caps: Array
    ) -> tuple[Array, Array]:
        pool, dynamics = self.pool, dataclasses.replace(self.dynamics(), tolerance=_FOR_PRICES)
        transform = laws.transform_of(dynamics, times, tilt)
        law = self._count_law(transform, pool.defaults)
        if self.loss is None:
            return capped_by_count(pool, law, loss_caps, recovery_caps)
        past = (pool.loss_by_count()[0], pool.recovered_by_count()[0])
        caps = (loss_caps, recovery_caps)
        room = [pool.names * jnp.where(c > p, c - p, 0.0) for c, p in zip(caps, past, strict=True)]
        further = laws.capped_amounts(dynamics, transform, law[:, pool.defaults :], *room)
        lost, recovered = (
            jnp.where(c > p, p, c)[None, :] + amount / pool.names
            for c, p, amount in zip(caps, past, further, strict=True)
        )
        return lost, recovered


@final
class ScaledAffine(AbstractAffine):
    """The intensity of `base`, times a factor for each bucket of time (Errais et al. 37)."""

    base: AbstractAffine
    times: Float[Array, " bucket"]
    scales: Float[Array, " bucket"]

    @property
    def pool(self) -> Pool:
        return self.base.pool

    @property
    def loss(self) -> AbstractLoss | None:
        return self.base.loss

    @property
    def initial(self) -> Float[Array, "*factor"]:
        return self.base.initial

    def exact_surface(self) -> AbstractSurface | None:
        base = self.base.exact_surface()
        return None if base is None else base.scaled(self.times, self.scales)

    def factors(self) -> Factors:
        dynamics, scales = self.base.dynamics(), self.scales[0]
        if self.times.size > 1:
            dynamics, buckets = dynamics.split_at(self.times)
            scales = jnp.expand_dims(self.scales[buckets], 1)
        old = dynamics.coefficients
        return dynamics.initial, old._replace(intensity=scales * old.intensity), dynamics.times


def checked_loss(loss: Any) -> AbstractLoss | None:
    """The argument, if it is a law of losses or None."""
    if loss is not None and not isinstance(loss, AbstractLoss):
        raise InputError(
            f"loss must be a DiscreteLoss, UniformLoss or BetaLoss, but is {loss!r}; "
            "for a fixed loss, leave it out and set the pool's recovery"
        )
    return loss


@jax.jit
def _transform(
    model: AbstractAffine,
    state: Array | None,
    start: Array,
    times: Array,
    count: Array,
    loss: Array,
) -> Array:
    def solve(times: Array) -> Array:
        return model.dynamics(state).log_transform(times, count.ravel(), loss.ravel())

    return jnp.exp(in_any_order(solve, start, times)).reshape(times.shape + count.shape)


@jax.jit
def _moments(model: AbstractAffine, state: Array | None, start: Array, times: Array) -> Moments:
    return in_any_order(lambda times: moments(model.dynamics(state), times), start, times)
