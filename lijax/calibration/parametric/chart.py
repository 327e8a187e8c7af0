"""The coordinates in which a model with named parameters is fitted."""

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

from lijax.calibration.chart import AbstractChart
from lijax.errors import InputError
from lijax.models.base import AbstractModel, Within
from lijax.numerics.least_squares import Matrix, Vector
from lijax.registry import register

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
@register("parameter-search")
class ParameterChart(AbstractChart):
    """The named parameters of a model, each mapped from its range to the real line.

    Attributes:
        start: The model at the origin, which also holds whatever is not fitted.
        free: The dotted names of the parameters that are fitted.
        centre: Their values on the real line at the origin.
    """

    start: AbstractModel
    free: tuple[str, ...] = eqx.field(static=True)
    centre: Float[Array, " coordinate"]

    @classmethod
    def around(cls, start: AbstractModel, frozen: Iterable[str]) -> "ParameterChart":
        """The chart of all parameters but the frozen ones and the switches that are off."""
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
        if not free:
            raise InputError(f"nothing is left to fit: {known}")
        centre = [
            _MAPS[fields[name].metadata["within"]][1](np.ravel(x))
            for name in free
            for x in jax.tree.leaves(lookup(start, name))
        ]
        return cls(start, free, jax.device_put(np.concatenate(centre)))

    def values(self, model: AbstractModel) -> list[Any]:
        """The free parameters of a model in this chart."""
        return [lookup(model, name) for name in self.free]

    def model(self, point: Float[Array, " coordinate"]) -> AbstractModel:
        parts = ravel_pytree(self.values(self.start))[1](self.centre + point)
        values = [jax.tree.map(into, x) for (into, _), x in zip(self._maps(), parts, strict=True)]
        return eqx.tree_at(self.values, self.start, values)

    def origin(self) -> Vector:
        return np.zeros(self.centre.size)

    def roughness(self) -> Matrix:
        return _RIDGE * np.eye(self.centre.size)

    def _maps(self) -> list[tuple[Any, Any]]:
        fields = dict(parameter_fields(self.start))
        return [_MAPS[fields[name].metadata["within"]] for name in self.free]


def _covers(frozen: str, name: str) -> bool:
    return name == frozen or name.startswith(frozen + ".")
