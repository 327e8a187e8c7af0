"""The document of a book's risk."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from lijax.io.records import position_rows, quote_labels, quote_rows
from lijax.products.quotes import BASIS_POINT
from lijax.report.book import (
    by_currency,
    fields_of,
    hedge_label,
    hedge_row,
    in_words,
    records_of,
    rows_of,
    sections_of,
    title,
)
from lijax.report.document import MONEY, Column, Document, Excerpt, Row, Section, Table
from lijax.report.fits import (
    TERMS,
    fit_appendix,
    subject,
    verdict,
)
from lijax.report.plots import plot_name_deltas
from lijax.risk.book import HEDGE_RATIOS, BookResult
from lijax.risk.market import SubBook
from lijax.risk.report import BY_NAME, RiskReport

# For each measure that is one number a trade: its heading and its meaning.
_HEDGES = {
    "value": ("Value", "Clean, in currency, to the holder of the trade."),
    "cs01": ("CS01", "For +1 bp on the whole index curve, by the market delta if there is one."),
    "market_delta": (
        "Market delta",
        "The index protection that moves as the trade does with base correlations held: per unit "
        "of a trade's notional, and for the book a notional.",
    ),
    "index_delta": ("Model delta", "That ratio when all of the model's intensities scale."),
    "index_gamma": ("Gamma, 1 bp", "The change in the model's delta for +1 bp on the index."),
    "correlation_delta": ("Correlation, 1 pt", "For +1 point on every base correlation."),
    "vega": ("Vega, 1 pt", "For +1 point on the model's volatility, if it has one."),
    "theta": ("Theta", "The gain over a day with the market unchanged, premium included."),
}
_EVENTS = {
    "isolated_default": ("One default", "The gain if a typical name defaults and no spread moves."),
    "isolated_default_zero_recovery": ("At no recovery", "The same if it recovers nothing."),
    "contagion": ("Contagion", "What the model adds, by widening the other names' spreads."),
    "jump_to_default": ("With contagion", "One default and its contagion: the jump to default."),
    "rate_delta": ("Rates, 1 bp", "For +1 bp on all zero rates, refitted to the same quotes."),
    "recovery_delta": ("Recovery, 1 pt", "For +1 point of recovery, refitted to the same quotes."),
}
_MEASURES = _HEDGES | _EVENTS
_AMOUNTS = [key for key in _MEASURES if key not in HEDGE_RATIOS]
# For each that has a figure for every quote, child, parameter or name: likewise.
_DETAILS = {
    "quote_deltas": (
        "Value for +1 bp on",
        "The change in value for +1 bp on each quote, with the model refitted.",
    ),
    "child_deltas": (
        "Value for +1 bp on the spread of",
        "The change in value for +1 bp on each child's spread, with the quotes held.",
    ),
    "parameter_deltas": (
        "Derivative in",
        "The derivative of the value in each of the model's parameters. For a surface, they are "
        "the logarithms of its default rates in each bucket of time.",
    ),
    "name_deltas": (
        "Delta to",
        "The CDS protection on each name that moves as the position does; sell it to hedge. Per "
        "unit of a trade's notional, and for the book, which is plotted, a notional.",
    ),
    BY_NAME[0]: ("Default of", "The gain if the name defaults now, and no other spread moves."),
    BY_NAME[1]: ("Default, at no recovery, of", "The same if it recovers nothing."),
}
_LARGEST_QUOTES = {
    "to": Column("Largest quote deltas"),
    "delta": Column("Book, +1 bp", MONEY),
}
_LARGEST_NAMES = {
    "to": Column("Largest name deltas"),
    "delta": Column("Book, CDS notional", MONEY),
    BY_NAME[0]: Column("Its default", MONEY),
    BY_NAME[1]: Column("At no recovery", MONEY),
}
_BASIS = {
    "tenor": Column("Tenor"),
    "basis_bp": Column("Names less index, bp", "+.2f"),
    "fractions_sum": Column("Sum of fractions", ".3f"),
}
_POSITIONS = {
    "id": Column("Trade"),
    "product": Column("Product"),
    **TERMS,
    "coupon_bp": Column("Coupon, bp", "g"),
    "notional": Column("Notional", MONEY),
    "side": Column("Side"),
    "others": Column("Other terms"),
}
# A summary shows this many trades, and each list this many hedges.
_MOST_TRADES, _MOST_HEDGES = 12, 5
_COLUMNS_A_TABLE = 7


def risk_document(book: BookResult[RiskReport]) -> Document:
    """The sensitivities of each trade and of the book, its largest hedges, and the fits."""
    totals, sections = by_currency(book, _AMOUNTS), [*sections_of(book, _summary)]
    if len(book.results) > 1:
        tables = [
            Table(totals, {"currency": Column("Book"), **_columns(measures)})
            for measures in (_HEDGES, _EVENTS)
        ]
        sections.append(Section("Totals", ["The whole book:", *tables]))
    doubtful = [fit for fit in book.fits if not (fit.converged and fit.consistent)]
    sentences = [f"The book's clean value is {in_words(totals, 'value')}."]
    sentences += [f"For {subject(fit)}: {verdict(fit)}" for fit in doubtful]
    return Document(
        title("Risk", book.fits),
        sections,
        verdict=" ".join(sentences),
        details=lambda: sections_of(book, _details),
        appendix=lambda: sections_of(book, _appendix),
        fields=fields_of(book, _fields) | {"currencies": totals},
        records=records_of(book, _records),
    )


def risk_rows(report: RiskReport) -> list[Row]:
    """For each trade, the measures that are one number."""
    return rows_of({"id": report.ids, **{key: getattr(report, key) for key in _MEASURES}})


def _total(report: RiskReport, key: str, figures: Any) -> Any:
    """The whole book's figure, in which hedge ratios become notionals."""
    is_ratio = key in HEDGE_RATIOS or key.startswith("name_deltas")
    return report.in_book(figures) if is_ratio else figures.sum(axis=0)


