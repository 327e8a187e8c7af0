"""A book's prices in a market."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, overload

import jax
import numpy as np
from jaxtyping import Bool, Float

from lijax.calibration.arbitrage.bounds import price_bounds
from lijax.calibration.fit import Fit
from lijax.errors import InputError
from lijax.models.capabilities import AllowsArbitrage, IndexOnly
from lijax.models.multi.portfolio import AbstractPortfolio
from lijax.pricing.black import implied_volatility
from lijax.pricing.implied import index_volatility
from lijax.pricing.price import arbitrage_flags, price
from lijax.pricing.valuation import Valuation
from lijax.products.dynamic import TrancheOption
from lijax.products.index_option import IndexOption
from lijax.products.trade import Trade
from lijax.products.tranche import Tranche
from lijax.risk.book import BookResult, over_book
from lijax.risk.market import Market, SubBook
from lijax.risk.options import dealers_figures

ByTrade = Float[np.ndarray, " trade"]


@dataclass(frozen=True)
class Prices:
    """Each trade's price. Amounts are in currency, to its holder; the rest are decimals.

    Attributes:
        ids: The trades.
        value: The clean value.
        accrued: The accrued premium, which makes that the dirty value.
        standard_error: That of `value`, if it was simulated; otherwise 0.
        par_spread: As in `Valuation`.
        upfront: Likewise.
        factor: The fraction of the original notional that remains.
        extrapolated: Whether the trade lies outside the fit's quotes.
        arbitrage: Whether its expected loss is impossible; None for a model that rules that out.
        low: With `bounds`, the lowest par spread that any model could give a plain tranche.
        high: Likewise the highest.
        implied_volatility: An option's, and NaN for another trade.
        index_options: If there are any, their `premium`; and under `Pedersen` their
            `price_volatility`, `forward_spread`, `forward_price` and `breakeven`.
    """

    ids: tuple[str, ...]
    value: ByTrade
    accrued: ByTrade
    standard_error: ByTrade
    par_spread: ByTrade
    upfront: ByTrade
    factor: ByTrade
    extrapolated: Bool[np.ndarray, " trade"]
    arbitrage: Bool[np.ndarray, " trade"] | None
    low: ByTrade | None
    high: ByTrade | None
    implied_volatility: ByTrade
    index_options: dict[str, ByTrade]


@overload
def price_book(market: Fit, trades: Iterable[Trade], *, bounds: bool = ...) -> Prices: ...
@overload
def price_book(
    market: Market, trades: Iterable[Trade], *, bounds: bool = ...
) -> BookResult[Prices]: ...
def price_book(
    market: Market | Fit, trades: Iterable[Trade], *, bounds: bool = False
) -> BookResult[Prices] | Prices:
    """Values each trade of a book on its own fit, as `lijax price` does.

    Unlike `price`, it knows what the models were fitted to. So it refuses a trade whose value the
    quotes say nothing of, and warns of one that they do not surround.

    Args:
        market: A `Market`, or one fit.
        trades: The book.
        bounds: Whether to add the range of par spreads that `price_bounds` gives.

    Returns:
        The `Prices`; for a `Market`, those of each sub-book in a `BookResult`.

    Raises:
        InputError: The market has no fit that can value a trade.

    Examples:
        >>> quotes = lj.read_quotes("examples/itraxx-2025-03-28.csv")
        >>> fit = lj.calibrate(lj.Pool(125, 0.4), quotes, lj.DiscountCurve.flat(0.024))
        >>> book = lj.read_book("examples/book-2025.csv", fit.date)
        >>> lj.price_book(lj.Market(fit), book[:1]).totals("value")["EUR"].round(-2)
        np.float64(-1421900.0)
    """
    return over_book(market, trades, lambda part, _: _prices(part, bounds))


def _prices(part: SubBook, bounds: bool) -> Prices:
    fit, contracts = part.fit, [trade.contract for trade in part.trades]
    low, high = _bounds(fit, contracts) if bounds else (None, None)
    valuation, pool = jax.device_get((price(fit.model, contracts, fit.curve), fit.model.pool))
    factor = np.array([float(contract.factor(pool)) for contract in contracts])
    size = factor * np.array([float(trade.signed_notional) for trade in part.trades])
    accrued = np.array([x.running_coupon() * x.schedule.accrued for x in contracts])
    options = _option_figures(fit, contracts, valuation)
    is_checked = fit.model.can(AllowsArbitrage)
    return Prices(
        ids=tuple(trade.id for trade in part.trades),
        value=size * valuation.value,
        accrued=-size * accrued + 0.0,
        standard_error=np.abs(size * valuation.standard_error),
        par_spread=valuation.par_spread,
        upfront=valuation.upfront,
        factor=factor,
        extrapolated=np.array(part.extrapolated),
        arbitrage=np.array(arbitrage_flags(fit.model, contracts)) if is_checked else None,
        low=low,
        high=high,
        implied_volatility=options.pop("volatility"),
        index_options=options,
    )


def _of_kind(kind: type, contracts: list[Any]) -> tuple[list[int], list[Any]]:
    places = [i for i, contract in enumerate(contracts) if isinstance(contract, kind)]
    return places, [contracts[i] for i in places]


def _bounds(fit: Fit, contracts: list[Any]) -> Float[np.ndarray, "2 trade"]:
    if isinstance(fit.model, AbstractPortfolio):
        raise InputError("bounds need quotes on the trades' own pool, which a bespoke has not")
    ends = np.full((2, len(contracts)), np.nan)
    places, tranches = _of_kind(Tranche, contracts)
    if places:
        found = price_bounds(fit.model.pool, fit.quotes, tranches, fit.curve)
        ends[:, places] = found.low, found.high
    return ends


def _option_figures(fit: Fit, contracts: list[Any], valuation: Valuation) -> dict[str, ByTrade]:
    """What a dealer would show for each option."""
    figures = {"volatility": np.full(len(contracts), np.nan)}
    places, options = _of_kind(TrancheOption, contracts)
    if places:
        own = jax.tree.map(lambda field: field[places], valuation)
        figures["volatility"][places] = implied_volatility(own, options)
    places, options = _of_kind(IndexOption, contracts)
    if not places:
        return figures
    found: dict[str, Any] = {"premium": np.asarray(valuation.value)[places]}
    if fit.model.can(IndexOnly):
        run = jax.device_get(dealers_figures(fit.model, options, fit.curve))
        keys = ("volatility", "price_volatility", "forward_spread", "breakeven")
        found |= {key: run[key] for key in keys} | {"forward_price": 1 - run["forward"]}
    else:
        found["volatility"] = index_volatility(fit.model, options, fit.curve, found["premium"])
    for key, values in found.items():
        figures.setdefault(key, np.full(len(contracts), np.nan))[places] = values
    return figures
