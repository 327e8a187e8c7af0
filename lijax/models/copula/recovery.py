"""Random recovery in the copula (Krekel 2008)."""

from typing import final

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from lijax.errors import InputError
from lijax.numerics.checks import BELOW_ONE, SIMPLEX, Numbers, array, concrete, sized
from lijax.numerics.grid import fewest_steps
from lijax.registry import register

_MOST_POINTS = 32


@final
@register("random-recovery")
class RandomRecovery(eqx.Module):
    """A recovery that is lower the deeper a name's latent variable falls (Krekel 2008).

    A name with chance of default q recovers `values[j]` when that variable lies between the normal
    quantiles of q (1 - p_1 - ... - p_j) and q (1 - p_1 - ... - p_(j-1)), where p are the weights.
    Many defaults then come with low recoveries, and every name's expected loss is unchanged. The
    defaults are those under which S&P publishes base correlations, with a mean of 40%.

    Attributes:
        values: The recoveries, as decimals, from the highest to the lowest.
        weights: The chance of each, given a default.
    """

    values: Float[Array, " outcome"]
    weights: Float[Array, " outcome"]
    # The lattice points up to the largest loss, and up to the largest recovery.
    _points: tuple[int, int] = eqx.field(static=True)

    def __init__(
        self, values: Numbers = (0.7, 0.4, 0.1), weights: Numbers = (0.35, 0.3, 0.35)
    ) -> None:
        self.values = array("values", values, BELOW_ONE, ndim=1)
        self.weights = sized("weights", weights, self.values.shape, "one a value", SIMPLEX)
        if (known := concrete(self.values)) is not None and (np.diff(known) >= 0).any():
            raise InputError(f"recoveries must go from the highest to the lowest, but are {known}")
        unknown = (_MOST_POINTS, _MOST_POINTS)
        self._points = unknown if known is None else (_lattice(1 - known), _lattice(known))

    def points(self, side: int) -> int:
        """How many lattice points a name's loss (side 0) or its recovery (side 1) needs."""
        return self._points[side]


def _lattice(amounts: Float[np.ndarray, " outcome"]) -> int:
    """The fewest steps up to the largest amount that land on every amount, within a limit."""
    return fewest_steps(amounts / (amounts.max() + 1e-300), _MOST_POINTS) or _MOST_POINTS
