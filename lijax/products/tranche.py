"""Tranches, of which the index is one."""

import dataclasses
from collections.abc import Iterable
from typing import Any, Literal, Self, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.errors import InputError
from lijax.market.pool import Pool
from lijax.market.schedule import Schedule
from lijax.numerics.checks import FRACTION, Numbers, checked, is_traced
from lijax.numerics.modules import FastModule
from lijax.registry import register

# The mean of a period's notional; that at its end; or that at its start, paid then.
Premium = Literal["accrued", "at the end", "in advance"]


class AbstractContract(FastModule):
    """Anything that `lijax.price` values, per unit of notional."""

    attach: eqx.AbstractVar[Float[Array, ""]]
    detach: eqx.AbstractVar[Float[Array, ""]]
    schedule: eqx.AbstractVar[Schedule]
    coupon: eqx.AbstractVar[Float[Array, ""]]

    def factor(self, pool: Pool) -> Float[Array, ""]:
        """The fraction of the contract's original notional that past defaults have left."""
        return remaining_share(self.attach, self.detach, pool)

    def on(self, schedule: Schedule) -> Self:
        """The same terms on another schedule."""
        return dataclasses.replace(self, schedule=schedule)

    def hedge_schedule(self) -> Schedule:
        """The schedule of the index swap that hedges the contract."""
        return self.schedule

    def running_coupon(self) -> float:
        """The premium a year that the buyer is paying today."""
        return float(self.coupon) if self.schedule.start == 0 else 0.0

    def paid_at_default(self, pool: Pool, loss: float) -> float:
        """What the buyer receives, per unit of original notional, if the pool loses `loss` now."""
        if self.schedule.start > 0:
            return 0.0
        before, after = np.clip(
            float(pool.realised_loss) + np.array([0, loss]), self.attach, self.detach
        )
        return float((after - before) / (self.detach - self.attach))

    @property
    def is_index(self) -> bool:
        """Whether it is on the whole pool."""
        return bool(self.attach == 0 and self.detach == 1)

    @property
    def premium(self) -> Premium:
        """Which notional earns a period's premium."""
        return "accrued"

    @property
    def label(self) -> str:
        """What to call the contract in a message."""
        return f"{100 * self.attach:g}-{100 * self.detach:g}% tranche"


class AbstractOnPool(AbstractContract):
    """A contract that has no strikes."""

    @property
    def attach(self) -> Any:
        return 0.0

    @property
    def detach(self) -> Any:
        return 1.0


@final
@register("tranche")
class Tranche(AbstractContract):
    """Protection on the part of a pool's loss between two strikes.

    Losses erode the capital structure from the bottom and recoveries from the top, so the tranche
    from 0 to 1 is the index. If the schedule starts later than today, losses until then erode the
    tranche but are not paid.

    Attributes:
        attach: The lower strike, as a fraction of the pool's original notional.
        detach: The upper strike, likewise.
        schedule: The coupon periods.
        coupon: The running premium a year, as a decimal.
        accrual_on_default: Whether notional that is lost within a period earns its premium up to
            the loss.
        in_advance: Whether each premium is paid as its period starts, on the notional then, and
            each loss as its period ends: the single-tranche CDO of Gehmlich et al. 5.
    """

    attach: Float[Array, ""]
    detach: Float[Array, ""]
    schedule: Schedule
    coupon: Float[Array, ""]
    accrual_on_default: bool = eqx.field(static=True)
    in_advance: bool = eqx.field(static=True)

    def __init__(
        self,
        attach: Numbers,
        detach: Numbers,
        schedule: Schedule,
        coupon: Numbers = 0.0,
        accrual_on_default: bool = True,
        in_advance: bool = False,
    ) -> None:
        self.attach, self.detach = checked_strikes(attach, detach)
        self.schedule = checked_schedule(schedule)
        self.coupon = checked("coupon", coupon, ndim=0)
        self.accrual_on_default = bool(accrual_on_default)
        self.in_advance = bool(in_advance)

    @property
    def premium(self) -> Premium:
        if self.in_advance:
            return "in advance"
        return "accrued" if self.accrual_on_default else "at the end"

    @classmethod
    def index(cls, schedule: Schedule, coupon: Numbers = 0.0) -> "Tranche":
        """The index swap: protection on the whole pool."""
        return cls(0.0, 1.0, schedule, coupon)


def remaining_width(attach: Any, detach: Any, pool: Pool) -> Any:
    """What past losses and recoveries have left between two strikes."""
    if pool.is_intact():
        return detach - attach
    xp = jnp if is_traced((attach, detach, pool.realised_loss)) else np
    bottom = xp.asarray(pool.realised_loss)
    top = bottom + xp.asarray(pool.outstanding)
    return xp.clip(detach, bottom, top) - xp.clip(attach, bottom, top)


def remaining_share(attach: Any, detach: Any, pool: Pool) -> Any:
    """`remaining_width` as a fraction of the original width."""
    return remaining_width(attach, detach, pool) / (detach - attach)


def spans(contracts: Iterable[AbstractContract], low: Any, high: Any) -> bool:
    """Whether the contracts together take every loss between two strikes."""
    reached = float(low)
    for attach, detach in sorted((float(c.attach), float(c.detach)) for c in contracts):
        reached = max(reached, detach) if attach <= reached + 1e-12 else reached
    return bool(reached >= high - 1e-12)


def checked_strikes(attach: Numbers, detach: Numbers) -> tuple[Any, Any]:
    """Two strikes between 0 and 1, in order."""
    attach = checked("attach", attach, FRACTION, ndim=0)
    detach = checked("detach", detach, FRACTION, ndim=0)
    if not is_traced((attach, detach)) and detach <= attach:
        raise InputError(f"detach {detach:g} is not above attach {attach:g}")
    return attach, detach


def checked_schedule(schedule: Any) -> Schedule:
    """The argument, if it is a schedule."""
    if not isinstance(schedule, Schedule):
        raise InputError(f"schedule must be like Schedule.regular(5.0), but is {schedule!r}")
    return schedule
