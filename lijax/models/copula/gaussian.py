"""The one-factor Gaussian copula, with one correlation or with base correlations."""

from functools import partial
from typing import Any, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from lijax.errors import InputError
from lijax.market.pool import Pool
from lijax.market.survival import SurvivalCurve
from lijax.models.base import (
    AbstractCountModel,
    AbstractModel,
    capped_by_count,
    capped_mean,
    checked_pool,
    parameter,
)
from lijax.models.capabilities import (
    AllowsArbitrage,
    Capped,
    Caps,
    Defaultable,
    NameByName,
    Scalable,
)
from lijax.models.copula import conditional
from lijax.models.paths import Paths, assemble
from lijax.numerics.checks import (
    BELOW_ONE,
    FRACTION,
    NON_NEGATIVE,
    POSITIVE,
    Numbers,
    Range,
    array,
    increasing,
    shaped,
)
from lijax.numerics.sweep import Times, piece_of
from lijax.registry import register

HIGHEST_CORRELATION = 0.999
_CORRELATION = Range("a decimal from 0 to 0.999", lambda x: (x >= 0) & (x <= HIGHEST_CORRELATION))
# Where names differ, the lattice has this many points to the mean name's loss.
_POINTS_A_NAME = 16


class AbstractCopula(AbstractModel, Defaultable, NameByName, Scalable):
    """The surviving names of a pool, each with its own curve, recovery and notional."""

    hazard: eqx.AbstractVar[Float[Array, "*name_pillar"]]
    times: eqx.AbstractVar[Float[Array, " pillar"] | None]
    recoveries: eqx.AbstractVar[Float[Array, " name"] | None]
    notionals: eqx.AbstractVar[Float[Array, " name"] | None]

    def curves(self) -> SurvivalCurve:
        """Each surviving name's curve."""
        times = jnp.ones(1) if self.times is None else self.times
        hazards = self.hazard[..., None] if self.times is None else self.hazard
        return SurvivalCurve(times, jnp.broadcast_to(hazards, (self.pool.survivors, times.size)))

    def with_curves(self, times: Array, hazards: Float[Array, "name pillar"]) -> Self:
        """The same copula on other curves."""
        return self._with(times=times, hazard=hazards)

    def scaled(self, times: Times, factors: Float[Array, " time"]) -> Self:
        old = self.curves()
        breaks = jnp.append(times[:-1], old.times[:-1])
        ends = jnp.sort(jnp.append(breaks, jnp.max(jnp.append(breaks, 0.0)) + 1))
        hazards = old.hazards[:, piece_of(old.times, ends)] * factors[piece_of(times, ends)][None]
        return self.with_curves(ends, hazards)

    def mean_recovery(self) -> Float[Array, ""]:
        weights, recoveries = self.names()
        return weights @ recoveries / weights.sum()

    def after_default(self) -> Self:
        """The rest of the names, unchanged, once that with the highest hazard has defaulted."""
        curves, (weights, recoveries) = self.curves(), self.names()
        gone = int(np.argmax(np.asarray(curves.hazards)[:, 0]))
        loss = self.pool.realised_loss + weights[gone] * (1 - recoveries[gone])
        recovered = 1 - self.pool.outstanding + weights[gone] - loss
        pool = self.pool.after_default(recoveries[gone]).with_past(loss, recovered)
        tables = {
            "hazard": curves.hazards,
            "recoveries": self.recoveries,
            "notionals": self.notionals,
        }
        rest = {k: jnp.delete(x, gone, axis=0) for k, x in tables.items() if x is not None}
        return self._with(pool=pool, times=curves.times, **rest)

    def names(self) -> tuple[Float[Array, " name"], Float[Array, " name"]]:
        """Each surviving name's share of the original pool, and its recovery."""
        sizes = jnp.ones(self.pool.survivors) if self.notionals is None else self.notionals
        recoveries = (
            AbstractModel.mean_recovery(self) if self.recoveries is None else self.recoveries
        )
        return self.pool.outstanding * sizes / sizes.sum(), jnp.broadcast_to(
            recoveries, sizes.shape
        )

    def capped_at(
        self, correlation: Array, times: Array, loss_caps: Array, recovery_caps: Array
    ) -> Capped:
        """`capped` at one correlation."""
        pool = self.pool
        if self.recoveries is None and self.notionals is None:
            return capped_by_count(
                pool, self.counts_at(correlation, times), loss_caps, recovery_caps
            )
        (weights, recoveries), defaulted = self.names(), self._defaulted(times)
        size = pool.survivors * (_POINTS_A_NAME + 1) + 1

        def capped(row: tuple[Array, Array, Array]) -> Array:
            amounts, past, caps = row
            unit = amounts.mean() / _POINTS_A_NAME + 1e-100
            given = partial(conditional.amount_given, size)
            law = conditional.averaged(given, amounts / unit, defaulted, correlation)
            return capped_mean(law, past + unit * jnp.arange(size), caps)

        amounts = jnp.stack([weights * (1 - recoveries), weights * recoveries])
        past = jnp.stack([pool.realised_loss, 1 - pool.outstanding - pool.realised_loss])
        lost, recovered = lax.map(capped, (amounts, past, jnp.stack([loss_caps, recovery_caps])))
        return lost, recovered

    def counts_at(self, correlation: Array, times: Array) -> Float[Array, "time count"]:
        """The law of the default count at one correlation."""
        law = conditional.averaged(
            conditional.count_given, None, self._defaulted(times), correlation
        )
        return jnp.pad(law, ((0, 0), (self.pool.defaults, 0)))

    def _defaulted(self, times: Array) -> Float[Array, "name time"]:
        return 1 - self.curves().survival(times)

    def _with(self, **fields: Any) -> Self:
        def where(model: Any) -> list[Any]:
            return [getattr(model, name) for name in fields]

        return eqx.tree_at(where, self, list(fields.values()), is_leaf=lambda node: node is None)


