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
        factor = {"factor": ("Factor", ".4f")} if fit.model.pool.defaults else {}
        output.print_table([*rows, {"id": "Book", **total}], {**_COLUMNS, **factor})
    return 0
