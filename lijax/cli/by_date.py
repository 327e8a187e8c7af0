"""`lijax calibrate --all-dates`."""

import datetime as dt
from collections.abc import Callable
from pathlib import Path

from lijax.calibration.by_date import fit_each
from lijax.calibration.fit import Fit
from lijax.cli import output
from lijax.cli.inputs import Inputs, dialect_of, inputs_of, pool_of
from lijax.cli.options import Market, Reading
from lijax.errors import InputError
from lijax.io.atomic import check_writable
from lijax.io.readers.dated_quotes import read_quotes_by_date
from lijax.io.records.batches import date_row, date_rows
from lijax.io.records.results import fit_rows, index_basis_rows, parameter_rows
from lijax.io.saved import save
from lijax.market.indices import IndexName
from lijax.products.quotes import Quotes

_COLUMNS = {
    "date": ("Date", ""),
    "status": ("Status", ""),
    "consistent": ("Consistent", ""),
    "max_error_bp": ("Largest error, bp", ".4f"),
}


def run(
    path: Path,
    market: Market,
    reading: Reading,
    model: str,
    fit: Callable[[Inputs], Fit],
    out: Path | None,
    json: bool,
) -> int:
    """Fits every date in the file, and saves each fit that succeeded in the folder `out`."""
    if market.date is not None:
        raise InputError("give --date or --all-dates, not both")
    if out is not None and not (out.is_dir() or (out.parent.is_dir() and not out.exists())):
        raise InputError(f"{out}: with --all-dates, --out must be a folder, or a place to make one")
    dialect = dialect_of(reading)
    days = read_quotes_by_date(path, dialect=dialect)
    label = next((quotes.index for quotes in days.values() if quotes.index), None)
    if len({IndexName.of(quotes.index).version or 1 for quotes in days.values()}) > 1:
        raise InputError(f"{path} has several versions, whose defaults differ; give each a file")
    if out is not None:
        check_writable(out / "fit.json" if out.is_dir() else out)
    pool_of(market, label)  # so that a bad flag is one error, and not one a date
    seen: list[Inputs] = []

    def fit_day(day: dt.date) -> Fit:
        quotes = days[day]
        quotes = quotes if quotes.index else Quotes(quotes.rows, label, recovery=quotes.recovery)
        seen.append(inputs_of(path, quotes, market, dialect))
        return fit(seen[-1])

    with output.counting(f"dates, fitting {model}") as progress:
        result = fit_each(fit_day, days, progress)
    if out is not None and result.fits:
        try:
            out.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"{out}: cannot write there: {error.strerror}") from None
        for day, found in result.fits.items():
            save(found, out / f"{day}.json")
        output.note(f"saved {len(result.fits)} fit(s) in {out}")

    (output.note if json else output.say)(seen[-1].described(f"{len(days)} date(s)"))
    if json:
        rows = [date_row(result, day) for day in days]
        for row, day in zip(rows, days, strict=True):
            if (found := result.fits.get(day)) is not None:
                row |= {"parameters": parameter_rows(found), "quotes": fit_rows(found)}
                row["index_basis"] = index_basis_rows(found)
        shared = {
            key: value for key, value in seen[-1].document().items() if not key.endswith("date")
        }
        output.print_json({"model": model, **shared, "dates": rows})
    else:
        rows = date_rows(result)
        names = [key for row in rows for key in row if key not in (*_COLUMNS, "reason")]
        output.print_table(rows, _COLUMNS | {name: (name, ".6g") for name in names})
        for day, reason in result.reasons.items():
            output.say(f"{day}: {reason}.")
    return 0 if result.fits else 1
