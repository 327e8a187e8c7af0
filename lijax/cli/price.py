"""`lijax price`."""

from pathlib import Path

from lijax.cli import output
from lijax.cli.inputs import describe, read_trades
from lijax.cli.options import Reading
from lijax.io.records import trade_rows
from lijax.io.saved import load
from lijax.pricing.price import price

_COLUMNS = {
    "id": ("Trade", ""),
    "par_spread_bp": ("Par spread, bp", ",.3f"),
    "upfront_pct": ("Upfront, %", "z.4f"),
    "value": ("Clean value", "z,.2f"),
    "accrued": ("Accrued", "z,.2f"),
}
# Each is shown only if some trade departs from the usual value.
_OCCASIONAL = {
    "factor": (1.0, ("Factor", ".4f")),
    "standard_error": (0.0, ("Standard error", ",.2f")),
    "implied_volatility_pct": (None, ("Black volatility, %", ".2f")),
}


def run(model: Path, book: Path, reading: Reading, json: bool) -> int:
    """Prints each trade's par spread, upfront and value."""
    fit = load(model)
    trades = read_trades(book, fit, reading)
    valuation = price(fit.model, [trade.contract for trade in trades], fit.curve)
    rows = trade_rows(trades, valuation, fit.model.pool)
    total = {key: sum(row[key] for row in rows) for key in ("value", "accrued")}
    (output.note if json else output.say)(describe(fit))
    if json:
        output.print_json({"date": fit.date and str(fit.date), "book": total, "trades": rows})
    else:
        columns = _COLUMNS | {
            key: column
            for key, (usual, column) in _OCCASIONAL.items()
            if any(row[key] != usual for row in rows)
        }
        output.print_table([*rows, {"id": "Book", **total}], columns)
    return 0
