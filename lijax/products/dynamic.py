"""Contracts whose value depends on more than one date, and baskets."""

import dataclasses
from typing import Any, final

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from lijax.errors import InputError
from lijax.market.pool import Pool
from lijax.market.schedule import Schedule
from lijax.numerics.checks import (
    FRACTION,
    POSITIVE,
    Numbers,
    Range,
    checked,
    checked_type,
    shaped,
    whole,
)
from lijax.products.tranche import (
    AbstractContract,
    AbstractOnPool,
    Tranche,
    checked_schedule,
    checked_strikes,
)
from lijax.registry import register

_ONE_OR_MORE = Range("1 or more", lambda x: x >= 1)


@final
@register("forward-tranche")
class ForwardTranche(AbstractContract):
    """A tranche whose strikes are raised by the pool's loss at the schedule's start (Zhou 3.2).

    Values are per unit of `detach - attach`. The attributes are as for `Tranche`.
    """

    attach: Float[Array, ""]
    detach: Float[Array, ""]
    schedule: Schedule
    coupon: Float[Array, ""]

    def __init__(
        self, attach: Numbers, detach: Numbers, schedule: Schedule, coupon: Numbers = 0.0
    ) -> None:
        self.attach, self.detach = checked_strikes(attach, detach)
        self.schedule = checked_schedule(schedule)
        self.coupon = checked("coupon", coupon, ndim=0)

    def factor(self, pool: Pool) -> Any:
        return 1.0

    def paid_at_default(self, pool: Pool, loss: float) -> float:
        return 0.0


class AbstractOnTranche(AbstractContract):
    """A contract that takes its terms from a tranche."""

    tranche: eqx.AbstractVar[Tranche | ForwardTranche]

    @property
    def attach(self) -> Float[Array, ""]:
        return self.tranche.attach

    @property
    def detach(self) -> Float[Array, ""]:
        return self.tranche.detach

    @property
    def schedule(self) -> Schedule:
        return self.tranche.schedule

    @property
    def coupon(self) -> Float[Array, ""]:
        return self.tranche.coupon

    def factor(self, pool: Pool) -> Any:
        return self.tranche.factor(pool)

    def on(self, schedule: Schedule) -> Any:
        return dataclasses.replace(self, tranche=self.tranche.on(schedule))


@final
@register("tranche-option")
class TrancheOption(AbstractOnTranche):
    """The right to enter a tranche at its schedule's start, at its coupon (Zhou 3.3).

    Attributes:
        tranche: A `Tranche` for fixed strikes, or a `ForwardTranche` for strikes that reset.
        payer: Whether it is the right to buy protection, or to sell it.
        front_end: Whether exercise also settles the tranche's losses from today to expiry, as it
            does in a standard index option.
    """

    tranche: Tranche | ForwardTranche
    payer: bool = eqx.field(static=True)
    front_end: bool = eqx.field(static=True)

    def __init__(
        self, tranche: Tranche | ForwardTranche, payer: bool = True, front_end: bool = False
    ) -> None:
        checked_type(tranche, Tranche | ForwardTranche, "a tranche for the option to be on")
        self.tranche, self.payer, self.front_end = tranche, bool(payer), bool(front_end)

    def running_coupon(self) -> float:
        return 0.0

    def paid_at_default(self, pool: Pool, loss: float) -> float:
        return 0.0


@final
@register("leveraged-super-senior")
class LeveragedSuperSenior(AbstractOnTranche):
    """A tranche whose seller posts, and can lose, only 1 / `leverage` of it (Shi 2.1.2).

    The premium is paid on the whole tranche, and values are per unit of it. Triggers are checked on
    coupon dates. When one is hit, or the collateral is gone, the contract unwinds: the buyer gets
    the tranche's value, but no more than the collateral that is left.

    Attributes:
        tranche: The super-senior tranche.
        leverage: Its original notional over the collateral.
        loss_trigger: The pool's loss at or above which it unwinds; one number, or one a period.
        spread_trigger: Likewise for the index's par spread to the same maturity.
    """

    tranche: Tranche
    leverage: Float[Array, ""]
    loss_trigger: Float[Array, "*period"] | None
    spread_trigger: Float[Array, "*period"] | None

    def __init__(
        self,
        tranche: Tranche,
        leverage: Numbers,
        loss_trigger: Numbers | None = None,
        spread_trigger: Numbers | None = None,
    ) -> None:
        checked_type(tranche, Tranche, "a Tranche to leverage")

        def trigger(name: str, value: Any, within: Range) -> Any:
            if value is None or (value := checked(name, value, within)).ndim == 0:
                return value
            return shaped(name, value, (len(tranche.schedule.payments),), "one a period")

        self.tranche, self.leverage = tranche, checked("leverage", leverage, _ONE_OR_MORE, ndim=0)
        self.loss_trigger = trigger("loss_trigger", loss_trigger, FRACTION)
        self.spread_trigger = trigger("spread_trigger", spread_trigger, POSITIVE)

    def on(self, schedule: Schedule) -> "LeveragedSuperSenior":
        triggers = (self.loss_trigger, self.spread_trigger)
        left = (x[-len(schedule.payments) :] if np.ndim(x) else x for x in triggers)  # pyright: ignore[reportOptionalSubscript, reportArgumentType, reportCallIssue]
        return LeveragedSuperSenior(self.tranche.on(schedule), self.leverage, *left)

    def paid_at_default(self, pool: Pool, loss: float) -> float:
        width = float(self.detach - self.attach)
        used = float(np.clip(pool.realised_loss, self.attach, self.detach) - self.attach) / width
        return min(
            self.tranche.paid_at_default(pool, loss), max(1 / float(self.leverage) - used, 0)
        )


@final
@register("nth-to-default")
class NthToDefault(AbstractOnPool):
    """Protection on the pool's `rank`th default, past ones included, per unit of one name.

    It pays that default's expected loss, and its premium stops then.
    """

    rank: int = eqx.field(static=True)
    schedule: Schedule
    coupon: Float[Array, ""]

    def __init__(self, rank: int, schedule: Schedule, coupon: Numbers = 0.0) -> None:
        self.rank, self.schedule = whole("rank", rank, least=1), checked_schedule(schedule)
        self.coupon = checked("coupon", coupon, ndim=0)

    def factor(self, pool: Pool) -> Any:
        if self.rank > pool.names:
            raise InputError(f"rank {self.rank} is past the pool's {pool.names} names")
        return float(self.rank > pool.defaults)

    def paid_at_default(self, pool: Pool, loss: float) -> float:
        is_next = self.rank == pool.defaults + 1 and self.schedule.start == 0
        return pool.names * loss if is_next else 0.0

    @property
    def label(self) -> str:
        return f"basket of rank {self.rank}"
