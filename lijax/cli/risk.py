"""`lijax risk`."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lijax.calibration.fit import Fit
from lijax.cli import output
from lijax.cli.filing import Filing
from lijax.cli.inputs import dialect_of, fraction
from lijax.cli.options import Reading
from lijax.cli.parts import Part, by_currency, read_parts
from lijax.errors import InputError
from lijax.io.readers.constituents import read_constituents
from lijax.io.records.results import Row, quote_labels, quote_rows
from lijax.io.records.risk import AMOUNTS, basis_rows, book_row, long_rows, risk_rows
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
    models: Sequence[Path],
    book: Path,
    constituents: Path | None,
    hedge_coupon: str | None,
    reading: Reading,
    json: bool,
    csv: bool,
    whole: bool,
    filing: Filing,
) -> int:
    """Prints the risk of each trade and of the book, which must be in one part if `whole`."""
    if json and csv:
        raise InputError("give --json or --csv, not both")
    coupon = None if hedge_coupon is None else fraction(hedge_coupon, "--hedge-coupon", 0.25)
    parts = read_parts(models, book, reading)
    if whole and (len(parts) > 1 or len(models) > 1):
        raise InputError("--constituents and --report take one model, and a book in one currency")
    fit, names = parts[0].fit, None
    if constituents is not None:
        recovery, dialect = float(fit.model.mean_recovery()), dialect_of(reading)
        names = read_constituents(
            constituents, fit.date, recovery=recovery, curve=fit.curve, dialect=dialect
        )
    reports = []
    for part in parts:
        (output.note if json or csv else output.say)(part.heading(parts))
        with output.working("differentiating"):
            reports.append(risk_report(part.fit, part.trades, names, hedge_coupon=coupon))
        if not json and not csv:
            _print_tables(reports[-1], part.fit)
    sums = by_currency(parts, [{key: book_row(x)[key] for key in AMOUNTS} for x in reports])
    if json:
        documents = [_document(*pair) for pair in zip(parts, reports, strict=True)]
        body = documents[0] if len(parts) == 1 else {"book": None, "parts": documents}
        output.print_json({"date": fit.date and str(fit.date), **body, "currencies": sums})
    elif csv:
        rows = [
            row | (part.document() if len(parts) > 1 else {})
            for part, report in zip(parts, reports, strict=True)
            for row in long_rows(report, quote_labels(part.fit))
        ]
        sys.stdout.write(csv_text(rows))
    elif len(parts) > 1:
        output.print_table(sums, {"currency": ("Book", "")} | {k: _SUMMARY[k] for k in AMOUNTS})
    filing(lambda run: risk_page(reports[0], fit, parts[0].trades, run))
    return 0


def _document(part: Part, report: RiskReport) -> Row:
    context = {**part.document(), "quotes": quote_rows(part.fit), "basis": basis_rows(report)}
    totals = {"book": book_row(report), "withheld": report.withheld}
    return {**context, **totals, "trades": risk_rows(report)}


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
