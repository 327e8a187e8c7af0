"""Credit substitution (Zhou 5.2)."""

import dataclasses

import numpy as np
import scipy

from lijax.errors import InputError
from lijax.market.curve import DiscountCurve
from lijax.models.base import AbstractModel
from lijax.numerics.checks import checked_type
from lijax.pricing.price import price
from lijax.products.tranche import Tranche


def substitute(before: AbstractModel, after: AbstractModel, tranche: Tranche) -> Tranche:
    """The tranche of the same width on a changed portfolio that has the same expected loss.

    Its attachment less the old one is the change of subordination. Take both portfolios from one
    `MultiPortfolio`, whose children include the names that leave and those that come in.

    Args:
        before: The portfolio as it is.
        after: The portfolio once names are swapped.
        tranche: The tranche on the first.

    Returns:
        The tranche on the second, with the same width, schedule and coupon.
    """
    checked_type(tranche, Tranche, "a Tranche")
    undiscounted, width = DiscountCurve.flat(0.0), float(tranche.detach - tranche.attach)

    def moved(attach: float) -> Tranche:
        return dataclasses.replace(tranche, attach=attach, detach=min(attach + width, 1.0))

    target = float(price(before, tranche, undiscounted).protection)

    def miss(attach: float) -> float:
        return float(price(after, moved(attach), undiscounted).protection) - target

    checked_type(after, AbstractModel, "a model of the new portfolio")
    lowest = float(np.asarray(after.pool.realised_loss))
    highest = min(1 - width, lowest + float(after.pool.outstanding) - width)
    if target <= 0 or highest <= lowest or not miss(lowest) >= 0 >= miss(highest):
        raise InputError(
            f"no {tranche.label} moved up or down has an expected loss of {target:.4%} on the new "
            "portfolio; change its width or its coupon instead"
        )
    return moved(scipy.optimize.brentq(miss, lowest, highest, xtol=1e-12))  # pyright: ignore[reportArgumentType]
