"""The arguments that commands share. Nothing here imports JAX, so that help is instant."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

_MARKET, _FILES, _LIFT = "Market", "Reading files", "Moving spreads"
_CLUSTER, _COPULA = "Several processes", "Copulas"

QuotesFile = Annotated[Path, Argument(metavar="QUOTES", help="Index and tranche quotes.")]
ModelFiles = Annotated[
    list[Path], Argument(metavar="MODEL.json...", help="A saved model for each index in the book.")
]
BookFile = Annotated[Path, Argument(metavar="BOOK", help="The trades.")]
Json = Annotated[bool, Option("--json", help="Print one JSON document in place of the table.")]


@dataclass(frozen=True)
class Market:
    """What the quotes do not say."""

    rate: Annotated[
        str | None,
        Option(help="A flat, continuously compounded rate: 0.03 or 3%.", rich_help_panel=_MARKET),
    ] = None
    curve: Annotated[
        Path | None, Option(help="A file that gives the discount curve.", rich_help_panel=_MARKET)
    ] = None
    recovery: Annotated[
        str | None,
        Option(help="0.4 or 40%. By default the index's usual one.", rich_help_panel=_MARKET),
    ] = None
    tail_recovery: Annotated[
        str | None,
        Option(
            help="The last default's recovery; --recovery is then the first's.",
            rich_help_panel=_MARKET,
        ),
    ] = None
    names: Annotated[
        int | None,
        Option(help="Names at inception. By default the index's.", rich_help_panel=_MARKET),
    ] = None
    date: Annotated[
        str | None,
        Option(help="The trade date, if the file has none or several.", rich_help_panel=_MARKET),
    ] = None
    defaults: Annotated[int | None, Option(help="Defaults so far.", rich_help_panel=_MARKET)] = None
    realised_loss: Annotated[
        str | None,
        Option(help="What they cost the pool: 0.014 or 1.4%.", rich_help_panel=_MARKET),
    ] = None
    settlement_days: Annotated[
        int | None,
        Option(
            min=0,
            max=30,
            help="Business days until upfronts are paid: 3 if a spread is quoted, and else 0.",
            rich_help_panel=_MARKET,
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
        bool, Option("--index-basis", help="Meet the tranches, and carry their gap to the index.")
    ] = False


@dataclass(frozen=True)
class Lift:
    """The terms of a model in which spreads move."""

    volatility: Annotated[str | None, Option(help="Such as 0.7 or 70%.", rich_help_panel=_LIFT)] = (
        None
    )
    reversion: Annotated[
        float | None, Option(help="The factor's mean reversion, a year.", rich_help_panel=_LIFT)
    ] = None
    horizon: Annotated[
        float | None,
        Option(
            help="Years covered. By default the last maturity, and at least 11.",
            rich_help_panel=_LIFT,
        ),
    ] = None
    options: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Index options, to fit the volatility to.", rich_help_panel=_LIFT
        ),
    ] = None


@dataclass(frozen=True)
class Copula:
    """What a copula may be given beside the quotes."""

    correlations: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Base correlations, to use as they are.", rich_help_panel=_COPULA
        ),
    ] = None
    random_recovery: Annotated[
        str | None,
        Option(
            metavar="LAW",
            help="standard, as S&P publishes; or recoveries and chances: 70%:35%,40%:30%,10%:35%.",
            rich_help_panel=_COPULA,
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
        str | None,
        Option(metavar="HOST:PORT", help="Where process 0 listens.", rich_help_panel=_CLUSTER),
    ] = None
    processes: Annotated[
        int | None, Option(min=1, help="How many share the job.", rich_help_panel=_CLUSTER)
    ] = None
    process_id: Annotated[
        int | None,
        Option(min=0, help="This one's number. Only 0 prints.", rich_help_panel=_CLUSTER),
    ] = None


@dataclass(frozen=True)
class Reading:
    """What settles an ambiguous file."""

    day_first: Annotated[
        bool | None,
        Option("--day-first/--month-first", help="How to read 01/02/2026.", rich_help_panel=_FILES),
    ] = None
    decimal: Annotated[
        Literal[".", ","] | None, Option(help="The decimal mark.", rich_help_panel=_FILES)
    ] = None
    encoding: Annotated[
        str | None, Option(help="Such as utf-8 or cp1252.", rich_help_panel=_FILES)
    ] = None
    sheet: Annotated[str | None, Option(help="The Excel sheet.", rich_help_panel=_FILES)] = None
    rate_unit: Annotated[
        Literal["percent", "decimal"] | None,
        Option(help="The unit of unmarked rates.", rich_help_panel=_FILES),
    ] = None
    calendar: Annotated[
        str | None,
        Option(help="Holidays: USD, EUR, GBP, JPY, CHF or USD+GBP.", rich_help_panel=_FILES),
    ] = None
