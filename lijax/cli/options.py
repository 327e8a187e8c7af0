"""The arguments that commands share. Nothing here imports JAX, so that help is instant."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

_market, _files, _lift, _cluster, _copula = (
    partial(Option, rich_help_panel=panel)
    for panel in ("Market", "Reading files", "Moving spreads", "Several processes", "Copulas")
)

QuotesFile = Annotated[Path, Argument(metavar="QUOTES", help="Index and tranche quotes.")]
ModelFiles = Annotated[
    list[Path], Argument(metavar="MODEL.json...", help="A saved model for each index in the book.")
]
BookFile = Annotated[Path, Argument(metavar="BOOK", help="The trades.")]
Out = Annotated[Path | None, Option(metavar="MODEL.json", help="Save the fit.")]
Report = Annotated[Path | None, Option(metavar="FILE.html", help="Write a self-contained report.")]
Json = Annotated[bool, Option("--json", help="Print one JSON document in place of the table.")]


@dataclass(frozen=True)
class MarketFlags:
    """What the quotes do not say."""

    rate: Annotated[
        str | None, _market(help="A flat, continuously compounded rate: 0.03 or 3%.")
    ] = None
    curve: Annotated[Path | None, _market(help="A file that gives the discount curve.")] = None
    recovery: Annotated[
        str | None, _market(help="0.4 or 40%. By default the index's usual one.")
    ] = None
    tail_recovery: Annotated[
        str | None, _market(help="The last default's recovery; --recovery is then the first's.")
    ] = None
    names: Annotated[int | None, _market(help="Names at inception. By default the index's.")] = None
    date: Annotated[
        str | None, _market(help="The trade date, if the file has none or several.")
    ] = None
    defaults: Annotated[int | None, _market(help="Defaults so far.")] = None
    realised_loss: Annotated[
        str | None, _market(help="What they cost the pool: 0.014 or 1.4%.")
    ] = None
    settlement_days: Annotated[
        int | None,
        _market(
            min=0,
            max=30,
            help="Business days until upfronts are paid: 3 if a spread is quoted, and else 0.",
        ),
    ] = None


@dataclass(frozen=True)
class Prior:
    """What a surface's fit may use, or leave, beside the quotes."""

    constituents: Annotated[
        Path | None,
        Option(metavar="FILE", help="The names' curves, for the term structure or a copula."),
    ] = None
    index_basis: Annotated[
        bool | None,
        Option(
            "--index-basis/--no-index-basis",
            help="Carry the gap between the index and its tranches, however large; or never. By "
            "default it is carried if it is small enough to be a basis.",
        ),
    ] = None


@dataclass(frozen=True)
class Lift:
    """The terms of a model in which spreads move."""

    volatility: Annotated[str | None, _lift(help="Such as 0.7 or 70%.")] = None
    reversion: Annotated[float | None, _lift(help="The factor's mean reversion, a year.")] = None
    horizon: Annotated[
        float | None, _lift(help="Years covered. By default the last maturity, and at least 11.")
    ] = None
    options: Annotated[
        Path | None, _lift(metavar="FILE", help="Index options, to fit the volatility to.")
    ] = None


@dataclass(frozen=True)
class Copula:
    """What a copula may be given beside the quotes."""

    correlations: Annotated[
        Path | None, _copula(metavar="FILE", help="Base correlations, to use as they are.")
    ] = None
    random_recovery: Annotated[
        str | None,
        _copula(
            metavar="LAW",
            help="standard, as S&P publishes; none; or recoveries and chances: "
            "70%:35%,40%:30%,10%:35%.",
        ),
    ] = None


@dataclass(frozen=True)
class Hedging:
    """What the hedges are."""

    hedge_coupon: Annotated[
        str | None, Option(help="The hedges' coupon, such as 1%. By default each trade's.")
    ] = None
    thinning: Annotated[
        Literal["count", "time", "paper"],
        Option(help="Share defaults among names by their order, evenly in time, or as the paper."),
    ] = "count"


@dataclass(frozen=True)
class Indices:
    """The markets that a bespoke's names belong to."""

    index: Annotated[
        list[Path] | None, Option(metavar="QUOTES", help="An index's quotes. Give one or two.")
    ] = None
    constituents: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Its names' spreads; one for each --index.")
    ] = None
    others: Annotated[
        Path | None, Option(metavar="FILE", help="The spreads of names that are in no index.")
    ] = None
    maturity: Annotated[
        str | None, Option(help="Fit only this maturity: a tenor such as 5Y, or a date.")
    ] = None


@dataclass(frozen=True)
class Cluster:
    """This process's place in a job of several."""

    coordinator: Annotated[
        str | None, _cluster(metavar="HOST:PORT", help="Where process 0 listens.")
    ] = None
    processes: Annotated[int | None, _cluster(min=1, help="How many share the job.")] = None
    process_id: Annotated[int | None, _cluster(min=0, help="Its own number. Only 0 prints.")] = None


@dataclass(frozen=True)
class Reading:
    """What settles an ambiguous file."""

    day_first: Annotated[
        bool | None, _files("--day-first/--month-first", help="How to read 01/02/2026.")
    ] = None
    decimal: Annotated[Literal[".", ","] | None, _files(help="The decimal mark.")] = None
    encoding: Annotated[str | None, _files(help="Such as utf-8 or cp1252.")] = None
    sheet: Annotated[str | None, _files(help="The Excel sheet.")] = None
    rate_unit: Annotated[
        Literal["percent", "decimal"] | None, _files(help="The unit of unmarked rates.")
    ] = None
    calendar: Annotated[
        str | None, _files(help="Holidays: USD, EUR, GBP, JPY, CHF or USD+GBP.")
    ] = None
    column: Annotated[
        list[str] | None,
        _files(
            metavar="HEADER=NAME",
            help='What a header means: "Deal Spread=coupon", or "Haircut=ignore". Repeat it.',
        ),
    ] = None
