"""The report of a book's risk."""

from collections.abc import Sequence

from lijax.calibration.fit import Fit
from lijax.io.records.inputs import position_rows
from lijax.io.records.results import Row, quote_labels
from lijax.io.records.risk import basis_rows, book_row, risk_rows
from lijax.products.trade import Trade
from lijax.report import pages
from lijax.report.html import Run, Section, Table, plotted, render, table
from lijax.report.plots import plot_name_deltas
from lijax.risk.report import RiskReport

_MONEY = "z,.0f"
_POSITIONS = {
    "id": ("Trade", ""),
    "product": ("Product", ""),
    **pages.TERMS,
    "coupon_bp": ("Coupon, bp", "g"),
    "notional": ("Notional", _MONEY),
    "side": ("Side", ""),
}
# For each measure: its heading, its format and its meaning.
_MEASURES = {
    "value": ("Value", _MONEY, "Clean, in currency, to the holder of the trade."),
    "index_delta": (
        "Index delta",
        "z,.4f",
        "The index protection that moves as the trade does when all intensities scale: per unit "
        "of a trade's notional, and for the book a notional.",
    ),
    "index_gamma": ("Gamma", "z,.4f", "The change in that delta for +1 bp on the index."),
    "jump_to_default": ("Jump to default", _MONEY, "The gain if a name defaults now."),
    "rate_delta": ("Rates", _MONEY, "For +1 bp on all zero rates, refitted to the same quotes."),
    "recovery_delta": ("Recovery", _MONEY, "For +1 point, refitted to the same quotes."),
    "theta": ("Theta", _MONEY, "The gain over a day with the market unchanged, premium included."),
    "vega": ("Vega", _MONEY, "For +1 point on the model's volatility, if it has one."),
}
_BASIS = {
    "tenor": ("Tenor", ""),
    "basis_bp": ("Names less index, bp", "+.2f"),
    "fractions_sum": ("Sum of fractions", ".3f"),
}
_TRADES_A_TABLE = 7


def risk_page(report: RiskReport, fit: Fit, trades: Sequence[Trade], run: Run) -> str:
    """The book, its sensitivities, and the fit behind them."""
    rows = [*risk_rows(report), {"id": "Book", **book_row(report)}]
    sections = [
        pages.market_section(fit),
        pages.conventions_section(fit),
        Section("Trades", tables=[_positions(trades)]),
        Section(
            "Sensitivities",
            facts={
                heading: f"Not given: {report.withheld[key]}."
                if key in report.withheld
                else meaning
                for key, (heading, _, meaning) in _MEASURES.items()
            },
            tables=[_summary(rows)],
        ),
        Section(
            "Quote deltas",
            "The change in value for +1 bp on each quote, with the model refitted.",
            tables=_across("Quote", quote_labels(fit), rows, "quote_deltas"),
        ),
    ]
    if children := list(report.child_deltas):
        text = "The change in value for +1 bp on each child's spread, with the quotes held."
        tables = _across("Child", children, rows, "child_deltas")
        sections.append(Section("Child deltas", text, tables=tables))
    if parameters := list(report.parameter_deltas):
        text = "The derivative of the value in each of the model's parameters."
        tables = _across("Parameter", parameters, rows, "parameter_deltas")
        sections.append(Section("Parameter deltas", text, tables=tables))
    sections += [_names_section(report, rows), *pages.fit_sections(fit)]
    verdict = f"The book's clean value is {rows[-1]['value']:{_MONEY}}. {pages.verdict(fit)}"
    return render(f"Risk: {pages.subject(fit)}", verdict, run, sections)


def _positions(trades: Sequence[Trade]) -> Table:
    rows = position_rows(trades)
    for row in rows:
        others = {k: v for k, v in row.items() if k not in _POSITIONS and v is not None}
        row["others"] = ", ".join(f"{key} {value}" for key, value in others.items()) or None
    return table(rows, {**_POSITIONS, "others": ("Other terms", "")})


def _summary(rows: list[Row]) -> Table:
    """The last row is the book's, whose hedge ratios are notionals."""
    measures = {key: (heading, spec) for key, (heading, spec, _) in _MEASURES.items()}
    summary = table(rows, {"id": ("Trade", ""), **measures})
    summary.rows[-1][1:] = [
        "" if rows[-1][key] is None else format(rows[-1][key], _MONEY) for key in measures
    ]
    return summary


def _names_section(report: RiskReport, rows: list[Row]) -> Section:
    tables = []
    if report.name_deltas is not None:
        deltas = _across("Name", report.name_deltas.names, rows, "name_deltas", "z,.5f")
        tables = [table(basis_rows(report), _BASIS), *deltas]
    text = (
        "The CDS protection on each name that moves as the position does; sell it to hedge. "
        "Per unit of a trade's notional, and for the book, which is plotted, a notional."
    )
    return plotted("Name deltas", text, lambda: plot_name_deltas(report), *tables)


def _across(
    title: str, labels: Sequence[str], rows: list[Row], key: str, spec: str = _MONEY
) -> list[Table]:
    """A column a trade, a few trades a table. The last row is the book's, always in currency."""
    columns = []
    for row in rows:
        values = row[key].values() if isinstance(row[key], dict) else row[key]
        columns.append(
            [row["id"], *(format(x, _MONEY if row is rows[-1] else spec) for x in values)]
        )
    tables = []
    for first in range(0, len(columns), _TRADES_A_TABLE):
        shown = columns[first : first + _TRADES_A_TABLE]
        headings, *lines = map(list, zip([title, *labels], *shown, strict=True))
        tables.append(Table(headings, [False] + [True] * len(shown), lines))
    return tables
