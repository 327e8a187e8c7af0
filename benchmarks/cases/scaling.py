"""Time and memory at ten times the names, trades, dates and scenarios."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import lijax as lj
from benchmarks import market
from benchmarks.harness import Result, Timing, apart, measure, peak_memory

BASE = {"names": 125, "trades": 100, "dates": 20, "scenarios": 1_000}


def _revalue(names: int, trades: int, dates: int, scenarios: int) -> Timing:
    # Each name's intensity rises in the same way with the share of the pool that has defaulted.
    gone = np.arange(names) / names
    rates = names * (1 - gone) * (0.004 + 0.3 * gone)
    model = lj.LocalIntensity(lj.Pool(names, 0.4), [5.0], rates[None])
    schedule = lj.Schedule.regular(5.0, frequency=dates // 5)
    book = [replace(tranche, schedule=schedule) for tranche in market.book(trades)]
    shifts = market.scenarios(scenarios)
    timing = measure(lambda: lj.revalue(model, book, market.CURVE, scenarios=shifts).value, least=3)
    return replace(timing, memory=peak_memory())


def run() -> Iterator[Result]:
    base = apart(partial(_revalue, **BASE), cores=1)
    for what, size in BASE.items():
        larger = apart(partial(_revalue, **BASE | {what: 10 * size}), cores=1)
        yield Result(f"{10 * size:,} {what}", larger, f"{size:,}", base)
