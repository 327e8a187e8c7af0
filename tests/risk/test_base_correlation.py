import dataclasses

import numpy as np
import pytest

import lijax as lj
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
