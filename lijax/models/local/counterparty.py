"""The Poisson process, and surfaces in which defaults raise the rate (Shi 2.3.2, Zhou 2.3.4)."""

from collections.abc import Sequence
from itertools import pairwise
from typing import final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.errors import InputError
from lijax.market.pool import Pool
from lijax.models.base import checked_pool, parameter, set_scalars
from lijax.models.local.base import AbstractPiecewiseSurface
from lijax.numerics.checks import NON_NEGATIVE, Numbers, checked_buckets, sized, whole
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


@final
@register("contagion")
class Contagion(AbstractPiecewiseSurface):
    """Each default raises the intensity of every surviving name (Zhou 2.3.4, after Herbertsson).

        a(t, n) = (names - n) * (base(t) + the sum of jump(k, t) over defaults k = 1..n)

    Attributes:
        pool: The names.
        base: Each name's intensity before any default.
        jumps: The rise in it at each default of a group.
        levels: The last default of each group: `[6, 12]` means defaults 1-6 and 7-12. Defaults
            after the last level add nothing.
        times: The ends of time buckets, if any. `base` and `jumps` then have a row a bucket.
    """

    pool: Pool
    levels: tuple[int, ...] = eqx.field(static=True)
    times: Float[Array, " bucket"] | None
    base: Float[Array, "*bucket"] = parameter("non-negative")
    jumps: Float[Array, "*bucket group"] = parameter("non-negative")

    def __init__(
        self,
        pool: Pool,
        base: Numbers,
        jumps: Numbers,
        levels: Sequence[int],
        times: Numbers | None = None,
    ) -> None:
        self.pool = checked_pool(pool)
        self.levels = tuple(whole("a level", level, least=1) for level in levels)
        if any(a >= b for a, b in pairwise(self.levels)):
            raise InputError(f"levels must increase, but are {list(self.levels)}")
        self.times, buckets = checked_buckets(times)
        self.base = sized("base", base, buckets, "buckets of times", NON_NEGATIVE)
        shape = (*buckets, len(self.levels))
        self.jumps = sized("jumps", jumps, shape, "any buckets, levels", NON_NEGATIVE)

    def breaks(self) -> Float[Array, " break"]:
        return breaks_of(self.times)

    def intensity(self, time: Float[Array, ""]) -> Float[Array, " name"]:
        bucket = () if self.times is None else piece_of(self.times, time)
        counts, edges = np.arange(self.pool.names), np.array([0.0, *self.levels])
        passed = np.clip(counts[:, None] - edges[:-1], 0, np.diff(edges))
        return (self.base[bucket] + passed @ self.jumps[bucket]) * (self.pool.names - counts)
