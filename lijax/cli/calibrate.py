"""`lijax calibrate`."""

import datetime as dt
from pathlib import Path

import lijax as lj
from lijax.calibration.by_date import fit_each
from lijax.calibration.by_name import BEFORE_OPTIONS
from lijax.calibration.selection import on_one_index
from lijax.cli import output
from lijax.cli.destination import Destination
from lijax.cli.fitting import ModelFlags
from lijax.cli.inputs import Inputs, dialect_of, pool_of, read_market
from lijax.cli.options import MarketFlags, Reading
from lijax.errors import InputError, blaming
from lijax.io.atomic import check_writable
from lijax.report.calibration import calibration_document, dates_document


def run(
    path: Path,
    market: MarketFlags,
    reading: Reading,
    flags: ModelFlags,
    out: Path | None,
    to: Destination,
) -> int:
    """Fits, prints, and saves a fit that succeeded."""
    model, options = flags.model, flags.lift.options
    if out is not None:
        check_writable(out, inputs=(path, market.curve, *flags.files().values()))
    inputs = read_market(path, market, reading)
    to.say(str(inputs))
    option_quotes = options and lj.read_options(options, inputs.quotes, dialect=dialect_of(reading))
    if option_quotes:
        first = option_quotes[0].option
        maturity = first.schedule.maturity_date or f"{first.schedule.maturity:g}Y"
        terms = f"to {maturity} at {1e4 * first.coupon:g} bp"
        to.say(f"{len(option_quotes):,} options on the index {terms}.")
        if model == "bslp" and flags.lift.reversion is None:
            inputs.assumed.append("reversion")
            reversion = BEFORE_OPTIONS[model]["reversion"]
            to.say(f"The factor's reversion is {reversion:g} a year (assumed).")
    with output.progress(f"fitting {model}") as progress:
        fit, smile = flags.fit(inputs, reading, progress.step), None
    if option_quotes and fit.converged:
        with output.progress(
            "fitting the options", unit="points of volatility", scale=100
        ) as progress:
            smile = lj.calibrate_options(fit, option_quotes, progress=progress.step)
        fit = smile.fit
    document = calibration_document(fit, {"model": model, **inputs.document()}, smile)
    return to.emit_fit(document, fit, out, remedy="try another --model")


def run_all_dates(
    path: Path,
    market: MarketFlags,
    reading: Reading,
    flags: ModelFlags,
    out: Path | None,
    to: Destination,
) -> int:
    """Fits every date in the file, and saves each fit that succeeded in the folder `out`."""
    if flags.lift.options is not None:
        raise InputError("--options is of one date, so give --date in place of --all-dates")
    if market.date is not None:
        raise InputError("give --date or --all-dates, not both")
    if out is not None and not (out.is_dir() or (out.parent.is_dir() and not out.exists())):
        raise InputError(f"{out}: with --all-dates, --out must be a folder, or a place to make one")
    days = lj.read_quotes_by_date(path, dialect=dialect_of(reading))
    with blaming(path):
        days = on_one_index(days)
    if out is not None:
        check_writable(out / "fit.json" if out.is_dir() else out)
    pool_of(market, days[min(days)].index)  # so that a bad flag is one error, and not one a date
    seen: list[Inputs] = []

    def fit_day(day: dt.date) -> lj.Fit:
        seen.append(read_market(days[day], market, reading))
        return flags.fit(seen[-1], reading)

    with output.progress(f"dates, fitting {flags.model}") as progress:
        result = fit_each(fit_day, days, progress)
    if out is not None and result.fits:
        try:
            out.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"{out}: cannot write there: {error.strerror}") from None
        for day, found in result.fits.items():
            lj.save(found, out / f"{day}.json")
        output.note(f"saved {len(result.fits)} fit(s) in {out}")
    to.say(seen[-1].described(f"{len(days)} date(s)"))
    shared = {key: x for key, x in seen[-1].document().items() if not key.endswith("date")}
    to.emit(dates_document(result, {"model": flags.model, **shared}))
    return 0 if result.fits else 1
