"""A whole book's risk."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from lijax.calibration.bootstrap import index_spread
from lijax.calibration.fit import Fit
from lijax.errors import InputError
from lijax.market.constituents import Constituents
from lijax.models.kolmogorov import OUT_OF_RANGE, checked_model
from lijax.numerics.checks import Numbers, solved
from lijax.pricing.book import Book
from lijax.pricing.price import price
from lijax.products.quotes import BASIS_POINT
from lijax.products.trade import Trade, signs
from lijax.products.tranche import Tranche
from lijax.risk import scenarios
from lijax.risk.hedges import index_hedges
from lijax.risk.names import NameDeltas, name_deltas
from lijax.risk.refit import refitted

ByTrade = Float[np.ndarray, " trade"]


@dataclass(frozen=True)
class RiskReport:
    """The risk of each trade, to its holder.

    Amounts are in currency, and sum over trades to the book's. Hedge ratios are notionals of
    protection that move as the trade does, per unit of its notional; they are negative for sold
    protection, and `notionals @ ratio` is the book's notional.

    Attributes:
        ids: The trades.
        notionals: Their notionals, all positive.
        value: The clean value.
        quote_deltas: The change in value for +1 bp on each quote, with the model refitted.
        child_deltas: For a bespoke, that for +1 bp on each child's spread, with the quotes held.
        index_delta: The hedge ratio in the index on the trade's schedule, as all intensities scale.
        index_gamma: The change in that ratio as they scale enough to add 1 bp to the index.
        jump_to_default: The gain if a name defaults now, with the contagion that follows.
        rate_delta: The change in value for +1 bp on all zero rates, refitted to the same quotes.
        recovery_delta: That for +1 point of recovery, refitted to the same quotes.
        theta: The gain over one day with the market unchanged, premium included.
        vega: That for +1 point on the model's `volatility`, if it has one, with a lifted model's
            surface held.
        parameter_deltas: The derivative of the value in each of the model's parameters.
        name_deltas: The hedge ratios in single names, if constituents were given.
        index_basis: For each of their tenors, the names' index spread less the model's, a decimal.
    """

    ids: tuple[str, ...]
    notionals: ByTrade
    value: ByTrade
    quote_deltas: Float[np.ndarray, "trade quote"]
    child_deltas: dict[str, ByTrade]
    index_delta: ByTrade
    index_gamma: ByTrade
    jump_to_default: ByTrade
    rate_delta: ByTrade
    recovery_delta: ByTrade
    theta: ByTrade
    vega: ByTrade
    parameter_deltas: dict[str, ByTrade]
    name_deltas: NameDeltas | None
    index_basis: dict[str, float] | None


def risk_report(
    fit: Fit,
    trades: Iterable[Trade],
    constituents: Constituents | None = None,
    *,
    hedge_coupon: Numbers | None = None,
) -> RiskReport:
    """Every sensitivity of a book, exactly and with no bump size.

    Args:
        fit: What `calibrate` or `load` gives.
        trades: The book.
        constituents: The surviving names' spreads, for hedges in single names.
        hedge_coupon: The coupon of the hedging swaps; by default each trade's own.
    """
    checked_model(fit, Fit, "the Fit that calibrate gives")
    if constituents is not None and fit.children:
        raise InputError(
            "a bespoke has no hedges in single names, since its model tells apart only children; "
            "leave out the constituents and read child_deltas"
        )
    trades = list(trades)
    for position, trade in enumerate(trades):
        if not isinstance(trade, Trade):
            raise InputError(f"trades[{position}] is a {type(trade).__name__}, not a Trade")
    model, curve, contracts = fit.model, fit.curve, [trade.contract for trade in trades]
    value = np.asarray(price(model, contracts, curve).value)
    size = np.array([trade.signed_notional for trade in trades])
    side = signs(trades)

    names = basis = None
    if constituents is not None:
        each = name_deltas(model, contracts, curve, constituents, hedge_coupon=hedge_coupon)
        signed = (side[:, None] * each.deltas, side[:, None, None] * each.by_tenor)
        names, basis = (
            NameDeltas(each.names, each.tenors, *signed, each.thinning),  # pyright: ignore[reportArgumentType]
            _basis(fit, constituents),
        )

    book = Book.of(contracts, model.pool)
    market = refitted(fit, book)
    delta, gamma, jump, decay, parameters = solved(
        (
            *scenarios.index_greeks(model, book, index_hedges(contracts, hedge_coupon), curve),
            scenarios.jump_to_default(model, contracts, book, curve),
            scenarios.theta(model, contracts, book, curve),
            scenarios.parameter_slopes(model, book, curve),
        ),
        OUT_OF_RANGE,
    )
    return RiskReport(
        ids=tuple(trade.id for trade in trades),
        notionals=np.abs(size),
        value=size * np.asarray(book.factors(model.pool)) * value,
        quote_deltas=size[:, None] * BASIS_POINT * np.asarray(market.quotes),
        child_deltas={
            str(child): size * BASIS_POINT * slopes
            for child, slopes in zip(fit.children, np.asarray(market.children).T, strict=True)
        },
        index_delta=side * np.asarray(delta),
        index_gamma=side * BASIS_POINT * np.asarray(gamma),
        jump_to_default=size * jump,
        rate_delta=size * BASIS_POINT * np.asarray(market.rate),
        recovery_delta=size * 0.01 * np.asarray(market.recovery),
        theta=size * np.asarray(decay),
        vega=size * 0.01 * parameters.get("volatility", 0.0),
        parameter_deltas={name: size * slope for name, slope in parameters.items()},
        name_deltas=names,
        index_basis=basis,
    )


def _basis(fit: Fit, constituents: Constituents) -> dict[str, float]:
    schedules = constituents.schedules
    model = price(fit.model, [Tranche.index(s) for s in schedules], fit.curve).par_spread
    rows = zip(constituents.tenors, schedules, np.asarray(model), strict=True)
    return {
        tenor: float(index_spread(constituents, schedule, fit.curve) - spread)
        for tenor, schedule, spread in rows
    }
