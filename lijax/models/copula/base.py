"""What the one-factor Gaussian copulas share: their names, and the law at one correlation."""

from functools import partial
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from lijax.errors import InputError
from lijax.market.pool import Pool
from lijax.market.survival import SurvivalCurve
from lijax.models.base import AbstractModel, capped_by_count, capped_mean, checked_pool
from lijax.models.capabilities import Capped, Caps, Defaultable, NameByName, Scalable
from lijax.models.copula import conditional
from lijax.models.copula.recovery import RandomRecovery
from lijax.numerics.checks import (
    BELOW_ONE,
    NON_NEGATIVE,
    POSITIVE,
    Range,
    array,
    checked_buckets,
    checked_type,
    concrete,
    replaced,
    shaped,
    sized,
)
from lijax.numerics.sweep import Times

HIGHEST_CORRELATION = 0.999
# 99.9 / 100 rounds to a little more.
CORRELATION = Range(
    "a decimal from 0 to 0.999", lambda x: (x >= 0) & (x <= HIGHEST_CORRELATION + 1e-12)
)
# Where names differ, the lattice has this many points to the mean name's loss.
_POINTS_A_NAME = 16


class AbstractCopula(AbstractModel, Defaultable, NameByName, Scalable):
    """The surviving names of a pool, each with its own curve, recovery and notional."""

    hazard: eqx.AbstractVar[Float[Array, "*name_pillar"]]
    times: eqx.AbstractVar[Float[Array, " pillar"] | None]
    recoveries: eqx.AbstractVar[Float[Array, " name"] | None]
    notionals: eqx.AbstractVar[Float[Array, " name"] | None]
    random_recovery: eqx.AbstractVar[RandomRecovery | None]

    def curves(self) -> SurvivalCurve:
        """Each surviving name's curve."""
        times = jnp.ones(1) if self.times is None else self.times
        hazards = self.hazard[..., None] if self.times is None else self.hazard
        return SurvivalCurve(times, jnp.broadcast_to(hazards, (self.pool.survivors, times.size)))

    def with_curves(self, times: Array, hazards: Float[Array, "name pillar"]) -> Self:
        """The same copula on other curves."""
        return replaced(self, times=times, hazard=hazards)

    def scaled(self, times: Times, factors: Float[Array, " time"]) -> Self:
        new = self.curves().scaled(times, factors)
        return self.with_curves(new.times, new.hazards[0] if self.are_alike() else new.hazards)

    def mean_recovery(self) -> Float[Array, ""]:
        weights, recoveries = self.names()
        return weights @ recoveries / weights.sum()

    def after_default(self) -> Self:
        """The rest of the names, unchanged, once that with the highest hazard has defaulted."""
        gone = int(np.argmax(np.asarray(self.curves().hazards)[:, 0]))
        return self.without(gone, self.names()[1][gone])

    def without(self, name: Any, recovery: Any) -> Self:
        curves, weights = self.curves(), self.names()[0]
        if name is None:
            risk = curves.hazards @ jnp.diff(curves.times, prepend=0.0)
            name = jnp.argmin(jnp.abs(risk - risk.mean()))
        loss = self.pool.realised_loss + weights[name] * (1 - recovery)
        recovered = 1 - self.pool.outstanding + weights[name] - loss
        pool = self.pool.after_default(recovery).with_past(loss, recovered)
        tables = {"recoveries": self.recoveries, "notionals": self.notionals}
        tables["hazard"] = None if self.are_alike() else self.hazard
        others = jnp.arange(pool.survivors) + (jnp.arange(pool.survivors) >= name)
        kept = {name: table[others] for name, table in tables.items() if table is not None}
        return replaced(self, pool=pool, **kept)

    def are_alike(self) -> bool:
        """Whether all names share one curve."""
        return self.hazard.ndim == (self.times is not None)

    def names(self) -> tuple[Float[Array, " name"], Float[Array, " name"]]:
        """Each surviving name's share of the original pool, and its recovery."""
        sizes = jnp.ones(self.pool.survivors) if self.notionals is None else self.notionals
        recoveries = (
            AbstractModel.mean_recovery(self) if self.recoveries is None else self.recoveries
        )
        if self.random_recovery is not None:
            recoveries = self.random_recovery.values @ self.random_recovery.weights
        shares = self.pool.outstanding * sizes / sizes.sum()
        return shares, jnp.broadcast_to(recoveries, sizes.shape)

    def has_one_loss(self) -> bool:
        """Whether the number of defaults fixes the pool's loss."""
        return self.recoveries is None and self.notionals is None and self.random_recovery is None

    def defaulted(self, times: Times) -> Float[Array, "name time"]:
        """Each surviving name's chance of default by each time."""
        return 1 - self.curves().survival(times)

    def counts_at(self, correlation: Array, times: Array) -> Float[Array, "time count"]:
        """The law of the default count at one correlation."""
        names = self.pool.survivors
        defaulted = self.defaulted(times)
        given = conditional.count_given
        if self.are_alike():
            defaulted, given = defaulted[:1], partial(conditional.binomial_given, names)
        law = conditional.averaged(given, None, defaulted, correlation, names)
        return jnp.pad(law, ((0, 0), (self.pool.defaults, 0)))

    def capped_at(
        self, correlation: Array, times: Array, loss_caps: Array, recovery_caps: Array
    ) -> Capped:
        """`capped` at one correlation."""
        caps, names = (loss_caps, recovery_caps), self.pool.survivors
        if self.has_one_loss():
            return capped_by_count(self.pool, self.counts_at(correlation, times), *caps)
        (past, amounts, chances), random = self._outcomes(), self.random_recovery
        # A latent variable below this chance's quantile gives the outcome or a worse one.
        worse = jnp.cumsum(chances[::-1])[::-1]
        defaulted = (self.defaulted(times)[:, None] * worse[None, :, None]).reshape(-1, times.size)
        means, binds = self.capped_means(times, *caps), self.binds(*caps)

        def capped(side: int) -> Array:
            if random is None:
                unit = amounts[side].mean() / _POINTS_A_NAME + 1e-100
                size = names * (_POINTS_A_NAME + 1) + 1
            else:
                points = random.points(side) if self.notionals is None else 2 * _POINTS_A_NAME
                unit = amounts[side].max(axis=1).mean() / points + 1e-100
                size = names * (points + 1) + 1
            given = partial(conditional.amount_given, size)
            law = conditional.averaged(given, amounts[side] / unit, defaulted, correlation, names)
            return capped_mean(law, past[side] + unit * jnp.arange(size), caps[side])

        lost, recovered = (
            lax.cond(binds[side].any(), partial(capped, side), lambda side=side: means[side])
            for side in range(2)
        )
        return lost, recovered

    def binds(self, loss_caps: Caps, recovery_caps: Caps) -> Bool[Array, "2 cap"]:
        """Whether each cap may or may not be reached, so that the correlation matters to it."""
        (past, amounts, _), caps = self._outcomes(), jnp.stack([loss_caps, recovery_caps])
        return (caps > past[:, None]) & (caps < (past + amounts.max(axis=2).sum(axis=1))[:, None])

    def capped_means(self, times: Times, loss_caps: Caps, recovery_caps: Caps) -> Capped:
        """`capped`, for caps that do not bind."""
        past, amounts, chances = self._outcomes()
        means = past[:, None] + amounts @ chances @ self.defaulted(times)
        lost, recovered = (
            jnp.where((caps <= first)[None, :], caps[None, :], mean[:, None])
            for first, mean, caps in zip(past, means, (loss_caps, recovery_caps), strict=True)
        )
        return lost, recovered

    def _outcomes(self) -> tuple[Float[Array, " 2"], Float[Array, "2 name outcome"], Array]:
        """The past loss and recovery; what each outcome of a default adds; and its chance."""
        pool, (weights, recoveries), random = self.pool, self.names(), self.random_recovery
        recoveries = recoveries[:, None] if random is None else random.values[None, :]
        amounts = weights[None, :, None] * jnp.stack([1 - recoveries, recoveries])
        past = jnp.stack([pool.realised_loss, 1 - pool.outstanding - pool.realised_loss])
        return past, amounts, jnp.ones(1) if random is None else random.weights


