"""Index options: by Pedersen's formulas, on a chain, and on paths."""

import dataclasses
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from lijax.errors import InputError
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.market.schedule import Schedule
from lijax.models.capabilities import HasChain, HasOutlook, IndexOnly, Simulable
from lijax.pricing.forwards import Forwards, ForwardTerms
from lijax.pricing.induction import Flows, expected, induct, law_at, tranche_amounts
from lijax.pricing.legs import Periods, basis_factors, distinct_rows, lay_out, stacked
from lijax.pricing.monte_carlo import MonteCarlo
from lijax.pricing.pedersen import ByOption, Struck, Upfronts, annuity_series
from lijax.pricing.pricer import AbstractPricer
from lijax.pricing.single_name import Terms, terms_of
from lijax.pricing.valuation import Figures
from lijax.products.index_option import IndexOption


@final
class IndexOptions(AbstractPricer):
    """Index options, stacked. Those of one expiry and maturity share a solve.

    Attributes:
        coupon: The index's coupon.
        strike: A spread, or where `is_price` a price.
        is_price: Which strikes are prices.
        sign: 1 for a payer, and -1 for a receiver.
        trade_factor: The index's factor when each was traded.
        trade_loss: Its loss then. A default that a risk measure adds comes after it.
        recovery: That at which spreads stand for upfronts, unless it is the model's.
        rows: The schedule of each, among the distinct ones.
        periods: Those schedules, for the index's legs.
        isda: The same, for the upfront of a quoted spread.
        tails: Schedules of one maturity agree after their first periods, so a chain is solved only
            on the longest. These are the longest ones; and for each schedule, which of them it
            joins, and on which of that one's dates.
    """

    prices = (IndexOption,)
    solves_with, simulates_with = (HasChain, IndexOnly), (Simulable, HasOutlook)
    coupon: ByOption
    strike: ByOption
    is_price: Bool[Array, " option"]
    sign: ByOption
    trade_factor: ByOption
    trade_loss: ByOption
    recovery: Float[Array, ""] | None
    rows: Int[Array, " option"]
    periods: Periods
    isda: Terms
    tails: tuple[Int[Array, " longest"], Int[Array, " schedule"], Int[Array, " schedule"]]

    @classmethod
    def of(cls, contracts: Sequence[IndexOption], pool: Pool) -> "IndexOptions":
        distinct, rows = distinct_rows([contract.schedule for contract in contracts])

        def column(name: str, default: Any) -> Any:
            return stacked([default if (x := getattr(c, name)) is None else x for c in contracts])

        if len(recoveries := {contract.recovery for contract in contracts} - {None}) > 1:
            raise InputError("options on one index must all give the same recovery")
        today = jax.device_get((pool.outstanding, pool.realised_loss))
        arrays: Any = (
            column("coupon", None),
            column("strike", 0.0) + column("strike_price", 0.0),
            np.array([contract.strike is None for contract in contracts]),
            np.array([1.0 if contract.payer else -1.0 for contract in contracts]),
            column("trade_factor", today[0]),
            column("trade_loss", today[1]),
            np.asarray(recoveries.pop()) if recoveries else None,
            rows,
        )
        return cls(*arrays, **_laid_out(distinct))

    def on(self, schedules: Sequence[Schedule]) -> "IndexOptions":
        """The same options with each of their distinct schedules replaced."""
        return dataclasses.replace(self, **_laid_out(tuple(schedules)))

    def factors(self, pool: Pool) -> ByOption:
        return jnp.full(self.sign.shape, pool.outstanding)

    def upfronts(self, model: Any, curve: DiscountCurve) -> Upfronts:
        """The upfront of each quoted spread."""
        recovery = model.mean_recovery() if self.recovery is None else self.recovery
        series = annuity_series(self.isda, recovery, curve)
        return Upfronts(series[:, self.rows], jnp.asarray(self.coupon))

    def amounts(self, upfronts: Upfronts) -> ByOption:
        """The exercise amounts, per unit of the notional that was traded."""
        return jnp.where(self.is_price, 1 - self.strike, upfronts.at(self.strike))

    def struck(self, model: Any, curve: DiscountCurve) -> Struck:
        """The options for Pedersen's formulas, at the model's forwards."""
        upfronts, forwards = self.upfronts(model, curve), self.forwards(model, curve)
        exercise = self._owed(model.pool, upfronts) / model.pool.outstanding
        expiries, discounts = self._expiries(), self._discounts(curve)
        return Struck(upfronts, forwards, exercise, self.sign, expiries, discounts)

    def forwards(self, model: Any, curve: DiscountCurve) -> ByOption:
        """The expected upfronts at expiry, with front-end protection from today."""
        protection, annuity = self._swap_legs(model, curve)
        value = (protection - self.coupon * annuity) / self._discounts(curve)
        return value / model.pool.outstanding

    def smile_of(self, model: Any, upfronts: Upfronts) -> ByOption:
        """The model's volatility at each option's expiry and strike."""
        return model.volatility_at(self._expiries(), upfronts.spread_of(self.amounts(upfronts)))

    def solved(self, model: Any, curve: DiscountCurve) -> Figures:
        pool = model.pool
        if model.can(IndexOnly):
            struck, (protection, annuity) = self.struck(model, curve), self._swap_legs(model, curve)
            value = pool.outstanding * struck.premiums(self.smile_of(model, struck.upfronts))
        else:
            protection, annuity, value = self._on_chain(model, curve)
        past = self._discounts(curve) * (pool.realised_loss - self.trade_loss)
        return protection + past, annuity, value

    def simulated(self, model: Any, curve: DiscountCurve, method: MonteCarlo) -> Array:
        pool, zero = model.pool, jnp.zeros(self.sign.shape)
        columns = (jnp.asarray(x)[self.rows] for x in jax.tree.leaves(self.periods)[1:])
        periods, discount = Periods(self.periods.times, *columns), self._discounts(curve)
        delay = discount / curve.discount(self._expiries())
        owed = delay * self._owed(pool, self.upfronts(model, curve))
        terms = ForwardTerms(zero, zero + 1, self.coupon, self.sign, delay, owed)
        swaps = Forwards(terms, periods, False, True, 0, pool.realised_loss)  # pyright: ignore[reportCallIssue]
        past = discount * (pool.realised_loss - self.trade_loss)
        return swaps.simulated(model, curve, method).at[:, 0].add(past)

    def _swap_legs(self, model: Any, curve: DiscountCurve) -> tuple[ByOption, ByOption]:
        """The legs of the swap that each enters, with front-end protection from today."""
        pool, periods, one = model.pool, self.periods, jnp.ones(1)
        means = model.capped(periods.times, one, one)
        lost, recovered = (jnp.tile(mean, (1, periods.accrued.size)) for mean in means)
        protection, annuity = periods.legs(curve, lost, 1 - lost - recovered)
        early = lost[periods.edges[:, 0], 0] - pool.realised_loss
        if model.can(IndexOnly):
            early += pool.outstanding * model.basis_at(self.isda.edges[:, 0])
        protection += curve.discount(self.isda.payments[:, 0]) * early
        return (basis_factors(pool, periods.maturities()) * protection)[self.rows], annuity[
            self.rows
        ]

    def _on_chain(self, model: Any, curve: DiscountCurve) -> Figures:
        chain, pool = model.as_chain(self.periods.times[-1]), model.pool
        loss, recovered = chain.amounts()
        discounts = curve.discount(self.isda.payments[:, 0])

        amounts, flows = tranche_amounts(0.0, 1.0, loss, recovered), self.periods.flows(curve)
        owners, places, dates = self.tails

        def later_legs(flows: Flows) -> Float[Array, "date 2 *state"]:
            return induct(chain, flows, amounts, lambda legs, _: (legs, legs))[1]

        tails = lax.map(later_legs, jax.tree.map(lambda x: x[owners], flows))

        def at_expiry(row: tuple[Any, ...]) -> tuple[Array, Array, Array]:
            flows, discount, basis, place, date = row
            first = jax.tree.map(lambda x: x[..., :2], flows)

            def joined(legs: Array, index: Array) -> tuple[Array, None]:
                return jnp.where(index == 1, tails[place, date], legs), None

            protection, annuity = induct(chain, first, amounts, joined)[0]
            protection += discount * (loss - pool.realised_loss)
            return law_at(chain, flows.times[0]), basis * protection, annuity

        basis = basis_factors(pool, self.periods.maturities())
        states = lax.map(at_expiry, (flows, discounts, basis, places, dates))

        def one(row: tuple[Array, ...]) -> Figures:
            place, coupon, sign, owed = row
            law, protection, annuity = (x[place] for x in states)
            payoff = chain.positive_part(sign * (protection - coupon * annuity - owed))
            return tuple(map(partial(expected, law), (protection, annuity, payoff)))  # pyright: ignore[reportReturnType]

        owed = self._discounts(curve) * self._owed(pool, self.upfronts(model, curve))
        return lax.map(one, (self.rows, self.coupon, self.sign, owed))

    def _owed(self, pool: Pool, upfronts: Upfronts) -> ByOption:
        """What a payer hands over on exercise, net of the losses from the trade until today."""
        return self.trade_factor * self.amounts(upfronts) - pool.realised_loss + self.trade_loss

    def _expiries(self) -> ByOption:
        return jnp.asarray(self.isda.edges)[self.rows, 0]

    def _discounts(self, curve: DiscountCurve) -> ByOption:
        return curve.discount(jnp.asarray(self.isda.payments)[self.rows, 0])


