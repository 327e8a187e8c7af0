"""1,000 trades under 10,000 scenarios: against single calls, and on two cores against one."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import jax
import numpy as np

import lijax as lj
from benchmarks import market
from benchmarks.harness import Result, Side, Timing, apart, in_turn, measure, peak_memory

TRADES, SCENARIOS, REFITS = 1_000, 10_000, 32


def _each(timing: Timing, count: int) -> Timing:
    """The time of one of `count`, with the same time to compile."""
    times = [time / count for time in timing.times]
    compiling = (timing.first or 0.0) - timing.median
    return replace(timing, times=times, first=compiling + timing.median / count)


def _held() -> tuple[Timing, Timing, Timing]:
    """The batch; and its last scenario alone, by `lj.price` and with the book compiled in."""
    model, book, shifts = market.fitted_surface(), market.book(TRADES), market.scenarios(SCENARIOS)
    pool = lj.Pool(125, 0.4 + shifts.recovery[-1])
    last = lj.LocalIntensity(pool, model.times, model.rates * (1 + shifts.intensity[-1]))
    curve = lj.DiscountCurve.flat(market.RATE + shifts.rates[-1])

    def single(model: lj.LocalIntensity, curve: lj.DiscountCurve) -> jax.Array:
        return lj.price(model, book, curve).value

    batch = measure(
        lambda: lj.revalue(model, book, market.CURVE, scenarios=shifts).value[-1].copy(),
        lambda values: np.abs(values - single(last, curve)).max(),
        least=3,
    )
    singles = (measure(partial(call, last, curve)) for call in (single, jax.jit(single)))
    return replace(batch, memory=peak_memory()), *singles


def _refitted() -> tuple[Timing, Timing]:
    """Every quote wider or tighter by up to a tenth: refitted in a batch, and by hand."""
    fit, book = lj.calibrate(market.POOL, market.QUOTES, market.CURVE), market.book(TRADES)
    values = np.array([quote.value for quote in fit.quotes])
    shifts = np.outer(np.linspace(-0.1, 0.1, REFITS), values)
    quotes = [replace(q, value=q.value + x) for q, x in zip(fit.quotes, shifts[-1], strict=True)]

    def by_hand() -> jax.Array:
        return lj.price(lj.calibrate(market.POOL, quotes, fit.curve).model, book, fit.curve).value

    call = partial(lj.revalue, fit, book, scenarios=lj.Scenarios(quotes=shifts))
    batch = Side(lambda: call().value[-1], lambda x: np.abs(x - by_hand()).max())
    together, each = in_turn(batch, Side(by_hand), turns=9)
    return _each(together, REFITS), each


def run() -> Iterator[Result]:
    (one, single, compiled), (two, *_) = (apart(_held, cores) for cores in (1, 2))
    each, task = _each(one, SCENARIOS), "A scenario of 1,000 trades, among 10,000, on one core"
    yield Result(task, each, "One `lj.price`", single, within=0.5, most_memory=2e9)
    yield Result("The same", each, "One, with the book inside `jit`", compiled)
    yield Result("All 10,000, on two cores", two, "On one", one, faster=1.6, most_memory=2e9)
    full, by_hand = apart(_refitted, cores=2)
    against = "`lj.calibrate`, then `lj.price`"
    yield Result("A scenario of shifted quotes, on two cores", full, against, by_hand, faster=5)
