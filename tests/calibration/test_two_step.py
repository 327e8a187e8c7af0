import numpy as np
import pytest

import lijax as lj
from lijax.calibration.arbitrage.programme import Laws
from lijax.calibration.surface.two_step import extend, extract, smooth_prior
from lijax.calibration.targets import Targets
from tests.calibration.support import generated, misses_bp, real

POOL, CURVE = lj.Pool(25, 0.4), lj.DiscountCurve.flat(0.03)
SCHEDULE = lj.Schedule.regular(2.0)


@pytest.mark.parametrize("name", ["itraxx-2007-01-31", "itraxx-s6-2007-01-31"])
def test_real_quotes_are_repriced(name):
    fit = lj.calibrate_two_step(*real(name))
    assert fit.converged
    assert fit.consistent
    assert misses_bp(fit).max() < 0.01


@pytest.mark.parametrize("seed", range(4))
def test_the_surface_has_a_positive_rising_law_with_the_extracted_losses(seed):
    rng = np.random.default_rng(seed)
    rates = rng.uniform(0.1, 0.6) * np.array([1, rng.uniform(2, 4), rng.uniform(6, 15)])
    market = lj.MixedPoisson(POOL, rates, rng.dirichlet([20, 4, 1]))
    quotes = lj.Quotes(generated(market, CURVE, (0, 0.05, 0.1, 0.2), (2.0,)))
    laws, targets = Laws(POOL, quotes.tranches, CURVE), Targets(quotes)
    prior = smooth_prior(laws, targets)
    losses = extract(laws, targets, prior).tails
    tails = extend(laws, losses, prior).tails
    assert (np.diff(tails, axis=0, prepend=0.0) > 0).all()
    assert (np.diff(tails, axis=1, prepend=1.0, append=0.0) < 0).all()

    fit = lj.calibrate_two_step(POOL, quotes, CURVE)
    assert fit.converged
    assert fit.standard_errors == {}
    assert misses_bp(fit).max() < 0.1
    law = np.asarray(lj.default_distribution(fit.model, laws.times))
    np.testing.assert_allclose(1 - law.cumsum(axis=1)[:, :-1], tails, atol=1e-8)
    capped = law @ np.minimum(np.arange(26)[:, None], laws.counts[None, :])
    np.testing.assert_allclose(np.diff(capped) / np.diff(laws.counts), losses, atol=1e-8)


def test_conflicting_quotes_meet_half_way_with_a_warning():
    junior = lj.Quote(lj.Tranche(0.05, 0.1, SCHEDULE), 0.0100)
    senior = lj.Quote(lj.Tranche(0.1, 0.2, SCHEDULE), 0.0120)
    with pytest.warns(lj.LijaxWarning, match="the quotes conflict"):
        fit = lj.calibrate_two_step(POOL, [junior, senior], CURVE)
    assert fit.converged
    assert not fit.consistent
    np.testing.assert_allclose(misses_bp(fit), 10, rtol=0.1)


def test_a_seasoned_pool_quoted_in_prices():
    pool = lj.Pool(25, 0.3, defaults=1, realised_loss=0.035)
    tranches = [lj.Tranche(a, b, SCHEDULE, 0.05) for a, b in [(0, 0.15), (0.15, 0.35)]]
    quotes = [lj.Quote(t, value, "price") for t, value in zip(tranches, [0.7, 1.05], strict=True)]
    model = lj.calibrate_two_step(pool, quotes, CURVE).model
    np.testing.assert_allclose(lj.price(model, tranches, CURVE).upfront, [0.3, -0.05], atol=1e-6)


def test_a_model_is_refused_in_place_of_the_pool():
    with pytest.raises(lj.InputError, match="Pool"):
        lj.calibrate_two_step(
            lj.Poisson(POOL, 1.0), [lj.Quote(lj.Tranche.index(SCHEDULE), 0.01)], CURVE
        )
