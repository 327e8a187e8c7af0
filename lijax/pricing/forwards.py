"""Forward-starting tranches and options, on a chain and on paths."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.models.base import AbstractChain
from lijax.models.capabilities import HasChain, HasOutlook, Restartable, Simulable
from lijax.models.paths import Paths, on_dates
from lijax.numerics.checks import concrete
from lijax.numerics.derivatives import with_derivative_of
from lijax.pricing.induction import Flows, expected, induct, law_at, tranche_amounts
from lijax.pricing.legs import Periods, basis_factors, lay_out, stacked
from lijax.pricing.monte_carlo import MonteCarlo, estimate, pathwise_legs, simulated_swaps
from lijax.pricing.pricer import AbstractPricer
from lijax.pricing.regression import worth_exercising
from lijax.pricing.valuation import Figures
from lijax.products.dynamic import ForwardTranche, TrancheOption
from lijax.products.tranche import remaining_share

_PATHS_A_CHUNK = 16


class ForwardTerms(NamedTuple):
    """The terms of contracts that start later, stacked."""

    attach: Array
    detach: Array
    coupon: Array
    sign: Array  # 1 for a payer, -1 for a receiver
    front_end: Array  # what a unit of loss before the start is worth then: about 1, or 0
    owed: Array  # what the buyer pays at the start; only simulation takes any
    basis: Any = None  # the index basis's factor on protection, which depends on the model's pool

    @property
    def width(self) -> Array:
        return self.detach - self.attach

    def amounts(self, loss: Array, recovered: Array, raised: Any) -> Float[Array, "2 ..."]:
        """One swap's loss and notional per unit of its width, with its strikes `raised`."""
        strikes = self.attach + raised, self.detach + raised
        return tranche_amounts(*strikes, loss, recovered) / self.width


