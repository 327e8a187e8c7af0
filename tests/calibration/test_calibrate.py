import warnings

import numpy as np
import optax
import pytest

import lijax as lj
from lijax.calibration.starts import first_guesses
from tests.calibration.support import SETS, every_real_fit, generated, misses_bp, real
from tests.support import EXAMPLES

# Their senior quotes want defaults in faster bursts than a surface is allowed.
AT_THE_RATE_CAP = {"itraxx-s8-2007-11-02", "itraxx-s8-2007-12-06"}
NEAR_ARBITRAGE = {
    "cdx-ig7-2007-01-31",
    "itraxx-2022-12-05",
    "itraxx-s42-2025-03-28",
    "itraxx-s8-2007-11-09",
}


@pytest.fixture
def pool():
    return lj.Pool(125, 0.4)


@pytest.fixture
def curve():
    return lj.DiscountCurve.flat(0.03)


@every_real_fit
def test_real_quotes_fit_as_closely_as_they_can(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lj.LijaxWarning)
        fit = lj.calibrate(*real(name), index_basis=False)
    least = float(SETS[name]["least_total_miss_bp"])
    assert fit.converged
    assert fit.consistent == (least < 0.5)
    assert any("conflict" in str(warning.message) for warning in caught) != fit.consistent
    if fit.consistent:
        most = 0.5 if name in NEAR_ARBITRAGE else 0.1 if name in AT_THE_RATE_CAP else 0.01
        assert misses_bp(fit).max() < most
    else:
        assert misses_bp(fit).sum() < 2 * least + 1


@every_real_fit
@pytest.mark.filterwarnings("ignore::lijax.LijaxWarning")
def test_by_default_each_real_index_marks_at_its_quote(name):
    fit = lj.calibrate(*real(name))
    assert fit.converged
    misses, is_index = misses_bp(fit), [tranche.is_index for tranche in fit.quotes.tranches]
    if name == "itraxx-s8-2008-07-01":  # whose index is 27 bp wider than its tranches allow
        assert (fit.consistent, fit.index_basis) == (False, {})
    else:
        assert misses[is_index].max(initial=0) < 0.1
        # At one recovery, CDX IG 45's shortest super-senior pays more than any model can.
        assert misses.max() < (2.6 if "ig45" in name else 0.5)


@pytest.mark.parametrize("seed", range(8))
def test_quotes_from_random_markets_are_refitted(seed, pool, curve):
    rng = np.random.default_rng(seed)
    level = np.exp(rng.uniform(np.log(0.2), np.log(5.0)))
    rates = level * np.array([1, rng.uniform(2, 5), rng.uniform(8, 40)])
    market = lj.MixedPoisson(pool, rates, rng.dirichlet([20, 4, 1]))
    fit = lj.calibrate(pool, generated(market, curve), curve)
    assert fit.converged
    assert misses_bp(fit).max() < 0.1


def test_a_surface_that_fits_already_is_left_alone():
    quotes = lj.read_quotes(EXAMPLES / "itraxx-2007-01-31.csv")
    pool, curve = lj.Pool(125, 0.4), lj.DiscountCurve.flat(0.042)
    first = lj.calibrate(lj.LocalIntensity(pool, [5.0], np.ones((1, 125))), quotes, curve)
    assert misses_bp(first).max() < 0.01
    np.testing.assert_allclose(
        lj.calibrate(first.model, quotes, curve).model.rates, first.model.rates, rtol=1e-3
    )


def test_a_seasoned_pool_quoted_in_prices(curve):
    pool = lj.Pool(100, 0.3, defaults=4, realised_loss=0.035)
    tranches = [
        lj.Tranche(a, b, lj.Schedule.regular(5.0), 0.05) for a, b in [(0, 0.15), (0.15, 0.35)]
    ]
    quotes = [lj.Quote(t, value, "price") for t, value in zip(tranches, [0.6, 1.05], strict=True)]
    fit = lj.calibrate(pool, quotes, curve)
    np.testing.assert_allclose(
        lj.price(fit.model, tranches, curve).upfront, [0.4, -0.05], atol=1e-6
    )


