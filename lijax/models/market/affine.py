"""The affine market model in any number of factors (Gehmlich et al. 4)."""

import abc
from collections.abc import Sequence
from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from lijax.errors import InputError
from lijax.models.affine.dynamics import with_one
from lijax.models.affine.general import check_covariance
from lijax.models.base import parameter
from lijax.models.market.base import (
    LEVEL,
    STANDARD_LEVELS,
    AbstractMarketModel,
    BetaJump,
    ForwardPaths,
    checked_levels,
    survived,
)
from lijax.models.market.simulation import Shock, evolve
from lijax.numerics.checks import BELOW_ONE, OUT_OF_RANGE, POSITIVE, Numbers, array, sized, solved
from lijax.numerics.runge_kutta import integrate
from lijax.numerics.sweep import Times, in_any_order, sweep
from lijax.registry import register


class Terms(NamedTuple):
    """The model under the pricing measure. An affine function is [constant, slopes]."""

    drift: Float[Array, "factor affine"]
    covariance: Float[Array, "factor factor affine"]
    jumps: tuple[BetaJump | None, ...]


class AbstractAffineMarket(AbstractMarketModel):
    """Before any loss, F(t, t + s, x) = exp(A(s, x) + B(s, x) . Z_t)."""

    state: eqx.AbstractVar[Float[Array, " factor"]]
    contagion: eqx.AbstractVar[Float[Array, ""]]

    @abc.abstractmethod
    def terms(self) -> Terms:
        """The factors' drift and covariance, and the losses."""

    def zero_spreads(
        self, state: Numbers, maturities: Numbers, levels: Numbers
    ) -> Float[Array, "maturity level"]:
        """-log F(t, t + s, x) / s at factors `state`, with no loss yet."""
        state = sized("state", state, self.state.shape, "one a factor")
        maturities = array("maturities", maturities, POSITIVE, ndim=1)
        loadings = spread_loadings(self, maturities, array("levels", levels, LEVEL, ndim=1))
        return solved(loadings @ with_one(state), OUT_OF_RANGE)

    def exponents(self, times: Times, levels: Array) -> Float[Array, "time level affine"]:
        """[A, B] at sorted times to maturity that start at 0."""
        terms = self.terms()
        below = [None if j is None else (j.weight, j.below(levels)) for j in terms.jumps]
        args = (terms.drift, terms.covariance, self.contagion, below)
        weight = sum(jump.weight for jump in terms.jumps if jump is not None)
        speed = jnp.abs(terms.drift[:, 1:]).sum(axis=1).max()
        speed += 2 * jnp.sqrt(lax.stop_gradient(weight * jnp.abs(terms.covariance).max()))

        def advance(y: Array, start: Array, end: Array) -> Array:
            return integrate(_riccati, y, args, end - start, 2 * speed + 2, 1e-9)

        start = jnp.zeros((levels.size, 2 + self.state.size))
        return sweep(advance, jnp.zeros(0), start, times, lambda y, _: (y, y[:, 1:]))[1]

    def today(self, times: Float[Array, " time"]) -> Float[Array, "time level"]:
        return jnp.exp(self.exponents(times, self.levels) @ with_one(self.state))

    def evolve(
        self, key: PRNGKeyArray, time: Array, maturities: Array, count: int, step: Array
    ) -> ForwardPaths:
        jumps = [jump for jump in self.terms().jumps if jump is not None]
        return evolve(self, _shock, jumps, self.state, key, time, maturities, count, step)


@jax.jit
def spread_loadings(
    model: AbstractAffineMarket,
    maturities: Float[Array, " maturity"],
    levels: Float[Array, " level"],
) -> Float[Array, "maturity level affine"]:
    """Zero-coupon spreads as affine functions of the factors. It checks nothing."""
    exponents = in_any_order(lambda times: model.exponents(times, levels), 0.0, maturities)
    return -exponents / maturities[:, None, None]


@jax.jit
def _riccati(_: Any, y: Float[Array, "level 1+affine"], args: Any) -> Array:
    """Gehmlich et al. 4 in the time to maturity s, with its misprints corrected. y is [s, A, B].

        [A, B]' = B . drift + B . covariance . B / 2 + weight (E[exp(contagion Y s); Y <= x] - 1)

    Each coefficient is an affine function, whose constant goes to A and whose slopes go to B.
    """
    drift, covariance, contagion, below = args
    time, b = y[:, 0], y[:, 2:]
    losses = [
        jnp.zeros_like(time)
        if jump is None
        else jump[0] * (survived(jump[1], contagion * time) - 1)
        for jump in below
    ]
    changes = jnp.stack(losses, 1)
    for i, j in np.ndindex(len(drift), len(drift)):  # written out, these stay within one kernel
        changes += b[:, i, None] * (
            drift[None, i] * (j == 0) + b[:, j, None] * covariance[None, i, j] / 2
        )
    return jnp.column_stack([jnp.ones_like(time), changes])


