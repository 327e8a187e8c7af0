"""Pedersen's model, in which the market quotes index options."""

from typing import Any, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.errors import InputError
from lijax.market.pool import Pool
from lijax.market.survival import SurvivalCurve
from lijax.models.base import AbstractModel, checked_pool, parameter
from lijax.models.capabilities import Capped, Caps, Defaultable, IndexOnly, Removable, Scalable
from lijax.numerics.checks import (
    NON_NEGATIVE,
    Numbers,
    array,
    checked_buckets,
    checked_type,
    concrete,
    increasing,
    replaced,
    shaped,
    sized,
)
from lijax.numerics.sweep import Times
from lijax.registry import register


@final
@register("smile")
class Smile(eqx.Module):
    """What each expiry and strike adds to a `Pedersen` model's volatility, and to its forward.

    Volatility is linear between strikes, total variance is linear between expiries, and volatility
    is flat beyond both.

    Attributes:
        expiries: Increasing, in years.
        strikes: For each expiry, spreads that do not fall. Repeat the last to fill a row.
        offsets: What is added to the volatility at each.
        basis: What is added to the forward upfront at each expiry, to make it the dealer's.
    """

    expiries: Float[Array, " expiry"]
    strikes: Float[Array, "expiry strike"]
    offsets: Float[Array, "expiry strike"]
    basis: Float[Array, " expiry"]

    def __init__(
        self, expiries: Numbers, strikes: Numbers, offsets: Numbers, basis: Numbers | None = None
    ) -> None:
        self.expiries = increasing("expiries", expiries)
        strikes = array("strikes", strikes, NON_NEGATIVE, ndim=2)
        self.strikes = shaped(
            "strikes", strikes, (self.expiries.size, strikes.shape[1]), "expiries, strikes"
        )
        self.offsets = sized("offsets", offsets, strikes.shape, "one a strike")
        basis = np.zeros(self.expiries.size) if basis is None else basis
        self.basis = sized("basis", basis, self.expiries.shape, "one an expiry")
        if (known := concrete(strikes)) is not None and (np.diff(known) < 0).any():
            raise InputError("the strikes of each expiry must be in increasing order")


@final
@register("pedersen")
class Pedersen(AbstractModel, Defaultable, IndexOnly, Removable, Scalable):
    """The market's model of index options: at expiry, the index's quoted spread is log-normal.

        X = m exp(volatility sqrt(T) Z - volatility^2 T / 2)
        payer = D E[max(V(X) - G, 0)],    receiver = D E[max(G - V(X), 0)]

    V is the upfront of a quoted spread, G the exercise amount and D the discount factor. m makes
    E[V(X)] the forward upfront with front-end protection (Pedersen 2003). The model prices the
    index and `IndexOption`, and no tranche.

    Attributes:
        pool: The names.
        hazard: The index's default rate: one number, a `SurvivalCurve`, or one for each of `times`.
        volatility: That of the spread's logarithm, a year.
        times: The pillars of the hazard, if it is not flat.
        smile: How the volatility and the forward differ by expiry and strike, if they do.
    """

    pool: Pool
    times: Float[Array, " pillar"] | None
    smile: Smile | None
    hazard: Float[Array, "*pillar"] = parameter("non-negative")
    volatility: Float[Array, ""] = parameter("non-negative")

    def __init__(
        self,
        pool: Pool,
        hazard: Numbers | SurvivalCurve,
        volatility: Numbers,
        times: Numbers | None = None,
        *,
        smile: Smile | None = None,
    ) -> None:
        if checked_pool(pool).tail_recovery is not None:
            raise InputError("Pedersen's model has one recovery, and no tail recovery")
        if isinstance(hazard, SurvivalCurve):
            hazard, times = hazard.hazards, hazard.times
        if smile is not None:
            checked_type(smile, Smile, "a Smile as smile")
        self.pool, self.smile = pool, smile
        self.times, shape = checked_buckets(times)
        self.hazard = sized("hazard", hazard, shape, "one a time", NON_NEGATIVE)
        self.volatility = array("volatility", volatility, NON_NEGATIVE, ndim=0)

    def curve(self) -> SurvivalCurve:
        """The index's survival curve."""
        return SurvivalCurve(jnp.ones(1) if self.times is None else self.times, self.hazard.ravel())

    def capped(self, times: Times, loss_caps: Caps, recovery_caps: Caps) -> Capped:
        pool = self.pool
        gone = pool.outstanding * (1 - self.curve().survival(times))[:, None]
        lost = pool.realised_loss + (1 - pool.recovery) * gone
        means = (lost, 1 - pool.outstanding + gone - lost)
        # Only the means are known, so a cap that could bind gives NaN.
        lost, recovered = (
            mean * jnp.where(caps >= 1, 1.0, jnp.where(caps <= 0, 0.0, jnp.nan))[None, :]
            for mean, caps in zip(means, (loss_caps, recovery_caps), strict=True)
        )
        return lost, recovered

    def volatility_at(self, expiries: Array, strikes: Array) -> Float[Array, " option"]:
        if (smile := self.smile) is None:
            return self.volatility + 0 * expiries
        offsets = jax.vmap(jnp.interp, (None, 0, 0))(strikes, smile.strikes, smile.offsets)
        variances = jnp.maximum(self.volatility + offsets, 1e-8) ** 2 * smile.expiries[:, None]
        times = jnp.clip(expiries, smile.expiries[0], smile.expiries[-1])
        return jnp.sqrt(
            jax.vmap(jnp.interp, (0, None, 1))(times, smile.expiries, variances) / times
        )

    def basis_at(self, expiries: Array) -> Float[Array, " option"]:
        if (smile := self.smile) is None:
            return 0 * expiries
        return jnp.interp(expiries, jnp.append(0.0, smile.expiries), jnp.append(0.0, smile.basis))

    def scaled(self, times: Times, factors: Float[Array, " time"]) -> Self:
        curve = self.curve().scaled(times, factors)
        return replaced(self, times=curve.times, hazard=curve.hazards)

    def without(self, name: Any, recovery: Any) -> Self:
        return replaced(self, pool=self.pool.after_default(recovery))

    def after_default(self) -> Self:
        return self.without(None, self.pool.recovery)
