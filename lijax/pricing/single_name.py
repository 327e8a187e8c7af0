"""Single names on the ISDA standard model.

Between the pillars of both curves, hazard and forward rate are constant, so the legs are exact.
"""

import datetime as dt
import functools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from lijax.errors import InputError
from lijax.market import dates
from lijax.market.calendars import business_days_after
from lijax.market.curve import DiscountCurve
from lijax.market.schedule import Schedule
from lijax.market.survival import SurvivalCurve, exposure
from lijax.numerics.checks import is_traced, solved
from lijax.numerics.programs import Program
from lijax.numerics.sweep import piece_of
from lijax.pricing.valuation import Valuation
from lijax.products.single_name import CDS, DefaultableBond

SETTLEMENT_DAYS = 3

Legs = tuple[Float[Array, "*name"], Float[Array, "*name"]]


class Terms(NamedTuple):
    """Schedules as arrays, padded with empty periods.

    Attributes:
        edges: The start of protection, then the time to which a name must survive for each coupon.
        payments: When the accrued is paid back, then when each coupon is paid.
        amounts: Minus the accrued, then each accrual fraction.
        opening: The accrual fraction owed on a default as each period begins.
        slope: What that gains a year.
        settlement: The time as of which the contract is valued.
    """

    edges: Float[Array, "*contract edge"]
    payments: Float[Array, "*contract edge"]
    amounts: Float[Array, "*contract edge"]
    opening: Float[Array, "*contract period"]
    slope: Float[Array, "*contract period"]
    settlement: Float[Array, "*contract"]