def _checked_names(pool: Pool, hazard: Any, times: Any, recoveries: Any, notionals: Any) -> Any:
    names, axes = checked_pool(pool).survivors, "one a surviving name"
    if pool.tail_recovery is not None and not (recoveries is None and notionals is None):
        raise InputError("a tail recovery needs names of one size, with no recoveries of their own")
    if isinstance(hazard, SurvivalCurve):
        hazard, times = hazard.hazards, hazard.times
    times = None if times is None else increasing("times", times)
    hazard, pillars = array("hazard", hazard, NON_NEGATIVE), () if times is None else times.shape
    if hazard.shape != pillars:
        shaped("hazard", hazard, (names, *pillars), axes)

    def by_name(label: str, value: Any, within: Range) -> Any:
        return None if value is None else shaped(label, array(label, value, within), (names,), axes)

    return (
        hazard,
        times,
        by_name("recoveries", recoveries, BELOW_ONE),
        by_name("notionals", notionals, POSITIVE),
    )


@final
@register("copula")
class GaussianCopula(AbstractCopula, AbstractCountModel):
    """A name has defaulted if sqrt(correlation) Z + sqrt(1 - correlation) e is below a quantile.

    Z is common to all names, e is its own, and both are standard normal (Hull and White, 2004).

    Attributes:
        pool: The names.
        times: The pillars of the curves, if the hazard is not flat.
        recoveries: Each surviving name's own, in place of the pool's.
        notionals: Their sizes, relative to one another.
        hazard: One flat rate, or one for each surviving name, or their `SurvivalCurve`.
        correlation: From 0 to 0.999.
    """

    pool: Pool
    times: Float[Array, " pillar"] | None
    recoveries: Float[Array, " name"] | None
    notionals: Float[Array, " name"] | None
    hazard: Float[Array, "*name_pillar"] = parameter("non-negative")
    correlation: Float[Array, ""] = parameter("fraction")

    def __init__(
        self,
        pool: Pool,
        hazard: Numbers | SurvivalCurve,
        correlation: Numbers,
        recoveries: Numbers | None = None,
        notionals: Numbers | None = None,
        times: Numbers | None = None,
    ) -> None:
        names = _checked_names(pool, hazard, times, recoveries, notionals)
        self.pool, (self.hazard, self.times, self.recoveries, self.notionals) = pool, names
        self.correlation = array("correlation", correlation, _CORRELATION, ndim=0)

    def count_law(self, times: Float[Array, " time"]) -> Float[Array, "time count"]:
        return self.counts_at(self.correlation, times)

    def capped(self, times: Times, loss_caps: Caps, recovery_caps: Caps) -> Capped:
        return self.capped_at(self.correlation, times, loss_caps, recovery_caps)

    def paths(self, key: PRNGKeyArray, times: Times, count: int, step: Scalar) -> Paths:
        (weights, recoveries), (first, second) = self.names(), jax.random.split(key)
        factor = jax.random.normal(first, (count, 1))
        draws = jax.random.uniform(second, (count, weights.size), minval=1e-30)

        @jax.checkpoint
        def observe(carry: Any, threshold: Array) -> Any:
            before, fallen = carry
            chance = conditional.given_factor(threshold[None, :], self.correlation, factor)
            gone, new = draws <= chance, (draws <= chance) & (draws > before)
            fallen += jnp.log(jnp.where(new, chance - before, 1.0)).sum(axis=1)
            likelihood = fallen + jnp.log(jnp.where(gone, 1.0, 1 - chance)).sum(axis=1)
            amounts = gone @ jnp.stack(
                [jnp.ones_like(weights), weights, weights * (1 - recoveries)], 1
            )
            return (chance, fallen), (amounts.T, likelihood)

        start, thresholds = (
            (0 * draws, jnp.zeros(count)),
            conditional.thresholds(self._defaulted(times)),
        )
        amounts, likelihood = lax.scan(observe, start, thresholds.T)[1]
        pool = self.pool
        lost = pool.names * amounts[:, 2] if pool.tail_recovery is None else None
        paths = assemble(pool, times, pool.defaults + amounts[:, 0], likelihood, lost)
        recovered = 1 - pool.outstanding + amounts[:, 1].T - paths.loss
        return eqx.tree_at(lambda p: p.recovered, paths, recovered)


