"""The commands and their arguments. Each imports its work only when it runs."""

import functools
import gc
import math
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

import lijax as lj
from lijax.cli import book_commands, output
from lijax.cli.command import add_command, stop_on_interrupt
from lijax.cli.options import (
    Copula,
    Indices,
    Json,
    Lift,
    MarketFlags,
    Out,
    Prior,
    QuotesFile,
    Reading,
    Report,
)
from lijax.cli.plugins import load_plugin
from lijax.errors import InputError

app = typer.Typer(
    help="Price, calibrate and hedge portfolio credit derivatives.",
    epilog="Exit status: 0 done; 1 the fit failed, or check found an arbitrage; 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


_command = functools.partial(add_command, app)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"lijax {version('lijax')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
    plugin: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE.py", help="Load your own models and products. Repeatable."),
    ] = None,
) -> None:
    try:
        for name in plugin or ():
            load_plugin(name)
    except InputError as error:
        raise typer.BadParameter(str(error)) from None


@_command
def calibrate(
    quotes: QuotesFile,
    market: MarketFlags,
    prior: Prior,
    lift: Lift,
    copula: Copula,
    reading: Reading,
    model: str = "local",
    starts: Annotated[
        int | None, typer.Option(min=1, help="Starts of a search for parameters. By default 8.")
    ] = None,
    freeze: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=VALUE]",
            help="Hold a parameter, at its first guess or a value. Repeatable.",
        ),
    ] = None,
    optimiser: Annotated[
        Literal["adam", "lbfgs"] | None,
        typer.Option(help="Search with this optax optimiser, in place of Levenberg-Marquardt."),
    ] = None,
    out: Out = None,
    all_dates: Annotated[
        bool, typer.Option("--all-dates", help="Fit every date in the file. --out is a folder.")
    ] = False,
    report: Report = None,
    json: Json = False,
) -> int:
    """Fit an arbitrage-free model to index and tranche quotes."""
    from lijax.cli.calibrate import run, run_all_dates
    from lijax.cli.destination import Destination
    from lijax.cli.fitting import ModelFlags

    if all_dates and report is not None:
        raise InputError("a report is of one date, so give --date in place of --all-dates")
    flags = ModelFlags(model, starts, freeze or [], optimiser, prior, lift, copula)
    files = {"Quotes": quotes, "Curve": market.curve, **flags.files()}
    options = {**flags._asdict(), "out": out, "market": market, "reading": reading}
    to = Destination(json=json, report=report, files=files, **options)
    flags.check()
    return (run_all_dates if all_dates else run)(quotes, market, reading, flags, out, to)


@_command
def bespoke(
    portfolio: Annotated[Path, typer.Argument(metavar="NAMES", help="The bespoke's names.")],
    indices: Indices,
    market: MarketFlags,
    reading: Reading,
    method: Annotated[
        Literal["two-stage", "direct"],
        typer.Option(help="Share defaults among indices and then their children, or all at once."),
    ] = "two-stage",
    out: Out = None,
    json: Json = False,
) -> int:
    """Fit a model of a bespoke portfolio to the indices that it overlaps."""
    from lijax.cli.bespoke import run
    from lijax.cli.destination import Destination

    return run(portfolio, indices, market, reading, method, out, Destination(json=json))


@_command
def estimate(
    panel: Annotated[
        Path, typer.Argument(metavar="PANEL", help="Zero-coupon spreads or quotes, on many dates.")
    ],
    market: MarketFlags,
    reading: Reading,
    method: Annotated[
        Literal["qml", "em"],
        typer.Option(help="Climb the quasi-likelihood, or filter and fit in turn."),
    ] = "qml",
    out: Annotated[
        Path | None, typer.Option(metavar="MODEL.json", help="Save the model on the last date.")
    ] = None,
    factors: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write each date's factors.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw fitted and observed spreads.")
    ] = None,
    report: Report = None,
    json: Json = False,
) -> int:
    """Estimate the two-factor market model from a history."""
    from lijax.cli.destination import Destination
    from lijax.cli.estimate import run

    files = {"Panel": panel, "Curve": market.curve}
    options = {"method": method, "out": out, "factors": factors, "plot": plot}
    to = Destination(
        json=json, report=report, files=files, **options, market=market, reading=reading
    )
    return run(panel, market, reading, method, out, factors, plot, to)


@_command
def check(quotes: QuotesFile, market: MarketFlags, reading: Reading, json: Json = False) -> int:
    """Look for arbitrage among quotes, and name those that must move."""
    from lijax.cli.destination import Destination
    from lijax.cli.inputs import read_market
    from lijax.report.validation import check_document

    to, inputs = Destination(json=json), read_market(quotes, market, reading)
    to.say(str(inputs))
    result = lj.check(inputs.pool, inputs.quotes, inputs.curve)
    to.emit(check_document(result, inputs.pool, inputs.document()))
    return 0 if result.consistent else 1


@_command
def validate(
    quotes: QuotesFile,
    market: MarketFlags,
    prior: Prior,
    reading: Reading,
    bounds: Annotated[
        bool, typer.Option(help="Find the spreads that any model could give.")
    ] = True,
    report: Report = None,
    json: Json = False,
) -> int:
    """Leave out each maturity and each tranche in turn, and see how well the fit prices it."""
    from lijax.cli.destination import Destination
    from lijax.cli.inputs import prior_options, read_market
    from lijax.report.validation import validation_document

    files = {"Quotes": quotes, "Curve": market.curve, "Constituents": prior.constituents}
    to = Destination(
        json=json, report=report, files=files, market=market, prior=prior, reading=reading
    )
    inputs = read_market(quotes, market, reading)
    options = prior_options(prior, inputs, reading)
    with output.progress("fits") as progress:
        result = lj.validate(
            inputs.pool, inputs.quotes, inputs.curve, bounds=bounds, progress=progress, **options
        )
    to.say(str(inputs))
    to.emit(validation_document(result, inputs.document()))
    return 0 if all(math.isfinite(row.model) for row in result.rows) else 1


for command in book_commands.COMMANDS:
    _command(command)


def main() -> None:
    """The `lijax` program."""
    stop_on_interrupt()
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # pyright: ignore[reportAttributeAccessIssue]
    try:
        app(prog_name="lijax")
    finally:
        gc.freeze()  # or Python would search all of JAX's objects for garbage as it ends
