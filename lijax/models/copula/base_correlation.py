"""Base correlation, the convention in which tranches are quoted."""

from functools import partial
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from lijax.market.pool import Pool
from lijax.market.survival import SurvivalCurve
from lijax.models.base import parameter
from lijax.models.capabilities import AllowsArbitrage, Capped, Caps
from lijax.models.copula import alike, unlike
from lijax.models.copula.base import CORRELATION, HIGHEST_CORRELATION, AbstractCopula, checked_names
from lijax.models.copula.conditional import thresholds
from lijax.models.copula.recovery import RandomRecovery
from lijax.numerics.checks import FRACTION, Numbers, array, checked, increasing, is_traced, shaped
from lijax.numerics.sweep import Times
from lijax.registry import register


@final
@register("base-correlation")
class BaseCorrelation(AbstractCopula, AllowsArbitrage):
    """The market's convention: the tranche from 0 to each strike has a correlation of its own.

    It is no model, and can give a tranche a negative expected loss; `price` then warns.

    Attributes:
        pool: The names.
        hazard: One flat rate, or one for each surviving name, or their `SurvivalCurve`.
        strikes: Increasing detachments, as fractions of the pool.
        correlations: One for each strike, or a row of them for each of `maturities`. They are
            linear between the strikes and between the maturities, and flat beyond. A 1 at the
            100% strike, as published tables have, is read as 0.999.
        recoveries: Each surviving name's own, in place of the pool's.
        notionals: Their sizes, relative to one another.
        times: The pillars of the curves, if the hazard is not flat.
        maturities: In years. A tranche keeps the correlations of its own maturity for all its life.
        random_recovery: A law of recovery, in place of a fixed one. Use the one that the
            correlations were published with.
    """

    pool: Pool
    strikes: Float[Array, " strike"]
    times: Float[Array, " pillar"] | None
    recoveries: Float[Array, " name"] | None
    notionals: Float[Array, " name"] | None
    maturities: Float[Array, " maturity"] | None
    random_recovery: RandomRecovery | None
    hazard: Float[Array, "*name_pillar"] = parameter("non-negative")
    correlations: Float[Array, "*maturity strike"] = parameter("fraction")

    def __init__(
        self,
        pool: Pool,
        hazard: Numbers | SurvivalCurve,
        strikes: Numbers,
        correlations: Numbers,
        recoveries: Numbers | None = None,
        notionals: Numbers | None = None,
        times: Numbers | None = None,
        *,
        maturities: Numbers | None = None,
        random_recovery: RandomRecovery | None = None,
    ) -> None:
        names = checked_names(pool, hazard, times, recoveries, notionals, random_recovery)
        self.pool, (self.hazard, self.times, self.recoveries, self.notionals) = pool, names
        self.strikes = increasing("strikes", strikes, FRACTION)
        self.random_recovery = random_recovery
        self.maturities = None if maturities is None else increasing("maturities", maturities)
        shape = np.shape(self.maturities) + self.strikes.shape  # pyright: ignore[reportArgumentType, reportCallIssue]
        axes = "one a strike" if maturities is None else "maturities, strikes"
        correlations = shaped("correlations", checked("correlations", correlations), shape, axes)
        if not is_traced((correlations, self.strikes)):
            whole = (np.asarray(self.strikes) == 1) & (correlations == 1)
            correlations = np.where(whole, HIGHEST_CORRELATION, correlations)
        self.correlations = array("correlations", correlations, CORRELATION)

    def capped(self, times: Times, loss_caps: Caps, recovery_caps: Caps) -> Capped:
        return self.capped_by_strike(times, loss_caps, recovery_caps, times[-1] + 0 * loss_caps)

    def capped_by_strike(
        self, times: Times, loss_caps: Caps, recovery_caps: Caps, maturities: Caps
    ) -> Capped:
        if self.has_one_loss() and not self.are_alike():
            return self._by_first_defaults(times, loss_caps, recovery_caps, maturities)
        quick = self.are_alike() and self.has_one_loss() and self.pool.survivors <= alike.MOST_NAMES
        defaulted = self.defaulted(times)

        def exactly(correlation: Array, loss_caps: Caps, recovery_caps: Caps) -> Capped:
            if quick:
                return alike.capped(self.pool, defaulted[0], correlation, loss_caps, recovery_caps)
            return self.capped_at(correlation, times, loss_caps, recovery_caps)

        @jax.checkpoint
        def at_strike(row: Array) -> Array:
            caps, correlation = (row[:1], row[1:2]), self._correlation(row[0], row[2])
            if self.pool.tail_recovery is not None:
                return jnp.concatenate(exactly(correlation, *caps), axis=1)
            both = lax.cond(
                self.binds(*caps).any(),
                partial(exactly, correlation, *caps),
                partial(self.capped_means, times, *caps),
            )
            return jnp.concatenate(both, axis=1)

        both = lax.map(at_strike, jnp.stack([loss_caps, recovery_caps, maturities], axis=1))
        return both[:, :, 0].T, both[:, :, 1].T

    def varies_by_maturity(self) -> bool:
        return self.maturities is not None

    def _by_first_defaults(
        self, times: Times, loss_caps: Caps, recovery_caps: Caps, maturities: Caps
    ) -> Capped:
        pool, caps = self.pool, jnp.stack([loss_caps, recovery_caps])
        amounts = jnp.stack([pool.loss_by_count(), pool.recovered_by_count()])[:, pool.defaults :]
        capped = jnp.minimum(amounts[:, None, :], caps[:, :, None]).reshape(caps.size, -1)
        plain = jnp.hstack(self.capped_means(times, *caps)).T
        # With a tail recovery, even a mean depends on the correlation.
        binds = self.binds(*caps) if pool.tail_recovery is None else caps > amounts[:, :1]
        counts = (amounts[:, None, :] <= caps[:, :, None]).sum(axis=2).ravel()
        correlations = jnp.tile(jax.vmap(self._correlation)(loss_caps, maturities), 2)
        quantiles, is_linear = thresholds(self.defaulted(times)), pool.tail_recovery is None
        names = (quantiles, ndtr(quantiles).sum(axis=0))

        def at_cap(row: Any) -> Array:
            binds, capped, plain, correlation, count = row

            def exactly() -> Array:
                payoff = capped - capped[-1]
                return capped[-1] + unlike.expected(payoff, *names, correlation, count, is_linear)

            return lax.cond(binds, exactly, lambda: plain)

        rows = (binds.ravel(), capped, plain, correlations, counts)
        lost, recovered = jnp.split(lax.map(at_cap, rows), 2)
        return lost.T, recovered.T

    def _correlation(self, strike: Array, maturity: Array) -> Array:
        if self.maturities is None:
            return jnp.interp(strike, self.strikes, self.correlations)
        each = jax.vmap(partial(jnp.interp, strike, self.strikes))(self.correlations)
        return jnp.interp(maturity, self.maturities, each)
