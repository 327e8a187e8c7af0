"""Results as rows in the market's units: what the command line prints, as JSON or as a table."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from lijax.calibration.fit import Fit
from lijax.calibration.parametric.chart import lookup, parameter_fields
from lijax.models.capabilities import IndexOnly
from lijax.pricing.black import implied_volatility
from lijax.pricing.implied import index_volatility
from lijax.pricing.valuation import Valuation
from lijax.products.dynamic import TrancheOption
from lijax.products.index_option import IndexOption
from lijax.products.quotes import BASIS_POINT, Quote
from lijax.products.trade import Trade
from lijax.risk.options import dealers_figures

Row = dict[str, Any]

# The name and the scale of each unit, as files have it.
UNITS = {"spread": ("bp", 1e4), "upfront": ("upfront_pct", 100.0), "price": ("price", 100.0)}
UNITS["quoted"] = UNITS["spread"]
TERMS = {
    "maturity": ("Maturity", ""),
    "attach_pct": ("Attach, %", "g"),
    "detach_pct": ("Detach, %", "g"),
}
QUOTE_COLUMNS = {**TERMS, "unit": ("Unit", ""), "market": ("Market", ".4f")}
PARAMETER_COLUMNS = {
    "name": ("Parameter", ""),
    "value": ("Value", ".6g"),
    "standard_error": ("Standard error", ".3g"),
}


class Listing(NamedTuple):
    """Rows, and for each key to show, its heading and its format."""

    rows: list[Row]
    columns: dict[str, tuple[str, str]]


def as_typed(value: Any) -> float:
    """An input without the last-digit noise of its change of unit."""
    return float(f"{float(value):.14g}")


def quote_row(quote: Quote) -> Row:
    """What identifies a quote, and its market level."""
    unit, scale = UNITS[quote.unit]
    return {
        "maturity": quote.maturity,
        "attach_pct": as_typed(100 * quote.tranche.attach),
        "detach_pct": as_typed(100 * quote.tranche.detach),
        "unit": unit,
        "market": as_typed(scale * quote.value),
    }


def quote_rows(fit: Fit) -> list[Row]:
    """The fit's quotes. A bespoke's say which index they are on."""
    indices = [{"index": index} for index in fit.quote_indices()] or [{}] * len(fit.quotes)
    return [index | quote_row(quote) for index, quote in zip(indices, fit.quotes, strict=True)]


def quote_labels(fit: Fit) -> list[str]:
    """A name for each of the fit's quotes."""
    rows = zip(quote_rows(fit), fit.quotes, strict=True)
    return [f"{row.get('index', '')} {quote}".lstrip() for row, quote in rows]


def fit_rows(fit: Fit) -> list[Row]:
    """Each quote beside the model's value of it."""
    return [
        {
            **row,
            "quote_type": quote.unit,
            "coupon_bp": None if quote.unit == "spread" else as_typed(1e4 * quote.tranche.coupon),
            "reference": None if quote.reference is None else as_typed(quote.reference),
            "delta": None if quote.delta is None else as_typed(quote.delta),
            "model": float((quote.value + error) * UNITS[quote.unit][1]),
            "error_bp": float(error / BASIS_POINT),
        }
        for row, quote, error in zip(
            quote_rows(fit), fit.quotes, np.asarray(fit.errors), strict=True
        )
    ]


def parameter_rows(fit: Fit) -> list[Row]:
    """The model's named parameters, one row a number. An infinite standard error is None."""
    errors = {name: np.asarray(error) for name, error in fit.standard_errors.items()}

    def error(name: str, place: tuple[int, ...]) -> float | None:
        known = name in errors and np.isfinite(errors[name][place])
        return float(errors[name][place]) if known else None

    return [
        {
            "name": name + (str(list(place)) if place else ""),
            "value": float(value),
            "standard_error": error(name, place),
        }
        for name, values in _parameters(fit.model).items()
        for place, value in np.ndenumerate(values)
    ]


