"""Shi's two-step calibration (3.6): expected tranche losses, then a law, then Dupire's formula."""

from collections.abc import Iterable

import numpy as np
import scipy
from jaxtyping import Array, Float

from lijax.calibration.arbitrage.check import band_rows
from lijax.calibration.arbitrage.programme import Laws
from lijax.calibration.surface.entropy import Nearest, nearest_tails
from lijax.calibration.targets import Targets, compiled_errors
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.models.local.dupire import dupire
from lijax.models.local.piecewise import LocalIntensity
from lijax.numerics.eager import one_blas_thread
from lijax.numerics.least_squares import Matrix, Vector
from lijax.pricing.quoted import as_upfronts
from lijax.products.quotes import BASIS_POINT, Quote

# The entropy has weight _LEAST_SOFTNESS + _NOISE_SOFTNESS * |residuals|^2, as a surface's penalty
# has, so that conflicting quotes do not press the law against an arbitrage for a tiny gain.
_LEAST_SOFTNESS = 1e-2
_NOISE_SOFTNESS = 1e-1
_MOST_ROUNDS = 60
# A tail that falls faster leaves high counts with less chance than Dupire's formula resolves.
_TAIL_POWERS = (1.0, 2.5)
# The highest rate, in defaults a coupon period. The second step may use twice this, so that it has
# room to meet the first exactly.
_MOST_JUMPS = 250.0
# How far the surface may be from the extracted losses, in bid-ask spreads.
_REPRICED = 0.05


def two_step_surface(
    pool: Pool, quotes: Iterable[Quote], curve: DiscountCurve
) -> tuple[LocalIntensity, Float[Array, " quote"], bool]:
    """The surface, its errors against the quotes as upfronts, and whether both steps converged."""
    quotes = as_upfronts(quotes, pool, curve)
    laws, targets = Laws(pool, quotes.tranches, curve), Targets(quotes)
    with one_blas_thread():
        prior = smooth_prior(laws, targets)
        losses = extract(laws, targets, prior)
        full = extend(laws, losses.tails, prior)
    law = -np.diff(full.tails, axis=1, prepend=1.0, append=0.0)
    model = dupire(pool, laws.times, law=np.pad(law, ((0, 0), (pool.defaults, 0))))
    errors = compiled_errors(targets, model, curve)
    drift = np.asarray(errors) * targets.weights - _residuals(laws, targets, losses.tails)
    converged = losses.converged and full.converged and bool(np.abs(drift).max() <= _REPRICED)
    return model, errors, converged


def smooth_prior(laws: Laws, targets: Targets) -> Matrix:
    """The tails P(N_t >= n) = 1 / (1 + (n / (rate t))^power) that come closest to the quotes."""
    spans = np.log(laws.times[:, None] / np.arange(1, laws.counts[-1] + 1))
    means = _means(laws)

    def tails(point: Vector) -> Matrix:
        return scipy.special.expit(point[1] * (point[0] + spans))

    def residuals(point: Vector) -> Vector:
        return _residuals(laws, targets, tails(point) @ means.T)

    low, high = np.log(laws.counts[-1] * np.array([1e-4, 1.0]))
    bounds = np.transpose([(low, high), _TAIL_POWERS])
    return tails(scipy.optimize.least_squares(residuals, bounds.mean(axis=0), bounds=bounds).x)


def extract(laws: Laws, targets: Targets, prior: Matrix) -> Nearest:
    """The expected loss fraction of each slice between `laws.counts` (Shi's Problem 3.6.2)."""
    prior = prior @ _means(laws).T
    mids, widths = np.asarray(targets.values), np.diff(laws.counts)
    tails, residuals = prior, _residuals(laws, targets, prior)
    # A spread's miss is linear in the losses once its annuity is fixed, so rounds settle that.
    for _ in range(_MOST_ROUNDS):
        annuity = laws.legs(tails.ravel())[1]
        rows = band_rows(laws, targets, mids, mids, annuity)[: mids.size]
        rows *= BASIS_POINT * np.asarray(targets.weights)[:, None]
        softness = _LEAST_SOFTNESS + _NOISE_SOFTNESS * float(residuals @ residuals)
        conditions = (scipy.sparse.csr_array(rows[:, :-1]), -rows[:, -1], softness)
        tails, converged = nearest_tails(prior, laws.times, widths, *conditions, tails, _MOST_JUMPS)
        before, residuals = residuals, _residuals(laws, targets, tails)
        if np.abs(residuals - before).max() <= 1e-3 * np.abs(residuals).max() + 1e-6:
            return Nearest(tails, converged)
    return Nearest(tails, False)


def extend(laws: Laws, losses: Matrix, prior: Matrix) -> Nearest:
    """P(N_t >= n) for every n, with exactly these expected losses (Shi's Problem 3.6.3)."""
    rows = scipy.sparse.csr_array(
        scipy.sparse.kron(scipy.sparse.eye(laws.times.size), _means(laws), format="csr")
    )
    rows.eliminate_zeros()
    widths = np.ones(prior.shape[1])
    return nearest_tails(
        prior, laws.times, widths, rows, losses.ravel(), 0.0, prior, 2 * _MOST_JUMPS
    )


def _means(laws: Laws) -> Matrix:
    """A slice's expected loss fraction is the mean of the tail probabilities within it."""
    widths = np.diff(laws.counts)
    return np.repeat(np.diag(1 / widths), widths, axis=1)


def _residuals(laws: Laws, targets: Targets, losses: Matrix) -> Vector:
    quoted = targets.quoted(*laws.legs(losses.ravel()))  # pyright: ignore[reportArgumentType]
    return np.asarray((quoted - targets.values) * targets.weights)
