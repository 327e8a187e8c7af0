"""A surface with a market's shape, whose few coordinates a fit then moves as little as it can.

The odds that more than n of the survivors have defaulted by time t are

    T(t, n) / (1 - T(t, n)) = exp(x(t) - z(n))

The spacings between successive z are the shape of the loss distribution, and the clock x is
whatever gives the index its term structure. By Dupire's formula the default rate is then

    a(t, n) = x'(t) T(t, n) / (T(t, n - 1) (1 - exp(z(n - 1) - z(n))))

So all tranches share one clock. Where the index's loss lies mostly in the tail, senior tranches
grow with time about as the index does; where it lies in the equity, they grow much faster.

A saved fit holds a point and not these formulas, so changing them needs a new format.
"""

from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.calibration.problem import AbstractParameterisation
from lijax.calibration.surface.correction import RATE_CAP, count_knots, count_penalty, hats
from lijax.market.pool import Pool
from lijax.market.survival import SurvivalCurve
from lijax.models.local.piecewise import LocalIntensity
from lijax.numerics.checks import is_traced, replaced
from lijax.numerics.eager import block_diagonal
from lijax.numerics.least_squares import Matrix
from lijax.numerics.roots import iterate
from lijax.products.quotes import Quotes

_BUCKETS = (0.1, 0.25, 0.5, 1.0, 1.75, 2.75, 4.0, 6.0, 8.5, 12.0, 20.0)
# Unless quotes or constituents say otherwise, the index's hazard rises as (t + 0.5)^steepness up to
# ten years. The steepness is 1.5 for the tightest market, and half that at this hazard.
_STEEPEST, _HALF_STEEP, _FLAT_FROM = 1.5, 0.02, 10.0
# The spacings in z start at about 2 (1 - n / names)^2 / n + 0.008: a power law that flattens into
# the chance of a catastrophe, as tranche markets have always priced it.
_SPACING, _TAIL_SPACING = 2.0, 0.008
# Their logs rise by this a year from 3 to 10 years, or seniors would grow too fast with time.
_TREND = 0.06
# A fat tail's defaults come in bursts, the faster the earlier. The rate at time t is capped at
# RATE_CAP + _EARLY_CAP / t, which bounds the work of a solve.
_EARLY_CAP = 200.0
# What a change of shape costs beside its slope across the counts: its size, and its size among the
# first few defaults. Quotes hardly see those, yet they set how fast the clock runs.
_SIZE_COST, _FIRST_COST = 3.0, 10.0
# What a step in the hazard costs, and one in the shape: between maturities, and before the first.
_STEP_COSTS, _EARLY_COSTS = (10.0, 0.5), (3e3, 1e4)


