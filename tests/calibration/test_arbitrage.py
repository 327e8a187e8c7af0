import numpy as np
import pytest

import lijax as lj
from lijax.calibration.arbitrage.check import band_rows, sides
from lijax.calibration.arbitrage.programme import Laws
from lijax.calibration.targets import Targets
from tests.calibration.support import SETS, every_real_set, generated, real
from tests.models.catalogue import surface

FIVE = lj.Schedule.regular(5.0)


def moved(result):
    pairs = zip(result.quotes, result.moves, strict=True)
    return [lj.Quote(q.tranche, q.value + move, q.unit) for q, move in pairs]


@every_real_set
def test_real_sets_need_the_published_least_move(name):
    pool, quotes, curve = real(name)
    result, least = lj.check(pool, quotes, curve), float(SETS[name]["least_total_miss_bp"])
    assert result.consistent == (least < 0.5)
    if not result.consistent:
        # The published figure divides a spread's miss by the riskless annuity, and so does the
        # first of the check's two solves.
        laws, size = Laws(pool, quotes.tranches, curve), len(quotes)
        rows = band_rows(laws, Targets(quotes), *sides(quotes), laws.annuity[:, -1])
        costs = np.append(np.zeros(laws.size), np.ones(2 * size))
        assert costs @ laws.minimise(costs, rows, np.eye(2 * size)) == pytest.approx(
            least, abs=0.05
        )
        assert least < 1e4 * np.abs(result.moves).sum() < 1.1 * least
        assert lj.check(pool, moved(result), curve).consistent


def test_the_programme_prices_a_law_as_the_pricer_does():
    model, curve = surface(), lj.DiscountCurve.flat(0.03)
    schedule = lj.Schedule.dated("2026-02-10", "3Y")
    tranches = [lj.Tranche(a, b, schedule) for a, b in [(0, 0.1), (0.1, 0.3), (0.7, 1), (0, 1)]]
    laws = Laws(model.pool, tranches, curve)
    law = np.asarray(lj.default_distribution(model, laws.times))[:, 1:]
    tails = np.cumsum(law[:, ::-1], axis=1)[:, ::-1][:, 1:]
    averages = np.add.reduceat(tails, laws.counts[:-1], axis=1) / np.diff(laws.counts)
    value = lj.price(model, tranches, curve)
    np.testing.assert_allclose(
        laws.legs(averages.ravel()), [value.protection, value.annuity], atol=1e-12
    )


def test_a_models_own_quotes_are_consistent():
    pool, curve = lj.Pool(125, 0.4), lj.DiscountCurve.flat(0.03)
    quotes = generated(lj.LinearCounterparty(pool, 0.6, 0.35), curve, maturities=(3.0, 5.0))
    result = lj.check(pool, quotes, curve)
    assert result.consistent
    assert not result.conflicts


@pytest.mark.parametrize(("half_spread", "consistent"), [(0.001, False), (0.006, True)])
def test_a_senior_tranche_cannot_pay_more_than_a_junior_one(half_spread, consistent):
    quotes = [
        lj.Quote(lj.Tranche(a, b, FIVE), mid, bid=mid - half_spread, ask=mid + half_spread)
        for a, b, mid in [(0.03, 0.06, 0.01), (0.06, 0.09, 0.02)]
    ]
    result = lj.check(lj.Pool(125, 0.4), quotes, lj.DiscountCurve.flat(0.03))
    assert result.consistent == consistent
    assert np.abs(result.moves).sum() == pytest.approx(0 if consistent else 0.008, abs=1e-6)


def test_a_price_moves_against_its_upfront():
    tranche, market = lj.Tranche(0, 0.03, FIVE), (lj.Pool(125, 0.4), lj.DiscountCurve.flat(0.03))
    ((quote, move),) = lj.check(market[0], [lj.Quote(tranche, 1.05, "price")], market[1]).conflicts
    assert (str(quote), move) == ("5Y 0-3%", pytest.approx(-0.05))
