"""From `calibrate`'s flags to the arguments of `calibrate_model`."""

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import lijax as lj
from lijax.calibration.by_name import BEFORE_OPTIONS, calibrate_model, check_arguments
from lijax.cli.inputs import Inputs, dialect_of, fraction, prior_options
from lijax.cli.options import Copula, Lift, Prior, Reading
from lijax.errors import InputError, blaming


class ModelFlags(NamedTuple):
    """The flags that say what to fit, and how."""

    model: str
    starts: int | None
    freeze: list[str]
    optimiser: Any
    prior: Prior
    lift: Lift
    copula: Copula

    def check(self) -> None:
        """Refuses flags that the model has no use for, before any file is read."""
        given = {"frozen": self.freeze, "starts": self.starts, "optimiser": self.optimiser}
        for group in (self.prior, self.lift, self.copula):
            given |= dataclasses.asdict(group)
        check_arguments(self.model, given, _flag)

    def files(self) -> dict[str, Path | None]:
        """The files that the flags name, by what they are for."""
        own = {"Options": self.lift.options, "Correlations": self.copula.correlations}
        return {"Constituents": self.prior.constituents, **own}

    def fit(self, inputs: Inputs, reading: Reading, progress: Any = None) -> "lj.Fit":
        """The fit to one day's index and tranche quotes."""
        quotes, lift = inputs.quotes, self.lift
        terms: dict[str, Any] = dict(BEFORE_OPTIONS[self.model]) if lift.options else {}
        if lift.volatility is not None:
            terms["volatility"] = fraction(lift.volatility, "--volatility", 5.0)
        if lift.reversion is not None:
            terms["reversion"] = lift.reversion
        if (path := self.copula.correlations) is not None:
            label = quotes.index and f"{quotes.index} S{quotes.series or ''}".removesuffix(" S")
            terms["correlations"] = lj.read_base_correlations(
                path, quotes.date, index=label, dialect=dialect_of(reading)
            )
        return calibrate_model(
            self.model,
            inputs.pool,
            quotes,
            inputs.curve,
            frozen=dict(map(_held, self.freeze)),
            starts=self.starts,
            optimiser=self.optimiser,
            horizon=lift.horizon,
            random_recovery=_recovery_law(self.copula.random_recovery),
            progress=progress,
            **terms,
            **prior_options(self.prior, inputs, reading),
        )


def _flag(argument: str) -> str:
    return "--freeze" if argument == "frozen" else f"--{argument.replace('_', '-')}"


def _held(text: str) -> tuple[str, Any]:
    """The name and any value in NAME=VALUE."""
    name, equals, value = text.partition("=")
    try:
        numbers = [float(word) for word in value.split(",")] if equals else [None]
    except ValueError as error:
        raise InputError(f"--freeze {text}: {error}") from None
    return name, numbers[0] if len(numbers) == 1 else numbers


def _recovery_law(text: str | None) -> Any:
    if text is None or text == "none":
        return text
    if text == "standard":
        return lj.RandomRecovery()
    with blaming(f"--random-recovery {text}"):
        pairs = [pair.split(":") for pair in text.split(",")]
        if any(len(pair) != 2 for pair in pairs):
            raise InputError(
                "write standard, none, or each recovery and its chance: 70%:35%,40%:30%,10%:35%"
            )
        rows = sorted(([fraction(x, "a part", 1.0) for x in pair] for pair in pairs), reverse=True)
        return lj.RandomRecovery(*np.transpose(rows))
