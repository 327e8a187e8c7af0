"""Tranches, whose legs need only each date's expected capped loss."""

from collections.abc import Sequence
from typing import Any, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from lijax.errors import InputError
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.models.base import AbstractModel, loses_by_count
from lijax.models.capabilities import ByStrike, Capped, RandomRate, Simulable, Solvable
from lijax.models.paths import Paths
from lijax.pricing.induction import tranche_amounts
from lijax.pricing.legs import Periods, basis_factors, lay_out, lay_out_distinct, stacked
from lijax.pricing.monte_carlo import MonteCarlo, simulated_swaps
from lijax.pricing.pricer import AbstractPricer
from lijax.pricing.valuation import Figures
from lijax.products.tranche import Tranche, remaining_share, remaining_width


@final
class Tranches(AbstractPricer):
    """Many tranches as arrays, so that one solve prices them all."""

    prices = (Tranche,)
    solves_with, simulates_with = (Solvable,), (Simulable,)
    attach: Float[Array, " contract"]
    detach: Float[Array, " contract"]
    coupon: Float[Array, " contract"]
    periods: Periods
    distinct: tuple[Periods, Int[Array, " contract"]] | None
    # Equal strikes may share a solve, unless each needs a derivative of its own.
    has_fixed_strikes: bool = eqx.field(static=True, default=True)

    @classmethod
    def of(cls, contracts: Sequence[Any], pool: Pool | None = None) -> "Tranches":
        for other in {type(tranche) for tranche in contracts} - {Tranche}:
            raise InputError(f"this needs tranches and indices, but got a {other.__name__}")
        terms = tuple((t.schedule, t.premium) for t in contracts)
        attach = stacked([tranche.attach for tranche in contracts])
        detach = stacked([tranche.detach for tranche in contracts])
        coupon = stacked([tranche.coupon for tranche in contracts])
        fixed = all(isinstance(strikes, np.ndarray) for strikes in (attach, detach))
        return cls(attach, detach, coupon, lay_out(terms), lay_out_distinct(terms), fixed)

    def legs(
        self, model: AbstractModel, curve: DiscountCurve
    ) -> tuple[Float[Array, " contract"], Float[Array, " contract"]]:
        """Protection and annuity, per unit of each tranche's remaining notional."""
        width = remaining_width(self.attach, self.detach, model.pool)
        protection, annuity = self._pool_legs(model, curve)
        return protection / width, annuity / width

    def basis_factors(self, pool: Pool) -> Float[Array, " contract"]:
        """The factor that the index basis puts on each protection leg."""
        return basis_factors(pool, self.periods.maturities(), self.attach, self.detach)

    def factors(self, pool: Pool) -> Float[Array, " contract"]:
        return remaining_share(self.attach, self.detach, pool)

    def solved(self, model: Any, curve: DiscountCurve) -> Figures:
        protection, annuity = (
            x / (self.detach - self.attach) for x in self._pool_legs(model, curve)
        )
        return protection, annuity, protection - self.coupon * annuity

    def simulated(self, model: Any, curve: DiscountCurve, method: MonteCarlo) -> Array:
        def amounts(paths: Paths, terms: Any) -> Array:
            attach, detach, basis = terms
            amounts = tranche_amounts(attach, detach, paths.loss, paths.recovered)
            return amounts.at[0].multiply(basis) / (detach - attach)

        terms = (self.attach, self.detach, self.basis_factors(model.pool))
        return simulated_swaps(model, curve, method, self.periods, self.coupon, amounts, terms)

    def has_arbitrage(self, model: AbstractModel) -> Bool[Array, " contract"]:
        """Whether the expected loss ever falls, or passes the tranche's width, by its maturity."""
        loss, _ = self._amounts(*self._capped(model))
        own = loss[self.periods.edges, jnp.arange(self.attach.size)[:, None]]
        own = jnp.column_stack([loss[0], own, self.detach - self.attach])
        return jnp.diff(own, axis=1).min(axis=1) < -1e-10

    def _pool_legs(self, model: Any, curve: DiscountCurve) -> tuple[Array, Array]:
        """Protection and annuity, per unit of the pool's original notional."""
        if not loses_by_count(model):
            protection, annuity = self._legs_from_capped(model, curve)
        elif self.distinct is not None:
            protection, annuity = self._legs_by_schedule(model, curve, *self.distinct)
        else:
            # Past the highest strike each tranche has lost all, and no recovery can reach it.
            law = model.count_law_until(self.periods.times, self.detach.max())
            expected = law @ jnp.hstack(amounts_by_count(model.pool, self.attach, self.detach))
            protection, annuity = self.periods.legs(curve, *jnp.split(expected, 2, axis=1))
        return self.basis_factors(model.pool) * protection, annuity

    def _legs_from_capped(self, model: Any, curve: DiscountCurve) -> tuple[Array, Array]:
        loss, shed = self._amounts(*self._capped(model))
        protection, annuity = self.periods.legs(
            curve, loss, (self.detach - self.attach)[None] - shed
        )
        if not model.can(RandomRate):
            return protection, annuity
        strikes = jnp.concatenate([self.attach, self.detach])
        covariance = model.rate_covariance(self.periods.times, strikes, 1 - strikes)
        more = self.periods.timing(curve, *self._amounts(*covariance))
        return protection + more[0], annuity + more[1]

    def _capped(self, model: Any) -> Capped:
        """The model's capped amounts at every attachment, and then at every detachment."""
        times, strikes = self.periods.times, jnp.concatenate([self.attach, self.detach])
        if not model.can(ByStrike):
            return model.capped(times, strikes, 1 - strikes)
        maturities, places = jnp.tile(self.periods.maturities(), 2), jnp.arange(strikes.size)
        if self.has_fixed_strikes:
            keys = (
                strikes + 2.0 * jnp.tile(self.periods.edges[:, -1], 2) * model.varies_by_maturity()
            )
            order = jnp.argsort(keys)
            firsts = order[jnp.searchsorted(keys[order], keys)]
            strikes, places = jnp.where(firsts == places, strikes, 0.0), firsts
        lost, recovered = model.capped_by_strike(times, strikes, 1 - strikes, maturities)
        return lost[:, places], recovered[:, places]

    def _legs_by_schedule(
        self, model: Any, curve: DiscountCurve, periods: Periods, rows: Int[Array, " contract"]
    ) -> tuple[Array, Array]:
        """A large book's legs, summed over time once a schedule and not once a contract."""
        law = model.count_law_until(periods.times, self.detach.max())
        weights = law.T[None] @ periods.weights(curve)
        strikes, pool = jnp.stack([self.attach, self.detach]), model.pool
        lost = _capped_sums(weights, rows, pool.loss_by_count(), strikes)
        recovered = _capped_sums(weights[1:], rows, pool.recovered_by_count(), 1 - strikes)[0]
        loss, whole = lost[:, 1] - lost[:, 0], weights[1].sum(axis=0)[rows]
        return loss[0], (self.detach - self.attach) * whole - loss[1] - recovered[0] + recovered[1]

    def _amounts(self, lost: Array, recovered: Array) -> tuple[Array, Array]:
        """Each tranche's loss, and all the notional that it has shed, from the capped amounts."""
        size = self.attach.size
        loss = lost[:, size:] - lost[:, :size]
        return loss, loss + recovered[:, :size] - recovered[:, size:]


