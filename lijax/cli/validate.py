"""`lijax validate`."""

from pathlib import Path

from lijax.calibration.validation.validate import validate
from lijax.cli import output
from lijax.cli.filing import Filing
from lijax.cli.inputs import prior_options, read_market
from lijax.cli.options import Market, Prior, Reading
from lijax.io.records.validation import ROW_COLUMNS, SUMMARY_COLUMNS, left_out_rows, summary_rows
from lijax.report.validation_page import validation_page


def run(
    path: Path,
    market: Market,
    prior: Prior,
    reading: Reading,
    bounds: bool,
    json: bool,
    filing: Filing,
) -> int:
    """Prints each quote beside the prices that it gets when it is left out."""
    inputs = read_market(path, market, reading)
    options = prior_options(prior, inputs, reading)
    with output.counting("fits") as progress:
        result = validate(
            inputs.pool, inputs.quotes, inputs.curve, bounds=bounds, progress=progress, **options
        )
    (output.note if json else output.say)(str(inputs))
    rows = left_out_rows(result)
    summary = summary_rows(rows)
    if json:
        output.print_json({**inputs.document(), "summary": summary, "quotes": rows})
    else:
        shown = {k: c for k, c in ROW_COLUMNS.items() if any(row[k] is not None for row in rows)}
        output.print_table(rows, shown)
        output.print_table(summary, SUMMARY_COLUMNS)
    filing(lambda run: validation_page(result, run, inputs.assumed))
    return 0 if all(row["model_bp"] is not None for row in rows) else 1
