"""Random losses at default, as fractions of the defaulter's notional."""

import abc
from typing import final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.nn import softmax
from jaxtyping import Array, Float

from lijax.errors import InputError
from lijax.models.base import parameter, set_scalars
from lijax.numerics.checks import FRACTION, SIMPLEX, Numbers, array, concrete, sized, whole
from lijax.numerics.grid import fewest_steps
from lijax.numerics.quadrature import tanh_sinh
from lijax.registry import register

_USUAL_STEPS = 40
_MOST_STEPS = 100


class AbstractLoss(eqx.Module):
    """A law of the loss at default, held on the multiples of 1 / `steps` from 0 to 1.

    A loss between two multiples is split between them so as to keep its mean. That adds at most
    1 / (2 steps)^2 to its variance, and leaves a model that is still free of arbitrage.
    """

    steps: eqx.AbstractVar[int]

    @abc.abstractmethod
    def atoms(self) -> tuple[Float[Array, " atom"], Float[Array, " atom"]]:
        """Losses and their chances, whose split onto the multiples is the law."""

    def lattice(self) -> Float[Array, " multiple"]:
        """The chance of each multiple."""
        values, weights = self.atoms()
        distance = values[:, None] * self.steps - jnp.arange(self.steps + 1.0)[None, :]
        return weights @ jnp.maximum(1 - jnp.abs(distance), 0.0)

    def mean(self) -> Float[Array, ""]:
        """The expected loss."""
        values, weights = self.atoms()
        return weights @ values


@final
@register("discrete-loss")
class DiscreteLoss(AbstractLoss):
    """A loss that takes each of `values` with chance `weights`.

    It is exact if the values are all multiples of 1 / k for some k up to 100, and coarser k are
    faster. Give `steps` to differentiate in values: a lattice that holds them has a kink there.
    """

    values: Float[Array, " atom"]
    weights: Float[Array, " atom"] = parameter("simplex")
    steps: int = eqx.field(static=True)

    def __init__(self, values: Numbers, weights: Numbers, steps: int | None = None) -> None:
        self.values = array("values", values, FRACTION, ndim=1)
        self.weights = sized("weights", weights, self.values.shape, "one a value", SIMPLEX)
        if steps is None and (known := concrete(self.values)) is not None:
            steps = fewest_steps(known, _MOST_STEPS)
        self.steps = _USUAL_STEPS if steps is None else _checked_steps(steps)

    def atoms(self) -> tuple[Float[Array, " atom"], Float[Array, " atom"]]:
        return self.values, self.weights


@final
@register("uniform-loss")
class UniformLoss(AbstractLoss):
    """A loss that is uniform between `low` and `high`."""

    low: Float[Array, ""]
    high: Float[Array, ""]
    steps: int = eqx.field(static=True)

    def __init__(self, low: Numbers, high: Numbers, steps: int = _USUAL_STEPS) -> None:
        self.low = array("low", low, FRACTION, ndim=0)
        self.high = array("high", high, FRACTION, ndim=0)
        self.steps = _checked_steps(steps)
        bounds = concrete([self.low, self.high])
        if bounds is not None and bounds[1] <= bounds[0]:
            raise InputError(f"high {bounds[1]:g} is not above low {bounds[0]:g}")

    def atoms(self) -> tuple[Float[Array, " atom"], Float[Array, " atom"]]:
        edges = jnp.clip(jnp.arange(self.steps + 1.0) / self.steps, self.low, self.high)
        return (edges[:-1] + edges[1:]) / 2, jnp.diff(edges) / (self.high - self.low)


@final
@register("beta-loss")
class BetaLoss(AbstractLoss):
    """A loss with the beta law of shapes `a` and `b`, whose mean is a / (a + b)."""

    a: Float[Array, ""] = parameter("positive")
    b: Float[Array, ""] = parameter("positive")
    steps: int = eqx.field(static=True)

    def __init__(self, a: Numbers, b: Numbers, steps: int = _USUAL_STEPS) -> None:
        set_scalars(self, a=a, b=b)
        self.steps = _checked_steps(steps)

    def atoms(self) -> tuple[Float[Array, " atom"], Float[Array, " atom"]]:
        # By quadrature in each cell, since `betainc` has no derivative in its shapes.
        log_near, log_far, log_weights = (part[None, :] for part in tanh_sinh())
        with np.errstate(divide="ignore"):
            cells = np.log(np.arange(self.steps))[:, None]
        log_x = np.logaddexp(cells, log_near) - np.log(self.steps)
        log_rest = np.logaddexp(cells[::-1], log_far) - np.log(self.steps)
        log_mass = log_weights + (self.a - 1) * log_x + (self.b - 1) * log_rest
        return jnp.exp(log_x).ravel(), softmax(log_mass.ravel())


def _checked_steps(steps: int) -> int:
    if whole("steps", steps, least=1) > _MOST_STEPS:
        raise InputError(f"steps is {steps}, past the limit of {_MOST_STEPS}")
    return int(steps)
