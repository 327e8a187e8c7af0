"""The parameterisation in which a given local-intensity surface is corrected."""

import functools
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.calibration.problem import AbstractParameterisation
from lijax.market.pool import Pool
from lijax.models.local.piecewise import LocalIntensity
from lijax.numerics.least_squares import Matrix
from lijax.products.quotes import Quotes

# Quotes near an arbitrage ask for defaults in bursts. The solver pays only for the rates that a
# fit reaches, so a high cap costs calm markets nothing.
RATE_CAP = 1000.0
_LEAST_RATE = 1e-6
_BEND_WEIGHT = 0.3


@final
class Correction(AbstractParameterisation):
    """The log of each name's intensity: a prior, plus a correction that is linear between knots.

    Attributes:
        pool: The names.
        times: The end of each bucket.
        knots: The default counts at which the correction is free.
        prior: The log intensity at the origin; one number, or one for each bucket and count.
        cap: The pool's rate r becomes r / (1 + r / cap).
    """

    is_surface = True
    pool: Pool
    times: Float[Array, " bucket"]
    knots: tuple[int, ...] = eqx.field(static=True)
    prior: Float[Array, "*bucket_name"]
    cap: Float[Array, ""]

    @classmethod
    def around(cls, start: LocalIntensity, quotes: Quotes) -> "Correction":
        """Corrections to a surface that are fine enough for the quotes."""
        pool, breaks = start.pool, np.asarray(start.times)[:-1]
        maturities = np.unique([tranche.schedule.maturity for tranche in quotes.tranches])
        times = np.union1d(np.append(maturities[0] * np.arange(1, 4) / 4, maturities), breaks)
        if breaks.size and times[-1] == breaks[-1]:
            times = np.append(times, np.asarray(start.times)[-1])
        rates = np.asarray(start.rates)[np.searchsorted(breaks, times)].clip(_LEAST_RATE)
        cap = max(RATE_CAP, 1.001 * rates.max())
        prior = np.log(rates / (1 - rates / cap)) - _log_survivors(pool)
        knots = tuple(pool.defaults + knot for knot in count_knots(pool, quotes))
        return cls(pool, jax.device_put(times), knots, *jax.device_put((prior, cap)))

    def model(self, point: Float[Array, " coordinate"]) -> LocalIntensity:
        basis = hats(np.arange(self.pool.names), self.knots)
        log_hazard = self.prior + point.reshape(self.times.size, -1) @ basis
        log_rates = log_hazard + _log_survivors(self.pool)
        rates = self.cap * jax.nn.sigmoid(log_rates - jnp.log(self.cap))
        return LocalIntensity(self.pool, self.times, rates)

    @property
    def size(self) -> int:
        return self.times.size * len(self.knots)

    def penalty(self) -> Matrix:
        """Slope and bend in the log of the default count, and steps from bucket to bucket."""
        buckets, knots = np.eye(self.times.size), np.eye(len(self.knots))
        steps = np.diff(buckets, axis=0)
        across = np.kron(buckets, count_penalty(self.knots)) / len(buckets)
        return across + np.kron(steps.T @ steps, knots)


def _log_survivors(pool: Pool) -> Float[np.ndarray, "1 name"]:
    return np.log(pool.names - np.arange(pool.names))[None, :]


@functools.lru_cache(maxsize=16)
def count_penalty(knots: tuple[int, ...]) -> Matrix:
    """The penalty on the slope and bend, in the log of the count, of values at the knots."""
    widths = np.diff(np.log(np.array(knots) - knots[0] + 2.0))[:, None]
    slope = np.diff(np.eye(len(knots)), axis=0) / widths
    bend = np.diff(slope, axis=0) / np.sqrt((widths[1:] + widths[:-1]) / 2)
    rows = np.vstack([slope * np.sqrt(widths), _BEND_WEIGHT * bend])
    return rows.T @ rows


def hats(points: Any, knots: Any) -> Float[np.ndarray, "knot point"]:
    """The weight of each knot's value at each point, for a line from knot to knot."""
    return np.array([np.interp(points, knots, row) for row in np.eye(len(knots))])


def count_knots(pool: Pool, quotes: Quotes) -> tuple[int, ...]:
    """Further defaults: none, two, at and two below each strike, just past the last, the tail."""
    strikes = np.array([(t.attach, t.detach) for t in quotes.tranches], dtype=float).ravel()
    losses = pool.nominal_losses()[pool.defaults :]
    counts, last = np.searchsorted(losses, strikes + 1e-11) - 1, pool.survivors - 1
    counts = counts[(counts > 0) & (counts < last)]
    top = counts.max(initial=0)
    knots = np.concatenate([[0, 2, top + 3, (top + last) // 2, last], counts, counts - 2])
    return tuple(np.unique(knots.clip(0, last)).tolist())
