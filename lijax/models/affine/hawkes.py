"""The named members, whose first factor is the intensity itself (Errais et al. 3, 4.2)."""

from typing import Any, final

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from lijax.market.pool import Pool
from lijax.models.affine.base import AbstractAffine, Factors, checked_loss
from lijax.models.affine.dynamics import Coefficients
from lijax.models.affine.losses import AbstractLoss
from lijax.models.base import checked_pool, parameter, set_scalars
from lijax.models.local.piecewise import LocalIntensity
from lijax.numerics.checks import CORRELATION, NON_NEGATIVE, Numbers, array, checked_buckets, sized
from lijax.registry import register


def _one_factor(
    level: Any, reversion: Any, feedback: Any, variance: Any = None, jumps: Any = None
) -> Coefficients:
    return Coefficients(
        drift=jnp.array([[reversion * level, -reversion]], dtype=float),
        covariance=None if variance is None else jnp.array([[variance]], dtype=float),
        intensity=jnp.array([0.0, 1.0]),
        feedback=jnp.array([feedback], dtype=float),
        jump_rates=None if jumps is None else jnp.array([[jumps[0], 0.0]]),
        jump_means=None if jumps is None else jnp.array([[jumps[1]]]),
    )


@final
@register("hawkes")
class Hawkes(AbstractAffine):
    """An intensity that jumps with each loss and decays between them (Errais et al. 13, 27).

        d lambda = reversion (level - lambda) dt + volatility sqrt(lambda) dW + feedback dL

    With volatility this is the square-root model. The Feller condition need not hold, and
    feedback may outweigh reversion.

    Attributes:
        pool: The names.
        initial: The whole pool's default rate today, a year.
        level: The rate that it reverts to: one number, or with `times` one a bucket.
        reversion: The speed of that reversion.
        feedback: The rise in the rate when one name's whole notional is lost.
        volatility: The size of its diffusion. A fit that starts at zero leaves it there.
        loss: The law of a default's loss, as a fraction of its notional; by default 1 - recovery.
        times: The ends of the buckets of `level`. The last runs on.
    """

    pool: Pool
    loss: AbstractLoss | None
    times: Float[Array, " bucket"] | None
    initial: Float[Array, ""] = parameter("non-negative")
    level: Float[Array, "*bucket"] = parameter("non-negative")
    reversion: Float[Array, ""] = parameter("non-negative")
    feedback: Float[Array, ""] = parameter("non-negative")
    volatility: Float[Array, ""] = parameter("non-negative", switch=True)

    def __init__(
        self,
        pool: Pool,
        initial: Numbers,
        level: Numbers,
        reversion: Numbers,
        feedback: Numbers,
        volatility: Numbers = 0.0,
        loss: AbstractLoss | None = None,
        times: Numbers | None = None,
    ) -> None:
        self.pool, self.loss = checked_pool(pool), checked_loss(loss)
        self.times, buckets = checked_buckets(times)
        self.level = sized("level", level, buckets, "one a bucket of times", NON_NEGATIVE)
        set_scalars(self, initial=initial, reversion=reversion)
        set_scalars(self, feedback=feedback, volatility=volatility)

    def factors(self) -> Factors:
        def at(level: Array) -> Coefficients:
            return _one_factor(level, self.reversion, self.feedback, [0.0, self.volatility**2])

        coefficients = at(self.level) if self.times is None else jax.vmap(at)(self.level)
        return self.initial[None], coefficients, self.times


