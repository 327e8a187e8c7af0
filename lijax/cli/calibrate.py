"""`lijax calibrate`."""

import dataclasses
import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lijax.calibration.calibrate import calibrate, calibrate_two_step
from lijax.calibration.fit import Fit
from lijax.calibration.lifting import lifted_fit
from lijax.calibration.parametric.chart import parameter_fields
from lijax.calibration.starts import USUAL_STARTS, first_guesses
from lijax.cli import output
from lijax.cli.filing import Filing
from lijax.cli.inputs import Inputs, fraction, prior_options, read_market
from lijax.cli.options import Lift, Market, Prior, Reading
from lijax.cli.plugins import LIFTS, SURFACES, model_names
from lijax.errors import InputError, LijaxWarning, SolveError
from lijax.io.atomic import check_writable
from lijax.io.records.results import Row, fit_rows, index_basis_rows, parameter_rows
from lijax.io.saved import save
from lijax.market.pool import Pool
from lijax.models.local.piecewise import LocalIntensity
from lijax.registry import TYPES, load_built_in
from lijax.report.pages import calibration_page

_REMARKS = {"reference": ("Reference", "g"), "delta": ("Delta", "g")}
PARAMETER_COLUMNS = {
    "name": ("Parameter", ""),
    "value": ("Value", ".6g"),
    "standard_error": ("Standard error", ".3g"),
}
_BASIS_COLUMNS = {
    "maturity": ("Maturity", ""),
    "basis_bp": ("Index less its tranches, bp", "+z.2f"),
}
# Past the end of a 10Y contract, whichever day it is traded.
_USUAL_HORIZON = 11.0
_OPTAX_STEPS = 4000
_TYPICAL_HAZARD = 0.005
_GENTLER = (
    "a continuous intensity cannot follow the usual surface, so a gentler one is fitted: trust it "
    "only at the quoted maturities, or use --model bslp"
)


class Search(NamedTuple):
    """The flags that say what to fit, and how."""

    model: str
    starts: int | None
    freeze: list[str]
    optimiser: str | None
    prior: Prior


def run(
    path: Path,
    market: Market,
    lift: Lift,
    reading: Reading,
    search: Search,
    out: Path | None,
    all_dates: bool,
    json: bool,
    filing: Filing,
) -> int:
    """Fits, prints, and saves a fit that succeeded."""
    model, starts, freeze, optimiser, prior = search
    load_built_in()
    if model not in model_names():
        raise InputError(f"--model {model} is not one of {', '.join(model_names())}")
    if model in SURFACES and (freeze or starts not in (None, 1)):
        raise InputError(
            f"--freeze and --starts need named parameters, and --model {model} has none"
        )
    if model == "two-step" and optimiser is not None:
        raise InputError("--model two-step solves convex problems, and takes no --optimiser")
    if model not in ("local", *LIFTS) and prior != Prior():
        raise InputError(f"--constituents and --index-basis are for local, {' and '.join(LIFTS)}")
    if model in LIFTS and (lift.volatility is None or lift.reversion is None):
        raise InputError(f"--model {model} needs --volatility and --reversion")
    if model not in LIFTS and lift != Lift():
        raise InputError(f"--volatility, --reversion and --horizon are for {' and '.join(LIFTS)}")

    def fitted(inputs: Inputs, progress: Callable[[int, float], None] | None = None) -> Fit:
        if model not in LIFTS:
            return _fit(inputs, search, reading, progress)
        fit = _fit(inputs, search._replace(model="local"), reading, progress)
        if model == "lopatin-misirpashaev" and prior == Prior():
            with suppress(SolveError, LijaxWarning), warnings.catch_warnings():
                warnings.simplefilter("error", LijaxWarning)
                return _lifted(fit, TYPES[model], lift)
            warnings.warn(_GENTLER, LijaxWarning, stacklevel=1)
            fit = calibrate(_flat(inputs.pool), inputs.quotes, inputs.curve, progress=progress)
        return _lifted(fit, TYPES[model], lift)

    if all_dates:
        from lijax.cli import by_date  # which loads all the code for batches

        return by_date.run(path, market, reading, model, fitted, out, json)
    if out is not None:
        check_writable(out, inputs=(path, market.curve, prior.constituents))
    inputs = read_market(path, market, reading)
    (output.note if json else output.say)(str(inputs))
    with output.fit_progress(f"fitting {model}") as progress:
        fit = fitted(inputs, progress)
    if fit.converged and out is not None:
        save(fit, out)

    rows, parameters = fit_rows(fit), parameter_rows(fit)
    basis, (source, sentence) = index_basis_rows(fit), fit.term_structure() or (None, None)
    if source == "assumed":
        inputs.assumed.append("term_structure")
    if sentence:
        (output.note if json else output.say)(sentence)
    worst = max(abs(row["error_bp"]) for row in rows)
    if json:
        verdict = {"converged": fit.converged, "consistent": fit.consistent, "max_error_bp": worst}
        details = {"model": model, "parameters": parameters, **inputs.document()}
        details |= {"term_structure": source, "index_basis": basis}
        output.print_json({**verdict, **details, "quotes": rows})
    else:
        output.print_table(rows, fit_columns(rows))
        if basis:
            output.print_table(basis, _BASIS_COLUMNS)
        if parameters:
            unknown = {"standard_error": math.inf}
            shown = [row | unknown if row["standard_error"] is None else row for row in parameters]
            output.print_table(shown, PARAMETER_COLUMNS)
        state = "are consistent" if fit.consistent else "conflict"
        output.say(f"Largest error {worst:.4f} bp. The quotes {state}.")
    if not fit.converged:
        output.note("error: the fit did not converge, so it is not saved; try another --model")
    elif out is not None:
        output.note(f"saved {out}")
    if fit.converged:
        filing(lambda run: calibration_page(fit, run, inputs.assumed))
    return 0 if fit.converged else 1


