"""The result of an estimation."""

import datetime as dt
from typing import final

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from lijax.calibration.arbitrage.check import consistency
from lijax.calibration.fit import Fit
from lijax.calibration.parameters import lookup
from lijax.calibration.targets import Targets, compiled_errors
from lijax.errors import InputError
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.market.schedule import Schedule
from lijax.models.market.base import ForwardPrices
from lijax.models.market.two_factor import TwoFactorMarketModel
from lijax.pricing.price import checked_curve, price
from lijax.products.panel import Panel
from lijax.products.quotes import Quote, Quotes
from lijax.products.tranche import Tranche


@final
class Estimate(eqx.Module):
    """A model fitted to a history. Spreads are decimals, and NaN where the panel has none.

    Attributes:
        panel: The history.
        model: The estimated model, whose `state` is the last date's filtered factors.
        noise: The standard deviation of each tranche's noise.
        log_likelihood: The quasi-log-likelihood, of the spreads as decimals.
        filtered: The factors on each date, given the spreads up to it.
        smoothed: The same, given all the spreads.
        fitted: The model's spreads at the filtered factors.
        forecast: The spreads expected on each date, given those before it.
        standard_errors: For each parameter and for `noise`: 0 if held, `inf` if not identified.
        converged: Whether the search came to rest.
    """

    panel: Panel
    model: TwoFactorMarketModel
    noise: Float[np.ndarray, " tranche"]
    log_likelihood: float
    filtered: Float[np.ndarray, "date 2"]
    smoothed: Float[np.ndarray, "date 2"]
    fitted: Float[np.ndarray, "date maturity tranche"]
    forecast: Float[np.ndarray, "date maturity tranche"]
    standard_errors: dict[str, Float[np.ndarray, "..."]]
    converged: bool = eqx.field(static=True)

    def parameters(self) -> list[tuple[str, float, float]]:
        """The name, value and standard error of each estimated or held number."""
        rows = []
        for name, errors in self.standard_errors.items():
            values = self.noise if name == "noise" else np.asarray(lookup(self.model, name))
            keys = self.panel.tranches if name == "noise" else range(values.size)
            for key, value, error in zip(keys, values.flat, np.ravel(errors), strict=True):
                if not np.isnan(value):
                    label = f"{name}[{key}]" if values.ndim else name
                    rows.append((label, float(value), float(error)))
        return rows

    def as_fit(self, curve: DiscountCurve) -> Fit:
        """The model on the last date, with its errors against that day's quotes, for `save`.

        A panel of zero-coupon spreads has as its quotes the par spreads that they imply.
        """
        curve, model = checked_curve(curve), self.model
        quotes = self.panel.quotes or self._implied_quotes(curve)
        errors = np.asarray(compiled_errors(Targets(quotes), model, curve))
        # The arbitrage check needs a pool of names, which a market model does not have.
        consistent = consistency(Pool(125, self.panel.recovery), quotes, curve, errors)
        return Fit(model, quotes, curve, jax.device_put(errors), self.converged, consistent)

    def _implied_quotes(self, curve: DiscountCurve) -> Quotes:
        panel, today = self.panel, self.panel.dates[-1]
        seen = ~np.isnan(panel.spreads[-1])
        if not seen.any():
            raise InputError(f"the last date, {today}, has no spread to save the model with")
        years, rows = np.unique(np.where(seen.any(1), panel.maturities[-1], np.inf), True)
        years, rows = years[years < np.inf], rows[years < np.inf]
        levels, seen = panel.strikes[1:], seen[rows]
        modelled = self.model.zero_spreads(self.model.state, years, levels)
        prices = np.exp(-years[:, None] * np.where(seen, panel.spreads[-1, rows], modelled))
        ends = [today + dt.timedelta(max(round(365 * year), 1)) for year in years]
        tranches = [
            Tranche(panel.strikes[j], levels[j], Schedule.dated(today, ends[i]))
            for i, j in np.argwhere(seen)
        ]
        table = ForwardPrices(years, levels, prices, panel.recovery)
        spreads = np.maximum(np.asarray(price(table, tranches, curve).par_spread), 0.0)
        return Quotes(map(Quote, tranches, spreads))
