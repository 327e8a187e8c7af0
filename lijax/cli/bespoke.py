"""`lijax bespoke`."""

import dataclasses
from pathlib import Path
from typing import Any

from lijax.calibration.bespoke.calibrate import Method, calibrate_bespoke
from lijax.calibration.bespoke.children import OTHERS
from lijax.calibration.fit import Fit
from lijax.cli import output
from lijax.cli.calibrate import fit_columns
from lijax.cli.inputs import Inputs, dialect_of, inputs_of, read_market
from lijax.cli.options import Indices, Market, Reading
from lijax.errors import InputError
from lijax.io.atomic import check_writable
from lijax.io.readers.names import read_names
from lijax.io.records.results import child_rows, fit_rows
from lijax.io.saved import save
from lijax.io.tables.cells import parse_term
from lijax.market.constituents import Constituents
from lijax.market.indices import standard_index
from lijax.products.quotes import Quotes

_CHILDREN = {
    "child": ("Child", ""),
    "names": ("Names", "d"),
    "recovery": ("Recovery", ".1%"),
    "maturity": ("Maturity", ""),
    "spread_bp": ("Names' spread, bp", ".4f"),
    "model_bp": ("Model, bp", ".4f"),
    "basis_bp": ("Basis, bp", "+z.4f"),
}


def run(
    path: Path,
    indices: Indices,
    market: Market,
    reading: Reading,
    method: Method,
    out: Path | None,
    json: bool,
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
    with output.fit_progress(f"fitting {method}") as progress:
        fit = calibrate_bespoke(
            names, triples, first.curve, others=others, method=method, progress=progress
        )
    for inputs, _ in markets:
        (output.note if json else output.say)(str(inputs))
    if source := fit.term_structure():
        (output.note if json else output.say)(source[1])
    if fit.converged and out is not None:
        save(fit, out)

    rows = fit_rows(fit)
    worst = max(abs(row["error_bp"]) for row in rows)
    if json:
        verdict = {"converged": fit.converged, "consistent": fit.consistent, "max_error_bp": worst}
        details = {"method": method, "indices": [inputs.document() for inputs, _ in markets]}
        output.print_json({**verdict, **details, "children": child_rows(fit), "quotes": rows})
    else:
        output.print_table(rows, {"index": ("Index", ""), **fit_columns(rows)})
        _print_children(fit)
        state = "are consistent" if fit.consistent else "conflict"
        output.say(f"Method {method}. Largest error {worst:.4f} bp. The quotes {state}.")
    if not fit.converged:
        output.note("error: the fit did not converge, so it is not saved; try one --maturity")
    elif out is not None:
        output.note(f"saved {out}")
    return 0 if fit.converged else 1


def _paired(indices: Indices, market: Market) -> list[tuple[Path, Path]]:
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
    quotes: Path, constituents: Path, maturity: str | None, market: Market, reading: Reading
) -> tuple[Inputs, Constituents]:
    inputs, dialect = read_market(quotes, market, reading), dialect_of(reading)
    names = inputs.names(constituents, reading)
    if market.names is None and standard_index(inputs.quotes.index or "") is None:
        counted = dataclasses.replace(market, names=len(names.names) + inputs.pool.defaults)
        inputs = inputs_of(quotes, inputs.quotes, counted, dialect)._replace(assumed=inputs.assumed)
    if maturity is not None:
        term = parse_term(maturity, "--maturity", dialect)
        inputs = inputs._replace(quotes=_maturing(inputs.quotes, term, quotes))
    return inputs, names


def _maturing(quotes: Quotes, term: Any, path: Path) -> Quotes:
    """The quotes that end on a date, or nearest a tenor: an index is up to half a year from its."""
    schedules = [tranche.schedule for tranche in quotes.tranches]
    if isinstance(term, float):
        nearest = min((s.maturity for s in schedules), key=lambda years: abs(years - term))
        kept = [s.maturity == nearest and abs(nearest - term) <= 0.5 for s in schedules]
    else:
        kept = [s.maturity_date == term for s in schedules]
    if not any(kept):
        known = ", ".join(dict.fromkeys(quote.maturity for quote in quotes))
        raise InputError(f"{path} has no quote at that --maturity; it has {known}")
    return quotes.with_rows(q for q, keep in zip(quotes, kept, strict=True) if keep)


def _print_children(fit: Fit) -> None:
    lines = []
    for child, row in zip(fit.children, child_rows(fit), strict=True):
        matched, *rest = row["spreads"]
        lines += [{**row, "child": str(child), **matched}, *rest]
    output.print_table(lines, _CHILDREN)
    output.say(
        "Each child's first maturity is matched, up to a basis that its index's children share. "
        f"A child has its index's recovery, and the {OTHERS} have their mean."
    )
