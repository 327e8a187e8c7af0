"""The commands that value a book in a market. Each imports its work only when it runs."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from lijax.cli import output
from lijax.cli.options import BookFile, Cluster, Hedging, Json, ModelFiles, Reading, Report
from lijax.errors import InputError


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
    from lijax.cli.book_inputs import load_market, trades_in, with_context
    from lijax.cli.destination import Destination
    from lijax.report.prices import prices_document
    from lijax.risk.prices import price_book

    market = load_market(model, reading)
    with (
        trades_in(book, market, reading) as trades,
        output.progress("bounding" if bounds else "pricing"),
    ):
        result = price_book(market, trades, bounds=bounds)
    Destination(json=json).emit(with_context(prices_document(result), result.fits))
    return 0


def risk(
    model: ModelFiles,
    book: BookFile,
    hedging: Hedging,
    reading: Reading,
    constituents: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE",
            help="The names' spreads, for single-name hedges. With several indices, repeat it as "
            '"CDX IG=FILE".',
        ),
    ] = None,
    report: Report = None,
    json: Json = False,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV, one number a row.")] = False,
    everything: Annotated[
        bool, typer.Option("--all", help="Print every trade, quote, parameter and name.")
    ] = False,
) -> int:
    """Give a book's sensitivities and hedges from saved models."""
    from lijax.cli.book_inputs import load_market, names_files, trades_in, with_context
    from lijax.cli.destination import Destination
    from lijax.cli.inputs import fraction
    from lijax.report.risk import risk_document
    from lijax.risk.book import risk_report

    names = names_files(constituents or ())
    to = Destination(
        json=json,
        csv=csv,
        everything=everything,
        report=report,
        files={"Model": model, "Book": book, "Constituents": [path for _, path in names]},
        hedging=hedging,
        reading=reading,
    )
    coupon = (
        fraction(hedging.hedge_coupon, "--hedge-coupon", 0.25) if hedging.hedge_coupon else None
    )
    market = load_market(model, reading, names)
    with (
        trades_in(book, market, reading) as trades,
        output.progress("steps of the report") as count,
    ):
        result = risk_report(
            market, trades, hedge_coupon=coupon, thinning=hedging.thinning, progress=count
        )
    to.emit(with_context(risk_document(result), result.fits))
    return 0


def explain(
    model: Annotated[
        list[Path],
        typer.Argument(
            metavar="OLD.json NEW.json",
            help="The earlier saved model and the later. With several indices, those of both days.",
        ),
    ],
    book: BookFile,
    reading: Reading,
    report: Report = None,
    json: Json = False,
) -> int:
    """Split a book's profit and loss between two days' saved models into its causes."""
    from lijax.cli.book_inputs import load_two_markets, trades_in, with_context
    from lijax.cli.destination import Destination
    from lijax.report.explanation import explanation_document
    from lijax.risk.explain import explain

    files = {"Model": model, "Book": book}
    to = Destination(json=json, report=report, files=files, reading=reading)
    old, new = load_two_markets(model)
    with trades_in(book, old, reading) as trades, output.progress("revaluing"):
        result = explain(old, new, trades)
    document = with_context(explanation_document(result, old, new), result.fits, "From ")
    to.emit(with_context(document, [*map(new.counterpart, result.fits)], "To "))
    return 0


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
    import jax

    from lijax.cli.book_inputs import load_market, trades_in, with_context
    from lijax.cli.destination import Destination
    from lijax.cli.devices import joined, use_all_cores
    from lijax.cli.inputs import dialect_of
    from lijax.io.atomic import check_writable, write_atomically
    from lijax.io.readers.scenarios import read_scenarios
    from lijax.report.revaluation import revaluation_document
    from lijax.report.writers import as_csv
    from lijax.risk.revalue import revalue

    speaks = not cluster.process_id  # of several processes, the first speaks for all
    if out is not None and speaks:
        if out.suffix.lower() in (".xlsx", ".xls", ".json"):
            raise InputError(f"{out}: --out writes CSV, so name it .csv")
        check_writable(out, inputs=(*model, book, scenarios))
    use_all_cores()
    with joined(cluster):
        market, task = load_market(model, reading), f"scenarios on {jax.device_count()} device(s)"
        with trades_in(book, market, reading) as trades, output.progress(task) as count:
            shifts = read_scenarios(scenarios, market, dialect=dialect_of(reading))
            result = revalue(
                market, trades, scenarios=shifts, risk=risk, refit=refit, progress=count
            )
    is_done = all(own.ok.any() for own in result.results)
    if speaks:
        document = with_context(revaluation_document(result), result.fits)
        if out is not None and is_done:
            with output.progress("writing"):
                write_atomically(out, as_csv(document))
            output.note(f"wrote {out}")
        Destination(json=json).emit(document)
        if not is_done:
            output.note("error: no scenario could be valued")
    return 0 if is_done else 1


COMMANDS = (price, risk, explain, revalue)
