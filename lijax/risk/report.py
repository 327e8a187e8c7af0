"""A whole book's risk."""

import dataclasses
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from lijax.calibration.fit import Fit
from lijax.calibration.single_name.bootstrap import index_spread
from lijax.errors import InputError, LijaxWarning, MissingCapability
from lijax.market.constituents import Constituents
from lijax.market.pool import Pool
from lijax.models.capabilities import Scalable
from lijax.numerics.checks import OUT_OF_RANGE, Numbers, checked_type, solved
from lijax.pricing.book import Book, listed
from lijax.pricing.price import check_contracts, price
from lijax.products.quotes import BASIS_POINT
from lijax.products.trade import Trade, signs
from lijax.products.tranche import Tranche
from lijax.risk import greeks
from lijax.risk.hedges import index_hedges
from lijax.risk.names import NameDeltas, name_deltas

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
        withheld: The reason for each measure that is not given. Its figures are NaN, or None.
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
    withheld: dict[str, str] = dataclasses.field(default_factory=dict)


def risk_report(
    fit: Fit,
    trades: Iterable[Trade],
    constituents: Constituents | None = None,
    *,
    hedge_coupon: Numbers | None = None,
) -> RiskReport:
    """Every sensitivity of a book, exactly and with no bump size.

    A measure that the model or a product cannot give is withheld, with a `LijaxWarning`.

    Args:
        fit: What `calibrate` or `load` gives.
        trades: The book.
        constituents: The surviving names' spreads, for hedges in single names.
        hedge_coupon: The coupon of the hedging swaps; by default each trade's own.
    """
    checked_type(fit, Fit, "the Fit that calibrate gives")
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
    ids = tuple(trade.id for trade in trades)
    check_contracts(model, listed(contracts), ids)
    fit.check_trades(trades)
    fit.warn_of_extrapolation(trades)
    value = np.asarray(price(model, contracts, curve).value)
    size, side = np.array([trade.signed_notional for trade in trades]), signs(trades)
    book, blank, withheld = Book.of(contracts, model.pool), np.full(len(trades), np.nan), {}

    def attempt(measures: str, compute: Callable[[], Any], otherwise: Any) -> Any:
        try:
            return compute()
        except MissingCapability as error:
            withheld.update(dict.fromkeys(measures.split(), str(error)))
            return otherwise

    def in_names() -> tuple[NameDeltas | None, dict[str, float] | None]:
        if constituents is None:
            return None, None
        each = name_deltas(model, contracts, curve, constituents, hedge_coupon=hedge_coupon)
        signed: Any = (side[:, None] * each.deltas, side[:, None, None] * each.by_tenor)
        return dataclasses.replace(each, deltas=signed[0], by_tenor=signed[1]), _basis(
            fit, constituents
        )

    def in_index() -> Any:
        model.require(Scalable, "a hedge in the index")
        hedges = index_hedges(contracts, hedge_coupon)
        return solved(greeks.index_greeks(model, book, hedges, curve), OUT_OF_RANGE)

    names, basis = attempt("name_deltas", in_names, (None, None))
    market = fit.refitting().slopes(book)
    delta, gamma = attempt("index_delta index_gamma", in_index, (blank, blank))
    held = (model, contracts, book, curve)
    jump = attempt("jump_to_default", lambda: greeks.jump_to_default(*held), blank)
    if jump is not blank and np.isnan(jump).any():
        unknown = ", ".join(np.array(ids)[np.isnan(jump)])
        withheld["jump_to_default"] = f"the product of {unknown} does not define paid_at_default"
    if not any(isinstance(x, Pool) for x in jax.tree.leaves(model, lambda x: isinstance(x, Pool))):
        withheld["recovery_delta"] = f"a {type(model).__name__} has no pool whose recovery can move"
    decay, parameters = solved(
        (greeks.theta(*held), greeks.parameter_slopes(model, book, curve)), OUT_OF_RANGE
    )
    for reason in dict.fromkeys(withheld.values()):
        measures = " and ".join(key for key, own in withheld.items() if own == reason)
        warnings.warn(f"no {measures}: {reason}", LijaxWarning, stacklevel=2)
    return RiskReport(
        ids=ids,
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
        recovery_delta=size
        * 0.01
        * np.asarray(blank if "recovery_delta" in withheld else market.recovery),
        theta=size * np.asarray(decay),
        vega=size * 0.01 * parameters.get("volatility", 0.0),
        parameter_deltas={name: size * slope for name, slope in parameters.items()},
        name_deltas=names,
        index_basis=basis,
        withheld=withheld,
    )


def _basis(fit: Fit, constituents: Constituents) -> dict[str, float]:
    schedules = constituents.schedules
    model = price(fit.model, [Tranche.index(s) for s in schedules], fit.curve).par_spread
    rows = zip(constituents.tenors, schedules, np.asarray(model), strict=True)
    return {
        tenor: float(index_spread(constituents, schedule, fit.curve) - spread)
        for tenor, schedule, spread in rows
    }
