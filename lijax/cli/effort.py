"""Which programs are not worth optimising: they compile three times sooner, and run slower."""

from typing import Any

import jax
import numpy as np

from lijax.calibration.problem import AbstractParameterisation
from lijax.calibration.surface.correction import Correction
from lijax.calibration.surface.prior import Prior
from lijax.market.pool import Pool
from lijax.models.base import AbstractModel
from lijax.models.local.piecewise import LocalIntensity
from lijax.numerics.programs import Program
from lijax.pricing.pricer import AbstractPricer
from lijax.pricing.tranches import Tranches

_PARTS = (AbstractParameterisation, AbstractModel, AbstractPricer)
_QUICK = (LocalIntensity, Prior, Correction, Tranches)
_MOST_NAMES, _MOST_NUMBERS = 250, 50_000


def is_brief(program: Program, arguments: tuple[Any, ...]) -> bool:
    """Whether a command spends milliseconds in it: a few calls, on a surface and a small book."""

    def every(kinds: Any) -> list[Any]:
        nodes = jax.tree.leaves(arguments, lambda node: isinstance(node, kinds))
        return [node for node in nodes if isinstance(node, kinds)]

    return (
        program.seldom
        and all(type(part) in _QUICK for part in every(_PARTS))
        and all(pool.names <= _MOST_NAMES for pool in every(Pool))
        and sum(map(np.size, jax.tree.leaves(arguments))) <= _MOST_NUMBERS
    )