@final
@register("birth")
class Birth(AbstractAffine):
    """A Hawkes process that never reverts: d lambda = feedback dL (Errais et al. 3.2)."""

    pool: Pool
    loss: AbstractLoss | None
    initial: Float[Array, ""] = parameter("non-negative")
    feedback: Float[Array, ""] = parameter("non-negative")

    def __init__(
        self, pool: Pool, initial: Numbers, feedback: Numbers, loss: AbstractLoss | None = None
    ) -> None:
        self.pool, self.loss = checked_pool(pool), checked_loss(loss)
        set_scalars(self, initial=initial, feedback=feedback)

    def factors(self) -> Factors:
        return self.initial[None], _one_factor(0.0, 0.0, self.feedback), None

    def exact_surface(self) -> LocalIntensity:
        further = jnp.maximum(jnp.arange(self.pool.names) - self.pool.defaults, 0)
        rates = self.initial + self.feedback * (1 - self.pool.recovery) * further
        return LocalIntensity(self.pool, [1.0], rates[None])


@final
@register("gaussian")
class GaussianHawkes(AbstractAffine):
    """A Hawkes process with Gaussian noise (Errais et al. 24). The arguments are as for `Hawkes`.

        d lambda = reversion (level - lambda) dt + volatility dW + feedback dL

    The intensity can turn negative. The transform then counts a negative rate of default, while
    simulation takes the rate as zero, so the two agree only while that is rare. If the transform
    gives any count a chance below -1e-6, the solve fails.
    """

    pool: Pool
    loss: AbstractLoss | None
    initial: Float[Array, ""] = parameter("non-negative")
    level: Float[Array, ""] = parameter("non-negative")
    reversion: Float[Array, ""] = parameter("non-negative")
    feedback: Float[Array, ""] = parameter("non-negative")
    volatility: Float[Array, ""] = parameter("non-negative", switch=True)

    def __init__(
        self,
        pool: Pool,
        initial: Numbers,
        level: Numbers,
        reversion: Numbers,
        feedback: Numbers,
        volatility: Numbers,
        loss: AbstractLoss | None = None,
    ) -> None:
        self.pool, self.loss = checked_pool(pool), checked_loss(loss)
        set_scalars(self, initial=initial, level=level, reversion=reversion)
        set_scalars(self, feedback=feedback, volatility=volatility)

    def factors(self) -> Factors:
        variance = [self.volatility**2, 0.0]
        coefficients = _one_factor(self.level, self.reversion, self.feedback, variance)
        return self.initial[None], coefficients, None


@final
@register("square-root-jumps")
class JumpHawkes(AbstractAffine):
    """The square-root model with shocks from outside the pool. See `Hawkes` for the rest.

        d lambda = reversion (level - lambda) dt + volatility sqrt(lambda) dW + feedback dL + dZ

    Z jumps `jump_rate` times a year, by exponential amounts of mean `jump_mean`.
    """

    pool: Pool
    loss: AbstractLoss | None
    initial: Float[Array, ""] = parameter("non-negative")
    level: Float[Array, ""] = parameter("non-negative")
    reversion: Float[Array, ""] = parameter("non-negative")
    feedback: Float[Array, ""] = parameter("non-negative")
    volatility: Float[Array, ""] = parameter("non-negative", switch=True)
    jump_rate: Float[Array, ""] = parameter("non-negative")
    jump_mean: Float[Array, ""] = parameter("non-negative")

    def __init__(
        self,
        pool: Pool,
        initial: Numbers,
        level: Numbers,
        reversion: Numbers,
        feedback: Numbers,
        volatility: Numbers,
        jump_rate: Numbers,
        jump_mean: Numbers,
        loss: AbstractLoss | None = None,
    ) -> None:
        self.pool, self.loss = checked_pool(pool), checked_loss(loss)
        set_scalars(self, initial=initial, level=level, reversion=reversion, feedback=feedback)
        set_scalars(self, volatility=volatility, jump_rate=jump_rate, jump_mean=jump_mean)

    def factors(self) -> Factors:
        noise = ([0.0, self.volatility**2], (self.jump_rate, self.jump_mean))
        coefficients = _one_factor(self.level, self.reversion, self.feedback, *noise)
        return self.initial[None], coefficients, None


