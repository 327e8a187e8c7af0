"""The arguments of the commands that value a book. Each imports its work only when it runs."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from lijax.cli.options import BookFile, Cluster, Hedging, Json, ModelFiles, Reading, Report


def price(
    model: ModelFiles,
    book: BookFile,
    reading: Reading,
    bounds: Annotated[
        bool, typer.Option("--bounds", help="Add the spreads that any model could give.")
    ] = False,
    json: Json = False,
) -> int:
    """Price a book of trades from saved models."""
    from lijax.cli.price import run

    return run(model, book, reading, bounds, json)


def risk(
    model: ModelFiles,
    book: BookFile,
    hedging: Hedging,
    reading: Reading,
    constituents: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The names' spreads, for single-name hedges."),
    ] = None,
    report: Report = None,
    json: Json = False,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV, one number a row.")] = False,
    everything: Annotated[
        bool, typer.Option("--all", help="Print every trade, quote, parameter and name.")
    ] = False,
) -> int:
    """Give a book's sensitivities and hedges from saved models."""
    from lijax.cli.filing import filed
    from lijax.cli.risk import run

    files = {"Model": model[0], "Book": book, "Constituents": constituents}
    with filed(report, files, hedging=hedging, reading=reading) as filing:
        whole = report is not None or constituents is not None
        forms = (json, csv, everything, whole)
        return run(model, book, constituents, hedging, reading, *forms, filing)


def explain(
    old: Annotated[Path, typer.Argument(metavar="OLD.json", help="The earlier saved model.")],
    new: Annotated[Path, typer.Argument(metavar="NEW.json", help="The later one.")],
    book: BookFile,
    reading: Reading,
    report: Report = None,
    json: Json = False,
) -> int:
    """Split a book's profit and loss between two saved models into its causes."""
    from lijax.cli.explain import run
    from lijax.cli.filing import filed

    files = {"Old model": old, "New model": new, "Book": book}
    with filed(report, files, reading=reading) as filing:
        return run(old, new, book, reading, json, filing)


def revalue(
    model: ModelFiles,
    book: BookFile,
    scenarios: Annotated[Path, typer.Argument(metavar="SCENARIOS", help="What each one shifts.")],
    reading: Reading,
    cluster: Cluster,
    refit: Annotated[
        Literal["full", "none"],
        typer.Option(help="When quotes, rates or recovery shift: fit again, or hold the model."),
    ] = "full",
    risk: Annotated[bool, typer.Option("--risk", help="Add deltas in each scenario.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write every scenario and trade.")
    ] = None,
    json: Json = False,
) -> int:
    """Give a book's profit and loss in each of many scenarios."""
    from lijax.cli.revalue import run

    return run(model, (book, scenarios), reading, cluster, refit, risk, out, json)


COMMANDS = (price, risk, explain, revalue)
