"""First guesses, so that a fit needs none from its user. Importing this does not import JAX."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import lijax as lj
from lijax.errors import InputError
from lijax.registry import TYPES

LIFTS = ("bslp", "lopatin-misirpashaev")
COPULAS = ("copula", "base-correlation")
SURFACES = ("local", "two-step", *LIFTS)
HAZARD = 0.005
_WITHIN = {"real": 0.0, "positive": 0.1, "non-negative": 0.1, "fraction": 0.3}


def _base_correlation(pool: "lj.Pool", quotes: "lj.Quotes") -> "lj.BaseCorrelation":
    if not (strikes := sorted({float(each.detach) for each in quotes.tranches} - {1.0})):
        raise InputError("base correlations need tranche quotes, and these are all of the index")
    correlations = [0.3 + 0.3 * k / max(len(strikes) - 1, 1) for k in range(len(strikes))]
    times = sorted({each.schedule.maturity for each in quotes.tranches})
    indexed = {each.schedule.maturity for each in quotes.tranches if each.is_index}
    if len(times) == 1 or len(indexed) < len(times):
        return lj.BaseCorrelation(pool, HAZARD, strikes, correlations)
    hazard = lj.SurvivalCurve(times, [HAZARD] * len(times))
    return lj.BaseCorrelation(pool, hazard, strikes, [correlations] * len(times), maturities=times)


def _contagion(pool: "lj.Pool", quotes: "lj.Quotes") -> "lj.Contagion":
    losses = pool.nominal_losses()[1:]
    levels = {max(int((losses <= each.detach + 1e-12).sum()), 1) for each in quotes.tranches}
    levels = sorted(levels | {pool.names})
    return lj.Contagion(pool, HAZARD, [HAZARD] * len(levels), levels)


def _hawkes(pool: "lj.Pool") -> tuple["lj.Pool", float, float, float, float]:
    """The pool, initial rate, level, reversion and feedback of a mildly contagious market."""
    return pool, HAZARD * pool.names, HAZARD * pool.names, 1.0, 1.0


_GUESSES: dict[str, Callable[..., Any]] = {
    "contagion": _contagion,
    "mixed-poisson": lambda pool, _: lj.MixedPoisson(
        pool, [pool.names * x for x in (0.002, 0.01, 0.04, 0.2)], [0.6, 0.3, 0.08, 0.02]
    ),
    "convex": lambda pool, _: lj.ConvexCounterparty(pool, HAZARD * pool.names, 0.2, 0.002),
    "linear": lambda pool, _: lj.LinearCounterparty(pool, HAZARD * pool.names, 0.2),
    "copula": lambda pool, _: lj.GaussianCopula(pool, HAZARD, 0.3),
    "base-correlation": _base_correlation,
    "poisson": lambda pool, _: lj.Poisson(pool, HAZARD * pool.names),
    "birth": lambda pool, _: lj.Birth(pool, HAZARD * pool.names, 0.3),
    "hawkes": lambda pool, _: lj.Hawkes(*_hawkes(pool)),
    "gaussian": lambda pool, _: lj.GaussianHawkes(*_hawkes(pool), 0.05),
    "square-root": lambda pool, _: lj.Hawkes(*_hawkes(pool), 0.5),
    "square-root-jumps": lambda pool, _: lj.JumpHawkes(*_hawkes(pool), 0.5, 0.02, 10.0),
    "stochastic-volatility": lambda pool, _: lj.StochasticVolatilityHawkes(
        *_hawkes(pool), 0.003, 0.003, 1.0, 0.05
    ),
    "doubly-stochastic": lambda pool, _: lj.DoublyStochastic(*_hawkes(pool)[:-1], 0.5, 0.02, 10.0),
}


def model_names() -> list[str]:
    """What `--model` may be, with the classes that are registered by now."""
    return list(dict.fromkeys([*SURFACES, "pedersen", *first_guesses()]))


def first_guesses() -> dict[str, Callable[..., Any]]:
    """For each model with parameters, the function from a pool and quotes to the start of its fit.

    A registered model needs no entry above if it has a class method `first_guess(pool, quotes)`,
    or if all its fields, but for `pool`, are parameters of one number or have defaults.
    """
    found = dict(_GUESSES)
    for tag, kind in TYPES.items():
        needed = [f for f in dataclasses.fields(kind) if f.default is dataclasses.MISSING]
        values = {field.name: _WITHIN.get(field.metadata.get("within", "")) for field in needed}
        if hasattr(kind, "first_guess"):
            found.setdefault(tag, kind.first_guess)
        elif values.pop("pool", 0) is None and values and None not in values.values():
            found.setdefault(tag, partial(_plain_guess, kind, values))
    return found


def _plain_guess(kind: type, values: dict[str, Any], pool: "lj.Pool", _quotes: Any) -> Any:
    return kind(pool=pool, **{name: 0 * pool.recovery + x for name, x in values.items()})
