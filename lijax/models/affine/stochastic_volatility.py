"""A Hawkes process whose diffusion has a random variance."""

from typing import final

import jax.numpy as jnp
from jaxtyping import Array, Float

from lijax.market.pool import Pool
from lijax.models.affine.base import AbstractAffine, Factors, checked_loss
from lijax.models.affine.dynamics import Coefficients
from lijax.models.affine.losses import AbstractLoss
from lijax.models.base import checked_pool, parameter, set_scalars
from lijax.numerics.checks import CORRELATION, Numbers, array
from lijax.registry import register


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
