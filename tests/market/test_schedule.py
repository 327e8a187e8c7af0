import datetime as dt

import numpy as np
import pytest
import QuantLib as ql

import lijax as lj


@pytest.mark.parametrize(
    ("trade", "maturity"),
    [
        ("2026-03-19", "2030-12-20"),
        ("2026-03-20", "2031-06-20"),
        ("2026-09-18", "2031-06-20"),
        ("2026-09-21", "2031-12-20"),
        ("2007-01-31", "2011-12-20"),
    ],
)
def test_five_years_rolls_twice_a_year(trade, maturity):
    assert str(lj.Schedule.dated(trade, "5Y").maturity_date) == maturity


@pytest.mark.parametrize(
    ("trade", "amount"),
    [("2026-06-19", 25555.56), ("2026-03-18", 24166.67), ("2026-03-19", 0), ("2026-03-20", 277.78)],
)
def test_accrued_on_ten_million_at_100_bp(trade, amount):
    assert 1e7 * 0.01 * lj.Schedule.dated(trade, "5Y").accrued == pytest.approx(amount, abs=0.005)


def test_a_last_period_includes_the_maturity_day():
    schedule = lj.Schedule.dated("2024-11-05", "2024-12-20")
    assert schedule.accruals == (92 / 360,)


def test_a_trade_on_the_eve_of_maturity_has_one_day_left():
    schedule = lj.Schedule.dated("2024-12-19", "2024-12-20")
    assert schedule.accruals[0] - schedule.accrued == pytest.approx(1 / 360)


def test_a_weekend_maturity_ends_protection_then_and_pays_on_monday():
    schedule = lj.Schedule.dated("2026-01-05", "2026-06-20")
    assert (schedule.maturity, schedule.payments[-1]) == (166 / 365, 168 / 365)


def test_random_schedules_match_quantlib():
    rng = np.random.default_rng(0)
    for _ in range(200):
        day = dt.date(2010, 1, 1) + dt.timedelta(int(rng.integers(7000)))
        years = int(rng.integers(1, 11))
        ours = lj.Schedule.dated(day, f"{years}Y")
        trade = ql.Date.from_date(day)
        end = ql.cdsMaturity(trade, ql.Period(years, ql.Years), ql.DateGeneration.CDS2015)
        theirs = ql.Schedule(
            *(trade, end, ql.Period(3, ql.Months), ql.WeekendsOnly()),
            *(ql.Following, ql.Unadjusted, ql.DateGeneration.CDS2015, False),
        )
        days = [date - trade for date in theirs if date - trade > 1]
        np.testing.assert_allclose(np.array(ours.times[1:]) * 365, days)


def test_a_regular_schedule_has_a_short_first_period():
    assert lj.Schedule.regular(0.6).accruals == pytest.approx((0.1, 0.25, 0.25))
    assert lj.Schedule.regular(3.0, frequency=1, start=1.0).times == (1.0, 2.0, 3.0)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: lj.Schedule.regular(-1.0), "maturity must be positive"),
        (lambda: lj.Schedule.regular(1.0, start=2.0), "not after the start"),
        (lambda: lj.Schedule.regular(1e6), "past the limit"),
        (lambda: lj.Schedule.regular(5.0, frequency=0), "frequency"),
        (lambda: lj.Schedule.dated("2026-01-05", "2025-12-20"), "not after"),
        (lambda: lj.Schedule.dated("5 Jan", "5Y"), "trade_date must be a date"),
    ],
)
def test_bad_terms_are_refused(build, cause):
    with pytest.raises(lj.InputError, match=cause):
        build()
