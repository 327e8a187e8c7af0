"""`lijax bespoke`."""

import dataclasses
from pathlib import Path

from lijax.calibration.bespoke.calibrate import Method, calibrate_bespoke
from lijax.calibration.selection import at_maturity, counted_names
from lijax.cli import output
from lijax.cli.destination import Destination
from lijax.cli.inputs import Inputs, dialect_of, read_market
from lijax.cli.options import Indices, MarketFlags, Reading
from lijax.errors import InputError, blaming
from lijax.io.atomic import check_writable
from lijax.io.readers.constituents import read_names
from lijax.io.tables.cells import parse_term
from lijax.market.constituents import Constituents
from lijax.report.calibration import bespoke_document


def run(
    path: Path,
    indices: Indices,
    market: MarketFlags,
    reading: Reading,
    method: Method,
    out: Path | None,
    to: Destination,
) -> int:
    """Forms the children, fits, prints, and saves a fit that succeeded."""
    files = _paired(indices, market)
    if out is not None:
        used = (path, market.curve, indices.others, *(file for pair in files for file in pair))
        check_writable(out, inputs=used)
    names = read_names(path, dialect_of(reading))
    markets = [_read_index(*pair, indices.maturity, market, reading) for pair in files]
    first = markets[0][0]
    others = indices.others and first.names(indices.others, reading)
    triples = [(inputs.pool, inputs.quotes, own) for inputs, own in markets]
    with output.progress(f"fitting {method}") as progress:
        fit = calibrate_bespoke(
            names, triples, first.curve, others=others, method=method, progress=progress.step
        )
    for inputs, _ in markets:
        to.say(str(inputs))
    document = bespoke_document(fit, method, [inputs.document() for inputs, _ in markets])
    return to.emit_fit(document, fit, out, remedy="try one --maturity")


def _paired(indices: Indices, market: MarketFlags) -> list[tuple[Path, Path]]:
    quotes, constituents = indices.index or [], indices.constituents or []
    if len(quotes) not in (1, 2) or len(quotes) != len(constituents):
        raise InputError("give --index QUOTES --constituents FILE for each of one or two indices")
    if len(quotes) == 2 and (market.names or market.defaults or market.realised_loss):
        raise InputError(
            "--names, --defaults and --realised-loss describe one index; with two, give each its "
            "pool in lijax.calibrate_bespoke"
        )
    return list(zip(quotes, constituents, strict=True))


def _read_index(
    quotes: Path, constituents: Path, maturity: str | None, market: MarketFlags, reading: Reading
) -> tuple[Inputs, Constituents]:
    inputs = read_market(quotes, market, reading)
    names = inputs.names(constituents, reading)
    count = counted_names(inputs.quotes, names, inputs.pool.defaults)
    if market.names is None and count is not None:
        counted = dataclasses.replace(market, names=count)
        inputs = read_market(quotes, counted, reading)._replace(assumed=inputs.assumed)
    if maturity is not None:
        term = parse_term(maturity, "--maturity", dialect_of(reading))
        with blaming(quotes):
            inputs = inputs._replace(quotes=at_maturity(inputs.quotes, term))
    return inputs, names
