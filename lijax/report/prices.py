"""The document of a book's prices."""

from lijax.report.book import by_currency, rows_of, title, total_fields, trades_table
from lijax.report.document import Column, Document, Row, Section
from lijax.risk.book import BookResult
from lijax.risk.prices import Prices

_COLUMNS = {
    "par_spread_bp": Column("Par spread, bp", ",.3f"),
    "upfront_pct": Column("Upfront, %", "z.4f"),
    "value": Column("Clean value", "z,.2f"),
    "accrued": Column("Accrued", "z,.2f"),
    "low_bp": Column("Lowest, bp", ",.3f"),
    "high_bp": Column("Highest, bp", ",.3f"),
    "arbitrage": Column("Arbitrage", usual=False),
    "extrapolated": Column("Extrapolated", usual=False),
    "factor": Column("Factor", ".4f", usual=1),
    "standard_error": Column("Standard error", ",.2f", usual=0),
    "premium_bp": Column("Premium, bp", ".2f"),
    "implied_volatility_pct": Column("Volatility, %", ".2f"),
    "forward_bp": Column("Forward, bp", ".2f"),
    "breakeven_bp": Column("Breakeven, bp", ".2f"),
}
# For each of an index option's figures, its key and its scale in the market's units.
_OPTION_UNITS = {
    "premium": ("premium_bp", 1e4),
    "price_volatility": ("price_volatility_pct", 100),
    "forward_spread": ("forward_bp", 1e4),
    "forward_price": ("forward_price", 100),
    "breakeven": ("breakeven_bp", 1e4),
}


def prices_document(book: BookResult[Prices]) -> Document:
    """Each trade's par spread, upfront and value, and the total in each currency."""
    totals = by_currency(book, ("value", "accrued"))
    return Document(
        title("Prices", book.fits),
        [Section("Trades", [trades_table(book, price_rows, _COLUMNS, totals)])],
        fields={"date": book.fits[0].date, **total_fields(totals)},
    )


def price_rows(prices: Prices) -> list[Row]:
    """A row a trade, in the market's units."""
    columns = {
        "id": prices.ids,
        "par_spread_bp": 1e4 * prices.par_spread,
        "upfront_pct": 100 * prices.upfront,
        "value": prices.value,
        "accrued": prices.accrued,
        "factor": prices.factor,
        "standard_error": prices.standard_error,
        "implied_volatility_pct": 100 * prices.implied_volatility,
        "extrapolated": prices.extrapolated,
        "arbitrage": prices.arbitrage,
    }
    for name, figures in prices.index_options.items():
        key, scale = _OPTION_UNITS[name]
        columns[key] = scale * figures
    if prices.low is not None and prices.high is not None:
        columns |= {"low_bp": 1e4 * prices.low, "high_bp": 1e4 * prices.high}
    return rows_of(columns)
