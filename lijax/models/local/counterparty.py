"""The Poisson process and the counterparty-risk surfaces (Shi 2.3.2)."""

from typing import final

import jax.numpy as jnp
from jaxtyping import Array, Float

from lijax.market.pool import Pool
from lijax.models.base import checked_pool, parameter, set_scalars
from lijax.models.local.base import AbstractPiecewiseSurface
from lijax.numerics.checks import NON_NEGATIVE, Numbers, checked_buckets, sized
from lijax.numerics.special import exprel
from lijax.numerics.sweep import breaks_of, piece_of
from lijax.registry import register

_HIGHEST_RATE = 5000.0


@final
@register("poisson")
class Poisson(AbstractPiecewiseSurface):
    """Defaults at a constant `rate` a year, until no name is left."""

    pool: Pool
    rate: Float[Array, ""] = parameter("non-negative")

    def __init__(self, pool: Pool, rate: Numbers) -> None:
        self.pool = checked_pool(pool)
        set_scalars(self, rate=rate)

    def intensity(self, time: Float[Array, ""]) -> Float[Array, " name"]:
        return jnp.full(self.pool.names, self.rate)


@final
@register("linear")
class LinearCounterparty(AbstractPiecewiseSurface):
    """Each default adds `slope` to the pool's rate: a(n) = base + slope * n (Shi 2.40)."""

    pool: Pool
    base: Float[Array, ""] = parameter("non-negative")
    slope: Float[Array, ""] = parameter("non-negative")

    def __init__(self, pool: Pool, base: Numbers, slope: Numbers) -> None:
        self.pool = checked_pool(pool)
        set_scalars(self, base=base, slope=slope)

    def intensity(self, time: Float[Array, ""]) -> Float[Array, " name"]:
        return self.base + self.slope * jnp.arange(float(self.pool.names))


@final
@register("convex")
class ConvexCounterparty(AbstractPiecewiseSurface):
    """A rate that grows exponentially once the count passes a threshold (Shi 2.41).

        a(t, n) = base + slope^2 / convexity * (exp(convexity / slope * (n - threshold(t))^+) - 1)

    At zero convexity the growth is linear. The threshold is one count, or with `times` (the ends
    of its buckets) one count a bucket. The rate is capped at 5,000 a year.
    """

    pool: Pool
    threshold: Float[Array, "*bucket"]
    times: Float[Array, " bucket"] | None
    base: Float[Array, ""] = parameter("non-negative")
    slope: Float[Array, ""] = parameter("positive")
    convexity: Float[Array, ""] = parameter("non-negative")

    def __init__(
        self,
        pool: Pool,
        base: Numbers,
        slope: Numbers,
        convexity: Numbers,
        threshold: Numbers = 0.0,
        times: Numbers | None = None,
    ) -> None:
        self.pool = checked_pool(pool)
        set_scalars(self, base=base, slope=slope, convexity=convexity)
        self.times, buckets = checked_buckets(times)
        self.threshold = sized("threshold", threshold, buckets, "buckets of times", NON_NEGATIVE)

    def breaks(self) -> Float[Array, " break"]:
        return breaks_of(self.times)

    def intensity(self, time: Float[Array, ""]) -> Float[Array, " name"]:
        level = self.threshold if self.times is None else self.threshold[piece_of(self.times, time)]
        excess = jnp.maximum(jnp.arange(float(self.pool.names)) - level, 0.0)
        exponent = jnp.minimum(self.convexity / self.slope * excess, 100.0)
        return jnp.minimum(self.base + self.slope * excess * exprel(exponent), _HIGHEST_RATE)
