"""Leveraged super-seniors, on a chain and on paths."""

from collections.abc import Sequence
from typing import Any, NamedTuple, final

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.models.base import AbstractChain
from lijax.models.capabilities import HasChain
from lijax.pricing.induction import Flows, expected, induct, law_at, tranche_amounts
from lijax.pricing.legs import Periods, basis_factors, lay_out, stacked
from lijax.pricing.monte_carlo import MonteCarlo, estimate, pathwise_legs
from lijax.pricing.pricer import AbstractPricer
from lijax.pricing.valuation import Figures
from lijax.products.dynamic import LeveragedSuperSenior
from lijax.products.tranche import remaining_share

_NEVER = 1e6
# A loss that equals its trigger but for rounding has hit it.
_ROUNDING = 1e-12


class _Terms(NamedTuple):
    attach: Array
    detach: Array
    coupon: Array
    leverage: Array
    loss_trigger: Float[Array, " date"]
    spread_trigger: Float[Array, " date"]

    @property
    def width(self) -> Array:
        return self.detach - self.attach

    def own_amounts(self, loss: Array, recovered: Array) -> Array:
        """The contract's own loss, which stops at the collateral, and its premium's notional."""
        full = tranche_amounts(self.attach, self.detach, loss, recovered) / self.width
        return full.at[0].set(jnp.minimum(full[0] + 1, 1 / self.leverage))


@final
class Leveraged(AbstractPricer):
    """Leveraged super-seniors, stacked."""

    prices = (LeveragedSuperSenior,)
    solves_with, simulates_with = (HasChain,), (HasChain,)
    terms: _Terms
    periods: Periods

    @classmethod
    def of(cls, contracts: Sequence[LeveragedSuperSenior], pool: Pool) -> "Leveraged":
        periods = lay_out(tuple((c.schedule, c.tranche.premium) for c in contracts))
        dates = periods.edges.shape[1]

        def by_date(contract: LeveragedSuperSenior, level: Any) -> Any:
            count = len(contract.schedule.payments)
            level = jnp.broadcast_to(_NEVER if level is None else level, count)
            return jnp.pad(level.astype(float), (1, dates - 1 - count), constant_values=_NEVER)

        names = ("attach", "detach", "coupon", "leverage")
        terms = _Terms(
            *(stacked([getattr(contract, name) for contract in contracts]) for name in names),
            loss_trigger=jnp.stack([by_date(c, c.loss_trigger) for c in contracts]),
            spread_trigger=jnp.stack([by_date(c, c.spread_trigger) for c in contracts]),
        )
        return cls(terms, periods)  # pyright: ignore[reportCallIssue]

    @property
    def coupon(self) -> Float[Array, " contract"]:
        return self.terms.coupon

    def factors(self, pool: Pool) -> Float[Array, " contract"]:
        return remaining_share(self.terms.attach, self.terms.detach, pool)

    def solved(self, model: Any, curve: DiscountCurve) -> Figures:
        chain = model.as_chain(self.periods.times[-1])

        def one(row: tuple[_Terms, Flows]) -> Figures:
            terms, flows = row
            legs = expected(law_at(chain, flows.times[0]), _induct(chain, terms, flows)[0])
            return legs[0], legs[1], legs[0] - terms.coupon * legs[1]

        return lax.map(one, (self.terms, self.periods.flows(curve)))

    def simulated(self, model: Any, curve: DiscountCurve, method: MonteCarlo) -> Array:
        """The same and a standard error, from paths, on which values and triggers are looked up."""
        chain = model.as_chain(self.periods.times[-1])
        paths = method.draw(model, self.periods.times)

        def one(row: tuple[_Terms, Flows, Array]) -> Array:
            terms, flows, edges = row
            states = (paths.defaults[:, edges].T, paths.state[:, edges].swapaxes(0, 1))
            looked_up = lax.map(
                lambda x: chain.lookup(*x), (_induct(chain, terms, flows)[1], *states)
            )
            hit, unwind = jnp.clip(looked_up[:, 0], 0, 1).T, looked_up[:, 1].T
            # Carrying the chance of no trigger, and not a draw of it, keeps derivatives unbiased.
            running = jnp.cumprod(1 - hit, axis=1)[:, :-1]
            amounts = terms.own_amounts(paths.loss[:, edges], paths.recovered[:, edges])
            legs = pathwise_legs(flows.begin, flows.end, amounts, paths.discount[:, edges])
            legs = (legs.at[0].add((hit * unwind)[:, 1:]) * running[None]).sum(axis=2)
            samples = jnp.stack([*legs, legs[0] - terms.coupon * legs[1]])
            return estimate(samples, paths.weight[:, edges[-1]])

        return lax.map(one, (self.terms, self.periods.flows(curve), self.periods.edges))


def _induct(
    chain: AbstractChain, terms: _Terms, flows: Flows
) -> tuple[Float[Array, "2 *state"], Float[Array, "date 2 *state"]]:
    """The legs at the start; and on each date, the chance of a trigger and what it pays."""
    loss, recovered = chain.amounts()
    own = terms.own_amounts(loss, recovered)
    tranche = tranche_amounts(terms.attach, terms.detach, loss, recovered) / terms.width
    collateral, basis = 1 / terms.leverage - own[0], basis_factors(chain.pool, flows.times[-1])

    def decide(legs: Array, date: Array) -> tuple[Array, Array]:
        protection, annuity = legs
        value = protection[1] - terms.coupon * annuity[1]
        unwind = jnp.minimum(value, flows.discount[date] * collateral)
        trigger = terms.spread_trigger[date]
        wide = chain.positive_share(basis * protection[2] - trigger * annuity[2])
        wide = jnp.where(trigger < _NEVER, wide, 0.0)
        lost = (loss >= terms.loss_trigger[date] - _ROUNDING) | (collateral <= _ROUNDING)
        hit = jnp.where(date == 0, 0.0, jnp.where(lost, 1.0, wide))
        mine = jnp.stack([(1 - hit) * protection[0] + hit * unwind, (1 - hit) * annuity[0]])
        return legs.at[:, 0].set(mine), jnp.stack([hit, unwind])

    amounts = jnp.stack([own, tranche, tranche_amounts(0.0, 1.0, loss, recovered)], axis=1)
    legs, triggers = induct(chain, flows, amounts, decide)
    return legs[:, 0], triggers