@functools.lru_cache(maxsize=64)
def terms_of(schedules: tuple[Schedule, ...], bonds: tuple[bool, ...] | None = None) -> Terms:
    """The terms of a swap on each schedule, or of a bond where `bonds` says so."""
    width = -(-max(len(schedule.payments) for schedule in schedules) // 4) * 4
    keys = list(zip(schedules, bonds or (False,) * len(schedules), strict=True))
    rows = {key: _row(*key, width) for key in set(keys)}
    columns: Any = map(np.array, zip(*(rows[key] for key in keys), strict=True))
    return Terms(*columns)


def _row(schedule: Schedule, bond: bool, width: int) -> tuple[Any, ...]:
    edges, today = np.array(schedule.times), schedule.trade_date
    opening, slope = np.zeros(edges.size - 1), np.array(schedule.accruals) / np.diff(edges)
    opening[0] = schedule.accrued
    rebate, settlement = schedule.start, 0.0
    if bond:
        opening[:] = slope[:] = 0
    elif today is not None:
        # A time is the end of its day, and a period's last day is the one before its coupon date.
        # A default is taken to fall at midday, which is the model's half-day bias.
        edges[1:-1] -= 1 / 365
        opening += 0.5 / 360
        slope[:] = 365 / 360
        rebate = dates.years_between(
            today, settlement_day(schedule.start_date or today, schedule.calendar)
        )
        settlement = dates.years_between(today, settlement_day(today, schedule.calendar))
    spare = (0, width - opening.size)
    return (
        np.pad(edges, spare, "edge"),
        np.pad([rebate, *schedule.payments], spare, "edge"),
        np.pad([-schedule.accrued, *schedule.accruals], spare),
        np.pad(opening, spare),
        np.pad(slope, spare),
        settlement,
    )


def settlement_day(day: dt.date, calendar: str | None) -> dt.date:
    """When the upfront of a trade on that day is paid."""
    return business_days_after(day, SETTLEMENT_DAYS, calendar)


class Steps(NamedTuple):
    """One contract, cut at every pillar: all that its legs need besides the hazards.

    Attributes:
        exposure: How long each hazard has been in force at each knot.
        exponents: Minus the logarithm of each knot's discount factor.
        coupons: The accrual fraction that survival to each knot earns, valued at the knot.
        opening: The accrual fraction owed on a default as each step begins.
        gain: What that gains over the step.
    """

    exposure: Float[Array, "pillar knot"]
    exponents: Float[Array, " knot"]
    coupons: Float[Array, " knot"]
    opening: Float[Array, " step"]
    gain: Float[Array, " step"]

    @classmethod
    def of(cls, terms: Terms, pillars: Float[Array, " pillar"], curve: DiscountCurve) -> "Steps":
        """The steps of one contract."""
        edges = jnp.asarray(terms.edges)
        breaks = jnp.concatenate([pillars[:-1], curve.times[:-1]])
        knots = jnp.concatenate([edges, jnp.clip(breaks, edges[0], edges[-1])])
        order = jnp.argsort(knots)
        knots = knots[order]
        discount = curve.discount(knots)
        coupons = jnp.pad(terms.amounts * curve.discount(terms.payments), (0, breaks.size))[order]
        period = piece_of(edges[1:], (knots[:-1] + knots[1:]) / 2)
        slope = jnp.asarray(terms.slope)[period]
        opening = jnp.asarray(terms.opening)[period] + slope * (knots[:-1] - edges[period])
        gain = slope * jnp.diff(knots)
        return cls(exposure(pillars, knots), -jnp.log(discount), coupons / discount, opening, gain)

    def legs(self, hazards: Float[Array, "*name pillar"]) -> Legs:
        """Today's value of 1 paid at default, and of a premium of 1 a year, net of accrued."""
        by_pillar = hazards.reshape(-1, hazards.shape[-1]).T

        def spent_in(exposure: Float[Array, " pillar"]) -> Array:
            return (exposure[:, None] * by_pillar).sum(axis=0)

        # A step at a time, every array is small enough for one kernel.
        def step(sums: tuple[Array, Array, Array], row: Any) -> Any:
            (risky, protection, annuity), (exposure, rate, coupon, opening, gain) = sums, row
            spent = spent_in(exposure)
            level, tilt = _moments(spent + rate)
            density, risky = risky * spent, risky * jnp.exp(-spent - rate)
            annuity += density * (level * opening + tilt * gain) + risky * coupon
            return (risky, protection + density * level, annuity), None

        first = jnp.exp(-spent_in(self.exposure[:, 0]) - self.exponents[0])
        changes = (jnp.diff(self.exposure, axis=1).T, jnp.diff(self.exponents))
        rows = (*changes, self.coupons[1:], self.opening, self.gain)
        (_, protection, annuity), _ = lax.scan(
            step, (first, 0 * first, first * self.coupons[0]), rows
        )
        return protection.reshape(hazards.shape[:-1]), annuity.reshape(hazards.shape[:-1])


def _moments(x: Float[Array, "*shape"]) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
    """The integrals of exp(-x u) and of u exp(-x u), for u from 0 to 1."""
    small = jnp.abs(x) < 0.05
    far, near = jnp.where(small, 1.0, x), jnp.where(small, x, 0.0)
    series = jnp.zeros_like(near)
    for power in reversed(range(8)):
        series = series * -near + 1 / (math.factorial(power) * (power + 2))
    decay = jnp.exp(-x)
    tilt = jnp.where(small, series, (1 - decay * (1 + far)) / far**2)
    return decay + x * tilt, tilt


def flat_hazards(
    spreads: Float[Array, " spread"], recovery: Array, terms: Terms, curve: DiscountCurve
) -> tuple[Float[Array, " spread"], Float[Array, " spread"]]:
    """The flat hazard at which one contract has each par spread, and its annuity today at that."""
    steps = Steps.of(terms, jnp.ones(1), curve)
    first = (spreads + 1e-30) / (1 - recovery)  # a hazard of exactly 0 would give 0 / 0

    # A par spread is nearly in proportion to its hazard, so each round gains two digits.
    def improve(hazards: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        default, annuity = steps.legs(hazards[:, None])
        return first * annuity * hazards / default, (hazards, annuity)

    hazards, annuities = lax.scan(improve, first, length=7)[1]
    return hazards[-1], annuities[-1]


def cds_legs(survival: SurvivalCurve, schedule: Schedule, curve: DiscountCurve) -> Legs:
    """Protection per unit of loss and the clean annuity of a CDS on each name, valued today."""
    return _legs(survival, Terms(*(column[0] for column in terms_of((schedule,)))), curve)


@Program
def _legs(survival: SurvivalCurve, terms: Terms, curve: DiscountCurve) -> Legs:
    return Steps.of(terms, survival.times, curve).legs(survival.hazards)


def price_single_names(survival: SurvivalCurve, contracts: Any, curve: DiscountCurve) -> Valuation:
    """Values swaps and bonds on each name. Fields are indexed [*name], or [*name, contract]."""
    single = not isinstance(contracts, Iterable)
    book, names = [contracts] if single else list(contracts), survival.hazards.shape[:-1]
    if not book:
        raise InputError("there are no contracts to price")
    for position, contract in enumerate(book):
        if not isinstance(contract, CDS | DefaultableBond):
            raise InputError(
                f"contracts[{position}] is a {type(contract).__name__}, "
                "but a survival curve prices only a CDS or a DefaultableBond"
            )
    bonds = tuple(isinstance(contract, DefaultableBond) for contract in book)
    terms = terms_of(tuple(contract.schedule for contract in book), bonds)
    coupon, recovery = (_by_name(book, field, names) for field in ("coupon", "recovery"))
    valuation = _price(survival, terms, np.array(bonds), coupon, recovery, curve, single)
    solved(valuation.value, "the discount factors are too large or too small to compute")
    return valuation


def _by_name(book: list[Any], field: str, names: tuple[int, ...]) -> Any:
    values = [getattr(contract, field) for contract in book]
    for position, value in enumerate(values):
        if np.shape(value) not in ((), names):
            raise InputError(
                f"the {field} of contracts[{position}] must be one number or have the shape of "
                f"the curve's names, {names}, but has {np.shape(value)}"
            )
    xp = jnp if is_traced(values) else np
    return xp.stack([xp.broadcast_to(value, names) for value in values])


@functools.partial(jax.jit, static_argnames="single")
def _price(
    survival: SurvivalCurve,
    terms: Terms,
    bonds: Bool[Array, " contract"],
    coupon: Float[Array, "contract *name"],
    recovery: Float[Array, "contract *name"],
    curve: DiscountCurve,
    single: bool,
) -> Valuation:
    def value(terms: Terms, bond: Array, coupon: Array, recovery: Array) -> Valuation:
        settled = curve.discount(terms.settlement)
        default, annuity = (leg / settled for leg in _legs(survival, terms, curve))
        protection = (1 - recovery) * default
        principal = curve.discount(terms.payments[-1]) * survival.survival(terms.edges[-1])
        funded = jnp.where(bond, 1 - principal - recovery * default, protection)
        upfront = funded - coupon * annuity
        worth = jnp.where(bond, 1 - upfront, upfront)
        return Valuation(protection, annuity, upfront, funded / annuity, worth, 0 * worth)

    valuation = jax.vmap(value, out_axes=-1)(terms, bonds, coupon, recovery)
    return jax.tree.map(lambda field: field[..., 0], valuation) if single else valuation
