"""A surface with a market's shape, whose few coordinates a fit then moves as little as it can.

The odds that more than n of the survivors have defaulted by time t are

    T(t, n) / (1 - T(t, n)) = exp(x(t) - z(n))

The gaps between successive z are the shape of the loss distribution, and the clock x is whatever
gives the index its term structure. By Dupire's formula the default rate is then

    a(t, n) = x'(t) T(t, n) / (T(t, n - 1) (1 - exp(z(n - 1) - z(n))))

So all tranches share one clock. Where the index's loss lies mostly in the tail, senior tranches
grow with time about as the index does; where it lies in the equity, they grow much faster.
"""

import dataclasses
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.linalg import block_diag

from lijax.calibration.chart import AbstractChart
from lijax.calibration.surface.chart import count_knots, count_roughness
from lijax.market.pool import Pool
from lijax.market.survival import SurvivalCurve
from lijax.models.local.piecewise import LocalIntensity
from lijax.numerics.least_squares import Matrix, Vector
from lijax.numerics.roots import newton
from lijax.numerics.sweep import piece_of
from lijax.products.quotes import Quotes
from lijax.registry import register

_BUCKETS = (0.1, 0.25, 0.5, 1.0, 1.5, 2.25, 3.25, 4.5, 6.0, 8.0, 11.0, 15.0, 20.0, 30.0)
# Unless quotes or constituents say otherwise, the index's hazard rises as (t + 0.5)^steepness up to
# ten years. The steepness is 1 for the tightest market, and a half at this hazard.
_HALF_STEEP, _FLAT_FROM = 0.03, 10.0
# The gaps in z start at about 2 (1 - n / names)^2 / n + 0.008: a power law that flattens into the
# chance of a catastrophe, as tranche markets have always priced it.
_GAPS, _TAIL_GAP = 2.0, 0.008
# The least gap bounds the rates, at which a fat tail's defaults come in bursts, and so the work.
_LEAST_GAP, _MOST_JUMPS_A_BUCKET = 1e-3, 4000.0
# What a change costs beside one of the shape at all times: from one maturity to the next, and
# before the first. Each is for the hazard, and then for the shape.
_STEP_COSTS, _EARLY_COSTS = (30.0, 10.0), (1e4, 1e4)


@final
@register("prior-search")
class PriorChart(AbstractChart):
    """The log of the index's hazard between maturities, then the log gaps at each maturity.

    Both are relative to the prior. Each has one more set of coordinates for the time before the
    first maturity, which only quotes that nothing else can meet should move.

    Attributes:
        pool: The names.
        maturities: The quoted maturities.
        times: The end of each bucket of the surface.
        knots: The default counts between which the log gaps are linear.
        level: The log hazard at the origin. It is only a first guess, and is not penalised.
        term: The hazard in each bucket, up to a factor; None for the assumed term structure.
        stiffness: A factor on the cost of every change in time.
    """

    pool: Pool
    maturities: Float[Array, " maturity"]
    times: Float[Array, " bucket"]
    knots: tuple[int, ...] = eqx.field(static=True)
    level: Float[Array, ""]
    term: Float[Array, " bucket"] | None
    stiffness: Float[Array, ""]

    @classmethod
    def around(cls, pool: Pool, quotes: Quotes, names: SurvivalCurve | None = None) -> "PriorChart":
        """The chart for these quotes, with the term structure of the names' curves if given."""
        maturities = np.unique([tranche.schedule.maturity for tranche in quotes.tranches])
        times, term = np.union1d(_BUCKETS, maturities), None
        if names is not None:
            edges = np.append(0.0, times)
            alive = np.asarray(names.survival(edges)).reshape(-1, edges.size).mean(axis=0)
            term = (-np.diff(np.log(alive.clip(1e-300))) / np.diff(edges)).clip(1e-6)
            term /= np.interp(maturities[0] / 2, times, term)
        arrays = (maturities, times, np.log(_hazard(pool, quotes)), term, np.ones(()))
        maturities, times, *rest = jax.device_put(arrays)
        return cls(pool, maturities, times, count_knots(pool, quotes), *rest)

    @property
    def is_surface(self) -> bool:
        return True

    def loosened(self, factor: float) -> "PriorChart":
        """The chart with its stiffness times the factor."""
        return dataclasses.replace(
            self, stiffness=jax.device_put(factor * np.asarray(self.stiffness))
        )

    def steepness(self, point: Any) -> Float[Array, ""]:
        """The power of time in the assumed term structure, which is flatter in a wide market."""
        return jax.nn.sigmoid(np.log(_HALF_STEEP) - self.level - point[1])

    def source(self, point: Any) -> tuple[str, str]:
        """Where the term structure comes from: a word for it, and a sentence."""
        if self.maturities.size > 1:
            return (
                "quotes",
                f"Term structure: from the quotes at {self.maturities.size} maturities.",
            )
        if self.term is not None:
            return "constituents", "Term structure: from the constituents."
        power = float(self.steepness(np.asarray(point)))
        return "assumed", (
            f"Term structure: the hazard rises as (t + 0.5)^{power:.2f} up to 10 years (assumed). "
            "For the market's, add index quotes at other maturities, or give constituents."
        )

    def model(self, point: Float[Array, " coordinate"]) -> LocalIntensity:
        pool, rows = self.pool, self.maturities.size + 1
        lengths = jnp.diff(self.times, prepend=0.0)
        middles = self.times - lengths / 2
        ages = jnp.minimum(middles, _FLAT_FROM) + 0.5
        term = (ages / 3) ** self.steepness(point) if self.term is None else self.term
        early = jnp.maximum(1 - middles / self.maturities[0], 0.0) * 2
        levels = point[1:rows][piece_of(self.maturities, middles)] + early * (point[0] - point[1])
        hazard = term * jnp.exp(self.level + levels)
        exposure = jnp.cumsum(hazard * lengths) - hazard * lengths / 2

        counts = np.arange(1, pool.survivors)
        across = np.array([np.interp(counts, self.knots, x) for x in np.eye(len(self.knots))])
        knots = jnp.append(0.0, self.maturities)
        along = jax.vmap(jnp.interp, (None, None, 0), 1)(middles, knots, jnp.eye(rows))
        plain = _GAPS * np.log1p(1 / counts) * (1 - counts / pool.survivors) ** 2 + _TAIL_GAP
        logs = along @ point[rows:].reshape(rows, -1) @ across
        rates = _rates(_LEAST_GAP + plain[None, :] * jnp.exp(logs), exposure, hazard)
        rates /= 1 + rates * lengths[:, None] / _MOST_JUMPS_A_BUCKET
        rates = jnp.pad(rates, ((0, 0), (pool.defaults, 0)), "edge")
        return LocalIntensity(pool, self.times, rates)

    def origin(self) -> Vector:
        return np.zeros((self.maturities.size + 1) * (1 + len(self.knots)))

    def roughness(self) -> Matrix:
        """The size of the shape's change and its bends in the count; and all steps in time."""
        maturities, knots = np.asarray(self.maturities), np.eye(len(self.knots))
        steps = np.diff(np.eye(maturities.size + 1), axis=0)
        spans = np.append(1.0, np.diff(np.log(maturities + 0.5)).clip(0.05))

        level, drift = (
            steps.T @ (np.append(early, np.full(maturities.size - 1, later)) / spans * steps.T).T
            for early, later in zip(_EARLY_COSTS, _STEP_COSTS, strict=True)
        )
        stiffness, shape = float(self.stiffness), count_roughness(self.knots) + knots / len(knots)
        mean = np.diag(np.append(0.0, np.full(maturities.size, 1 / maturities.size)))
        return np.asarray(block_diag(stiffness * level, np.kron(mean + stiffness * drift, shape)))