@final
class Prior(AbstractParameterisation):
    """The log of the index's hazard between maturities, then the log spacings at each maturity.

    Both are relative to the prior. Each has one more set of coordinates for the time before the
    first maturity, which only quotes that nothing else can meet should move.

    Attributes:
        pool: The names.
        maturities: The quoted maturities.
        times: The end of each bucket of the surface.
        knots: The default counts between which the log spacings are linear.
        level: The log hazard at the origin. It is only a first guess, and is not penalised.
        stiffness: A factor on the cost of every change in time.
        assumed: Whether the term structure is the assumed one, and not the constituents'.
        term: The log hazard in each bucket, up to a constant; if assumed, per unit of steepness.
        by_level: The weight of each log hazard in each bucket.
        by_shape: That of each set of log spacings.
        trend: What is added to the log spacings in each bucket.
        exposure: The years of each bucket that have passed by the middle of each.
        caps: The highest rate in each bucket.
    """

    is_surface = True
    pool: Pool
    maturities: Float[Array, " maturity"]
    times: Float[Array, " bucket"]
    knots: tuple[int, ...] = eqx.field(static=True)
    level: Float[Array, ""]
    stiffness: Float[Array, ""]
    assumed: bool = eqx.field(static=True)
    term: Float[Array, " bucket"]
    by_level: Float[Array, "bucket row"]
    by_shape: Float[Array, "bucket row"]
    trend: Float[Array, " bucket"]
    exposure: Float[Array, "bucket bucket"]
    caps: Float[Array, " bucket"]

    def __init__(
        self,
        pool: Pool,
        maturities: Any,
        times: Any,
        knots: tuple[int, ...],
        level: Any,
        stiffness: Any,
        assumed: bool,
        term: Any,
    ) -> None:
        self.pool, self.knots, self.assumed = pool, knots, assumed
        maturities, lengths = np.asarray(maturities), np.diff(times, prepend=0.0)
        middles, rows = np.asarray(times) - lengths / 2, np.eye(maturities.size + 1)
        early = 2 * np.maximum(1 - middles / maturities[0], 0.0)
        by_level = rows[1 + np.searchsorted(maturities[:-1], middles)]
        put = jax.device_put  # once, and not at each step of a search
        self.maturities, self.times, self.term = put((maturities, times, term))
        self.level, self.stiffness = put((level, stiffness))
        self.by_level = put(by_level + np.outer(early, rows[0] - rows[1]))
        self.by_shape = put(hats(middles, np.append(0.0, maturities)).T)
        self.trend = put(_TREND * (middles.clip(3.0, _FLAT_FROM) - 5))
        self.exposure = put((np.tri(lengths.size) - np.eye(lengths.size) / 2) * lengths)
        self.caps = put(RATE_CAP + _EARLY_CAP / middles)

    @classmethod
    def around(cls, pool: Pool, quotes: Quotes, names: SurvivalCurve | None = None) -> "Prior":
        """The prior for these quotes, with the term structure of the names' curves if given."""
        maturities = np.unique([tranche.schedule.maturity for tranche in quotes.tranches])
        times = np.union1d(_BUCKETS, maturities)
        edges = np.append(0.0, times)
        middles = (edges[:-1] + edges[1:]) / 2
        term = np.log((np.minimum(middles, _FLAT_FROM) + 0.5) / 3)
        if names is not None:
            alive = np.atleast_2d(jax.device_get(names).survival(edges)).mean(axis=0)
            term = np.log((-np.diff(np.log(alive.clip(1e-300))) / np.diff(edges)).clip(1e-6))
            term -= np.interp(maturities[0] / 2, middles, term)
        level, knots = np.log(_hazard(pool, quotes)), count_knots(pool, quotes)
        return cls(pool, maturities, times, knots, level, np.ones(()), names is None, term)

    def loosened(self, factor: float) -> "Prior":
        """The prior with its stiffness times the factor."""
        return replaced(self, stiffness=jax.device_put(factor * np.asarray(self.stiffness)))

    def names(self) -> SurvivalCurve | None:
        """A curve with the term structure that the names gave the prior; None if it is assumed."""
        return None if self.assumed else SurvivalCurve(self.times, 0.01 * np.exp(self.term))

    def steepness(self, point: Any) -> Float[Array, ""]:
        """The power of time in the assumed term structure, which is flatter in a wide market."""
        return _STEEPEST * jax.nn.sigmoid(np.log(_HALF_STEEP) - self.level - point[1])

    def source(self, point: Any) -> tuple[str, str]:
        """Where the term structure comes from: a word for it, and a sentence."""
        if self.maturities.size > 1:
            count = self.maturities.size
            return "quotes", f"Term structure: from the quotes at {count} maturities."
        if not self.assumed:
            return "constituents", "Term structure: from the constituents."
        power = float(self.steepness(np.asarray(point)))
        return "assumed", (
            f"Term structure: the hazard rises as (t + 0.5)^{power:.2f} up to 10 years (assumed). "
            "To use the market's instead, quote the index at other maturities or give constituents."
        )

    def model(self, point: Float[Array, " coordinate"]) -> LocalIntensity:
        # Sums are written as products of matrices, which take far less time to compile.
        pool, rows = self.pool, self.maturities.size + 1
        term = self.term * self.steepness(point) if self.assumed else self.term
        hazard = jnp.exp(self.level + term + self.by_level @ point[:rows])
        counts = np.arange(1, pool.survivors)
        across = hats(counts, self.knots)
        plain = _SPACING * np.log1p(1 / counts) * (1 - counts / pool.survivors) ** 2 + _TAIL_SPACING
        shape = self.by_shape @ point[rows:].reshape(rows, -1) @ across + self.trend[:, None]
        spacings = jnp.exp(shape) * plain[None, :] + 1e-7
        rates = 1 / (1 / _rates(spacings, self.exposure @ hazard, hazard) + 1 / self.caps[:, None])
        return LocalIntensity(pool, self.times, jnp.pad(rates, ((0, 0), (pool.defaults, 0))))

    @property
    def size(self) -> int:
        return (self.maturities.size + 1) * (1 + len(self.knots))

    def penalty(self) -> Matrix:
        """The size of the shape's change and its bends in the count; and all steps in time."""
        xp = jnp if is_traced(self) else np
        maturities, knots = xp.asarray(self.maturities), np.eye(len(self.knots))
        steps, stiffness = np.diff(np.eye(maturities.size + 1), axis=0), xp.asarray(self.stiffness)
        spans = xp.append(1.0, xp.diff(xp.log(maturities + 0.5)).clip(0.05))

        # A steeper or flatter hazard is the least harmful change, so it is the first to get cheap.
        rest = xp.minimum(1.0, 100 * stiffness)
        later = xp.ones(maturities.size - 1) * rest
        level, drift = (
            steps.T @ xp.diag(xp.append(early * x, cost * later) / spans) @ steps
            for early, cost, x in zip(_EARLY_COSTS, _STEP_COSTS, (stiffness**2, rest), strict=True)
        )
        sizes = _SIZE_COST / len(knots) + _FIRST_COST / (np.array(self.knots) + 1.0)
        shape = count_penalty(self.knots) + knots * sizes
        mean = np.diag(np.append(0.0, np.full(maturities.size, 1 / maturities.size)))
        return block_diagonal(level, xp.kron(mean + drift, shape))


