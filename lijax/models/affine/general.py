"""The affine point process in any number of factors."""

from typing import Any, final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.errors import InputError
from lijax.market.pool import Pool
from lijax.models.affine.base import AbstractAffine, Factors, checked_loss
from lijax.models.affine.dynamics import Coefficients
from lijax.models.affine.losses import AbstractLoss
from lijax.models.base import checked_pool, parameter
from lijax.numerics.checks import (
    FINITE,
    NON_NEGATIVE,
    Numbers,
    Range,
    array,
    increasing,
    is_traced,
    shaped,
)
from lijax.registry import register

_RANKS = Coefficients(2, 3, 1, 1, 2, 2, 1)  # pyright: ignore[reportArgumentType]


@final
@register("affine-process")
class AffineProcess(AbstractAffine):
    """Defaults at an intensity that is affine in d jump-diffusion factors (Errais et al. 4.1).

        dX = drift(X) dt + sqrt(covariance(X)) dW + dZ + feedback dL

    An affine function is an array whose last axis is [constant, slope in X_1, ..., slope in X_d].
    With `times`, any coefficient may have a first axis with an entry for each bucket.

    Attributes:
        pool: The names.
        initial: Today's factors, [d].
        drift: [d, 1 + d].
        intensity: The pool's default rate a year, [1 + d].
        covariance: [d, d, 1 + d].
        feedback: What each factor gains when one name's whole notional is lost, [d].
        jump_rates: The rates of m streams of jumps in Z, [m, 1 + d].
        jump_means: A jump of stream i is `jump_means[i]` times one standard exponential, [m, d].
        short_rate: [1 + d]. Prices shift it by a function of time, so that bonds match the curve.
        loss: The law of a default's loss, as a fraction of its notional; by default 1 - recovery.
        times: The ends of the buckets of time. The last runs on.
    """

    pool: Pool
    covariance: Float[Array, "*bucket factor factor affine"] | None
    short_rate: Float[Array, "*bucket affine"] | None
    loss: AbstractLoss | None
    times: Float[Array, " bucket"] | None
    initial: Float[Array, " factor"] = parameter("real")
    drift: Float[Array, "*bucket factor affine"] = parameter("real")
    intensity: Float[Array, "*bucket affine"] = parameter("non-negative")
    feedback: Float[Array, "*bucket factor"] = parameter("real", switch=True)
    jump_rates: Float[Array, "*bucket stream affine"] | None = parameter("non-negative")
    jump_means: Float[Array, "*bucket stream factor"] | None = parameter("non-negative")

    def __init__(
        self,
        pool: Pool,
        initial: Numbers,
        drift: Numbers,
        intensity: Numbers,
        *,
        covariance: Numbers | None = None,
        feedback: Numbers | None = None,
        jump_rates: Numbers | None = None,
        jump_means: Numbers | None = None,
        short_rate: Numbers | None = None,
        loss: AbstractLoss | None = None,
        times: Numbers | None = None,
    ) -> None:
        self.pool, self.loss = checked_pool(pool), checked_loss(loss)
        self.times = buckets = None if times is None else increasing("times", times)
        self.initial = array("initial", initial, ndim=1)
        d = self.initial.size
        if (jump_rates is None) != (jump_means is None):
            raise InputError("give both jump_rates and jump_means, or neither")

        def table(name: str, value: Any, shape: tuple[int, ...], within: Range = FINITE) -> Any:
            if value is None:
                return None
            value = array(name, value, within)
            if buckets is not None and value.ndim > len(shape):
                shape = (buckets.size, *shape)
            return shaped(name, value, shape, f"for {d} factors, and a constant before the slopes")

        streams = 0 if jump_rates is None else (1, 1, *array("jump_rates", jump_rates).shape)[-2]
        self.drift = table("drift", drift, (d, 1 + d))
        self.intensity = table("intensity", intensity, (1 + d,), NON_NEGATIVE)
        self.covariance = table("covariance", covariance, (d, d, 1 + d))
        self.feedback = table("feedback", np.zeros(d) if feedback is None else feedback, (d,))
        self.jump_rates = table("jump_rates", jump_rates, (streams, 1 + d), NON_NEGATIVE)
        self.jump_means = table("jump_means", jump_means, (streams, d), NON_NEGATIVE)
        self.short_rate = table("short_rate", short_rate, (1 + d,))
        if self.covariance is not None:
            check_covariance(self.covariance)

    def factors(self) -> Factors:
        def filled(table: Array | None, rank: Any) -> Any:
            if table is None or self.times is None:
                return table
            return jnp.broadcast_to(table, (self.times.size, *table.shape[-rank:]))

        tables = (getattr(self, name) for name in Coefficients._fields)
        return self.initial, Coefficients(*map(filled, tables, _RANKS)), self.times


def check_covariance(covariance: Float[Array, "*bucket factor factor affine"]) -> None:
    """Refuses an affine covariance whose terms are not covariances."""
    if is_traced(covariance):
        return
    for term, matrix in enumerate(np.moveaxis(np.asarray(covariance), -1, 0)):
        symmetric = np.allclose(matrix, np.swapaxes(matrix, -1, -2), rtol=0, atol=1e-12)
        if not symmetric or np.linalg.eigvalsh(matrix).min() < -1e-12:
            raise InputError(f"covariance[..., {term}] must be symmetric and positive semidefinite")
