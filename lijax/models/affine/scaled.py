"""An affine point process with its intensity scaled."""

from typing import final

import jax.numpy as jnp
from jaxtyping import Array, Float

from lijax.market.pool import Pool
from lijax.models.affine.base import AbstractAffine, Factors
from lijax.models.affine.losses import AbstractLoss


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

    def factors(self) -> Factors:
        dynamics, scales = self.base.dynamics(), self.scales[0]
        if self.times.size > 1:
            dynamics, buckets = dynamics.split_at(self.times)
            scales = jnp.expand_dims(self.scales[buckets], 1)
        old = dynamics.coefficients
        return dynamics.initial, old._replace(intensity=scales * old.intensity), dynamics.times