def _book_row(report: RiskReport) -> Row:
    return {key: float(_total(report, key, getattr(report, key))) for key in _MEASURES}


def _ladders(part: SubBook, report: RiskReport) -> dict[str, tuple[Sequence[str], np.ndarray]]:
    """The measures that have several figures a trade: what each is to, and a row a trade."""
    ladders: dict[str, Any] = {"quote_deltas": (quote_labels(part.fit), report.quote_deltas)}
    if report.child_deltas:
        ladders["child_deltas"] = _stacked(report, report.child_deltas)
    ladders["parameter_deltas"] = _stacked(report, report.parameter_deltas)
    if (names := report.name_deltas) is not None:
        by_name = {"name_deltas": names.deltas, "name_deltas_by_tenor": names.by_tenor}
        by_name |= {key: getattr(report, key) for key in BY_NAME}
        ladders |= {k: (names.names, np.asarray(x)) for k, x in by_name.items() if x is not None}
    return ladders


def _stacked(report: RiskReport, by_label: dict[str, Any]) -> tuple[list[str], np.ndarray]:
    return list(by_label), np.reshape(list(by_label.values()), (-1, len(report.ids))).T


def _full_rows(part: SubBook, report: RiskReport, of_book: bool = False) -> Iterator[Row]:
    """Every figure of each trade, or else of the book, under the label of what it is to."""
    ladders, tenors = _ladders(part, report), report.name_deltas and report.name_deltas.tenors
    for i, row in enumerate([_book_row(report)] if of_book else risk_rows(report)):
        for key, (labels, figures) in ladders.items():
            own = (_total(report, key, figures) if of_book else figures[i]).tolist()
            if tenors and key == "name_deltas_by_tenor":
                own = [dict(zip(tenors, ladder, strict=True)) for ladder in own]
            row[key] = own if key == "quote_deltas" else dict(zip(labels, own, strict=True))
        yield row


def _fields(part: SubBook, report: RiskReport) -> Row:
    return {
        "quotes": quote_rows(part.fit),
        "basis": _basis_rows(report),
        "book": next(_full_rows(part, report, of_book=True)),
        "hedge": hedge_row(report.hedge),
        "withheld": report.withheld,
        "trades": _full_rows(part, report),
    }


def _records(part: SubBook, report: RiskReport) -> Iterator[Row]:
    """One number a row, for a spreadsheet. The book's rows have no id."""
    quotes = quote_labels(part.fit)
    for row in (*_full_rows(part, report), *_full_rows(part, report, of_book=True)):
        trade = row.pop("id", "")
        for measure, value in row.items():
            if measure == "quote_deltas":
                entries = [(quote, "", x) for quote, x in zip(quotes, value, strict=True)]
            elif measure == "name_deltas_by_tenor":
                entries = [(n, t, x) for n, ladder in value.items() for t, x in ladder.items()]
            elif isinstance(value, dict):
                entries = [(label, "", x) for label, x in value.items()]
            else:
                entries = [("", "", value)]
            for to, tenor, amount in entries:
                yield {"id": trade, "measure": measure, "to": to, "tenor": tenor, "amount": amount}


def _basis_rows(report: RiskReport) -> list[Row]:
    """How far the names are from the index, by tenor; nothing without constituents."""
    if report.name_deltas is None or report.index_basis is None:
        return []
    thinning = report.name_deltas.thinning
    sums = thinning and np.asarray(thinning.fractions).sum(axis=0).tolist()
    totals = sums or [None] * len(report.index_basis)
    return [
        {"tenor": tenor, "basis_bp": basis / BASIS_POINT, "fractions_sum": total}
        for (tenor, basis), total in zip(report.index_basis.items(), totals, strict=True)
    ]


