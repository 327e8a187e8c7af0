"""Results as rows in the market's units: what the command line prints, as JSON or as a table."""

from typing import Any

import numpy as np

from lijax.calibration.fit import Fit
from lijax.products.quotes import BASIS_POINT, Quote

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
            "reference": None if quote.reference is None else as_typed(quote.reference),
            "delta": None if quote.delta is None else as_typed(quote.delta),
            "model": float((quote.value + error) * UNITS[quote.unit][1]),
            "error_bp": float(error / BASIS_POINT),
        }
        for row, quote, error in zip(
            quote_rows(fit), fit.quotes, np.asarray(fit.errors), strict=True
        )
    ]
