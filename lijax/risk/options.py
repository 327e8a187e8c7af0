"""What a dealer's run shows for each index option."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.market.curve import DiscountCurve
from lijax.models.base import AbstractModel, checked_model
from lijax.models.capabilities import IndexOnly
from lijax.numerics.checks import OUT_OF_RANGE, Numbers, solved
from lijax.numerics.programs import Program
from lijax.pricing.black import black_volatility
from lijax.pricing.implied import checked_premiums, compiled_struck, compiled_volatilities
from lijax.pricing.index_options import IndexOptions, checked_options
from lijax.pricing.pedersen import Struck
from lijax.pricing.price import check_contracts, checked_curve
from lijax.pricing.tranches import Tranches
from lijax.products.index_option import IndexOption
from lijax.products.quotes import BASIS_POINT
from lijax.risk.greeks import hedge_ratios, scaled
from lijax.risk.hedges import indices

Figure = Float[Array, "*option"]


class OptionGreeks(NamedTuple):
    """Index options in Pedersen's model, as decimals per unit of remaining notional, to the holder.

    Attributes:
        premium: Today's value.
        forward: The index's expected upfront at expiry, with front-end protection. The forward
            price is 1 less this.
        forward_spread: The quoted spread that has that upfront: the strike that is at the money.
        volatility: The log-normal volatility of the spread.
        price_volatility: That of the price, at which Black's formula gives the same premium.
        breakeven: The quoted spread at expiry at which exercise repays the premium.
        delta: The index protection that moves as the option does, with its volatility held.
        gamma: The change in delta for +1 bp on the index.
        vega: The change in premium for +1 point of volatility.
        theta: The change in premium over one day, with the market unchanged in time to maturity.
    """

    premium: Figure
    forward: Figure
    forward_spread: Figure
    volatility: Figure
    price_volatility: Figure
    breakeven: Figure
    delta: Figure
    gamma: Figure
    vega: Figure
    theta: Figure


def option_greeks(
    model: AbstractModel,
    options: IndexOption | Iterable[IndexOption],
    curve: DiscountCurve,
    premiums: Numbers | None = None,
) -> OptionGreeks:
    """Premiums, forwards, implied volatilities and Greeks of index options in Pedersen's model.

    Args:
        model: A `Pedersen`.
        options: One `IndexOption`, or several.
        curve: The discount curve.
        premiums: Market premiums, as fractions of the remaining notional. If they are given, each
            option's volatility is implied from its premium, in place of the model's.

    Returns:
        The figures, each an array for a list of options. All but the forwards are NaN for a premium
        that no volatility gives.

    Raises:
        MissingCapability: The model is not a `Pedersen`; `risk_report` serves the others.

    Examples:
        >>> model = lj.Pedersen(lj.Pool(125, 0.4), hazard=0.01, volatility=0.45)
        >>> schedule = lj.Schedule.dated("2025-03-28", "5Y", "2025-06-18")
        >>> payer = lj.IndexOption(schedule, coupon=0.01, strike=0.0065)
        >>> greeks = lj.option_greeks(model, payer, lj.DiscountCurve.flat(0.024))
        >>> round(1e4 * float(greeks.premium)), round(float(greeks.delta), 2)
        (20, 0.46)
    """
    book = checked_options(options)
    checked_model(model).require(IndexOnly, "a dealer's Greeks")
    check_contracts(model, book)
    stack, schedules = IndexOptions.of(book, model.pool), dict.fromkeys(o.schedule for o in book)
    figures = dealers_figures(model, book, curve, premiums)
    tomorrow = stack.on([schedule.a_day_later() or schedule for schedule in schedules])
    hedges = indices([each.from_today() for each in schedules], np.zeros(len(schedules)))
    found = OptionGreeks(
        **figures, **_greeks(model, stack, tomorrow, hedges, curve, figures["volatility"])
    )
    return OptionGreeks(*(x[0] for x in found)) if isinstance(options, IndexOption) else found


def dealers_figures(
    model: Any, options: list[IndexOption], curve: DiscountCurve, premiums: Numbers | None = None
) -> dict[str, Array]:
    """The fields of `OptionGreeks` that are no derivative."""
    stack = IndexOptions.of(options, model.pool)
    struck = compiled_struck(stack, model, checked_curve(curve))
    solved(struck.forward, OUT_OF_RANGE)
    if premiums is None:
        return _figures(struck, _smile_of(stack, model, struck.upfronts))
    return _figures(struck, compiled_volatilities(struck, checked_premiums(premiums, options)))


_smile_of = Program(IndexOptions.smile_of)


@Program
def _figures(struck: Struck, volatility: Array) -> dict[str, Array]:
    premium = struck.premiums(volatility)
    payoff, prices = premium / struck.discount, (1 - struck.forward, 1 - struck.exercise)
    repaid = struck.exercise + struck.sign * jnp.nan_to_num(payoff)
    return {
        "premium": premium,
        "forward": struck.forward,
        "forward_spread": struck.upfronts.spread_of(struck.forward),
        "volatility": volatility,
        "price_volatility": black_volatility(payoff, *prices, -struck.sign, struck.expiry),
        "breakeven": struck.upfronts.spread_of(repaid) + 0 * payoff,
    }


@Program
def _greeks(
    model: Any,
    options: IndexOptions,
    tomorrow: IndexOptions,
    hedges: Tranches,
    curve: DiscountCurve,
    volatility: Array,
) -> dict[str, Array]:
    now = options.struck(model, curve)

    def at_level(factor: Array) -> tuple[Array, Array, Array]:
        moved = scaled(model, factor)
        protection, annuity = (leg[options.rows] for leg in hedges.legs(moved, curve))
        premium = now._replace(forward=options.forwards(moved, curve)).premiums(volatility)
        return premium, protection - options.coupon * annuity, protection / annuity

    delta, gamma, _ = hedge_ratios(at_level)
    premium, vega = jax.jvp(now.premiums, (volatility,), (jnp.ones(volatility.shape),))
    theta = tomorrow.struck(model, curve).premiums(volatility) - premium
    return {"delta": delta, "gamma": BASIS_POINT * gamma, "vega": 0.01 * vega, "theta": theta}