def _rates(
    spacings: Float[Array, "bucket spacing"], exposure: Float[Array, " bucket"], hazard: Array
) -> Float[Array, "bucket name"]:
    """The rate after each number of further defaults, at a name's hazard and its integral."""
    names, exposure = spacings.shape[1] + 1, jnp.minimum(exposure, 20.0)
    thresholds, mean = spacings @ np.tri(names, names - 1, -1).T, np.full(names, 1 / names)
    odds = jnp.expm1(exposure)
    tails = jax.nn.sigmoid(_clock(thresholds, odds)[:, None] - thresholds)
    speed = hazard / (1 + odds) / ((tails * (1 - tails)) @ mean)
    # T(n) / T(n - 1) / (1 - exp(-spacing)), in a form that cannot be 0 / 0.
    passing = jnp.pad(1 / jnp.expm1(jnp.minimum(spacings, 50.0)), ((0, 0), (1, 0)))
    return speed[:, None] * (tails + passing + 1e-30)


@jax.custom_jvp
def _clock(thresholds: Float[Array, "bucket name"], odds: Float[Array, " bucket"]) -> Array:
    """The x at which each name has these odds of having defaulted."""

    def step(clock: Array) -> tuple[Array, Array]:
        tails = jax.nn.sigmoid(clock[:, None] - thresholds)
        gone, slope = tails.mean(axis=1), (tails * (1 - tails)).mean(axis=1)
        move = jnp.log(gone / (1 - gone) / odds) * gone * (1 - gone) / slope
        return clock - jnp.clip(move, -3.0, 3.0), jnp.abs(move).max() > 1e-7

    names = thresholds.shape[1]
    below = np.arange(names)[None, :] < names * (odds / (1 + odds))[:, None]
    return iterate(step, jnp.max(thresholds * below, axis=1))


@_clock.defjvp
def _clock_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (thresholds, odds), clock = primals, _clock(*primals)
    tails, ones = jax.nn.sigmoid(clock[:, None] - thresholds), np.ones(thresholds.shape[1])
    slopes = tails * (1 - tails)
    moved = ones.size * tangents[1] / (1 + odds) ** 2 + (slopes * tangents[0]) @ ones
    return clock, moved / (slopes @ ones)


def _hazard(pool: Pool, quotes: Quotes) -> float:
    """A rough hazard: that of the index quotes, or else of the losses that the tranches imply."""
    rows = []
    for quote in quotes:
        tranche, years = quote.tranche, quote.tranche.schedule.maturity
        running = years * quote.running
        loss = np.clip((quote.upfront + running) / (1 + running / 2), 0.0, 1.0)
        rows.append((years, float(tranche.detach - tranche.attach), loss))
    years, widths, losses = np.array(rows, dtype=float).T
    whole = widths == 1
    weights = whole / whole.sum() if whole.any() else 1.5 * widths / np.unique(years).size
    return float(np.clip(weights @ (losses / years) / (1 - float(pool.recovery)), 1e-3, 0.3))