def _shock(
    model: AbstractAffineMarket,
    key: Array,
    state: Array,
    now: Array,
    maturities: Array,
    length: Array,
) -> Shock:
    terms = model.terms()
    # A factor that scales a variance or a rate counts as 0 if an Euler step takes it below.
    scales = jnp.any(terms.covariance[..., 1:] != 0, axis=(0, 1))
    scales |= jnp.array([jump is not None for jump in terms.jumps[1:]])
    factors = with_one(jnp.where(scales[None, :], jnp.maximum(state, 0.0), state))
    covariance = length * jnp.einsum("ija,pa->pij", terms.covariance, factors)
    noise = _correlated(covariance, jax.random.normal(key, state.shape))
    slopes = model.exponents(jnp.append(0.0, maturities - now), model.levels)[1:, :, 1:]
    variance = jnp.einsum("pij,mlij->pml", covariance, slopes[..., None] * slopes[..., None, :])
    growth = jnp.einsum("pf,mlf->pml", noise, slopes) - variance / 2
    loadings = jnp.stack(
        [factors[:, i] for i, j in enumerate(terms.jumps) if j is not None], axis=1
    )
    state = state + length * factors @ terms.drift.T + noise
    return Shock(growth, state, jnp.zeros(len(state)), loadings)


def _correlated(covariance: Float[Array, "path factor factor"], normal: Array) -> Array:
    """Draws with this covariance, by a Cholesky factorisation that allows zero variances."""
    result = jnp.zeros_like(normal)
    for i in range(normal.shape[1]):
        pivot = covariance[:, i, i, None]
        column = jnp.where(
            pivot > 1e-200, covariance[:, i] / jnp.sqrt(jnp.maximum(pivot, 1e-200)), 0
        )
        result += column * normal[:, i, None]
        covariance -= column[:, :, None] * column[:, None, :]
    return result


@final
@register("affine-market")
class AffineMarketModel(AbstractAffineMarket):
    """Forward prices that are exponential-affine in d diffusing factors (Gehmlich et al. 4.1).

        dZ = drift(Z) dt + sqrt(covariance(Z)) dW,   losses come as jumps[0] + sum_i Z_i jumps[i]

    An affine function is an array whose last axis is [constant, slope in Z_1, ..., slope in Z_d].

    Attributes:
        covariance: [d, d, 1 + d].
        jumps: 1 + d entries, each a `BetaJump` or None.
        levels: The levels of loss at which prices are modelled, ending at 1.
        recovery: What a default recovers, for the top of the capital structure.
        state: Today's factors, [d].
        drift: [d, 1 + d], under the pricing measure.
        contagion: A loss y multiplies a surviving price of maturity T by exp(contagion y (T - t)).
    """

    covariance: Float[Array, "factor factor affine"]
    jumps: tuple[BetaJump | None, ...]
    levels: Float[Array, " level"]
    recovery: Float[Array, ""]
    state: Float[Array, " factor"] = parameter("real")
    drift: Float[Array, "factor affine"] = parameter("real")
    contagion: Float[Array, ""] = parameter("real")

    def __init__(
        self,
        state: Numbers,
        drift: Numbers,
        covariance: Numbers,
        jumps: Sequence[BetaJump | None],
        contagion: Numbers = 0.0,
        levels: Numbers = STANDARD_LEVELS,
        recovery: Numbers = 0.0,
    ) -> None:
        self.state = array("state", state, ndim=1)
        d, axes = self.state.size, "factors, and a constant before the slopes"
        self.drift = sized("drift", drift, (d, 1 + d), axes)
        self.covariance = sized("covariance", covariance, (d, d, 1 + d), axes)
        check_covariance(self.covariance)
        self.jumps = tuple(jumps)
        if len(self.jumps) != 1 + d or {type(j) for j in self.jumps} - {type(None)} != {BetaJump}:
            raise InputError(f"jumps needs {1 + d} entries, each None or a BetaJump, not all None")
        self.contagion = array("contagion", contagion, ndim=0)
        self.levels = checked_levels(levels)
        self.recovery = array("recovery", recovery, BELOW_ONE, ndim=0)

    def terms(self) -> Terms:
        return Terms(self.drift, self.covariance, self.jumps)
