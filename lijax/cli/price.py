"""`lijax price`."""

from collections.abc import Sequence
from pathlib import Path

from lijax.calibration.arbitrage.bounds import price_bounds
from lijax.calibration.fit import Fit
from lijax.cli import output
from lijax.cli.inputs import describe
from lijax.cli.options import Reading
from lijax.cli.parts import by_currency, read_parts
from lijax.errors import InputError
from lijax.io.records.results import Row, trade_rows
from lijax.models.capabilities import AllowsArbitrage
from lijax.models.multi.portfolio import AbstractPortfolio
from lijax.pricing.price import arbitrage_flags, price
from lijax.products.quotes import BASIS_POINT
from lijax.products.trade import Trade
from lijax.products.tranche import Tranche

_COLUMNS = {
    "id": ("Trade", ""),
    "par_spread_bp": ("Par spread, bp", ",.3f"),
    "upfront_pct": ("Upfront, %", "z.4f"),
    "value": ("Clean value", "z,.2f"),
    "accrued": ("Accrued", "z,.2f"),
}
_PART = {"currency": ("Currency", ""), "index": ("Index", "")}
# Each is shown only if some trade departs from the usual value.
_OCCASIONAL = {
    "low_bp": (None, ("Lowest, bp", ",.3f")),
    "high_bp": (None, ("Highest, bp", ",.3f")),
    "arbitrage": (False, ("Arbitrage", "")),
    "extrapolated": (False, ("Extrapolated", "")),
    "factor": (1.0, ("Factor", ".4f")),
    "standard_error": (0.0, ("Standard error", ",.2f")),
    "premium_bp": (None, ("Premium, bp", ".2f")),
    "implied_volatility_pct": (None, ("Volatility, %", ".2f")),
    "forward_bp": (None, ("Forward, bp", ".2f")),
    "breakeven_bp": (None, ("Breakeven, bp", ".2f")),
}


def run(models: Sequence[Path], book: Path, reading: Reading, bounds: bool, json: bool) -> int:
    """Prints each trade's par spread, upfront and value, and the total in each currency."""
    parts = read_parts(models, book, reading)
    placed, totals = {}, []
    for part in parts:
        with output.working("bounding" if bounds else "pricing"):
            own = [row | part.document() for row in _rows(part.fit, part.trades, bounds)]
        placed |= dict(zip(part.positions, own, strict=True))
        totals.append({key: sum(row[key] for row in own) for key in ("value", "accrued")})
    rows, sums = [placed[i] for i in sorted(placed)], by_currency(parts, totals)
    for line in dict.fromkeys(describe(part.fit) for part in parts):
        (output.note if json else output.say)(line)
    if json:
        total = {key: sums[0][key] for key in totals[0]} if len(sums) == 1 else None
        date = parts[0].fit.date and str(parts[0].fit.date)
        output.print_json({"date": date, "book": total, "currencies": sums, "trades": rows})
    else:
        columns = _COLUMNS | (_PART if len(parts) > 1 else {})
        columns |= {
            key: column
            for key, (usual, column) in _OCCASIONAL.items()
            if any(row.get(key, usual) != usual for row in rows)
        }
        output.print_table([*rows, *({"id": "Book", **total} for total in sums)], columns)
    return 0


def _rows(fit: Fit, trades: Sequence[Trade], bounds: bool) -> list[Row]:
    valuation = price(fit.model, [trade.contract for trade in trades], fit.curve)
    rows = trade_rows(trades, valuation, fit)
    late = fit.warn_of_extrapolation(trades)
    rows = [row | {"extrapolated": flag} for row, flag in zip(rows, late, strict=True)]
    if fit.model.can(AllowsArbitrage):
        flags = arbitrage_flags(fit.model, [trade.contract for trade in trades])
        rows = [row | {"arbitrage": flag} for row, flag in zip(rows, flags, strict=True)]
    if bounds:
        rows = [row | ends for row, ends in zip(rows, _bounds(fit, trades), strict=True)]
    return rows


def _bounds(fit: Fit, trades: Sequence[Trade]) -> list[Row]:
    """Each trade's range of par spreads; None for a product that is not a plain tranche."""
    if isinstance(fit.model, AbstractPortfolio):
        raise InputError("--bounds needs quotes on the trades' own pool, which a bespoke has not")
    rows: list[Row] = [{"low_bp": None, "high_bp": None} for _ in trades]
    plain = {i: t.contract for i, t in enumerate(trades) if isinstance(t.contract, Tranche)}
    if plain:
        found = price_bounds(fit.model.pool, fit.quotes, plain.values(), fit.curve)
        for i, low, high in zip(plain, found.low, found.high, strict=True):
            rows[i] = {"low_bp": float(low / BASIS_POINT), "high_bp": float(high / BASIS_POINT)}
    return rows