def _columns(measures: dict[str, tuple[str, str]]) -> dict[str, Column]:
    formats = {"market_delta": "z.3f", "index_delta": "z.3f", "index_gamma": "z.4f"}
    return {
        key: Column(heading, formats.get(key, MONEY), usual=0, total_format=MONEY)
        for key, (heading, _) in measures.items()
    }


def _summary(part: SubBook, report: RiskReport) -> list[Section]:
    rows, total = risk_rows(report), {"id": "Book", **_book_row(report)}
    sizes = report.notionals * np.nan_to_num(np.abs(report.index_delta), nan=1.0)
    largest = [rows[i] for i in np.sort(np.argsort(-sizes, kind="stable")[:_MOST_TRADES])]
    more = "--all, --csv and --json give every figure."
    if len(largest) < len(rows):
        more = (
            f"These are the {len(largest)} of {len(rows):,} trades with the most index risk. {more}"
        )

    def section(name: str, measures: Any, excerpt_note: str, notes: list[str]) -> Section:
        columns, facts = {"id": Column("Trade"), **_columns(measures)}, {}
        for key, (heading, meaning) in measures.items():
            if key in report.withheld:
                facts[heading] = f"{meaning} Not given: {report.withheld[key]}."
            elif np.nan_to_num(getattr(report, key)).any():
                facts[heading] = meaning
        table = Table(rows, columns, totals=[total], excerpt=Excerpt(largest, excerpt_note))
        return Section(name, [table, *notes], facts=facts)

    units = [
        "A trade's delta is in the index of its own maturity, per unit of its notional.",
        f"The book's is a notional of {hedge_label(report.hedge)}.",
    ]
    caution = []
    if (np.abs(report.contagion) >= 0.5).any():
        caution.append("Contagion is the model's own assumption, and no quote tests it.")
    return [
        section("Hedges", _HEDGES, "", units),
        section("Defaults, rates and recovery", _EVENTS, more, caution),
        _largest(part, report),
    ]


def _largest(part: SubBook, report: RiskReport) -> Section:
    """The book's largest exposures to quotes, to a bespoke's children and to single names."""
    ladders = _ladders(part, report)
    totals = {key: _total(report, key, figures) for key, (_, figures) in ladders.items()}

    def top(keys: Sequence[str], others: Sequence[str] = ()) -> list[Row]:
        beside = {key: totals.get(key) for key in others}
        rows = [
            row
            for key in keys
            if key in ladders
            for row in rows_of({"to": ladders[key][0], "delta": totals[key], **beside})
            if abs(row["delta"]) >= 0.5
        ]
        return sorted(rows, key=lambda row: -abs(row["delta"]))[:_MOST_HEDGES]

    quotes = Table(top(["quote_deltas", "child_deltas"]), _LARGEST_QUOTES)
    return Section(
        "Largest exposures", [quotes, Table(top(["name_deltas"], BY_NAME), _LARGEST_NAMES)]
    )


def _details(part: SubBook, report: RiskReport) -> Iterator[Section]:
    """A column a trade and a few trades a table, with the book's column last."""
    for key, (labels, figures) in _ladders(part, report).items():
        if key not in _DETAILS or np.isnan(figures).all():
            continue
        (heading, text), is_ratio = _DETAILS[key], key == "name_deltas"
        columns = [Column(name, "z,.5f" if is_ratio else MONEY) for name in report.ids]
        columns.append(Column("Book", MONEY))
        figures = np.vstack([figures, _total(report, key, figures)])
        tables = [Table(_basis_rows(report), _BASIS)] if is_ratio else []
        for first in range(0, len(columns), _COLUMNS_A_TABLE):
            shown = range(len(columns))[first : first + _COLUMNS_A_TABLE]
            rows = rows_of({"to": labels, **{str(i): figures[i] for i in shown}})
            tables.append(
                Table(rows, {"to": Column(heading), **{str(i): columns[i] for i in shown}})
            )
        plot = partial(plot_name_deltas, report) if is_ratio else None
        yield Section(key.replace("_", " ").capitalize(), tables, text=text, plot=plot)


def _appendix(part: SubBook, _: RiskReport) -> list[Section]:
    rows = position_rows(part.trades)
    for row in rows:
        others = (f"{k} {x}" for k, x in row.items() if k not in _POSITIONS and x is not None)
        row["others"] = ", ".join(others)
    return [Section("Trades", [Table(rows, _POSITIONS)]), *fit_appendix(part.fit)]
