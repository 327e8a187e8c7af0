"""The copula for names that are alike, at many correlations.

Given the factor, the default count is binomial. The normal quantile of its chance is itself normal,
with a mean and a variance that depend on the correlation. So every correlation averages the same
table of binomial laws, on one grid of quantiles, and only the weights differ.
"""

import functools

import jax.numpy as jnp
import numpy as np
import scipy
from jax import lax
from jaxtyping import Array, Float

from lijax.market.pool import Pool
from lijax.models.base import capped_by_count
from lijax.models.capabilities import Capped, Caps
from lijax.models.copula.conditional import log_ways, thresholds

# Laws are smooth in the angle whose squared sine is the correlation, so splines go through these.
ANGLES = np.linspace(0.0, np.arcsin(np.sqrt(0.999)), 49)
# Beyond the grid's ends no name defaults, or every name does.
_STEP = 0.0125
_QUANTILES = np.arange(-7.5, 7.5, _STEP)
# A density narrower than this would fall between the quantiles. It is then a wider one, sharpened
# by a series of so many terms, which is good to 1e-9 for up to so many names.
_NARROWEST, _TERMS, MOST_NAMES = 2 * _STEP, 8, 300


def capped(pool: Pool, defaulted: Float[Array, " time"], correlation: Array, *caps: Caps) -> Capped:
    """E[min(L, cap)] and E[min(Rec, cap)], given each name's chance of default by each time."""
    variance = correlation / (1 - correlation)
    width = jnp.sqrt(jnp.maximum(lax.stop_gradient(variance), _NARROWEST**2))
    mean = thresholds(defaulted)[:, None] / jnp.sqrt(1 - correlation)
    distance, excess = (_QUANTILES[None, :] - mean) / width, (variance / width**2 - 1) / 2
    # The heat equation's Taylor series in the variance, whose terms are Hermite polynomials.
    lower, hermite, factor, series = 0.0, 1.0, 1.0, 1.0
    for term in range(1, _TERMS + 1):
        for order in (2 * term - 2, 2 * term - 1):
            lower, hermite = hermite, distance * hermite - order * lower
        factor *= excess / term
        series += factor * hermite
    weights = jnp.exp(-(distance**2) / 2) * series * (_STEP / np.sqrt(2 * np.pi) / width)
    ends = _all_or_none(pool.survivors, defaulted)
    table, rest = (
        capped_by_count(pool, jnp.pad(law, ((0, 0), (pool.defaults, 0))), *caps)
        for law in (_table(pool.survivors), ends)
    )
    return weights @ table[0] + rest[0], weights @ table[1] + rest[1]


def tabulated_laws(
    names: int, defaulted: Float[np.ndarray, " time"], derivative: bool = False
) -> Float[np.ndarray, "angle time count"]:
    """The law of the number of defaults at each of `ANGLES`, in NumPy.

    With `derivative`, it is that law's derivative in the names' chance of default.
    """
    chances = np.clip(defaulted, 1e-100, 1 - 1e-15)[:, None]
    quantiles, angles = scipy.special.ndtri(chances), ANGLES[1:, None, None]
    # Every second quantile resolves the first angle above 0. The cap keeps exp off its slow path.
    distance = (_QUANTILES[::2] * np.cos(angles) - quantiles) / np.sin(angles)
    weights = np.exp(-np.minimum(distance**2 / 2, 80.0))
    weights *= 2 * _STEP / np.sqrt(2 * np.pi) / np.tan(angles)
    independent, together = _binomial(names, quantiles[:, 0]), _all_or_none(names, defaulted)
    if derivative:
        weights *= distance / np.sin(angles) * np.sqrt(2 * np.pi) * np.exp(quantiles**2 / 2)
        independent *= (np.arange(names + 1) - names * chances) / (chances * (1 - chances))
        together = np.diff(_all_or_none(names, np.array([0.0, 1.0])), axis=0)
    return np.concatenate([independent[None], weights @ _table(names)[::2] + together])


def _binomial(names: int, quantiles: Float[np.ndarray, " row"]) -> Float[np.ndarray, "row count"]:
    counts = np.arange(names + 1)
    gone = scipy.special.log_ndtr(quantiles)
    left = scipy.special.log_ndtr(-quantiles)
    logs = log_ways(names) + np.outer(gone, counts) + np.outer(left, names - counts)
    return np.exp(np.maximum(logs, -200.0))


def _all_or_none(
    names: int, chances: Float[Array | np.ndarray, " row"]
) -> Float[Array, "row count"]:
    """The laws in which all names default together."""
    counts = np.arange(names + 1)[None, :]
    return (1 - chances[:, None]) * (counts == 0) + chances[:, None] * (counts == names)  # pyright: ignore[reportReturnType]


@functools.lru_cache(maxsize=4)
def _table(names: int) -> Float[np.ndarray, "quantile count"]:
    """The binomial laws less `_all_or_none`, so that the table vanishes at both its ends."""
    return _binomial(names, _QUANTILES) - _all_or_none(names, scipy.special.ndtr(_QUANTILES))