def test_parameters_are_recovered_and_frozen_ones_held(pool, curve):
    quotes = generated(lj.LinearCounterparty(pool, 0.6, 0.35), curve)
    steps = []
    fit = lj.calibrate(
        lj.LinearCounterparty(pool, 2.0, 0.0), quotes, curve, progress=lambda *a: steps.append(a)
    )
    assert fit.converged
    assert (fit.model.base, fit.model.slope) == pytest.approx((0.6, 0.35), rel=1e-8)
    assert steps[0][0] == 1
    assert steps[-1][1] < 1e-9 < steps[0][1]
    held = lj.calibrate(lj.LinearCounterparty(pool, 2.0, 0.2), quotes, curve, frozen="slope")
    assert held.model.slope == 0.2
    assert held.consistent
    assert misses_bp(held).max() > 1


def test_a_tight_market_outweighs_a_wide_one(pool, curve):
    index = lj.Tranche.index(lj.Schedule.regular(5.0))
    tight = lj.Quote(index, 0.0050, bid=0.00495, ask=0.00505)
    wide = lj.Quote(index, 0.0054, bid=0.0049, ask=0.0059)
    fit = lj.calibrate(lj.Poisson(pool, 1.0), [tight, wide], curve)
    assert fit.errors[0] == pytest.approx(4e-4 / 101, rel=1e-4)
    assert fit.consistent


@pytest.mark.parametrize("optimiser", [optax.adam(0.02), optax.lbfgs()], ids=["adam", "lbfgs"])
def test_an_optax_optimiser_finds_the_same_parameters(optimiser, pool, curve):
    quotes = generated(lj.LinearCounterparty(pool, 0.6, 0.35), curve)
    start = lj.LinearCounterparty(pool, 1.0, 0.2)
    fit = lj.calibrate(start, quotes, curve, optimiser=optimiser, max_steps=1000)
    assert fit.converged
    assert (fit.model.base, fit.model.slope) == pytest.approx((0.6, 0.35), rel=1e-3)


def test_a_search_cut_short_has_not_converged(pool, curve):
    quotes = generated(lj.LinearCounterparty(pool, 0.6, 0.35), curve)
    assert not lj.calibrate(
        lj.LinearCounterparty(pool, 9.0, 0.01), quotes, curve, max_steps=1
    ).converged


@pytest.mark.parametrize("name", ["contagion", "mixed-poisson", "convex"])
def test_each_first_guess_leads_to_a_minimum(name, pool):
    quotes = lj.read_quotes(EXAMPLES / "itraxx-2007-01-31.csv").rows[:5]
    start = first_guesses()[name](pool, lj.Quotes(quotes))
    fit = lj.calibrate(start, quotes, lj.DiscountCurve.flat(0.042))
    assert fit.converged
    assert misses_bp(fit).max() < 15


def test_bad_requests_are_refused(pool, curve):
    quotes = [lj.Quote(lj.Tranche.index(lj.Schedule.regular(5.0)), 0.005)]
    with pytest.raises(lj.InputError, match="cannot freeze 'speed': Poisson has rate"):
        lj.calibrate(lj.Poisson(pool, 1.0), quotes, curve, frozen=["speed"])
    with pytest.raises(lj.InputError, match="nothing is left to fit"):
        lj.calibrate(lj.Poisson(pool, 1.0), quotes, curve, frozen=["rate"])
    with pytest.raises(lj.SolveError, match="at the start"):
        lj.calibrate(lj.Poisson(pool, 1e9), quotes, curve)


def test_a_model_that_is_built_on_a_surface_has_that_fitted(pool, curve):
    quotes = generated(lj.LinearCounterparty(pool, 0.6, 0.35), curve)
    start = lj.IndividualSpread(lj.LinearCounterparty(pool, 1.0, 0.2), 0.1, 0.5)
    model = lj.calibrate(start, quotes, curve).model
    assert (model.surface.slope, model.volatility) == pytest.approx((0.35, 0.1), rel=1e-5)


def test_a_model_by_name_is_the_fit_from_its_first_guess(pool, curve):
    quotes = lj.Quotes(generated(lj.LinearCounterparty(pool, 0.6, 0.35), curve))
    fit = lj.calibrate_model("linear", pool, quotes, curve, frozen={"slope": 0.35})
    assert (fit.model.base, fit.model.slope) == pytest.approx((0.6, 0.35), rel=1e-5)
    for model, arguments, cause in [
        ("unheard", {}, "model unheard is not one of local"),
        ("bslp", {"volatility": 0.5}, "model bslp needs volatility and reversion"),
        ("linear", {"volatility": 0.5}, "volatility is for model"),
    ]:
        with pytest.raises(lj.InputError, match=cause):
            lj.calibrate_model(model, pool, quotes, curve, **arguments)
