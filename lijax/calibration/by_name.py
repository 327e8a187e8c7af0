"""Fitting a model that is given by its name, with the choices that the command line makes."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

import numpy as np

import lijax as lj
from lijax.calibration.calibrate import calibrate, calibrate_two_step
from lijax.calibration.fit import Fit
from lijax.calibration.lifting import lifted_fit
from lijax.calibration.parameters import parameter_fields
from lijax.calibration.starts import COPULAS, HAZARD, LIFTS, SURFACES, first_guesses, model_names
from lijax.errors import InputError, blaming, one_of, warn
from lijax.market.constituents import Constituents
from lijax.market.curve import DiscountCurve
from lijax.market.indices import IndexName
from lijax.market.pool import Pool
from lijax.numerics.checks import Numbers
from lijax.products.index_option import LEAST_SPREAD_VOLATILITY
from lijax.products.quotes import Quote, Quotes

# The terms that a model starts with if options are to set its volatility. They have little effect.
BEFORE_OPTIONS = {"bslp": {"volatility": 0.5, "reversion": 0.3}, "pedersen": {"volatility": 0.5}}
_USERS = {
    "constituents": ("local", *LIFTS, *COPULAS),
    "index_basis": ("local", *LIFTS),
    "volatility": (*LIFTS, "pedersen"),
    "reversion": LIFTS,
    "horizon": LIFTS,
    "options": tuple(BEFORE_OPTIONS),
    "correlations": ("base-correlation",),
    "random_recovery": COPULAS,
}
# Past the end of a 10Y contract, whichever day it is traded.
_USUAL_HORIZON = 11.0
_USUAL_STARTS, _OPTAX_STEPS = 8, 4000


def calibrate_model(
    model: str,
    pool: Pool,
    quotes: Iterable[Quote],
    curve: DiscountCurve,
    *,
    frozen: Mapping[str, Numbers | None] | None = None,
    starts: int | None = None,
    optimiser: Literal["adam", "lbfgs"] | None = None,
    constituents: Constituents | None = None,
    index_basis: bool | None = None,
    volatility: float | None = None,
    reversion: float | None = None,
    horizon: float | None = None,
    correlations: Any = None,
    random_recovery: Any = None,
    progress: Callable[[int, float], None] | None = None,
) -> Fit:
    """Fits a model by name from its usual first guess, exactly as `lijax calibrate --model` does.

    Args:
        model: Such as `"local"`, `"hawkes"` or `"bslp"`, or the tag of a model of your own.
        pool: The names.
        quotes: One day's quotes on the pool.
        curve: The discount curve.
        frozen: Parameters to hold, each at a value or, for None, at its first guess.
        starts: How many points to search from. By default 8, where one may not be enough.
        optimiser: An optax optimiser to use in place of Levenberg-Marquardt.
        constituents: As for `calibrate`.
        index_basis: As for `calibrate`.
        volatility: The spread's, which `"pedersen"` and the models lifted from a surface need.
        reversion: The mean reversion of a lifted model's factor, a year.
        horizon: The years that a lifted model covers; by default the last maturity, or 11 if more.
        correlations: For `"base-correlation"`, what `read_base_correlations` gives, to hold.
        random_recovery: For a copula, a `RandomRecovery`, or `"none"` for the pool's fixed one.
        progress: Called at each step with its number and the largest error, as a decimal.

    Returns:
        The fit.

    Raises:
        InputError: The model is unknown, lacks an argument, or has no use for one.

    Examples:
        >>> quotes = lj.read_quotes("examples/itraxx-2025-03-28.csv")
        >>> pool, curve = lj.Pool(125, 0.4), lj.DiscountCurve.flat(0.024)
        >>> lj.calibrate_model("local", pool, quotes, curve).converged
        True
    """
    lift = {"volatility": volatility, "reversion": reversion, "horizon": horizon}
    options: Any = {"constituents": constituents, "index_basis": index_basis}
    copula = {"correlations": correlations, "random_recovery": random_recovery}
    search = {"frozen": frozen, "starts": starts, "optimiser": optimiser}
    check_arguments(model, lift | options | copula | search, str)
    quotes, held = quotes if isinstance(quotes, Quotes) else Quotes(quotes), dict(frozen or {})
    if model == "two-step":
        return calibrate_two_step(pool, quotes, curve)
    if 0 < (volatility or 0) < LEAST_SPREAD_VOLATILITY and IndexName.of(quotes.index).is_in_price():
        raise InputError(
            f"the volatility is the spread's, but {volatility:.1%} on {quotes.index} looks like "
            "the price's; give that in a file of --options, as price_volatility_pct"
        )

    if model == "pedersen":
        quotes, times = _index_alone(quotes, "Pedersen's model has no tranches")
        start = lj.Pedersen(pool, np.full(times.size, HAZARD), volatility or 0.0, times)
        held.setdefault("volatility")
    elif correlations is not None:
        quotes, times = _index_alone(quotes, "the given correlations price the tranches")
        hazard = lj.SurvivalCurve(times, np.full(times.size, HAZARD))
        start = correlations.model(pool, hazard, random_recovery)
        held.setdefault("correlations")
    else:
        start = pool if model in SURFACES else first_guesses()[model](pool, quotes)
    if not isinstance(random_recovery, str | None):
        start = dataclasses.replace(start, random_recovery=random_recovery)
    for name, value in held.items():  # `calibrate` is left to refuse an unknown name
        if value is not None and name in dict(parameter_fields(start)):
            with blaming(f"holding {name} at {value}"):
                value = np.atleast_1d(value) if getattr(start, name).ndim else value
                start = dataclasses.replace(start, **{name: value})

    is_plain = model in (*SURFACES, "base-correlation", "pedersen") or constituents is not None
    options |= {"frozen": held, "starts": starts or (1 if is_plain else _USUAL_STARTS)}
    fit = calibrate(start, quotes, curve, progress=progress, **options, **_optax(optimiser))
    if model not in LIFTS:
        return fit
    if horizon is None:
        lift["horizon"] = max(_USUAL_HORIZON, *(x.schedule.maturity for x in fit.quotes.tranches))
    kind: Any = lj.BSLP if model == "bslp" else lj.LopatinMisirpashaev
    return lifted_fit(fit, kind.from_local(fit.model, *lift.values()))


def check_arguments(model: str, given: Mapping[str, Any], spelt: Callable[[str], str]) -> None:
    """Refuses arguments that the model has no use for, and asks for those that it needs.

    `spelt` gives an argument's name as the user writes it.
    """
    has = {key for key, value in given.items() if not isinstance(value, bool | None) or value}
    named = f"{spelt('model')} {model}"
    if model not in model_names():
        raise InputError(f"{named} is not one of {', '.join(model_names())}")
    if model in SURFACES and (given["frozen"] or given["starts"] not in (None, 1)):
        both = f"{spelt('frozen')} and {spelt('starts')}"
        raise InputError(f"{both} need named parameters, and {named} has none")
    if model == "two-step" and "optimiser" in has:
        raise InputError(f"{named} solves convex problems, and takes no {spelt('optimiser')}")
    for key, users in _USERS.items():
        if key in has and model not in users:
            others = " or ".join(users)
            raise InputError(f"{spelt(key)} is for {spelt('model')} {others}, and not for {model}")
    if model == "pedersen" and ("volatility" in has) == ("options" in has):
        other = f" or {spelt('options')}, but not both" if "options" in given else ""
        raise InputError(f"{named} needs {spelt('volatility')}{other}")
    if model in LIFTS and "options" not in has and not {"volatility", "reversion"} <= has:
        raise InputError(f"{named} needs {spelt('volatility')} and {spelt('reversion')}")


def _index_alone(quotes: Quotes, reason: str) -> tuple[Quotes, Any]:
    """The index's quotes, and their maturities."""
    rows = [quote for quote in quotes if quote.tranche.is_index]
    if not rows:
        raise InputError(f"{reason}, so the quotes must include the index")
    if left := len(quotes) - len(rows):
        warn(f"{reason}, so {left} tranche quote(s) are not used")
    return quotes.with_rows(rows), np.unique([quote.tranche.schedule.maturity for quote in rows])


def _optax(name: str | None) -> dict[str, Any]:
    if name is None:
        return {}
    import optax

    one_of("optimiser", name, ("adam", "lbfgs"))
    rate = optax.cosine_decay_schedule(0.1, _OPTAX_STEPS, alpha=1e-4)
    optimiser = optax.lbfgs(memory_size=50) if name == "lbfgs" else optax.adam(rate, b2=0.99)
    return {"optimiser": optimiser, "max_steps": _OPTAX_STEPS}
