"""Quotes, constituents and trades as rows in the market's units."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np

from lijax.calibration.fit import Fit
from lijax.market.constituents import Constituents
from lijax.market.schedule import Schedule
from lijax.products.dynamic import ForwardTranche, LeveragedSuperSenior, NthToDefault, TrancheOption
from lijax.products.index_option import IndexOption
from lijax.products.quotes import BASIS_POINT, Quote, Quotes
from lijax.products.trade import Trade
from lijax.products.tranche import AbstractContract, Tranche
from lijax.registry import tag_of

Row = dict[str, Any]

# The name and the scale of each unit, as files have it.
UNITS = {"spread": ("bp", 1e4), "upfront": ("upfront_pct", 100.0), "price": ("price", 100.0)}
UNITS["quoted"] = UNITS["spread"]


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
            "reference": _scaled(quote.reference, 1),
            "delta": _scaled(quote.delta, 1),
            "model": float((quote.value + error) * UNITS[quote.unit][1]),
            "error_bp": float(error / BASIS_POINT),
        }
        for row, quote, error in zip(
            quote_rows(fit), fit.quotes, np.asarray(fit.errors), strict=True
        )
    ]


def terms_row(contract: AbstractContract) -> Row:
    """A contract's maturity and strikes."""
    return {
        "maturity": _maturity(contract.schedule),
        "attach_pct": _scaled(contract.attach, 100),
        "detach_pct": _scaled(contract.detach, 100),
    }


def quote_file_rows(quotes: Quotes) -> list[Row]:
    """The rows of a file of quotes."""
    rows = []
    for quote in quotes:
        scale = UNITS[quote.unit][1]
        value = {quote.unit: _scaled(quote.value, scale)}
        rows.append(
            {
                "date": quotes.date,
                "index": quotes.index,
                **terms_row(quote.tranche),
                "upfront_pct": value.get("upfront"),
                "price": value.get("price"),
                "running_bp": value.get("spread", _scaled(quote.tranche.coupon, 1e4)),
                "quoted_spread_bp": value.get("quoted"),
                "reference": _scaled(quote.reference, 1),
                "delta": _scaled(quote.delta, 1),
                "bid": _scaled(quote.bid, scale),
                "ask": _scaled(quote.ask, scale),
            }
        )
    return rows


def constituent_rows(names: Constituents) -> list[Row]:
    """The rows of a file of constituents."""
    columns = [f"spread_{tenor}_bp" for tenor in names.tenors]
    rows = zip(names.names, names.recovery.tolist(), names.spreads.tolist(), strict=True)
    return [
        {
            "date": names.schedules[0].trade_date,
            "name": name,
            "recovery": recovery,
            **{c: _scaled(spread, 1e4) for c, spread in zip(columns, spreads, strict=True)},
        }
        for name, recovery, spreads in rows
    ]


def position_rows(trades: Sequence[Trade]) -> list[Row]:
    """The rows of a book."""
    rows = []
    for trade in trades:
        contract, schedule = trade.contract, trade.contract.schedule
        product, extras = _product(contract)
        start = schedule.start_date or schedule.start or None
        if isinstance(contract, TrancheOption | ForwardTranche | IndexOption):
            start = start or schedule.trade_date or 0.0
        rows.append(
            {
                "id": trade.id,
                "product": product,
                **terms_row(contract),
                "coupon_bp": _scaled(contract.coupon, 1e4),
                "notional": float(trade.notional),
                "side": trade.side,
                "index": trade.index,
                "currency": trade.currency,
                "trade_date": trade.trade_date,
                "start": start,
                **extras,
            }
        )
    return rows


def option_terms(option: IndexOption) -> Row:
    """An index option's side and strike."""
    return {
        "option": "payer" if option.payer else "receiver",
        "strike_bp": _scaled(option.strike, 1e4),
        "strike_price": _scaled(option.strike_price, 100),
    }


def _product(contract: AbstractContract) -> tuple[str, Row]:
    match contract:
        case Tranche():
            return "index" if contract.is_index else "tranche", {}
        case ForwardTranche():
            return "forward_tranche", {}
        case TrancheOption():
            reset = isinstance(contract.tranche, ForwardTranche)
            return "tranche_option", {
                "option": "payer" if contract.payer else "receiver",
                "reset": "yes" if reset else None,
                "front_end": "yes" if contract.front_end else "no",
            }
        case IndexOption():
            past = {"trade_factor": _scaled(contract.trade_factor, 1)}
            past["trade_loss_pct"] = _scaled(contract.trade_loss, 100)
            return "index_option", option_terms(contract) | past
        case LeveragedSuperSenior():
            return "leveraged_super_senior", {
                "leverage": float(contract.leverage),
                "loss_trigger_pct": _scaled(contract.loss_trigger, 100),
                "spread_trigger_bp": _scaled(contract.spread_trigger, 1e4),
            }
        case NthToDefault():
            return "nth_to_default", {"attach_pct": None, "detach_pct": None, "rank": contract.rank}
    own = {f.name: getattr(contract, f.name) for f in dataclasses.fields(contract)}
    numbers = {key: _scaled(x, 1) for key, x in own.items() if eqx.is_array_like(x)}
    extras = {key: x for key, x in numbers.items() if key not in ("attach", "detach", "coupon")}
    return tag_of(type(contract), type(contract).__name__), extras


def _maturity(schedule: Schedule) -> str:
    return str(schedule.maturity_date or f"{schedule.maturity:.14g}Y")


def _scaled(value: Any, scale: float) -> Any:
    """A number in a file's unit; a tuple for one that varies by period; None if it is missing."""
    if value is None:
        return None
    values = scale * np.asarray(value)
    if values.ndim:
        return tuple(map(as_typed, values))
    return None if np.isnan(values) else as_typed(values)
