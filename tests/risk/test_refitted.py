"""Deltas through a fit against bumping and calibrating again from nothing, for every `--model`."""

import functools
from itertools import pairwise, product

import numpy as np
import pytest

import lijax as lj
from benchmarks.refitted import ATOL, RTOL, changes
from lijax.calibration.deltas import refitted_deltas
from lijax.calibration.starts import first_guesses, model_names
from lijax.pricing.book import Book
from lijax.registry import TYPES
from tests.calibration.support import real
from tests.support import EXAMPLES

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::lijax.LijaxWarning")]
OWN = [x for x in model_names() if x not in TYPES or TYPES[x].__module__.startswith("lijax.")]
# These have the engine of `square-root`, and more parameters than a small market can tell apart.
# `python -m benchmarks.refitted` checks them on real quotes.
RICH = ("gaussian", "square-root-jumps", "stochastic-volatility", "doubly-stochastic")
# Of the 12 deltas, those that a model may withhold, since its fit bends as the market moves.
MAY_WITHHOLD = {"two-step": 8, "contagion": 1, "mixed-poisson": 2}


@functools.cache
def small_market():
    pool, curve = lj.Pool(14, 0.4), lj.DiscountCurve.flat(0.03)
    tranches = [
        lj.Tranche(a, b, lj.Schedule.regular(years, frequency=2))
        for years in (2.0, 1.0)
        for a, b in [(0, 1), *pairwise([0, 0.06, 0.11, 0.2])]
    ]
    spreads = lj.price(lj.Hawkes(pool, 0.7, 1.0, 1.0, 0.9, 0.9), tranches, curve).par_spread
    return pool, lj.Quotes([*map(lj.Quote, tranches, np.asarray(spreads))]), curve


def assert_matches_refitting(model, market):
    predicted, found = changes(model, market)
    withheld = np.isnan(predicted)
    assert withheld.sum() <= MAY_WITHHOLD.get(model, 0)
    np.testing.assert_allclose(predicted[~withheld], found[~withheld], RTOL, ATOL)


@pytest.mark.small
@pytest.mark.parametrize("model", [name for name in OWN if name not in (*RICH, "mixed-poisson")])
def test_deltas_are_given_and_match_refitting(model):
    assert_matches_refitting(model, small_market())


@pytest.mark.parametrize(
    ("model", "name"),
    [
        *product(["local", "linear"], ["itraxx-s8-2007-10-22", "itraxx-s42-2025-03-28"]),
        # On the small market it has several minima, and a new search may end in another.
        ("mixed-poisson", "itraxx-s8-2007-10-22"),
    ],
)
def test_deltas_on_real_quotes_are_given_and_match_refitting(model, name):
    assert_matches_refitting(model, real(name))


def test_a_parameter_at_its_bound_leaves_the_rate_and_recovery_deltas_right():
    quotes, curve = lj.read_quotes(EXAMPLES / "itraxx-2007-01-31.csv"), lj.DiscountCurve.flat(0.042)

    def refitted(rate=0.0, recovery=0.0):
        start = first_guesses()["hawkes"](lj.Pool(125, 0.4 + recovery), quotes)
        return lj.calibrate(start, quotes, lj.DiscountCurve.flat(curve.rates[0] + rate))

    def value(*bump):
        again = refitted(*bump)
        return float(lj.price(again.model, quotes.tranches[0], again.curve).value)

    fit = refitted()
    assert fit.model.initial < 1e-3
    slopes = refitted_deltas(fit, Book.of(quotes.tranches[:1], fit.model.pool))
    assert 1e-4 * slopes.rate[0] == pytest.approx((value(1e-4) - value(-1e-4)) / 2, rel=0.02)
    # The 12% strike is exactly 25 defaults, so the two sides of this recovery differ.
    assert 0.01 * slopes.recovery[0] == pytest.approx(value(0.0, 0.01) - value(), rel=0.02)
    assert 5e6 * 0.01 * abs(slopes.recovery[0]) == pytest.approx(52, rel=0.02)
