"""The market model driven by a Levy process (Gehmlich et al. 3)."""

from collections.abc import Callable
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import xlogy
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from lijax.errors import InputError
from lijax.models.base import parameter
from lijax.models.market.base import AbstractMarketModel, BetaJump, ForwardPaths, survived
from lijax.models.market.simulation import Shock, evolve
from lijax.numerics.checks import NON_NEGATIVE, Numbers, array, checked_type, sized


@final
class LevyMarketModel(AbstractMarketModel):
    """Forward prices that start as in `initial`, and move with a Levy process and with losses.

        F(t, T, x) = 1{L_t <= x} G,   d log G = a dt + b(t, T, x) . dX + contagion (T - t) dL

    X is a Brownian motion plus compensated compound Poisson jumps, and `drift` gives the a at which
    every F is a martingale. Interest rates are taken as independent of both.

    Attributes:
        initial: Today's prices, as a `ForwardPrices` or another market model.
        loss: The jumps of L.
        jump_rates: How often each kind of jump in X comes, a year.
        jump_sizes: The vector by which each moves X.
        contagion: Negative if a loss lowers the prices that survive it.
        volatility: The vector b, or the arrays of a function `b(t, T, x)` of three scalars.
    """

    initial: AbstractMarketModel
    loss: BetaJump
    jump_rates: Float[Array, " kind"]
    jump_sizes: Float[Array, "kind factor"]
    _skeleton: Any = eqx.field(static=True)
    contagion: Float[Array, ""] = parameter("real")
    volatility: PyTree = parameter("real")

    def __init__(
        self,
        initial: AbstractMarketModel,
        volatility: Numbers | Callable[[Array, Array, Array], Array],
        loss: BetaJump,
        contagion: Numbers = 0.0,
        jump_rates: Numbers | None = None,
        jump_sizes: Numbers | None = None,
    ) -> None:
        checked_type(initial, AbstractMarketModel, "today's ForwardPrices")
        checked_type(loss, BetaJump, "a BetaJump as its loss")
        self.initial, self.loss = initial, loss
        self.contagion = array("contagion", contagion, ndim=0)
        if not callable(volatility):
            volatility = jnp.atleast_1d(array("volatility", volatility))
        self.volatility, self._skeleton = eqx.partition(volatility, eqx.is_array)
        if (jump_rates is None) != (jump_sizes is None):
            raise InputError("give both jump_rates and jump_sizes, or neither")
        factors = jax.eval_shape(lambda: self._loadings(0.0, jnp.ones(1))).shape[-1]
        rates, sizes = (
            ([], jnp.zeros((0, factors))) if jump_rates is None else (jump_rates, jump_sizes)
        )
        self.jump_rates = array("jump_rates", rates, NON_NEGATIVE, ndim=1)
        shape = (self.jump_rates.size, factors)
        self.jump_sizes = sized("jump_sizes", sizes, shape, "rates, factors")

    @property
    def levels(self) -> Float[Array, " level"]:
        return self.initial.levels

    @property
    def recovery(self) -> Float[Array, ""]:
        return self.initial.recovery

    def today(self, times: Float[Array, " time"]) -> Float[Array, "time level"]:
        return self.initial.today(times)

    def drift(
        self, time: Numbers, maturities: Numbers, loss: Numbers = 0.0
    ) -> Float[Array, "maturity level"]:
        """The drift a of Theorem 3.3 at each level that the loss has not passed; else 0."""
        time, maturities = array("time", time, ndim=0), array("maturities", maturities, ndim=1)
        room, loadings = self.levels - array("loss", loss, ndim=0), self._loadings(time, maturities)
        exponent = self.contagion * (maturities - time)[:, None]
        kept = survived(self.loss.below(jnp.maximum(room, 1e-300)), exponent)
        lost = self.loss.weight * (1 - kept)
        return jnp.where(room[None, :] >= 0, lost - self._cumulant(loadings), 0.0)

    def evolve(
        self, key: PRNGKeyArray, time: Array, maturities: Array, count: int, step: Array
    ) -> ForwardPaths:
        return evolve(self, _shock, [self.loss], jnp.zeros(0), key, time, maturities, count, step)

    def _loadings(self, time: Any, maturities: Array) -> Float[Array, "maturity level factor"]:
        given = eqx.combine(self.volatility, self._skeleton)

        def at(maturity: Array, level: Array) -> Array:
            return jnp.atleast_1d(given(time, maturity, level) if callable(given) else given)  # pyright: ignore[reportArgumentType]

        return jax.vmap(jax.vmap(at, (None, 0)), (0, None))(maturities, self.levels).astype(float)

    def _cumulant(self, loadings: Array) -> Array:
        """log E[exp(b . X_1)]."""
        moves = loadings @ self.jump_sizes.T
        return (loadings**2).sum(axis=-1) / 2 + (jnp.expm1(moves) - moves) @ self.jump_rates


def _shock(
    model: LevyMarketModel, key: Array, state: Array, now: Array, maturities: Array, length: Array
) -> Shock:
    first, second = jax.random.split(key)
    count, means = len(state), (model.jump_rates * length)[None, :]
    arrivals = 1.0 * jax.random.poisson(first, lax.stop_gradient(means), (count, means.size))
    normals = jax.random.normal(second, (count, model.jump_sizes.shape[1]))
    noise = jnp.sqrt(length + 1e-300) * normals
    loadings = model._loadings(now, maturities)
    growth = jnp.einsum("pf,mlf->pml", noise + (arrivals - means) @ model.jump_sizes, loadings)
    likelihood = (xlogy(arrivals, means + 1e-300) - means).sum(axis=1)
    growth -= length * model._cumulant(loadings)[None]
    return Shock(growth, state, likelihood, jnp.ones((count, 1)))
