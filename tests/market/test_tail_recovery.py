"""A recovery that falls with the number of defaults, through each job."""

import jax
import numpy as np
import pytest

import lijax as lj
from lijax.market.pool import with_more_recovery

pytestmark = pytest.mark.small

POOL = lj.Pool(5, 0.5, defaults=1, tail_recovery=0.1)  # recovers 50, 40, 30, 20 and 10%
SCHEDULE, CURVE = lj.Schedule.regular(3.0, frequency=1), lj.DiscountCurve.flat(0.0)
BOOK = [lj.Tranche(a, b, SCHEDULE, 0.01) for a, b in ((0, 0.3), (0.3, 0.6), (0.6, 1), (0, 1))]


def test_each_default_recovers_its_own_share():
    np.testing.assert_allclose(5 * POOL.loss_by_count(), [0.5, 0.5, 1.1, 1.8, 2.6, 3.5])
    np.testing.assert_allclose(5 * POOL.recovered_by_count(), [0.5, 0.5, 0.9, 1.2, 1.4, 1.5])
    np.testing.assert_allclose(POOL.after_default().loss_by_count()[2:], POOL.loss_by_count()[2:])
    assert with_more_recovery(POOL, 0.1).loss_by_count()[-1] == pytest.approx(3.1 / 5)


@pytest.mark.parametrize(
    "model",
    [
        lambda: lj.LinearCounterparty(POOL, 0.5, 0.5),
        lambda: lj.Hawkes(POOL, 0.8, 0.5, 1.0, 1.0),
        lambda: lj.GaussianCopula(POOL, 0.2, 0.5),
    ],
    ids=["surface", "affine", "copula"],
)
def test_prices_match_the_law_and_paths(model):
    model, book = model(), [*BOOK, lj.NthToDefault(4, SCHEDULE)]
    exact, law = lj.price(model, book, CURVE), lj.default_distribution(model, [3.0])[0]
    assert exact.protection[2] == pytest.approx(float(law[5]) * 0.1 / 0.3, rel=1e-6)
    assert exact.protection[4] == pytest.approx(float(law[4:].sum()) * 0.8, rel=1e-6)
    paths = lj.price(model, book, CURVE, method=lj.MonteCarlo(jax.random.key(1), 4000))
    assert (abs(paths.value - exact.value) < 4 * paths.standard_error).all()


def test_the_check_and_the_bounds_allow_it():
    spreads = np.asarray(lj.price(lj.LinearCounterparty(POOL, 0.5, 0.5), BOOK, CURVE).par_spread)
    quotes = [*map(lj.Quote, BOOK, spreads)]
    assert lj.check(POOL, quotes, CURVE).consistent
    assert not lj.check(lj.Pool(5, 0.5, defaults=1), quotes, CURVE).consistent
    bounds = lj.price_bounds(POOL, quotes[:2], BOOK[2], CURVE)
    assert bounds.low <= spreads[2] <= bounds.high


def test_it_is_refused_beside_recoveries_of_a_models_own():
    with pytest.raises(lj.InputError, match="tail recovery"):
        lj.Hawkes(POOL, 1, 1, 1, 1, loss=lj.UniformLoss(0.2, 0.8))
    with pytest.raises(lj.InputError, match="tail recovery"):
        lj.GaussianCopula(POOL, 0.1, 0.3, recoveries=[0.4] * 4)