def _laid_out(schedules: tuple[Schedule, ...]) -> dict[str, Any]:
    """The fields of `IndexOptions` that follow from its distinct schedules."""
    owners, joins = [], {}
    for row in sorted(range(len(schedules)), key=lambda row: -len(schedules[row].times)):
        own = schedules[row]
        same = (k for k, x in enumerate(owners) if _tail(schedules[x], own) == _tail(own, own))
        if (place := next(same, len(owners))) == len(owners):
            owners.append(row)
        joins[row] = (place, len(schedules[owners[place]].times) - len(own.times) + 1)
    tails = (np.array(owners), *np.array([joins[row] for row in range(len(schedules))]).T)
    periods = lay_out(tuple((each, "accrued") for each in schedules))
    return {"periods": periods, "isda": terms_of(schedules), "tails": tails}


def _tail(schedule: Schedule, other: Schedule) -> tuple[tuple[float, ...], ...]:
    """The schedule's last periods, as many as follow the other's first."""
    first = len(schedule.payments) - len(other.payments) + 1
    return schedule.times[first:], schedule.payments[first:], schedule.accruals[first:]


def checked_options(options: Any) -> list[IndexOption]:
    """One index option or several, as a list."""
    book = list(options) if isinstance(options, Iterable) else [options]
    if not book or not all(isinstance(option, IndexOption) for option in book):
        raise InputError("this needs one IndexOption, or a list of them")
    return book