def amounts_by_count(
    pool: Pool, attach: Any, detach: Any
) -> tuple[Float[Array, "count contract"], Float[Array, "count contract"]]:
    """Each tranche's loss and outstanding notional at 0 to `pool.names` defaults.

    They are NumPy arrays if the arguments are on the host, as `jax.device_get` leaves them.
    """
    by_count = pool.loss_by_count()[:, None], pool.recovered_by_count()[:, None]
    loss, outstanding = tranche_amounts(attach[None], detach[None], *by_count)
    return loss + (detach - attach)[None], outstanding


def _capped_sums(
    weights: Float[Array, "leg count schedule"],
    rows: Int[Array, " contract"],
    amounts: Float[Array, " count"],
    caps: Float[Array, "2 contract"],
) -> Float[Array, "leg 2 contract"]:
    """The weighted sum of min(amount, cap) over rising amounts, read from running sums."""
    amounts, ends = jnp.asarray(amounts), ((0, 0), (0, 1), (0, 0))
    terms = jnp.pad(weights * amounts[None, :, None], ends)
    below = jnp.cumsum(terms, axis=1) - terms
    above = lax.cumsum(jnp.pad(weights, ends), axis=1, reverse=True)
    first = jnp.searchsorted(amounts, caps)
    # An amount that equals its cap counts half on each side, as in the derivative of `minimum`.
    past = first + (jnp.append(amounts, jnp.inf)[first] == caps)
    return sum(below[:, i, rows] + caps[None] * above[:, i, rows] for i in (first, past)) / 2  # pyright: ignore[reportReturnType]