def parameter_listing(fit: Fit) -> Listing:
    """The parameters, with their standard errors if the fit has any. An unknown one is infinite."""
    rows, columns = parameter_rows(fit), dict(PARAMETER_COLUMNS)
    if all(row["standard_error"] is None for row in rows) and not fit.standard_errors:
        del columns["standard_error"]
    unknown = {"standard_error": math.inf}
    return Listing([x | unknown if x["standard_error"] is None else x for x in rows], columns)


def _parameters(model: Any) -> dict[str, Any]:
    """The parameters, but for a table of every name's hazards; and any volatility by expiry."""
    values = {name: np.asarray(lookup(model, name)) for name, _ in parameter_fields(model)}
    if getattr(model, "offsets", None) is not None:
        ends = [f"to {expiry:.3g}Y" for expiry in model.expiries.tolist()] + ["afterwards"]
        own = zip(ends, values.pop("volatility") + np.asarray(model.offsets), strict=True)
        values = {f"volatility {end}": volatility for end, volatility in own} | values
    return {name: x for name, x in values.items() if not (name == "hazard" and x.ndim > 1)}


def trade_rows(trades: Sequence[Trade], valuation: Valuation, fit: Fit) -> list[Row]:
    """Each trade's quotes, and its clean value and accrued in currency, to its holder."""
    fields = (valuation.par_spread, valuation.upfront, valuation.value, valuation.standard_error)
    volatilities, pool = _volatilities(trades, valuation), jax.device_get(fit.model.pool)
    quoted = _option_figures(trades, valuation, fit)
    rows = []
    for i, (spread, upfront, value, error) in enumerate(zip(*map(np.asarray, fields), strict=True)):
        trade, contract = trades[i], trades[i].contract
        factor = float(contract.factor(pool))
        size = float(trade.signed_notional) * factor
        rows.append(
            {
                "id": trade.id,
                "par_spread_bp": finite(spread / BASIS_POINT),
                "upfront_pct": float(100 * upfront),
                "value": size * float(value),
                "accrued": -size * contract.running_coupon() * contract.schedule.accrued + 0.0,
                "factor": factor,
                "standard_error": abs(size) * float(error),
                "implied_volatility_pct": volatilities.get(i),
                **quoted.get(i, {}),
            }
        )
    return rows


def _volatilities(trades: Sequence[Trade], valuation: Valuation) -> dict[int, float | None]:
    places = [i for i, trade in enumerate(trades) if isinstance(trade.contract, TrancheOption)]
    if not places:
        return {}
    own = jax.tree.map(lambda field: np.asarray(field)[places], valuation)
    options: Any = [trades[i].contract for i in places]
    found = np.asarray(implied_volatility(own, options))
    return {i: finite(100 * volatility) for i, volatility in zip(places, found, strict=True)}


def _option_figures(trades: Sequence[Trade], valuation: Valuation, fit: Fit) -> dict[int, Row]:
    """What a dealer would show for each index option."""
    places = [i for i, trade in enumerate(trades) if isinstance(trade.contract, IndexOption)]
    if not places:
        return {}
    options: Any = [trades[i].contract for i in places]
    premiums = np.asarray(valuation.value)[places]
    columns: dict[str, Any] = {"premium_bp": 1e4 * premiums}
    if fit.model.can(IndexOnly):
        run = jax.device_get(dealers_figures(fit.model, options, fit.curve))
        columns |= {
            "implied_volatility_pct": 100 * run["volatility"],
            "price_volatility_pct": 100 * run["price_volatility"],
            "forward_bp": 1e4 * run["forward_spread"],
            "forward_price": 100 * (1 - run["forward"]),
            "breakeven_bp": 1e4 * run["breakeven"],
        }
    else:
        found = index_volatility(fit.model, options, fit.curve, premiums)
        columns["implied_volatility_pct"] = 100 * np.asarray(found)
    return {i: {key: finite(x[k]) for key, x in columns.items()} for k, i in enumerate(places)}


def finite(value: Any) -> float | None:
    """A number for JSON, which has no NaN."""
    return float(value) if np.isfinite(value) else None
