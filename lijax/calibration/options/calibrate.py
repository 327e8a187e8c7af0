"""Fitting a model's volatilities to index options, with its other prices held."""

import dataclasses
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from lijax.calibration.fit import Fit
from lijax.calibration.lifting import lifted_fit
from lijax.calibration.options.dynamics import fitted_dynamics
from lijax.calibration.options.smile import MarketSmile
from lijax.calibration.parameters import Parameters
from lijax.calibration.search import reporter
from lijax.errors import InputError, SolveError, listing, warn
from lijax.models.lifted.bslp import BSLP
from lijax.models.pedersen import Pedersen
from lijax.numerics.checks import checked_type
from lijax.pricing.implied import index_volatility
from lijax.pricing.price import check_contracts, price
from lijax.products.index_option import IndexOption, OptionQuote

ByOption = Float[np.ndarray, " option"]
# The most that a model's volatility at the money may miss the market's by.
_WITHIN = 0.02


@dataclass(frozen=True)
class OptionFit:
    """The result of `calibrate_options`. Figures are decimals, one for each quote.

    Attributes:
        fit: The fit with its new volatilities, to price from or to save.
        quotes: The option quotes.
        strikes: Each option's strike as a spread, even if it is struck in price.
        forwards: The market's forward at its expiry, as a spread.
        market_volatility: As quoted, or implied from the premium; NaN if no volatility gives that.
        model_volatility: Pedersen's volatility for the model's premium.
        market_premium: As quoted, or from the quoted volatility.
        model_premium: The model's.
        arbitrage: Whether the quote allows an arbitrage with the others, beyond their bids and
            asks, or by over 0.5 bp where they have none.
    """

    fit: Fit
    quotes: tuple[OptionQuote, ...]
    strikes: ByOption
    forwards: ByOption
    market_volatility: ByOption
    model_volatility: ByOption
    market_premium: ByOption
    model_premium: ByOption
    arbitrage: Bool[np.ndarray, " option"]


def calibrate_options(
    fit: Fit, quotes: Iterable[OptionQuote], *, progress: Callable[[int, float], None] | None = None
) -> OptionFit:
    """Fits a model's volatilities to index options, and keeps its index and tranche prices.

    A `Pedersen` takes every quote as a point of its smile, and takes the dealer's forwards. A
    `BSLP` gets a volatility for each expiry, which meets the option at the money, or the quoted one
    nearest to it. Its volatility after the last expiry is its own, or as much more as the options
    need. Quotes that allow an arbitrage give a `LijaxWarning`.

    Args:
        fit: A fit of one of those two models.
        quotes: The options' volatilities or premiums, as `read_options` gives them.
        progress: Called at each step of BSLP's search with its number, and the largest miss of a
            volatility, as a decimal.

    Returns:
        The new fit, and the model's smile beside the market's.

    Raises:
        InputError: The model is of another kind, or no premium of an expiry gives a volatility.
        SolveError: BSLP misses an expiry by over 2 points of volatility. The message gives the
            miss.
    """
    checked_type(fit, Fit, "the Fit that calibrate gives")
    checked_type(fit.model, Pedersen | BSLP, "the fit of a Pedersen or a BSLP")
    quotes = tuple(quotes)
    if not quotes or not all(isinstance(quote, OptionQuote) for quote in quotes):
        raise InputError("calibrate_options needs one or more OptionQuote")
    options, model, curve = [quote.option for quote in quotes], fit.model, fit.curve
    for option in options:
        if option.schedule.start == 0 or option.schedule.trade_date != fit.date:
            raise InputError(f"the {option.label} must be dated as the fit is, and expire later")
    check_contracts(model, options)
    plain = (
        _with_smile(model, model.volatility, None) if isinstance(model, Pedersen) else model.local
    )  # pyright: ignore[reportAttributeAccessIssue]
    market = MarketSmile(plain, quotes, curve)
    if (flags := market.arbitrage()).any():
        named = listing(option.label for option in compress(options, flags))
        warn(f"{flags.sum():,} of the {flags.size:,} option quotes allow an arbitrage: {named}")
    if isinstance(model, Pedersen):
        fit = _with_market_smile(fit, market)
    else:
        fit = _lifted(fit, market, options, progress)
    premiums = np.asarray(price(fit.model, options, curve).value)
    implied = np.asarray(index_volatility(fit.model, options, curve, premiums))
    figures = (market.volatilities, implied, market.premiums, premiums, flags)
    return OptionFit(fit, quotes, market.strikes, market.forwards, *figures)


def _with_smile(model: Any, volatility: Any, smile: Any) -> Pedersen:
    return Pedersen(model.pool, model.hazard, volatility, model.times, smile=smile)


def _with_market_smile(fit: Fit, market: MarketSmile) -> Fit:
    level = float(market.targets()[1][0])
    smile, problem = market.smile(level), fit._problem
    if problem is not None and isinstance(own := problem.parameterisation, Parameters):
        own = dataclasses.replace(own, start=_with_smile(own.start, level, smile))
        problem = problem.changed(parameterisation=own)
    return dataclasses.replace(fit, model=_with_smile(fit.model, level, smile), _problem=problem)


def _lifted(fit: Fit, market: MarketSmile, options: list[IndexOption], progress: Any) -> Fit:
    strikes, wanted = market.targets()
    firsts = (options[i] for i in np.unique(market.rows, return_index=True)[1])
    aims = [
        IndexOption(x.schedule, x.coupon, k, recovery=x.recovery)
        for x, k in zip(firsts, strikes, strict=True)
    ]
    start: Any = fit.model
    model, found = fitted_dynamics(start, aims, wanted, fit.curve, reporter(progress))
    if abs(found - wanted)[worst := int(np.argmax(abs(found - wanted)))] > _WITHIN:
        cause = (
            "The surface's contagion, or an earlier expiry, already gives more than that"
            if found[worst] > wanted[worst]
            else "A lower reversion may reach it"
        )
        raise SolveError(
            f"BSLP cannot reach the {aims[worst].label}: its volatility is "
            f"{100 * found[worst]:.1f}% at best, and the market's "
            f"{100 * wanted[worst]:.1f}%. {cause}"
        )
    return lifted_fit(fit, model)