def _rates(
    gaps: Float[Array, "bucket gap"], exposure: Float[Array, " bucket"], hazard: Array
) -> Float[Array, "bucket name"]:
    """The rate after each number of further defaults, at a name's hazard and its integral."""
    thresholds = jnp.pad(jnp.cumsum(gaps, axis=1), ((0, 0), (1, 0)))
    names, exposure = thresholds.shape[1], jnp.minimum(exposure, 20.0)
    defaulted = -jnp.expm1(-exposure)

    def miss(clock: Array) -> Array:
        odds = clock[:, None] - thresholds
        gone, left = (jax.nn.sigmoid(x).mean(axis=1) for x in (odds, -odds))
        return jnp.log(gone / left) - jnp.log(defaulted) - exposure

    def step(function: Any, clock: Array) -> tuple[Array, Array]:
        value, slope = jax.jvp(function, (clock,), (jnp.ones_like(clock),))
        move = jnp.clip(value / slope, -3.0, 3.0)
        return clock - move, jnp.abs(move).max() > 1e-8

    mean = jnp.minimum((names * defaulted).astype(int), names - 1)[:, None]
    guess = jnp.take_along_axis(thresholds, mean, axis=1)[:, 0]
    clock = newton(miss, guess, step, lambda linear, y: y / linear(jnp.ones_like(y)))
    tails = jax.nn.sigmoid(clock[:, None] - thresholds)
    speed = hazard * (1 - defaulted) / (tails * (1 - tails)).mean(axis=1)
    # T(n) / T(n - 1) / (1 - exp(-gap)), in a form that cannot be 0 / 0.
    later = tails[:, 1:] + 1 / jnp.expm1(jnp.minimum(gaps, 50.0))
    return speed[:, None] * jnp.concatenate([tails[:, :1], later], axis=1)


def _hazard(pool: Pool, quotes: Quotes) -> float:
    """A rough hazard: that of the index quotes, or else of the losses that the tranches imply."""
    rows = []
    for quote in quotes:
        tranche, years = quote.tranche, quote.tranche.schedule.maturity
        running = years * (quote.value if quote.unit == "spread" else tranche.coupon)
        loss = np.clip((quote.upfront + running) / (1 + running / 2), 0.0, 1.0)
        rows.append((years, float(tranche.detach - tranche.attach), loss))
    years, widths, losses = np.array(rows, dtype=float).T
    whole = widths == 1
    weights = whole / whole.sum() if whole.any() else 1.5 * widths / np.unique(years).size
    return float(np.clip(weights @ (losses / years) / (1 - float(pool.recovery)), 1e-3, 0.3))