@final
class Forwards(AbstractPricer):
    """Contracts that are entered at their schedule's start, all of one kind.

    Attributes:
        terms: Their terms, stacked.
        periods: Their schedules.
        resets: Whether the strikes are raised by the loss at the start.
        optional: Whether they are options.
        band: If strikes reset, a number of further defaults that uses up every one of them.
        settled: The pool's loss on the day that the options were valued, from which front-end
            protection counts; a scenario may add to the pool's own.
    """

    prices = (ForwardTranche, TrancheOption)
    solves_with, simulates_with = (HasChain,), (Simulable, HasOutlook)
    terms: ForwardTerms
    periods: Periods
    resets: bool = eqx.field(static=True)
    optional: bool = eqx.field(static=True)
    band: int = eqx.field(static=True)
    settled: Float[Array, ""]

    @classmethod
    def of(cls, contracts: Sequence[Any], pool: Pool) -> "Forwards":
        optional = isinstance(contracts[0], TrancheOption)
        swaps = [contract.tranche for contract in contracts] if optional else contracts
        columns = (stacked([getattr(s, x) for s in swaps]) for x in ("attach", "detach", "coupon"))
        sign = np.array([1.0 if getattr(c, "payer", True) else -1.0 for c in contracts])
        front_end = np.array([float(getattr(c, "front_end", False)) for c in contracts])
        terms = ForwardTerms(*columns, sign, front_end, np.zeros(sign.size))  # pyright: ignore[reportArgumentType, reportCallIssue]
        resets, band = isinstance(swaps[0], ForwardTranche), pool.names + 1
        detach = concrete(terms.detach)
        recovery = concrete(jax.tree.leaves((pool.recovery, pool.tail_recovery)))
        if resets and detach is not None and recovery is not None:
            defaults = detach.max() * pool.names / (1 - recovery.max())
            band = min(band, 4 * math.ceil((defaults + 1) / 4))
        periods = lay_out(tuple((swap.schedule, swap.premium) for swap in swaps))
        return cls(terms, periods, resets, optional, band, pool.realised_loss)  # pyright: ignore[reportCallIssue]

    @property
    def coupon(self) -> Float[Array, " contract"]:
        return self.terms.coupon

    def factors(self, pool: Pool) -> Float[Array, " contract"]:
        if self.resets:
            return super().factors(pool)
        return remaining_share(self.terms.attach, self.terms.detach, pool)

    def solved(self, model: Any, curve: DiscountCurve) -> Figures:
        chain = model.as_chain(self.periods.times[-1])

        def one(row: tuple[ForwardTerms, Flows]) -> Figures:
            terms, flows = row
            law = law_at(chain, flows.times[0])

            def at_start(mix: Array | None) -> Array:
                legs = self._at_start(chain, terms, flows, mix)
                return self._with_front_end(terms, flows.discount[0], legs, chain.amounts()[0])

            def worth(swap: Array) -> Array:
                return expected(
                    law, chain.positive_part(terms.sign * swap) if self.optional else swap
                )

            # The legs give the value for nothing, but its gradient needs only their difference.
            mix = jnp.stack([1.0, -terms.coupon / terms.basis])
            legs, (swap,) = at_start(None), at_start(mix)
            value = with_derivative_of(worth(legs[0] - terms.coupon * legs[1]), worth(swap))
            return expected(law, legs[0]), expected(law, legs[1]), value

        return lax.map(one, (self._with_basis(model.pool), self.periods.flows(curve)))

    def simulated(self, model: Any, curve: DiscountCurve, method: MonteCarlo) -> Array:
        """The same and a standard error, from paths; after expiry, by any backward equation."""
        stack, flows = self._with_basis(model.pool), self.periods.flows(curve)
        if model.can(HasOutlook):
            return lax.map(lambda row: self._from_outlook(model, method, *row), (stack, flows))
        # A moving surface's state at the start fixes even a swap's value (Shi 4.3.3).
        if not self.optional and not model.can(Restartable):

            def amounts(paths: Paths, terms: ForwardTerms) -> Array:
                return self._amounts(paths, terms).at[0].multiply(terms.basis)

            return simulated_swaps(model, curve, method, self.periods, self.coupon, amounts, stack)

        times, edges = jnp.asarray(self.periods.times), self.periods.edges
        looks_back = model.can(HasChain) or model.can(Restartable)
        paths = method.draw(
            model, jnp.minimum(times, times[edges[:, 0]].max()) if looks_back else times
        )

        def one(row: tuple[ForwardTerms, Flows, Array]) -> Array:
            terms, flows, edges = row
            own = on_dates(paths, edges)
            loss, discount = own.loss[:, 0], own.discount[:, 0]
            if looks_back:
                legs = self._looking_back(model, terms, flows, paths, edges[0])
            else:
                amounts = self._amounts(own, terms)
                legs = pathwise_legs(flows.begin, flows.end, amounts, own.discount).sum(axis=2)
            legs = self._with_front_end(terms, flows.discount[0] * discount, legs, loss)
            if looks_back:
                return self._estimate(terms, flows.discount[0] * discount, legs, own.weight[:, 0])
            value = _exercised(terms, flows.discount[0] * discount, legs)
            known = jnp.column_stack([loss, own.state[:, 0]])
            value *= worth_exercising(value / discount, known, self._amounts(own, terms)[1, :, 0])
            return estimate(jnp.stack([*legs, value]), own.weight[:, -1])

        return lax.map(one, (stack, flows, edges))

    def _with_basis(self, pool: Pool) -> ForwardTerms:
        strikes = self.terms.attach, self.terms.detach
        return self.terms._replace(basis=basis_factors(pool, self.periods.maturities(), *strikes))

    def _from_outlook(
        self, model: Any, method: MonteCarlo, terms: ForwardTerms, flows: Flows
    ) -> Float[Array, " 4"]:
        outlook = model.outlook(method.key, flows.times, method.paths, jnp.asarray(method.step))
        raised = outlook.loss if self.resets else jnp.zeros_like(outlook.loss)
        low, high = (jnp.minimum(raised + strike, 1.0) for strike in (terms.attach, terms.detach))
        below, above = outlook.capped(low, 1 - low), outlook.capped(high, 1 - high)
        loss = above[0] - below[0]
        amounts = jnp.stack([loss, (high - low)[:, None] - loss - below[1] + above[1]])
        legs = jnp.einsum("lpd,ld->lp", amounts, flows.begin + flows.end) / terms.width
        legs = self._with_front_end(terms, flows.discount[0], legs, outlook.loss)
        return self._estimate(terms, flows.discount[0], legs, outlook.weight)

    def _estimate(self, terms: ForwardTerms, discount: Array, legs: Array, weight: Array) -> Array:
        """The figures, from the legs that are expected on each path at the start."""
        value = _exercised(terms, discount, legs)
        value = jnp.maximum(value, 0.0) if self.optional else value
        return estimate(jnp.stack([*legs, value]), weight)

    def _amounts(self, paths: Paths, terms: ForwardTerms) -> Float[Array, "2 path date"]:
        return terms.amounts(paths.loss, paths.recovered, paths.loss[:, :1] if self.resets else 0.0)

    def _at_start(
        self, chain: AbstractChain, terms: ForwardTerms, flows: Flows, mix: Array | None = None
    ) -> Float[Array, "leg *state"]:
        """The legs, or their `mix`, per unit of original notional, given the state at the start."""
        loss, recovered = chain.amounts()
        if not self.resets:
            return induct(chain, flows, terms.amounts(loss, recovered, 0.0), mix=mix)[0]
        # Each loss at the start has its own strikes, and so its own copy of the grid. Starts that
        # are a band apart can share one, if the chain is cut between them.
        copies, starts, chain = chain.restarts(self.band)
        legs, _ = induct(chain, flows, terms.amounts(loss[None], recovered[None], starts), mix=mix)
        copies = jnp.broadcast_to(copies, (len(legs), 1, *loss.shape))
        return jnp.take_along_axis(legs, copies, axis=1)[:, 0]

    def _with_front_end(
        self, terms: ForwardTerms, discount: Array, legs: Array, loss: Array
    ) -> Array:
        lost = [jnp.clip(x, terms.attach, terms.detach) for x in (self.settled, loss)]
        share = terms.front_end * (lost[1] - lost[0]) / terms.width
        return legs.at[0].set(terms.basis * (legs[0] + discount * share))

    def _looking_back(
        self, model: Any, terms: ForwardTerms, flows: Flows, paths: Paths, date: Array
    ) -> Float[Array, "2 path"]:
        defaults, state = paths.defaults[:, date], paths.state[:, date]
        if model.can(HasChain):
            chain = model.as_chain(self.periods.times[-1])
            return chain.lookup(self._at_start(chain, terms, flows), defaults, state)

        @jax.checkpoint
        def on_path(row: tuple[Array, Array]) -> Float[Array, " 2"]:
            chain = model.chain_from(flows.times[0], *row)
            loss, recovered = chain.amounts()
            amounts = terms.amounts(loss, recovered, loss[row[0]] if self.resets else 0.0)
            return induct(chain, flows, amounts)[0][:, row[0]]

        return lax.map(on_path, (defaults, state), batch_size=_PATHS_A_CHUNK).T


def _exercised(terms: ForwardTerms, discount: Array, legs: Float[Array, "2 path"]) -> Array:
    """What entering each swap is worth to the holder, in today's money."""
    return terms.sign * (legs[0] - terms.coupon * legs[1] - discount * terms.owed)
