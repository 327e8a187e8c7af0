"""Six tranches on 100 names of a four-child, 250-name model, and the memory of their gradient."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import jax
import numpy as np

import lijax as lj
from benchmarks import market
from benchmarks.harness import Result, measure, peak_memory


def run() -> Iterator[Result]:
    parent = lj.LinearCounterparty(lj.Pool(250, 0.4), 0.8, 0.3)
    children = [lj.Pool(names, 0.4) for names in (50, 75, 50, 75)]
    model = lj.MultiPortfolio(parent, children, np.array([1.3, 1.1, 0.9, 0.7])).select([0, 2])
    ours, theirs = market.beside_financepy(partial(lj.price, model, market.TRANCHES, market.CURVE))
    ours = replace(ours, memory=peak_memory())
    task = "Six tranches, four children, 250 names"
    yield Result(task, ours, "FinancePy, 125 names", theirs, within=1, most_memory=1e9)
    slope = jax.jit(jax.grad(lambda m: lj.price(m, market.TRANCHES, market.CURVE).value.sum()))
    gradient = replace(measure(partial(slope, model)), memory=peak_memory())
    yield Result("Its gradient", gradient, "One price", ours, most_memory=4e9)
