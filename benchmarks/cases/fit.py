"""The default fit to 15 iTraxx quotes, against FinancePy's one pricing of six tranches."""

from collections.abc import Iterator

import numpy as np

import lijax as lj
from benchmarks import market
from benchmarks.harness import Result


def run() -> Iterator[Result]:
    ours, theirs = market.beside_financepy(
        lambda: lj.calibrate(market.POOL, market.QUOTES, market.CURVE),
        lambda fit: 1e4 * np.abs(fit.errors).max(),
    )
    task = f"Fit to {len(market.QUOTES)} quotes"
    yield Result(task, ours, "FinancePy, six tranches", theirs, within=0.4, error_unit="bp")
