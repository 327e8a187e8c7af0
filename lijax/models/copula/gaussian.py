"""The one-factor Gaussian copula with one correlation."""

from typing import Any, final

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from lijax.market.pool import Pool
from lijax.market.survival import SurvivalCurve
from lijax.models.base import AbstractCountModel, parameter
from lijax.models.capabilities import Capped, Caps, CountSuffices, Simulable
from lijax.models.copula import conditional
from lijax.models.copula.base import CORRELATION, AbstractCopula, checked_names
from lijax.models.copula.recovery import RandomRecovery
from lijax.models.paths import Paths, assemble
from lijax.numerics.checks import Numbers, array, replaced
from lijax.numerics.sweep import Times
from lijax.registry import register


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
        random_recovery: A law of recovery, in place of a fixed one.
    """

    pool: Pool
    times: Float[Array, " pillar"] | None
    recoveries: Float[Array, " name"] | None
    notionals: Float[Array, " name"] | None
    random_recovery: RandomRecovery | None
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
        *,
        random_recovery: RandomRecovery | None = None,
    ) -> None:
        self.random_recovery = random_recovery
        names = checked_names(pool, hazard, times, recoveries, notionals, random_recovery)
        self.pool, (self.hazard, self.times, self.recoveries, self.notionals) = pool, names
        self.correlation = array("correlation", correlation, CORRELATION, ndim=0)

    def can(self, capability: type) -> bool:
        # A random recovery is a law on each date, and belongs to no one default on a path.
        barred = self.random_recovery is not None and capability in (CountSuffices, Simulable)
        return not barred and super().can(capability)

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

        start = (0 * draws, jnp.zeros(count))
        thresholds = conditional.thresholds(self.defaulted(times))
        amounts, likelihood = lax.scan(observe, start, thresholds.T)[1]
        pool = self.pool
        lost = pool.names * amounts[:, 2] if pool.tail_recovery is None else None
        paths = assemble(pool, times, pool.defaults + amounts[:, 0], likelihood, lost)
        recovered = 1 - pool.outstanding + amounts[:, 1].T - paths.loss
        return replaced(paths, recovered=recovered)
