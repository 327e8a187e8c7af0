"""A few tranches as two arrays, which are kept on the device for the next price of the same terms.

Stacking a book, and handing its arrays to compiled code one by one, takes longer than a surface's
solve.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.pricing.book import Book
from lijax.pricing.legs import Periods, lay_out
from lijax.pricing.pricer import PRICERS
from lijax.pricing.tranches import Tranches
from lijax.products.tranche import Tranche

# A book of more is quicker by `legs.lay_out_distinct`, if it shares its schedules.
_FEW = 63


class Packed(NamedTuple):
    """The book's times, and a row of all its other numbers for each tranche."""

    times: Float[Array, " time"]
    rows: Float[Array, "contract number"]

    def book(self) -> Book:
        """The same tranches as `Book.of` would give."""
        attach, detach, coupon, accrued, early = self.rows[:, :5].T
        width = (self.rows.shape[1] - 5) // 4
        *by_period, edges = jnp.split(self.rows[:, 5:], width * np.arange(1, 4), axis=1)
        periods = Periods(self.times, edges.astype(int), *by_period, accrued, early)  # pyright: ignore[reportCallIssue]
        return Book((Tranches(attach, detach, coupon, periods, None),), None, None)


def packed(contracts: Sequence[Any]) -> Packed | None:
    """None unless the contracts are a few tranches whose terms are known."""
    if len(contracts) > _FEW or PRICERS[Tranche] is not Tranches:
        return None
    terms = [
        (x.schedule, x.premium, float(x.attach), float(x.detach), float(x.coupon))
        for x in contracts
        if type(x) is Tranche and type(x.attach) is type(x.detach) is type(x.coupon) is np.ndarray
    ]
    return _packed(*terms) if len(terms) == len(contracts) else None


@functools.lru_cache(maxsize=64)
def _packed(*terms: Any) -> Packed:
    at = lay_out(tuple(each[:2] for each in terms))
    columns = (at.accrued, at.early, at.payments, at.opening, at.closing, at.edges)
    with jax.ensure_compile_time_eval():
        return jax.device_put(Packed(at.times, np.column_stack([[x[2:] for x in terms], *columns])))  # pyright: ignore[reportArgumentType]