def fit_columns(rows: list[Row]) -> output.Columns:
    """The columns of a fit's table, with references and deltas if the quotes have any."""
    return {
        **{key: column for key, column in output.QUOTE_COLUMNS.items() if key != "market"},
        "coupon_bp": ("Coupon, bp", "g"),
        **{key: x for key, x in _REMARKS.items() if any(row[key] is not None for row in rows)},
        "market": output.QUOTE_COLUMNS["market"],
        "model": ("Model", ".4f"),
        "error_bp": ("Error, bp", "z.4f"),
    }


def _fit(inputs: Inputs, search: Search, reading: Reading, progress: Any) -> Fit:
    model, starts, freeze, optimiser, prior = search
    pool, quotes, curve = inputs.pool, inputs.quotes, inputs.curve
    if model == "two-step":
        return calibrate_two_step(pool, quotes, curve)
    start = first_guesses()[model](pool, quotes)
    starts = starts or (1 if model in (*SURFACES, "base-correlation") else USUAL_STARTS)
    frozen = [text.partition("=")[0] for text in freeze]
    for text in freeze:
        start = _with_value(start, text)
    options = prior_options(prior, inputs, reading) | (_optax(optimiser) if optimiser else {})
    return calibrate(
        start, quotes, curve, frozen=frozen, starts=starts, progress=progress, **options
    )


def _flat(pool: Pool) -> LocalIntensity:
    return LocalIntensity(pool, [1.0], _TYPICAL_HAZARD * (pool.names - np.arange(pool.names))[None])


def _optax(name: str) -> dict[str, Any]:
    import optax

    rate = optax.cosine_decay_schedule(0.1, _OPTAX_STEPS, alpha=1e-4)
    optimiser = optax.lbfgs(memory_size=50) if name == "lbfgs" else optax.adam(rate, b2=0.99)
    return {"optimiser": optimiser, "max_steps": _OPTAX_STEPS}


def _lifted(fit: Fit, kind: Any, lift: Lift) -> Fit:
    volatility = fraction(str(lift.volatility), "--volatility", 5.0)
    longest = max(tranche.schedule.maturity for tranche in fit.quotes.tranches)
    horizon = max(longest, _USUAL_HORIZON) if lift.horizon is None else lift.horizon
    return lifted_fit(fit, kind.from_local(fit.model, volatility, lift.reversion, horizon))


def _with_value(model: Any, text: str) -> Any:
    """The model with NAME=VALUE set. `calibrate` is left to refuse an unknown name."""
    name, equals, value = text.partition("=")
    if not equals or name not in dict(parameter_fields(model)):
        return model
    try:
        numbers = [float(word) for word in value.split(",")]
        return dataclasses.replace(
            model, **{name: numbers if getattr(model, name).ndim else float(value)}
        )
    except (InputError, ValueError) as error:
        raise InputError(f"--freeze {text}: {error}") from None
