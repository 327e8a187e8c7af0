"""The two-factor model and a panel as a state-space system (Gehmlich et al. 6.1)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.polynomial import chebyshev

from lijax.models.market.affine import spread_loadings
from lijax.models.market.two_factor import TwoFactorMarketModel
from lijax.numerics import kalman
from lijax.products.panel import Panel

_NODES, _GAPS = 16, 16


class Grid(NamedTuple):
    """The few maturities, and gaps between dates, at which the model is solved."""

    maturities: Float[Array, " node"]
    gaps: Float[Array, " gap"]


class Data(NamedTuple):
    """A panel against a grid. `basis` interpolates from the grid's maturities."""

    spreads: Float[Array, "date maturity tranche"]
    seen: Bool[Array, "date maturity tranche"]
    basis: Float[Array, "date maturity node"]
    transition: Int[Array, " date"]


class System(NamedTuple):
    """All that the filter needs of the parameters. The first transition is the long-run law."""

    loadings: Float[Array, "node tranche 3"]
    transitions: Float[Array, "1+gap 3 5"]
    noise: Float[Array, " tranche"]


def arrange(panel: Panel) -> tuple[Grid, Data]:
    """The panel as arrays. Many maturities are interpolated, at Chebyshev points in their log."""
    seen = ~np.isnan(panel.spreads)
    quoted = seen.any(axis=2)
    nodes = np.unique(panel.maturities[quoted])
    years = np.where(quoted, panel.maturities, nodes[0])
    if nodes.size <= _NODES // 2:
        basis = (years[..., None] == nodes).astype(float)
    else:
        (low, high), points = np.log(nodes[[0, -1]]), chebyshev.chebpts2(_NODES)
        nodes = np.exp(low + (high - low) * (points + 1) / 2)
        basis = chebyshev.chebvander(2 * (np.log(years) - low) / (high - low) - 1, _NODES - 1)
        basis = basis @ np.linalg.inv(chebyshev.chebvander(points, _NODES - 1))
    gaps, which = np.unique(np.diff(panel.times).round(11), return_inverse=True)
    # Padding lets panels share compiled code.
    grid = Grid(jnp.asarray(nodes), jnp.asarray(np.pad(gaps, (0, -gaps.size % _GAPS))))
    arrays = np.where(seen, panel.spreads, 0.0), seen, basis, np.append(0, which + 1)
    return grid, Data(*jax.device_put(arrays))


def system(model: TwoFactorMarketModel, noise: Float[Array, " tranche"], grid: Grid) -> System:
    """The model's loadings and transitions on the grid."""

    def packed(mean: Array, covariance: Array) -> Array:
        return jnp.concatenate([mean, covariance[..., 0, :], covariance[..., 1, 1:]], -1)

    prior = jnp.zeros((1, 3, 5)).at[0, 0].set(packed(*model.stationary()))
    transitions = jnp.concatenate([prior, packed(*jax.vmap(model.transition)(grid.gaps))])
    return System(spread_loadings(model, grid.maturities, model.levels), transitions, noise)


def _dated(system: System, data: Data) -> tuple[Array, kalman.Observations]:
    def flat(values: Array) -> Array:
        return values.reshape(len(values), -1)

    constant, *loadings = (flat(data.basis @ system.loadings[..., i]) for i in range(3))
    precision = flat(data.seen / system.noise[None, None, :] ** 2)
    seen = kalman.Observations(flat(data.spreads) - constant, (loadings[0], loadings[1]), precision)
    return system.transitions[data.transition], seen


def log_likelihood(system: System, data: Data) -> Float[Array, ""]:
    """The quasi-log-likelihood of the whole panel."""
    transitions, seen = _dated(system, data)
    predicted = kalman.predictions(kalman.kalman_filter(transitions, seen), transitions)
    return kalman.log_likelihoods(predicted, seen).sum()


@jax.jit
def scores(
    system: System, tangents: System, data: Data, held: kalman.Law, hold: bool
) -> tuple[Float[Array, ""], Float[Array, "coordinate date"], Array, kalman.Law]:
    """The log-likelihood, each date's gradient, Fisher's information, and the filtered laws.

    With `hold`, each date is predicted from the laws `held`, and not from the filter's.
    """

    def errors(system: System) -> tuple[Array, ...]:
        transitions, seen = _dated(system, data)
        filtered = kalman.kalman_filter(transitions, seen)
        predicted = kalman.predictions(jnp.where(hold, held, filtered), transitions)
        return *kalman.innovations(predicted, seen), filtered

    along = jax.vmap(lambda tangent: jax.jvp(errors, (system,), (tangent,)), out_axes=(None, 0))
    (error, variance, filtered), (d_error, d_variance, _) = along(tangents)
    z, shift = error / jnp.sqrt(variance), d_error / jnp.sqrt(variance)[None]
    stretch = d_variance / variance[None]
    value = -(z**2 + jnp.log(variance)).sum() / 2 - data.seen.sum() * jnp.log(2 * jnp.pi) / 2
    gradients = (stretch * (z**2 - 1)[None] / 2 - shift * z[None]).sum(axis=2)
    shift, stretch = shift.reshape(len(shift), -1), stretch.reshape(len(shift), -1)
    return value, gradients, shift @ shift.T + stretch @ stretch.T / 2, filtered


@jax.jit
def history(system: System, data: Data) -> tuple[Array, ...]:
    """Filtered and smoothed factors, fitted spreads, and spreads forecast from the date before."""
    transitions, seen = _dated(system, data)
    filtered = kalman.kalman_filter(transitions, seen)

    def spreads(law: Array) -> Array:
        misses = seen.excess - seen.loadings[0] * law[:, :1] - seen.loadings[1] * law[:, 1:2]
        return jnp.where(data.seen, data.spreads - misses.reshape(data.seen.shape), jnp.nan)

    forecast = spreads(kalman.predictions(filtered, transitions))
    return filtered[:, :2], kalman.smooth(filtered, transitions), spreads(filtered), forecast
