"""Six 5y tranches on 125 names through plain `lj.price`, against FinancePy's Gaussian copula."""

from collections.abc import Iterator

import numpy as np

import lijax as lj
from benchmarks import market
from benchmarks.harness import Result


def run() -> Iterator[Result]:
    model = market.fitted_surface()
    ours, theirs = market.beside_financepy(
        lambda: lj.price(model, market.TRANCHES, market.CURVE),
        lambda value: 1e4 * np.abs(value.par_spread - market.exact_par_spreads(model)).max(),
    )
    yield Result("Six 5y tranches", ours, "FinancePy", theirs, faster=1000, error_unit="bp")
