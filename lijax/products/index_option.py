"""Options on an index, as they trade, and their quotes."""

from typing import Any, cast, final

import equinox as eqx
from jaxtyping import Array, Float

from lijax.errors import InputError
from lijax.market.pool import Pool
from lijax.market.schedule import Schedule
from lijax.numerics.checks import (
    BELOW_ONE,
    FRACTION,
    NON_NEGATIVE,
    POSITIVE,
    Numbers,
    checked,
    checked_type,
    concrete,
)
from lijax.products.tranche import AbstractOnPool, checked_schedule
from lijax.registry import register

LEAST_SPREAD_VOLATILITY = 0.1


@final
@register("struck-index-option")
class IndexOption(AbstractOnPool):
    """The right to enter the index at its fixed coupon on a later day, for an exercise amount.

    At expiry a payer option is worth

        max(losses since the trade + outstanding notional * index upfront - traded notional * G, 0)

    and a receiver the same with the other sign. The exercise amount G is 1 - `strike_price`, or the
    upfront of the quoted spread `strike` by the ISDA standard model. Exercise settles three
    business days after expiry.

    Attributes:
        schedule: That of the index, starting at the expiry: `Schedule.dated(today, "5Y", expiry)`.
        coupon: The index's fixed coupon, as a decimal.
        strike: The strike as a spread, a decimal, as investment grade and iTraxx trade.
        payer: Whether it is the right to buy protection, or to sell it.
        strike_price: The strike as a price, such as 1.075, as high yield trades.
        trade_factor: The fraction of the index that was outstanding when the option was traded. By
            default it is today's, which is right unless a name has defaulted since.
        trade_loss: The index's realised loss on that day, as a fraction of its original notional.
            It is needed with a `trade_factor` below 1.
        recovery: That at which the index's spreads stand for upfronts, the strike among them. By
            default it is the model's.
    """

    schedule: Schedule
    coupon: Float[Array, ""]
    strike: Float[Array, ""] | None
    payer: bool = eqx.field(static=True)
    strike_price: Float[Array, ""] | None
    trade_factor: Float[Array, ""] | None
    trade_loss: Float[Array, ""] | None
    recovery: float | None = eqx.field(static=True)

    def __init__(
        self,
        schedule: Schedule,
        coupon: Numbers,
        strike: Numbers | None = None,
        payer: bool = True,
        *,
        strike_price: Numbers | None = None,
        trade_factor: Numbers | None = None,
        trade_loss: Numbers | None = None,
        recovery: float | None = None,
    ) -> None:
        if (strike is None) == (strike_price is None):
            raise InputError("an index option needs one strike: as a spread, or as a price")
        if trade_loss is None and trade_factor is not None and concrete(trade_factor) == 1:
            trade_loss = 0.0
        if (trade_factor is None) != (trade_loss is None):
            raise InputError("give both the index's factor and its loss when the option was traded")
        self.schedule, self.payer = checked_schedule(schedule), bool(payer)
        self.coupon = checked("coupon", coupon, NON_NEGATIVE, ndim=0)
        self.strike = _optional("strike", strike, NON_NEGATIVE)
        self.strike_price = _optional("strike_price", strike_price, POSITIVE)
        self.trade_factor = _optional("trade_factor", trade_factor, FRACTION)
        self.trade_loss = _optional("trade_loss", trade_loss, FRACTION)
        self.recovery = recovery and float(checked("recovery", recovery, BELOW_ONE, ndim=0))
        if self.strike_price is not None and (concrete(self.strike_price) or 0) > 3:
            raise InputError(f"strike_price is a decimal, such as 1.075, but is {strike_price:g}")
        if self.strike is not None and (concrete(self.strike) or 0) > 3:
            raise InputError(f"strike is a decimal, such as 0.006 for 60 bp, but is {strike:g}")

    @property
    def label(self) -> str:
        spread, price = self.strike, self.strike_price
        strike = f"{1e4 * cast(Array, spread):g} bp" if price is None else f"{100 * price:g}"
        expiry = self.schedule.start_date or f"{self.schedule.start:.3g}Y"
        return f"{expiry} {'payer' if self.payer else 'receiver'} at {strike}"

    def factor(self, pool: Pool) -> Any:
        if self.trade_factor is not None and self.trade_loss is not None:
            past = concrete(
                (self.trade_factor, self.trade_loss, pool.outstanding, pool.realised_loss)
            )
            if past is not None and not -1e-6 <= past[3] - past[1] <= past[0] - past[2] + 1e-6:
                raise InputError(
                    f"the {self.label} was traded at a factor of {past[0]:g} and a loss of "
                    f"{past[1]:.4%}, which cannot have become the pool's {past[2]:g} and "
                    f"{past[3]:.4%}"
                )
        return pool.outstanding

    def hedge_schedule(self) -> Schedule:
        return self.schedule.from_today()

    def running_coupon(self) -> float:
        return 0.0

    def paid_at_default(self, pool: Pool, loss: float) -> float:
        return 0.0


@final
class OptionQuote(eqx.Module):
    """What the market pays for an index option. It needs a volatility of either kind, or a premium.

    Attributes:
        option: The contract.
        volatility: The log-normal volatility of the spread in Pedersen's model, as a decimal. A fit
            uses this if it is given; or else the premium; or else the price's volatility.
        premium: The mid premium, as a fraction of the notional.
        bid: The lower side of the premium, if known.
        ask: The upper side.
        forward: The dealer's forward, with front-end protection, in the unit of the option's
            strike.
        price_volatility: The volatility of the index's price, as high yield is often quoted. The
            premium is then Black's on the forward price, with a payer as a put.
    """

    option: IndexOption
    volatility: Float[Array, ""] | None
    premium: Float[Array, ""] | None
    bid: Float[Array, ""] | None
    ask: Float[Array, ""] | None
    forward: Float[Array, ""] | None
    price_volatility: Float[Array, ""] | None

    def __init__(
        self,
        option: IndexOption,
        volatility: Numbers | None = None,
        premium: Numbers | None = None,
        *,
        bid: Numbers | None = None,
        ask: Numbers | None = None,
        forward: Numbers | None = None,
        price_volatility: Numbers | None = None,
    ) -> None:
        checked_type(option, IndexOption, "an IndexOption to quote")
        self.option, self.volatility = option, _optional("volatility", volatility, POSITIVE)
        self.bid = _optional("bid", bid, NON_NEGATIVE)
        self.ask = _optional("ask", ask, NON_NEGATIVE)
        sides = [side for side in (self.bid, self.ask) if side is not None]
        if len(sides) == 1 or (sides and sides[0] > sides[1]):
            raise InputError("give a bid and an ask that is no lower, or neither")
        if premium is None and sides:
            premium = (sides[0] + sides[1]) / 2
        if premium is None and volatility is None and price_volatility is None:
            raise InputError(f"the {option.label} needs a volatility or a premium")
        self.premium = _optional("premium", premium, FRACTION)
        self.forward = _optional("forward", forward, POSITIVE)
        self.price_volatility = _optional("price_volatility", price_volatility, FRACTION)
        if option.strike is None and (concrete(self.volatility) or 1) < LEAST_SPREAD_VOLATILITY:
            raise InputError(
                f"volatility is that of the spread, for which {volatility:.1%} is too low; if it "
                "is that of the price, give it as price_volatility"
            )


def _optional(name: str, value: Numbers | None, within: Any) -> Any:
    return None if value is None else checked(name, value, within, ndim=0)