@final
@register("base-correlation")
class BaseCorrelation(AbstractCopula, AllowsArbitrage):
    """The market's convention: the tranche from 0 to each strike has a correlation of its own.

    It is no model, and can give a tranche a negative expected loss; `price` then warns. The other
    attributes are as for `GaussianCopula`.

    Attributes:
        strikes: Increasing detachments.
        correlations: One for each. They are linear between the strikes, and flat beyond.
    """

    pool: Pool
    strikes: Float[Array, " strike"]
    times: Float[Array, " pillar"] | None
    recoveries: Float[Array, " name"] | None
    notionals: Float[Array, " name"] | None
    hazard: Float[Array, "*name_pillar"] = parameter("non-negative")
    correlations: Float[Array, " strike"] = parameter("fraction")

    def __init__(
        self,
        pool: Pool,
        hazard: Numbers | SurvivalCurve,
        strikes: Numbers,
        correlations: Numbers,
        recoveries: Numbers | None = None,
        notionals: Numbers | None = None,
        times: Numbers | None = None,
    ) -> None:
        names = _checked_names(pool, hazard, times, recoveries, notionals)
        self.pool, (self.hazard, self.times, self.recoveries, self.notionals) = pool, names
        self.strikes = increasing("strikes", strikes, FRACTION)
        correlations = array("correlations", correlations, _CORRELATION)
        self.correlations = shaped("correlations", correlations, self.strikes.shape, "one a strike")

    def capped(self, times: Times, loss_caps: Caps, recovery_caps: Caps) -> Capped:
        @jax.checkpoint
        def at_strike(caps: Array) -> Array:
            correlation = jnp.interp(caps[0], self.strikes, self.correlations)
            return jnp.concatenate(self.capped_at(correlation, times, caps[:1], caps[1:]), axis=1)

        both = lax.map(at_strike, jnp.stack([loss_caps, recovery_caps], axis=1))
        return both[:, :, 0].T, both[:, :, 1].T
