"""Scenarios: shifts of the market and of the model, and what each does to them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from lijax.calibration.parameters import lookup, parameter_fields
from lijax.errors import InputError
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool, with_more_recovery
from lijax.models.base import RANGES, AbstractModel
from lijax.numerics.checks import (
    ABOVE_MINUS_ONE,
    BELOW_ONE,
    FINITE,
    NON_NEGATIVE,
    Numbers,
    Range,
    replaced,
)
from lijax.products.quotes import Quotes
from lijax.risk.greeks import with_parameters

ByScenario = Float[np.ndarray, "scenario ..."]

_UPFRONT = Range("at most the whole notional", lambda x: x <= 1)


@final
@dataclass(frozen=True, init=False, eq=False)
class Scenarios:
    """Instant shifts, as decimals. Each array has a row a scenario; what is left out stays still.

    A row of one number shifts every entry alike.

    Attributes:
        quotes: Added to each of a fit's quotes, in its own unit.
        rates: Added to the zero rate at each pillar of the curve.
        recovery: Added to the recovery of every pool.
        intensity: The relative change in all default intensities: 0.1 raises them by a tenth.
        parameters: Added to the model's parameters, by name.
        names: What to call each scenario; by default its position.
    """

    quotes: Float[np.ndarray, "scenario *quote"] | None
    rates: Float[np.ndarray, "scenario *pillar"] | None
    recovery: Float[np.ndarray, " scenario"] | None
    intensity: Float[np.ndarray, " scenario"] | None
    parameters: dict[str, ByScenario]
    names: tuple[str, ...]

    def __init__(
        self,
        *,
        quotes: Numbers | None = None,
        rates: Numbers | None = None,
        recovery: Numbers | None = None,
        intensity: Numbers | None = None,
        parameters: Mapping[str, Numbers] | None = None,
        names: Iterable[str] | None = None,
    ) -> None:
        if not isinstance(parameters, Mapping | None):
            raise InputError('parameters must be like {"volatility": [0.1, -0.1]}')
        given = {"quotes": quotes, "rates": rates, "recovery": recovery, "intensity": intensity}
        fields: Any = {key: None if x is None else _rows(key, x) for key, x in given.items()}
        own = {key: _rows(f"parameters[{key!r}]", x) for key, x in (parameters or {}).items()}
        if names is not None:
            fields["names"] = (names,) if isinstance(names, str) else tuple(map(str, names))
        lengths = {len(x): key for key, x in (*fields.items(), *own.items()) if x is not None}
        if len(lengths) > 1:
            found = " and ".join(f"{key} has {length}" for length, key in lengths.items())
            raise InputError(f"every argument needs one row a scenario, but {found}")
        if not any(lengths):
            raise InputError("there are no scenarios")
        fields.setdefault("names", tuple(map(str, range(*lengths))))
        if (most := Counter(fields["names"]).most_common(1)[0])[1] > 1:
            raise InputError(f"{most[1]} scenarios are named {most[0]!r}")
        vars(self).update(fields, parameters=own)

    def __len__(self) -> int:
        return len(self.names)


def _rows(name: str, value: Numbers) -> ByScenario:
    try:
        rows = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, outside jit and grad") from None
    if rows.ndim == 0:
        raise InputError(f"{name} needs a row a scenario, such as [{rows:g}]")
    return rows


class Shifts(NamedTuple):
    """Scenarios at the full shape of what they shift. None is no shift, and costs nothing."""

    quotes: Any
    rates: Any
    recovery: Any
    intensity: Any
    parameters: dict[str, Any]

    @classmethod
    def of(
        cls, scenarios: Scenarios, model: AbstractModel, curve: DiscountCurve, quotes: Quotes | None
    ) -> "Shifts":
        """The scenarios, once they are known to suit this model and market."""
        if scenarios.quotes is not None and quotes is None:
            raise InputError("only a Fit has quotes to shift; give the fit in place of its model")
        known = shiftable(model)
        for name in sorted(scenarios.parameters.keys() - known.keys()):
            listing = ", ".join(known) or "no parameter"
            raise InputError(f"cannot shift {name!r}: {type(model).__name__} has {listing}")
        if scenarios.recovery is not None and not _follows_recovery(model):
            raise InputError(
                f"cannot shift recovery: this {type(model).__name__} has recoveries of its own, "
                "and does not use its pool's"
            )
        return cls(
            _broadcast("quotes", scenarios.quotes, (len(quotes or ()),)),
            _broadcast("rates", scenarios.rates, curve.rates.shape),
            _broadcast("recovery", scenarios.recovery, ()),
            _broadcast("intensity", scenarios.intensity, ()),
            {
                name: _broadcast(name, x, known[name].shape)
                for name, x in scenarios.parameters.items()
            },
        )

    def faults(
        self, model: AbstractModel, curve: DiscountCurve, quotes: Quotes | None
    ) -> dict[int, str]:
        """Why each scenario that leaves the range of something cannot be valued."""
        found: dict[int, str] = {}
        for label, values, within in self._shifted(model, curve, quotes):
            with np.errstate(invalid="ignore"):
                bad = ~(np.isfinite(values) & within.holds(values))
            for row, *place in np.argwhere(bad).tolist():
                rule = f"{label}{place or ''} must be {within.wording}"
                found.setdefault(row, f"{rule}, but would be {values[row, *place]:g}")
        return found

    def curve(self, curve: DiscountCurve) -> DiscountCurve:
        """The curve in one scenario."""
        if self.rates is None:
            return curve
        return replaced(curve, rates=curve.rates + self.rates)

    def recovered(self, tree: Any) -> Any:
        """A model or its parameterisation, with one scenario's recovery in each of its pools."""
        return tree if self.recovery is None else with_more_recovery(tree, self.recovery)

    def moved(self, model: AbstractModel) -> AbstractModel:
        """The model with one scenario's parameters."""
        if not self.parameters:
            return model
        values = {name: lookup(model, name) + shift for name, shift in self.parameters.items()}
        return with_parameters(model, values)

    def _shifted(
        self, model: AbstractModel, curve: DiscountCurve, quotes: Quotes | None
    ) -> Iterator[tuple[str, np.ndarray, Range]]:
        if self.quotes is not None and quotes is not None:
            for quote, shifts in zip(quotes, self.quotes.T, strict=True):
                within = _UPFRONT if quote.unit == "upfront" else NON_NEGATIVE
                yield f"the {quote.unit} of {quote}", float(quote.value) + shifts, within
        if self.rates is not None:
            yield "rates", np.asarray(curve.rates) + self.rates, FINITE
        if self.recovery is not None:
            for node in jax.tree.leaves(model, is_leaf=lambda node: isinstance(node, Pool)):
                if isinstance(node, Pool):
                    yield "recovery", float(node.recovery) + self.recovery, BELOW_ONE
                if isinstance(node, Pool) and node.tail_recovery is not None:
                    yield "tail recovery", float(node.tail_recovery) + self.recovery, BELOW_ONE
        if self.intensity is not None:
            yield "the change in intensity", self.intensity, ABOVE_MINUS_ONE
        fields = dict(parameter_fields(model))
        for name, shifts in self.parameters.items():
            within = RANGES[fields[name].metadata["within"]]
            yield name, np.asarray(lookup(model, name)) + shifts, within


def shiftable(model: AbstractModel) -> dict[str, Array]:
    """The parameters that are plain arrays, by name."""
    values = {name: lookup(model, name) for name, _ in parameter_fields(model)}
    return {name: value for name, value in values.items() if eqx.is_array(value)}


def _follows_recovery(model: AbstractModel) -> bool:
    """Whether the model takes its recovery from its pool."""
    lower = with_more_recovery(model, -0.01)
    return bool(lower.mean_recovery() != model.mean_recovery())


def _broadcast(name: str, rows: ByScenario | None, shape: tuple[int, ...]) -> ByScenario | None:
    if rows is None:
        return None
    if rows.shape[1:] not in ((), shape):
        wanted = f"one number or an array of shape {shape}" if shape else "one number"
        raise InputError(f"{name} needs {wanted} a scenario, but has shape {rows.shape}")
    if rows.ndim == 1:
        rows = rows.reshape(-1, *(1,) * len(shape))
    return np.broadcast_to(rows, (len(rows), *shape))
