"""The surface given as a table."""

from typing import final

from jaxtyping import Array, Float

from lijax.market.pool import Pool
from lijax.models.base import checked_pool
from lijax.models.local.base import AbstractPiecewiseSurface
from lijax.numerics.checks import NON_NEGATIVE, Numbers, increasing, sized
from lijax.numerics.sweep import Times, piece_of
from lijax.registry import register


@final
@register("local")
class LocalIntensity(AbstractPiecewiseSurface):
    """A default rate for each time bucket and default count (Shi 3.1).

    Attributes:
        pool: The names.
        times: The end of each bucket, in years. The last bucket runs on.
        rates: `rates[bucket, n]` is the whole pool's default rate a year after n defaults.
    """

    pool: Pool
    times: Float[Array, " bucket"]
    rates: Float[Array, "bucket name"]

    def __init__(self, pool: Pool, times: Numbers, rates: Numbers) -> None:
        self.pool = checked_pool(pool)
        self.times = increasing("times", times)
        shape = (self.times.size, pool.names)
        self.rates = sized("rates", rates, shape, "buckets, names", NON_NEGATIVE)

    def breaks(self) -> Float[Array, " break"]:
        return self.times[:-1]

    def intensity(self, time: Float[Array, ""]) -> Float[Array, " name"]:
        return self.rates[piece_of(self.times, time)]

    def bucket_ends(self) -> Times:
        return self.times
