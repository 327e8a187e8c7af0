"""The survival curves of 125 names, against QuantLib's bootstrap on the ISDA model."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import QuantLib

import lijax as lj
from benchmarks.harness import EXAMPLES, Result, measure

TODAY = "2007-01-31"

ql: Any = QuantLib


def run() -> Iterator[Result]:
    names = lj.read_constituents(EXAMPLES / "constituents.csv", TODAY)
    curve = lj.read_curve(EXAMPLES / "curve.csv")
    spreads, recoveries = np.asarray(names.spreads), np.asarray(names.recovery)

    ql.Settings.instance().evaluationDate = today = ql.DateParser.parseISO(TODAY)
    # Both get pillars on whole days, and one past every maturity, as QuantLib's engine needs.
    days = np.unique([*np.round(365 * np.asarray(curve.times)), 365 * 15])
    factors = np.asarray(curve.discount(days / 365))
    curve = lj.DiscountCurve.from_factors(days / 365, factors)
    nodes = [today, *(today + int(day) for day in days)]
    discount = ql.YieldTermStructureHandle(
        ql.DiscountCurve(nodes, [1.0, *factors], ql.Actual365Fixed())
    )
    terms = (0, ql.WeekendsOnly(), ql.Quarterly, ql.Following, ql.DateGeneration.CDS2015)
    model = (True, True, ql.Date(), ql.Actual360(True), True, ql.CreditDefaultSwap.ISDA)

    # QuantLib's objects are built once; only the solve that new quotes set off is timed.
    quotes = [[ql.SimpleQuote(spread) for spread in row] for row in spreads]
    helpers = [
        [
            ql.SpreadCdsHelper(
                ql.QuoteHandle(quote),
                ql.Period(tenor),
                *terms,
                ql.Actual360(),
                recovery,
                discount,
                *model,
            )
            for quote, tenor in zip(row, names.tenors, strict=True)
        ]
        for row, recovery in zip(quotes, recoveries, strict=True)
    ]
    curves = [ql.PiecewiseFlatHazardRate(today, row, ql.Actual365Fixed()) for row in helpers]

    def solve() -> None:
        for row, values, survival in zip(quotes, spreads, curves, strict=True):
            row[0].setValue(2 * values[0])
            row[0].setValue(values[0])
            survival.nodes()

    def their_error(_: None) -> float:
        implied = [[helper.impliedQuote() for helper in row] for row in helpers]
        return 1e4 * np.abs(implied - spreads).max()

    def our_error(survival: Any) -> float:
        swaps: Any = [lj.CDS(schedule, recovery=recoveries) for schedule in names.schedules]
        return 1e4 * np.abs(np.asarray(lj.price(survival, swaps, curve).par_spread) - spreads).max()

    ours = measure(partial(lj.bootstrap, names, curve), our_error)
    task = "125 survival curves, four tenors"
    yield Result(task, ours, "QuantLib", measure(solve, their_error), faster=10, error_unit="bp")
