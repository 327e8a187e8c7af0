"""A history of zero-coupon tranche spreads."""

import datetime as dt
from collections.abc import Iterable
from itertools import pairwise
from typing import final

import equinox as eqx
import numpy as np
from jaxtyping import Float

from lijax.errors import InputError
from lijax.market.dates import LONGEST_MATURITY, as_date, years_between
from lijax.numerics.checks import FRACTION, Numbers, Range, checked, increasing
from lijax.products.quotes import Quotes

_MATURITY = Range(
    f"above 0 and at most {LONGEST_MATURITY + 1} years",
    lambda x: (x > 0) & (x <= LONGEST_MATURITY + 1),
)


@final
class Panel(eqx.Module):
    """Zero-coupon spreads (Gehmlich et al. 32) by date, maturity and tranche.

    Attributes:
        dates: The days observed, increasing and not necessarily evenly spaced.
        maturities: Years to maturity. One row serves for all dates; one a date lets them roll down.
        strikes: The tranches' edges, from 0 to 1.
        spreads: Decimals, with NaN where there is no quote.
        labels: A name for each maturity.
        recovery: The pool's recovery, which an estimated model takes on.
        quotes: The last day's ordinary quotes, if the spreads came from such.
    """

    dates: tuple[dt.date, ...] = eqx.field(static=True)
    maturities: Float[np.ndarray, "date maturity"]
    strikes: Float[np.ndarray, " strike"]
    spreads: Float[np.ndarray, "date maturity tranche"]
    labels: tuple[str, ...] = eqx.field(static=True)
    recovery: float
    quotes: Quotes | None

    def __init__(
        self,
        dates: Iterable[dt.date | str],
        maturities: Numbers,
        strikes: Numbers,
        spreads: Numbers,
        labels: Iterable[str] | None = None,
        recovery: float = 0.0,
        quotes: Quotes | None = None,
    ) -> None:
        self.dates = tuple(as_date("dates", day) for day in dates)
        for before, after in pairwise(self.dates):
            if after <= before:
                raise InputError(f"dates must increase, but {after} follows {before}")
        self.strikes = np.asarray(increasing("strikes", strikes, FRACTION))
        if self.strikes[0] != 0 or self.strikes[-1] != 1:
            raise InputError("strikes must run from 0 to 1; give NaN for a tranche with no quote")
        try:
            self.spreads, years = np.array(spreads, float), np.array(maturities, float, ndmin=1)
        except (TypeError, ValueError):
            raise InputError("maturities and spreads must be arrays of numbers") from None
        shape = (len(self.dates), years.shape[-1], self.strikes.size - 1)
        if self.spreads.shape != shape or years.shape not in (shape[:2], shape[1:2]):
            raise InputError(
                f"spreads must have shape {shape} (dates, maturities, tranches), and maturities "
                f"one row or one a date, but they have {self.spreads.shape} and {years.shape}"
            )
        seen = ~np.isnan(self.spreads)
        if not seen.any():
            raise InputError("the panel holds no spread")
        checked("spreads", np.where(seen, self.spreads, 0.0))
        self.maturities = np.broadcast_to(years, shape[:2]).copy()
        checked("maturities", np.where(seen.any(axis=2), self.maturities, 1.0), _MATURITY)
        usual = (f"{year:.3g}Y" for year in self.maturities[0])
        self.labels = tuple(usual if labels is None else labels)
        if len(self.labels) != shape[1]:
            raise InputError(f"labels needs {shape[1]} entries, one a maturity")
        self.recovery, self.quotes = float(checked("recovery", recovery, FRACTION, 0)), quotes

    @property
    def times(self) -> Float[np.ndarray, " date"]:
        """Years since the first date."""
        return np.array([years_between(self.dates[0], day) for day in self.dates])

    @property
    def tranches(self) -> list[str]:
        """A name for each tranche, such as `3-6%`."""
        return [f"{100 * low:g}-{100 * high:g}%" for low, high in pairwise(self.strikes)]
