import jax
import numpy as np
import pytest

import lijax as lj
from tests.support import assert_derivative, shared

pytestmark = pytest.mark.small

TODAY, NAN = "2025-11-19", np.nan
CURVE = lj.DiscountCurve([1.3, 6.1], [0.02, 0.035])
TENORS = ("1Y", "2Y", "5Y", "10Y")


def quoted(basis_points, tenors=TENORS, recovery=0.4):
    schedules = [lj.Schedule.dated(TODAY, tenor) for tenor in tenors]
    return lj.Constituents(["A", "B"], schedules, np.array(basis_points) / 1e4, recovery)


GAPS = quoted([[NAN, 80, NAN, 150], [300, NAN, 260, NAN]], recovery=[0.4, 0.25])


def assert_reprices(names, curve=CURVE):
    survival = lj.bootstrap(names, curve)
    swaps = [lj.CDS(schedule, 0.0, names.recovery) for schedule in names.schedules]
    known = ~np.isnan(names.spreads)
    spreads = lj.price(survival, swaps, curve).par_spread
    np.testing.assert_allclose(spreads[known], names.spreads[known], rtol=1e-12, atol=1e-16)
    return np.asarray(survival.hazards)


def test_random_curves_are_recovered():
    random, schedules = np.random.default_rng(1), GAPS.schedules
    for _ in range(30):
        hazards = 10 ** random.uniform(-4, 0, (2, 4)) * (random.random((2, 4)) > 0.15)
        curve = lj.DiscountCurve(CURVE.times, random.uniform(-0.01, 0.08, 2))
        survival = lj.SurvivalCurve([s.maturity for s in schedules], hazards)
        spreads = lj.price(survival, map(lj.CDS, schedules), curve).par_spread
        fitted = assert_reprices(lj.Constituents(GAPS.names, schedules, spreads), curve)
        np.testing.assert_allclose(fitted, hazards, rtol=1e-9, atol=1e-12)


def test_hazards_are_flat_across_missing_quotes():
    first, second = assert_reprices(GAPS)
    assert first[0] == first[1] != first[2] == first[3]
    assert second[0] != second[1] == second[2] == second[3]


def test_distressed_names():
    tenors = ("6M", "1Y", "2Y", "3Y")
    hazards = assert_reprices(quoted([[1200, 1800, 2500, 2800], [30000] * 4], tenors, 0.6))
    assert hazards.max(axis=1).min() > 1


def test_tenors_in_any_order():
    shuffled = quoted([[150, 50, 70, 100]] * 2, ("10Y", "1Y", "2Y", "5Y"))
    assert shuffled.tenors == TENORS
    expected = assert_reprices(quoted([[50, 70, 100, 150]] * 2))
    np.testing.assert_array_equal(assert_reprices(shuffled), expected)


@pytest.mark.parametrize(
    ("spreads", "message"),
    [
        ([1000, NAN, 200, 300], "B: 3Y at 200 bp .* negative hazard"),
        ([100, 200, 9000, 9000], "B: 3Y at 9000 bp .* unbounded hazard"),
    ],
)
def test_quotes_that_nothing_fits(spreads, message):
    names = quoted([[50] * 4, spreads], ("1Y", "2Y", "3Y", "10Y"))
    with pytest.raises(lj.InputError, match=message):
        lj.bootstrap(names, CURVE)
    hazards = jax.jit(lj.bootstrap)(names, CURVE).hazards
    assert np.isfinite(hazards[0]).all()
    assert np.isnan(hazards[1, 2:]).all()


def test_derivatives():
    gaps = np.where(np.isnan(GAPS.spreads), NAN, 0.0)

    def hazards(point):
        spreads, recovery, curve = point
        names = lj.Constituents(GAPS.names, GAPS.schedules, spreads + gaps, recovery)
        return lj.bootstrap(names, curve).hazards

    point = (np.nan_to_num(GAPS.spreads, nan=0.01), GAPS.recovery, CURVE)
    assert_derivative(hazards, point)
    slopes = jax.jit(jax.grad(lambda point: hazards(point).sum()))(point)[0]
    assert np.isfinite(slopes).all()
    np.testing.assert_array_equal(slopes == 0, np.isnan(gaps))


def test_the_index_spread_prices_the_portfolio_of_swaps_at_zero():
    schedule = lj.Schedule.dated(TODAY, "7Y")
    swap = lj.CDS(schedule, lj.index_spread(GAPS, schedule, CURVE), GAPS.recovery)
    values = lj.price(lj.bootstrap(GAPS, CURVE), swap, CURVE).value
    assert values[0] == pytest.approx(-float(values[1]), rel=1e-12)


@pytest.mark.parametrize(
    ("name", "count"),
    [("cdx-ig45-2025-11-19", 125), ("itraxx-2022-12-05", 125), ("itraxx-2022-09-26", 124)],
)
def test_real_constituents(name, count):
    names = lj.read_constituents(shared(f"constituents/{name}.csv"), name[-10:])
    assert len(assert_reprices(names)) == count
