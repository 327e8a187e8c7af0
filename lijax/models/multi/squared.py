"""Portfolios of tranches."""

from collections.abc import Sequence
from typing import Any, final

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from lijax.errors import InputError
from lijax.models.multi.model import MultiPortfolio
from lijax.models.multi.portfolio import AbstractPortfolio
from lijax.models.multi.split import checked_members
from lijax.numerics.checks import FRACTION, checked_type, concrete, sized
from lijax.registry import register


@final
@register("cdo-squared")
class CDOSquared(AbstractPortfolio):
    """A portfolio of inner tranches (Shi 2.27). A `Tranche` priced on it is a CDO-squared.

    Each inner tranche counts at its own notional, and their portfolios may overlap.

    Attributes:
        multi: The model of the children.
        portfolios: For each inner tranche, the children whose union it is on.
        strikes: For each, its attachment and detachment.
    """

    multi: MultiPortfolio
    portfolios: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    strikes: Float[Array, "inner 2"]

    def __init__(
        self, multi: MultiPortfolio, portfolios: Sequence[Sequence[int]], strikes: Any
    ) -> None:
        checked_type(multi, MultiPortfolio, "a MultiPortfolio")
        self.multi = multi
        self.portfolios = tuple(checked_members(p, len(multi.split.leaves)) for p in portfolios)
        self.strikes = sized("strikes", strikes, (len(portfolios), 2), "portfolios, 2", FRACTION)
        if (known := concrete(self.strikes)) is not None and (np.diff(known) <= 0).any():
            raise InputError("each inner detachment must be above its attachment")

    def pieces(self) -> list[tuple[tuple[int, ...], Any, Any]]:
        return [(children, *self.strikes[i]) for i, children in enumerate(self.portfolios)]
