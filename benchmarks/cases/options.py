"""A whole surface of index options, with Greeks and implied volatilities, against FinancePy."""

import datetime as dt
from collections.abc import Iterator

import jax
import numpy as np

import lijax as lj
from benchmarks import market
from benchmarks.harness import Result

TODAY = dt.date(2025, 2, 10)


def run() -> Iterator[Result]:
    # The shape of a published surface on CDX IG: 14 expiries, and 59 strikes that widen with time.
    options = []
    for months in range(1, 15):
        schedule = lj.Schedule.dated(TODAY, "2029-12-20", TODAY + dt.timedelta(30 * months))
        for strike in 0.0055 * np.exp(np.linspace(-0.8, 1.6, 59) * np.sqrt(months / 12)):
            options.append(lj.IndexOption(schedule, 0.01, strike, payer=bool(strike > 0.0055)))
    priced, model = (lj.Pedersen(market.POOL, 0.008, volatility) for volatility in (0.6, 0.4))
    premiums = np.asarray(lj.price(priced, options, market.CURVE).value)
    jax.clear_caches()
    ours, theirs = market.beside_financepy(
        lambda: lj.option_greeks(model, options, market.CURVE, premiums),
        lambda greeks: np.abs(greeks.volatility - 0.6).max(),
    )
    task = f"{len(options)} index options: Greeks and implied volatilities"
    yield Result(task, ours, "FinancePy, six tranches", theirs, within=1)
