"""`lijax risk`."""

import sys
from pathlib import Path
from typing import Any

from lijax.calibration.fit import Fit
from lijax.cli import output
from lijax.cli.filing import Filing
from lijax.cli.inputs import describe, dialect_of, fraction, read_trades
from lijax.cli.options import Reading
from lijax.errors import InputError
from lijax.io.readers.constituents import read_constituents
from lijax.io.records.results import Row, quote_labels, quote_rows
from lijax.io.records.risk import basis_rows, book_row, long_rows, risk_rows
from lijax.io.saved import load
from lijax.io.tables.spreadsheet import csv_text
from lijax.report.risk_page import risk_page
from lijax.risk.report import RiskReport, risk_report

_MONEY = "z,.0f"
_SUMMARY = {
    "id": ("Trade", ""),
    "value": ("Value", _MONEY),
    "index_delta": ("Index delta", "z,.4f"),
    "index_gamma": ("Gamma, 1 bp", "z,.4f"),
    "jump_to_default": ("Jump to default", _MONEY),
    "rate_delta": ("Rates, 1 bp", _MONEY),
    "recovery_delta": ("Recovery, 1 pt", _MONEY),
    "theta": ("Theta", _MONEY),
    "vega": ("Vega, 1 pt", _MONEY),
}
_BASIS = {
    "tenor": ("Tenor", ""),
    "basis_bp": ("Names less index, bp", "+.2f"),
    "fractions_sum": ("Sum of fractions", ".3f"),
}
_TRADES_A_TABLE = 6


def run(
    model: Path,
    book: Path,
    constituents: Path | None,
    hedge_coupon: str | None,
    reading: Reading,
    json: bool,
    csv: bool,
    filing: Filing,
) -> int:
    """Prints the risk of each trade and of the book."""
    if json and csv:
        raise InputError("give --json or --csv, not both")
    coupon = None if hedge_coupon is None else fraction(hedge_coupon, "--hedge-coupon", 0.25)
    fit = load(model)
    trades, names = read_trades(book, fit, reading), None
    if constituents is not None:
        recovery, dialect = float(fit.model.mean_recovery()), dialect_of(reading)
        names = read_constituents(constituents, fit.date, recovery=recovery, dialect=dialect)
    (output.note if json or csv else output.say)(describe(fit))
    with output.working("differentiating"):
        report = risk_report(fit, trades, names, hedge_coupon=coupon)
    if json:
        context = {"date": fit.date and str(fit.date), "quotes": quote_rows(fit)}
        totals: Row = {"basis": basis_rows(report), "book": book_row(report)}
        totals["withheld"] = report.withheld
        output.print_json({**context, **totals, "trades": risk_rows(report)})
    elif csv:
        sys.stdout.write(csv_text(long_rows(report, quote_labels(fit))))
    else:
        _print_tables(report, fit)
    filing(lambda run: risk_page(report, fit, trades, run))
    return 0


def _print_tables(report: RiskReport, fit: Fit) -> None:
    rows = [*risk_rows(report), {"id": "Book", **book_row(report)}]
    output.print_table(rows, _SUMMARY)
    output.say("Hedge ratios are per unit of a trade's notional, and for the book are notionals.")
    quotes = quote_labels(fit)
    _print_across("Value for +1 bp on", quotes, rows, lambda row: row["quote_deltas"], _MONEY)
    if children := list(report.child_deltas):
        title = "Value for +1 bp on the spread of"
        _print_across(title, children, rows, lambda row: [*row["child_deltas"].values()], _MONEY)
    if parameters := list(report.parameter_deltas):
        slopes = lambda row: list(row["parameter_deltas"].values())  # noqa: E731
        _print_across("Derivative in", parameters, rows, slopes, _MONEY)
    if report.name_deltas is not None:
        names = list(report.name_deltas.names)
        _print_across("Delta to", names, rows, lambda row: [*row["name_deltas"].values()], "z,.5f")
        output.print_table(basis_rows(report), _BASIS)


def _print_across(title: str, labels: list[str], rows: list[Row], values: Any, spec: str) -> None:
    """A column a trade, a few trades a table."""
    for first in range(0, len(rows), _TRADES_A_TABLE + 1):
        shown = {str(i): row for i, row in enumerate(rows[first : first + _TRADES_A_TABLE + 1])}
        table = zip(labels, *map(values, shown.values()), strict=True)
        columns = {"label": (title, ""), **{key: (row["id"], spec) for key, row in shown.items()}}
        output.print_table([dict(zip(columns, line, strict=True)) for line in table], columns)
