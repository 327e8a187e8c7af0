import dataclasses

import numpy as np
import pytest

import lijax as lj
from lijax.calibration.skew import TabulatedLegs
from lijax.pricing.by_count import CountBook
from lijax.risk.base_correlation import market_greeks
from tests.support import EXAMPLES

pytestmark = pytest.mark.small
CURVE = lj.DiscountCurve.flat(0.024)


def fit_to(quotes, pool):
    return lj.Fit(lj.Poisson(pool, 1.0), quotes, CURVE, np.zeros(len(quotes)), True, True)


@pytest.mark.parametrize("defaults", [0, 2])
def test_the_market_greeks_match_bumping_base_correlation(defaults):
    pool, quotes = (
        lj.Pool(125, 0.4, defaults=defaults),
        lj.read_quotes(EXAMPLES / "itraxx-2025-03-28.csv"),
    )
    schedule, model = quotes[0].tranche.schedule, lj.implied_correlations(pool, quotes, CURVE).model
    book = [
        lj.Tranche(a, b, schedule, 0.01) for a, b in [(0, 0.03), (0.04, 0.08), (0.12, 1), (0, 1)]
    ]
    factors = np.array([tranche.factor(pool) for tranche in book])

    def change(name):
        up, down = (
            dataclasses.replace(model, **{name: getattr(model, name) + x}) for x in (1e-6, -1e-6)
        )
        return (
            np.asarray(lj.price(up, book, CURVE).value - lj.price(down, book, CURVE).value) / 2e-6
        )

    found = market_greeks(fit_to(quotes, pool), book, np.full(4, 0.01))
    np.testing.assert_allclose(
        found.delta, factors * change("hazard") / change("hazard")[-1], rtol=1e-4
    )
    np.testing.assert_allclose(
        found.correlation, factors * change("correlations"), rtol=1e-3, atol=1e-8
    )


def test_what_has_no_base_correlation_is_withheld_with_the_reason():
    quotes, pool = lj.read_quotes(EXAMPLES / "itraxx-2025-03-28.csv"), lj.Pool(125, 0.4)
    book = [*quotes.tranches[:3], lj.NthToDefault(2, quotes[0].tranche.schedule)]
    alone = market_greeks(fit_to(quotes.with_rows(quotes[:1]), pool), book, np.zeros(4))
    assert np.isnan(alone.delta).tolist() == [False, True, True, True]
    assert "covers only tranches" in alone.reason
    assert "no tranche is quoted" in alone.reason
    absurd = market_greeks(fit_to(quotes.shifted([0, 0, 0.5, 0, 0]), pool), book, np.zeros(4))
    assert np.isnan(absurd.delta).tolist() == [False, False, True, True]
    assert "no base correlation reprices 2029-12-20 3-6%" in absurd.reason


@pytest.mark.parametrize("correlation", [1e-9, 0.02, 0.45, 0.97])
@pytest.mark.parametrize("hazard", [1e-4, 0.02, 0.5])
def test_the_tabulated_derivatives_match_differences_and_the_copula(correlation, hazard):
    pool, step = lj.Pool(40, 0.4, defaults=1), 1e-5
    tranches = [lj.Tranche(a, b, lj.Schedule.regular(3.0)) for a, b in [(0, 0.05), (0.05, 1)]]
    book = CountBook(tranches, CURVE)
    strikes, correlations = np.array([book.attach, book.detach]), np.full((2, 2), correlation)

    def legs(factor, change=None):
        defaulted = -np.expm1(-factor * hazard * book.times)
        return TabulatedLegs(pool, book.weights[..., 0], defaulted, change)

    up, down = (legs(1 + x)(strikes, correlations) for x in (step, -step))
    change = hazard * book.times * np.exp(-hazard * book.times)
    found = legs(1.0, change)(strikes, correlations)
    np.testing.assert_allclose(found, (up - down) / (2 * step), rtol=1e-6, atol=1e-10)

    def exact(x):
        value = lj.price(lj.GaussianCopula(pool, hazard, x), tranches, CURVE)
        widths = (book.detach - book.attach) * [tranche.factor(pool) for tranche in tranches]
        return widths * np.array([value.protection, value.annuity])

    low, high = max(correlation - step, 0.0), correlation + step
    expected = (exact(high) - exact(low)) / (high - low)
    found = legs(1.0)(strikes, correlations, derivative=True)
    np.testing.assert_allclose(found, expected, rtol=5e-3, atol=1e-8)
