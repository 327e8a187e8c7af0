"""`lijax estimate`."""

import dataclasses
import datetime as dt
import functools
import io
import itertools
from pathlib import Path
from typing import Literal

from lijax.calibration.estimation.estimate import estimate
from lijax.cli import output
from lijax.cli.destination import Destination
from lijax.cli.inputs import curve_of, dialect_of, pool_of
from lijax.cli.options import MarketFlags, Reading
from lijax.errors import InputError
from lijax.io.atomic import check_writable, same_file, write_atomically
from lijax.io.readers.dated_quotes import index_of
from lijax.io.readers.panel import panel_of, panel_table
from lijax.io.readers.quotes import recovery_in
from lijax.io.saved import save
from lijax.market.curve import DiscountCurve
from lijax.report.estimate import estimate_document, history_figure
from lijax.report.writers import as_csv

_PICTURES = (".png", ".svg", ".pdf")


def run(
    path: Path,
    market: MarketFlags,
    reading: Reading,
    method: Literal["qml", "em"],
    out: Path | None,
    factors: Path | None,
    plot: Path | None,
    to: Destination,
) -> int:
    """Estimates, prints, and writes the files of an estimate that converged."""
    if market.tail_recovery is not None:
        raise InputError("a market model has one recovery, so estimate takes no --tail-recovery")
    if market.date is not None:
        raise InputError("estimate takes every date in the panel, so it has no use for --date")
    if market.settlement_days:
        raise InputError("estimate values each date as of itself, so it takes no --settlement-days")
    if plot is not None and plot.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot {plot} must end in one of {', '.join(_PICTURES)}")
    files = [file for file in (out, factors, plot) if file is not None]
    targets = [check_writable(file, inputs=(path, market.curve)) for file in files]
    if any(same_file(*pair) for pair in itertools.combinations(targets, 2)):
        raise InputError("--out, --factors and --plot must name different files")
    dialect = dialect_of(reading)
    table = panel_table(path, dialect)
    index = index_of(table)
    whole = dataclasses.replace(market, defaults=market.defaults or 0)
    pool, assumed = pool_of(whole, index, recovery_in(table.rows))
    curves = functools.cache(lambda day: curve_of(market, day, dialect, index))

    def curve(day: dt.date) -> DiscountCurve:
        return curves(None if market.curve is None else day)

    with output.progress("reading the panel"):
        panel = panel_of(table, curve, pool)
    first, last = panel.dates[0], panel.dates[-1]
    final_curve = None if out is None and market.rate is None else curve(last)
    recovery = f"{100 * panel.recovery:g}%" + (" (assumed)" if "recovery" in assumed else "")
    to.say(f"{len(panel.dates)} dates from {first} to {last}: recovery {recovery}")
    with output.progress("estimating"):
        result = estimate(panel, method=method)
    document = estimate_document(result, method, pool.names, assumed)
    if not result.converged:
        to.emit(document, page=False)
        remedy = "; try --method qml" if method == "em" else ""
        output.note(f"error: the estimate did not converge, so no file is written{remedy}")
        return 1
    if out is not None and final_curve is not None:
        save(result.as_fit(final_curve), out)
    if factors is not None:
        write_atomically(factors, as_csv(document))
    if plot is not None:
        picture = io.BytesIO()
        history_figure(result).savefig(picture, format=plot.suffix[1:].lower(), dpi=110)
        write_atomically(plot, picture.getvalue())
    for file in files:
        output.note(f"saved {file}")
    to.emit(document)
    return 0