def checked_names(
    pool: Pool, hazard: Any, times: Any, recoveries: Any, notionals: Any, random: Any
) -> Any:
    """The hazard, its pillars, and the names' recoveries and notionals, as arrays."""
    names, axes = checked_pool(pool).survivors, "one a surviving name"
    if pool.tail_recovery is not None and not (recoveries is None and notionals is None):
        raise InputError("a tail recovery needs names of one size, with no recoveries of their own")
    if random is not None:
        checked_type(random, RandomRecovery, "a RandomRecovery as random_recovery")
        if pool.tail_recovery is not None or recoveries is not None:
            raise InputError("a random recovery replaces a tail recovery and the names' own")
        means = concrete((random.values @ random.weights, pool.recovery))
        if means is not None and abs(means[0] - means[1]) > 1e-6:
            raise InputError(
                f"the random recovery's mean is {means[0]:.4%}, but the pool's recovery is "
                f"{means[1]:.4%}; they must agree, or the names' curves would be mispriced"
            )
    if isinstance(hazard, SurvivalCurve):
        hazard, times = hazard.hazards, hazard.times
    times, pillars = checked_buckets(times)
    hazard = array("hazard", hazard, NON_NEGATIVE)
    if hazard.shape != pillars:
        shaped("hazard", hazard, (names, *pillars), axes)

    def by_name(label: str, value: Any, within: Range) -> Any:
        return None if value is None else sized(label, value, (names,), axes, within)

    recoveries = by_name("recoveries", recoveries, BELOW_ONE)
    return hazard, times, recoveries, by_name("notionals", notionals, POSITIVE)
