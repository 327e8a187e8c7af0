"""`lijax calibrate`."""

from pathlib import Path

from lijax.calibration.calibrate import calibrate
from lijax.calibration.starts import STARTS
from lijax.cli import output
from lijax.cli.inputs import read_market
from lijax.cli.options import Market, Reading
from lijax.errors import InputError
from lijax.io.atomic import check_writable
from lijax.io.records import fit_rows, parameter_rows
from lijax.io.saved import save

FIT_COLUMNS = {
    **output.QUOTE_COLUMNS,
    "model": ("Model", ".4f"),
    "error_bp": ("Error, bp", "z.4f"),
}
PARAMETER_COLUMNS = {"name": ("Parameter", ""), "value": ("Value", ".6g")}


def run(
    path: Path, market: Market, reading: Reading, model: str, out: Path | None, json: bool
) -> int:
    """Fits, prints, and saves a fit that succeeded."""
    if model not in STARTS:
        raise InputError(f"--model {model} is not one of {', '.join(STARTS)}")
    if out is not None:
        check_writable(out, inputs=(path, market.curve))
    inputs = read_market(path, market, reading)
    (output.note if json else output.say)(str(inputs))
    with output.fit_progress(f"fitting {model}") as progress:
        start = STARTS[model](inputs.pool, inputs.quotes)
        fit = calibrate(start, inputs.quotes, inputs.curve, progress=progress)
    if fit.converged and out is not None:
        save(fit, out)

    rows, parameters = fit_rows(fit), parameter_rows(fit)
    worst = max(abs(row["error_bp"]) for row in rows)
    if json:
        verdict = {"converged": fit.converged, "consistent": fit.consistent, "max_error_bp": worst}
        details = {"model": model, "parameters": parameters, **inputs.document()}
        output.print_json({**verdict, **details, "quotes": rows})
    else:
        output.print_table(rows, FIT_COLUMNS)
        if parameters:
            output.print_table(parameters, PARAMETER_COLUMNS)
        state = "are consistent" if fit.consistent else "conflict"
        output.say(f"Largest error {worst:.4f} bp. The quotes {state}.")
    if not fit.converged:
        output.note("error: the fit did not converge, so it is not saved; try another --model")
    elif out is not None:
        output.note(f"saved {out}")
    return 0 if fit.converged else 1
