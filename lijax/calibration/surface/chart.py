"""The coordinates in which a local-intensity surface is fitted."""

from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.calibration.chart import AbstractChart
from lijax.market.pool import Pool
from lijax.models.local.piecewise import LocalIntensity
from lijax.numerics.least_squares import Matrix, Vector
from lijax.products.quotes import Quotes
from lijax.registry import register

# Quotes near an arbitrage ask for defaults in bursts. The solver pays only for the rates that a
# fit reaches, so a high cap costs calm markets nothing.
RATE_CAP = 1000.0
_TYPICAL_HAZARD = 0.005
_LEAST_RATE = 1e-6
_BEND_WEIGHT = 0.3


@final
@register("surface-search")
class SurfaceChart(AbstractChart):
    """The log of each name's intensity: a prior, plus a correction that is linear between knots.

    Attributes:
        pool: The names.
        times: The end of each bucket.
        knots: The default counts at which the correction is free.
        prior: The log intensity at the origin; one number, or one for each bucket and count.
        cap: The pool's rate r becomes r / (1 + r / cap).
    """

    pool: Pool
    times: Float[Array, " bucket"]
    knots: tuple[int, ...] = eqx.field(static=True)
    prior: Float[Array, "*bucket_name"]
    cap: Float[Array, ""]

    @classmethod
    def around(cls, start: Pool | LocalIntensity, quotes: Quotes) -> "SurfaceChart":
        """A chart fine enough for the quotes, centred on a surface or on a flat intensity."""
        pool = start if isinstance(start, Pool) else start.pool
        maturities = np.unique([tranche.schedule.maturity for tranche in quotes.tranches])
        times = np.concatenate([maturities[0] * np.arange(1, 4) / 4, maturities])
        prior, cap = np.log(_TYPICAL_HAZARD), RATE_CAP
        if isinstance(start, LocalIntensity):
            breaks = np.asarray(start.times)[:-1]
            times = np.union1d(times, breaks)
            if breaks.size and times[-1] == breaks[-1]:
                times = np.append(times, np.asarray(start.times)[-1])
            rates = np.asarray(start.rates)[np.searchsorted(breaks, times)].clip(_LEAST_RATE)
            cap = max(cap, 1.001 * rates.max())
            prior = np.log(rates / (1 - rates / cap)) - _log_survivors(pool)
        strikes = [strike for t in quotes.tranches for strike in (t.attach, t.detach)]
        return cls(
            pool, jax.device_put(times), _knots(pool, strikes), *jax.device_put((prior, cap))
        )

    @property
    def is_surface(self) -> bool:
        return True

    def model(self, point: Float[Array, " coordinate"]) -> LocalIntensity:
        counts = np.arange(self.pool.names)
        basis = np.array([np.interp(counts, self.knots, row) for row in np.eye(len(self.knots))])
        log_hazard = self.prior + point.reshape(self.times.size, -1) @ basis
        log_rates = log_hazard + _log_survivors(self.pool)
        rates = self.cap * jax.nn.sigmoid(log_rates - jnp.log(self.cap))
        return LocalIntensity(self.pool, self.times, rates)

    def origin(self) -> Vector:
        return np.zeros(self.times.size * len(self.knots))

    def roughness(self) -> Matrix:
        """Slope and bend in the log of the default count, and steps from bucket to bucket."""
        buckets, knots = np.eye(self.times.size), np.eye(len(self.knots))
        gaps = np.diff(np.log(np.array(self.knots) - self.knots[0] + 2.0))[:, None]
        slope = np.diff(knots, axis=0) / gaps
        bend = np.diff(slope, axis=0) / np.sqrt((gaps[1:] + gaps[:-1]) / 2)
        across = np.vstack([slope * np.sqrt(gaps), _BEND_WEIGHT * bend]) / np.sqrt(len(buckets))
        rows = np.vstack([np.kron(buckets, across), np.kron(np.diff(buckets, axis=0), knots)])
        return rows.T @ rows


def _log_survivors(pool: Pool) -> Float[np.ndarray, "1 name"]:
    return np.log(pool.names - np.arange(pool.names))[None, :]


def _knots(pool: Pool, strikes: list[Float[Array, ""]]) -> tuple[int, ...]:
    """Knots at and two below each strike, at the start, just past the last, and in the tail."""
    per_default = (1 - float(pool.recovery)) / pool.names
    counts = np.floor((np.unique(strikes) - float(pool.realised_loss)) / per_default + 1e-9)
    last = pool.survivors - 1
    counts = counts[(counts > 0) & (counts < last)]
    top = counts.max(initial=0)
    knots = np.concatenate([[0, 2, top + 3, (top + last) // 2, last], counts, counts - 2])
    return tuple(int(knot) for knot in pool.defaults + np.unique(knots.clip(0, last)))
