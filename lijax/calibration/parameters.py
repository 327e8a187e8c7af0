"""The parameterisation of a model that has named parameters."""

import dataclasses
from collections.abc import Iterable, Iterator
from functools import reduce
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from lijax.calibration.problem import AbstractParameterisation
from lijax.errors import InputError
from lijax.market.survival import SurvivalCurve
from lijax.models.base import AbstractModel, Within
from lijax.numerics.checks import replaced
from lijax.numerics.least_squares import Matrix
from lijax.products.quotes import Quotes

# A start on the edge of its range is moved this far inside, where it has a derivative.
_NUDGE = 1e-3
# A pull towards the guess, too weak to bias what the quotes determine. It ends the flat valleys
# along which a parameter would run to zero or infinity.
_RIDGE = 0.1


def _off_zero(x: np.ndarray) -> np.ndarray:
    return np.log(np.where(x > 0, x, _NUDGE))


# For each range: the map from the real line into it, and back.
_MAPS: dict[Within, tuple[Any, Any]] = {
    "real": (lambda x: x, lambda x: x),
    "positive": (jnp.exp, np.log),
    "non-negative": (jnp.exp, _off_zero),
    "simplex": (jax.nn.softmax, _off_zero),
    "fraction": (jax.nn.sigmoid, lambda x: scipy.special.logit(np.clip(x, _NUDGE, 1 - _NUDGE))),
}


def parameter_fields(module: Any, prefix: str = "") -> Iterator[tuple[str, dataclasses.Field]]:
    """The dotted name and the field of every parameter in a model and in its parts."""
    for field in dataclasses.fields(module):
        value = getattr(module, field.name)
        if "within" in field.metadata and jax.tree.leaves(value):
            yield prefix + field.name, field
        elif isinstance(value, eqx.Module):
            yield from parameter_fields(value, f"{prefix}{field.name}.")


def lookup(model: Any, name: str) -> Any:
    """The value of a dotted name."""
    return reduce(getattr, name.split("."), model)


@final
class Parameters(AbstractParameterisation):
    """The named parameters of a model, each mapped from its range to the real line.

    A copula on its names' own curves has other coordinates before those: the log of a factor on all
    hazards up to each quoted maturity of the index.

    Attributes:
        start: The model at the origin, which also holds whatever is not fitted.
        free: The dotted names of the parameters that are fitted.
        centre: Their values on the real line at the origin.
        buckets: For such a copula, the weight of each factor at each pillar of the curves.
    """

    start: Any
    free: tuple[str, ...] = eqx.field(static=True)
    centre: Float[Array, " parameter"]
    buckets: Float[Array, "pillar factor"] | None = None

    @classmethod
    def around(
        cls, start: AbstractModel, frozen: Iterable[str], buckets: Any = None
    ) -> "Parameters":
        """All parameters but the frozen ones and the switches that are off."""
        fields, frozen = dict(parameter_fields(start)), set(frozen)
        known = f"{type(start).__name__} has {', '.join(fields) or 'no parameter'}"
        for name in sorted(frozen):
            if not any(_covers(name, field) for field in fields):
                raise InputError(f"cannot freeze {name!r}: {known}")
        free = tuple(
            name
            for name, field in fields.items()
            if not any(_covers(held, name) for held in frozen)
            and not (field.metadata["switch"] and not np.any(lookup(start, name)))
        )
        if not free and buckets is None:
            raise InputError(f"nothing is left to fit: {known}")
        centre = [
            _MAPS[fields[name].metadata["within"]][1](np.ravel(x))
            for name in free
            for x in jax.tree.leaves(lookup(start, name))
        ]
        return cls(start, free, *jax.device_put((np.concatenate([[], *centre]), buckets)))

    @classmethod
    def on_names(
        cls, start: Any, curves: SurvivalCurve, quotes: Quotes, frozen: Iterable[str]
    ) -> "Parameters":
        """A copula's, with its names' curves scaled alike to meet the index."""
        if len(curves.hazards) != start.pool.survivors:
            raise InputError(
                f"a copula needs the spreads of all {start.pool.survivors} surviving names, but "
                f"there are {len(curves.hazards)} constituents"
            )
        ends = np.unique([each.schedule.maturity for each in quotes.tranches if each.is_index])
        if not ends.size:
            raise InputError("the names are scaled to the index, so the quotes must include it")
        pillars = np.asarray(curves.times)
        times = np.union1d(pillars, ends)
        hazards = np.asarray(curves.hazards)[:, np.searchsorted(pillars[:-1], times)]
        buckets = np.eye(ends.size)[np.searchsorted(ends[:-1], times)]
        start = start.with_curves(*jax.device_put((times, hazards)))
        return cls.around(start, (*frozen, "hazard"), buckets)

    @property
    def size(self) -> int:
        return self.centre.size + (0 if self.buckets is None else self.buckets.shape[1])

    def model(self, point: Float[Array, " coordinate"]) -> AbstractModel:
        def free(model: Any) -> list[Any]:
            return [lookup(model, name) for name in self.free]

        factors, own = jnp.split(point, [self.size - self.centre.size])
        fields, model = dict(parameter_fields(self.start)), self.start
        if self.free:
            maps = [_MAPS[fields[name].metadata["within"]][0] for name in self.free]
            values = map(jax.tree.map, maps, ravel_pytree(free(model))[1](self.centre + own))
            model = eqx.tree_at(free, model, list(values))
        if self.buckets is None:
            return model
        return replaced(model, hazard=model.hazard * jnp.exp(self.buckets @ factors)[None])

    def penalty(self) -> Matrix:
        return _RIDGE * np.eye(self.size)

    def guesses_correlation(self) -> bool:
        """Whether a fit to the index alone would move a shape of losses that its user gave."""
        if self.buckets is not None:
            return bool(self.free)
        needed = {name for name, x in parameter_fields(self.start) if not x.metadata["switch"]}
        return len(self.free) > 1 and needed <= {*self.free}


def _covers(frozen: str, name: str) -> bool:
    return name == frozen or name.startswith(frozen + ".")
