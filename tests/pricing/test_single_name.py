import datetime as dt
from itertools import pairwise

import jax
import numpy as np
import pytest
from scipy.integrate import quad

import lijax as lj
from tests.support import assert_derivative, shared, shared_rows

pytestmark = pytest.mark.small

CURVE = lj.DiscountCurve([0.6, 2.1, 7.3], [0.01, 0.025, 0.03])
SURVIVAL = lj.SurvivalCurve([1.1, 3.3, 4.2], [0.02, 0.3, 0.05])
FIVE = lj.Schedule.regular(5.0)


def test_markit_upfronts():
    today, rows = "2009-05-21", shared_rows("published/markit-upfronts-2009-05-21.csv")
    curve = lj.read_curve(shared("rates/usd-isda-2009-05-21.csv"), today)
    assert len(rows) == 20
    schedules = {row["maturity"]: lj.Schedule.dated(today, row["maturity"]) for row in rows}
    # A name with one quote has the flat hazard that a quoted spread stands for.
    spreads = [
        [
            float(row["quoted_spread_bp"]) / 1e4 if m == row["maturity"] else np.nan
            for m in schedules
        ]
        for row in rows
    ]
    recovery = np.array([float(row["recovery"]) for row in rows])
    names = lj.Constituents(map(str, range(20)), schedules.values(), spreads, recovery)
    swaps = [lj.CDS(schedule, 0.01, recovery) for schedule in schedules.values()]
    upfronts = lj.price(lj.bootstrap(names, curve), swaps, curve).upfront[~np.isnan(spreads)]
    expected = [float(row["upfront"]) for row in rows]
    np.testing.assert_allclose(1e7 * upfronts, expected, rtol=0, atol=1)


@pytest.mark.slow
def test_random_trades_against_quantlib():
    from tests import quantlib

    random = np.random.default_rng(4)
    for _ in range(60):
        today = np.busday_offset("2024-01-01", random.integers(700)).astype(dt.date)
        schedule = lj.Schedule.dated(today, f"{random.choice([1, 5, 10])}Y")
        times = np.cumsum(random.integers(30, 1200, (2, 3)), axis=1) / 365
        curve = lj.DiscountCurve(times[0], random.uniform(0.0, 0.02, 3) + random.uniform(0, 0.04))
        survival = lj.SurvivalCurve(times[1], random.uniform(0.001, 0.15, 3))
        coupon, recovery = random.choice([0.01, 0.05]), random.uniform(0.1, 0.7)
        theirs = quantlib.cds(today, schedule.maturity_date, coupon, recovery, survival, curve)
        ours = lj.price(survival, lj.CDS(schedule, coupon, recovery), curve)
        assert 1e7 * ours.upfront == pytest.approx(1e7 * theirs.fairUpfront(), abs=1), today


def _default_leg(start, end, paid):
    def density(t):
        hazard = 0.02 if t < 1.1 else 0.3 if t < 3.3 else 0.05
        spent = np.interp(t, [0, 1.1, 3.3, 5.3], [0, 0.022, 0.682, 0.782])
        return paid(t) * hazard * np.exp(-spent - np.interp(t, [0, 0.6, 2.1, 7.3], exponents))

    exponents = [0, 0.006, 0.0525, 0.219]
    return quad(density, start, end, points=[0.6, 1.1, 2.1, 3.3], epsabs=1e-14)[0]


@pytest.mark.parametrize("start", [0.0, 0.9])
def test_swap_against_quadrature(start):
    schedule = lj.Schedule.regular(5.0, start=start)
    times = np.array(schedule.times)
    annuity = np.diff(times) @ (CURVE.discount(times[1:]) * SURVIVAL.survival(times[1:]))
    for a, b in pairwise(times):
        annuity += _default_leg(a, b, lambda t, a=a: t - a)
    value = lj.price(SURVIVAL, lj.CDS(schedule, 0.01, 0.3), CURVE)
    assert value.protection == pytest.approx(_default_leg(start, 5, lambda _: 0.7), rel=1e-12)
    assert value.annuity == pytest.approx(float(annuity), rel=1e-12)


def test_bonds_against_quadrature():
    times = np.array(FIVE.payments)
    risky = CURVE.discount(times) * SURVIVAL.survival(times)
    full = risky[-1] + 0.06 / 4 * risky.sum() + _default_leg(0, 5, lambda _: 0.4)
    value = lj.price(
        SURVIVAL, [lj.DefaultableBond(FIVE), lj.DefaultableBond(FIVE, 0.06, 0.4)], CURVE
    )
    np.testing.assert_allclose(value.value, [risky[-1], full], rtol=1e-12)
    par = [lj.DefaultableBond(FIVE, c, r) for c, r in zip(value.par_spread, [0, 0.4], strict=True)]
    np.testing.assert_allclose(lj.price(SURVIVAL, par, CURVE).value, 1, rtol=1e-12)


def test_derivatives():
    def total(point):
        survival, curve, coupon, recovery = point
        schedule = lj.Schedule.dated("2025-11-19", "5Y")
        book = [kind(schedule, coupon, recovery) for kind in (lj.CDS, lj.DefaultableBond)]
        return lj.price(survival, book, curve).value

    assert_derivative(total, (SURVIVAL, CURVE, 0.01, 0.4))


def test_rates_of_zero_and_minus_the_hazard():
    def protection(rate):
        survival = lj.SurvivalCurve([1.0], [0.02])
        return lj.price(survival, lj.CDS(FIVE, 0.0, 0.0), lj.DiscountCurve.flat(rate)).value

    rates = np.array([-0.02, -0.005, 0.0])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(protection)))(rates)
    for rate, value, slope in zip(rates, values, slopes, strict=True):
        moments = [
            quad(lambda t, k, r: t**k * np.exp(-r * t), 0, 5, (k, rate + 0.02)) for k in (0, 1)
        ]
        assert [value, -slope] == pytest.approx([0.02 * m[0] for m in moments], rel=1e-11)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lj.SurvivalCurve([1, 2], [0.1, -0.1]), r"hazards\[1\]"),
        (lambda: lj.SurvivalCurve([1, 2], [0.1]), "shape"),
        (lambda: lj.price(SURVIVAL, lj.Tranche.index(FIVE), CURVE), "only a CDS"),
        (lambda: lj.price(SURVIVAL, lj.CDS(FIVE, 0.01, [0.4, 0.3]), CURVE), "recovery of"),
        (lambda: lj.DefaultableBond(lj.Schedule.regular(5.0, start=1.0)), "start today"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(lj.InputError, match=message):
        call()