@final
@register("doubly-stochastic")
class DoublyStochastic(AbstractAffine):
    """A Cox process: `JumpHawkes` with no feedback, so defaults do not move the intensity."""

    pool: Pool
    loss: AbstractLoss | None
    initial: Float[Array, ""] = parameter("non-negative")
    level: Float[Array, ""] = parameter("non-negative")
    reversion: Float[Array, ""] = parameter("non-negative")
    volatility: Float[Array, ""] = parameter("non-negative", switch=True)
    jump_rate: Float[Array, ""] = parameter("non-negative", switch=True)
    jump_mean: Float[Array, ""] = parameter("non-negative", switch=True)

    def __init__(
        self,
        pool: Pool,
        initial: Numbers,
        level: Numbers,
        reversion: Numbers,
        volatility: Numbers,
        jump_rate: Numbers = 0.0,
        jump_mean: Numbers = 0.0,
        loss: AbstractLoss | None = None,
    ) -> None:
        self.pool, self.loss = checked_pool(pool), checked_loss(loss)
        set_scalars(self, initial=initial, level=level, reversion=reversion)
        set_scalars(self, volatility=volatility, jump_rate=jump_rate, jump_mean=jump_mean)

    def factors(self) -> Factors:
        noise = ([0.0, self.volatility**2], (self.jump_rate, self.jump_mean))
        return self.initial[None], _one_factor(self.level, self.reversion, 0.0, *noise), None


@final
@register("stochastic-volatility")
class StochasticVolatilityHawkes(AbstractAffine):
    """The Gaussian model with a square-root variance V (Errais et al. 4.2).

        d lambda = reversion (level - lambda) dt + sqrt(V) dW + feedback dL
        dV = variance_reversion (variance_level - V) dt + variance_volatility sqrt(V) dB

    V starts at `variance`, and W and B have the given `correlation`, which a fit holds. The factors
    are [lambda, V]. The intensity can turn negative, with the same results as in `GaussianHawkes`.
    """

    pool: Pool
    loss: AbstractLoss | None
    correlation: Float[Array, ""]
    initial: Float[Array, ""] = parameter("non-negative")
    level: Float[Array, ""] = parameter("non-negative")
    reversion: Float[Array, ""] = parameter("non-negative")
    feedback: Float[Array, ""] = parameter("non-negative")
    variance: Float[Array, ""] = parameter("non-negative")
    variance_level: Float[Array, ""] = parameter("non-negative")
    variance_reversion: Float[Array, ""] = parameter("non-negative")
    variance_volatility: Float[Array, ""] = parameter("non-negative", switch=True)

    def __init__(
        self,
        pool: Pool,
        initial: Numbers,
        level: Numbers,
        reversion: Numbers,
        feedback: Numbers,
        variance: Numbers,
        variance_level: Numbers,
        variance_reversion: Numbers,
        variance_volatility: Numbers,
        correlation: Numbers = 0.0,
        loss: AbstractLoss | None = None,
    ) -> None:
        self.pool, self.loss = checked_pool(pool), checked_loss(loss)
        self.correlation = array("correlation", correlation, CORRELATION, ndim=0)
        set_scalars(self, initial=initial, level=level, reversion=reversion, feedback=feedback)
        set_scalars(self, variance=variance, variance_level=variance_level)
        set_scalars(self, variance_reversion=variance_reversion)
        set_scalars(self, variance_volatility=variance_volatility)

    def factors(self) -> Factors:
        speed, eta = self.variance_reversion, self.variance_volatility
        shape = jnp.array([[1.0, self.correlation * eta], [self.correlation * eta, eta**2]])
        first = [self.reversion * self.level, -self.reversion, 0.0]
        coefficients = Coefficients(
            drift=jnp.array([first, [speed * self.variance_level, 0.0, -speed]]),
            covariance=jnp.zeros((2, 2, 3)).at[:, :, 2].set(shape),
            intensity=jnp.array([0.0, 1.0, 0.0]),
            feedback=jnp.array([self.feedback, 0.0]),
        )
        return jnp.stack([self.initial, self.variance]), coefficients, None
