"""A fit to index options as a section of a document."""

import numpy as np
from jaxtyping import Array

from lijax.calibration.options.calibrate import OptionFit
from lijax.io.records import option_terms
from lijax.report.document import Column, Excerpt, Row, Section, Table
from lijax.report.plots import plot_smile

# A summary shows, for each expiry, the quoted strikes nearest to these multiples of the forward.
_MONEYNESS = (0.85, 1.0, 1.25, 1.6)
_COLUMNS = {
    "expiry": Column("Expiry"),
    "option": Column("Option"),
    "strike_bp": Column("Strike, bp", "g"),
    "strike_price": Column("Strike", "g"),
    "forward_bp": Column("Forward, bp", ".2f"),
    "market_price_volatility_pct": Column("Price vol, %", ".2f"),
    "market_volatility_pct": Column("Market vol, %", ".2f"),
    "model_volatility_pct": Column("Model vol, %", ".2f"),
    "market_premium_bp": Column("Market, bp", ".2f"),
    "model_premium_bp": Column("Model, bp", ".2f"),
    "arbitrage": Column("Arbitrage", usual=False),
}


def smile_section(result: OptionFit) -> Section:
    """Each option quote beside the model's value of it."""
    rows = option_rows(result)
    few = [rows[place] for place in _telling_places(result)]
    note = "These are a few strikes of each expiry; --json gives every one."
    excerpt = Excerpt(few, note if len(few) < len(rows) else "")
    return Section(
        "Index options",
        [Table(rows, _COLUMNS, key="options", excerpt=excerpt)],
        text="The volatilities of Pedersen's model.",
        plot=lambda: plot_smile(result),
    )


def option_rows(result: OptionFit) -> list[Row]:
    """A row a quote."""
    return [
        {
            "expiry": str(quote.option.schedule.start_date or f"{quote.option.schedule.start:g}Y"),
            **option_terms(quote.option),
            "forward_bp": 1e4 * float(result.forwards[i]),
            "market_price_volatility_pct": _scaled(quote.price_volatility, 100),
            "market_volatility_pct": 100 * float(result.market_volatility[i]),
            "model_volatility_pct": 100 * float(result.model_volatility[i]),
            "market_premium_bp": 1e4 * float(result.market_premium[i]),
            "model_premium_bp": 1e4 * float(result.model_premium[i]),
            "bid_bp": _scaled(quote.bid, 1e4),
            "ask_bp": _scaled(quote.ask, 1e4),
            "arbitrage": bool(result.arbitrage[i]),
        }
        for i, quote in enumerate(result.quotes)
    ]


def _scaled(value: Array | None, scale: float) -> float | None:
    return None if value is None else scale * float(value)


def _telling_places(result: OptionFit) -> list[int]:
    """The positions of a few quotes at each expiry, which show the shape of its smile."""
    expiries = np.array([quote.option.schedule.start for quote in result.quotes])
    ratios, places = result.strikes / result.forwards, []
    in_the_money = (ratios < 1) == [quote.option.payer for quote in result.quotes]
    for expiry in np.unique(expiries):
        distance = np.abs(ratios - np.array(_MONEYNESS)[:, None]) + 1e-6 * in_the_money
        places += np.where(expiries == expiry, distance, np.inf).argmin(axis=1).tolist()
    return list(dict.fromkeys(places))
