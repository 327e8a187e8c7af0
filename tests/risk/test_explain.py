from itertools import pairwise

import numpy as np
import pytest

import lijax as lj
from lijax.risk.explain import CAUSES
from tests.calibration.support import SETS, real
from tests.cli.support import BOOK_HEADER, assert_refused, document, lijax
from tests.report.support import Page
from tests.risk import small
from tests.support import shared

pytestmark = pytest.mark.small


def refitted(shifts=(0, 0, 0), date=small.DATE, pool=small.POOL, curve=small.CURVE):
    return lj.calibrate(pool, small.quotes(shifts, date), curve)


def explained(new):
    result = lj.explain(small.fit(), new, small.trades())
    np.testing.assert_allclose(sum(getattr(result, key) for key in CAUSES), result.pnl, atol=1e-6)
    return result, {key for key in CAUSES if np.abs(getattr(result, key)).max() > 2}


def test_each_cause_alone_lands_in_its_own_part():
    assert explained(small.fit())[1] == set()
    result, parts = explained(refitted(curve=lj.DiscountCurve([1.0, 3.0], [0.03, 0.04])))
    assert parts == {"rates"}
    result, parts = explained(new := refitted((0.01, 0.001, 0.0002)))
    assert parts == {"index", "correlation"}
    np.testing.assert_allclose(
        result.pnl, np.subtract(small.values(new.model), small.values(small.fit().model))
    )
    assert result.index[2] == pytest.approx(result.pnl[2], rel=1e-4)
    assert np.abs(explained(refitted(pool=lj.Pool(12, 0.3)))[0].unexplained).max() > 100


def test_carry_and_time_are_the_reports_theta():
    result = explained(refitted(date="2025-03-29"))[0]
    np.testing.assert_allclose(result.carry, np.array([1e6 * 0.05, -2e6 * 0.01, -3e6 * 0.01]) / 360)
    np.testing.assert_allclose(
        result.carry + result.time, lj.risk_report(small.fit(), small.trades()).theta
    )


def test_a_default_is_the_reports_isolated_default():
    result = explained(refitted((0.3, 0.02, 0.002), pool=small.POOL.after_default(0.4)))[0]
    np.testing.assert_allclose(
        result.defaults, lj.risk_report(small.fit(), small.trades()).isolated_default
    )


def test_the_command_and_its_report(tmp_path):
    old, new, book = (tmp_path / name for name in ("old.json", "new.json", "book.csv"))
    lj.save(small.fit(), old)
    lj.save(refitted((0.01, 0.001, 0.0002), "2025-04-02"), new)
    book.write_text("\n".join([*small.BOOK, "<b>gone,index,2025-04-01,,,100,3600000,sell"]))
    found = document("explain", old, new, book, "--report", tmp_path / "r.html")
    assert {"id", "pnl", *CAUSES} <= found["trades"][0].keys()
    assert (found["trades"][3]["new_value"], found["trades"][3]["carry"]) == (0, pytest.approx(400))
    assert f"{found['book']['pnl']:,.0f}" in lijax("explain", old, new, book).stdout
    assert "Correlation" in Page((tmp_path / "r.html").read_text()).plots[0]
    book.write_text(f"{BOOK_HEADER},start\nf,forward_tranche,2Y,0,100,100,1,buy,2025-03-31")
    assert "expired or started on 2025-03-31" in lijax("explain", old, new, book, status=2).stderr
    book.write_text("\n".join(small.BOOK))
    assert_refused(("explain", new, old, book, "--json"), "give the earlier first")


@pytest.mark.large
@pytest.mark.filterwarnings("ignore::lijax.LijaxWarning")
@pytest.mark.slow
def test_little_is_unexplained_on_consecutive_real_days():
    shared("quote-sets.csv")
    fits = [lj.calibrate(*real(name)) for name in SETS if "ig45" in name]
    assert len(fits) == 9
    for old, new in pairwise(fits):
        five, four = (lj.Schedule.dated(old.date, day) for day in ("2030-12-20", "2029-12-20"))
        terms = [
            (0, 0.03, five),
            (0.03, 0.07, five),
            (0.04, 0.08, four),
            (0.15, 1, five),
            (0, 1, five),
        ]
        result = lj.explain(old, new, [lj.Trade(str(x), lj.Tranche(*x, 0.01)) for x in terms])
        np.testing.assert_allclose(
            sum(getattr(result, key) for key in CAUSES), result.pnl, atol=1e-12
        )
        assert np.abs(result.unexplained).sum() < 0.05 * np.abs(result.pnl).sum(), old.date


def test_a_tranche_that_is_no_longer_quoted_is_a_move_in_correlation():
    fewer = lj.calibrate(small.POOL, small.fit().quotes.rows[::2], small.CURVE)
    with pytest.warns(lj.LijaxWarning, match=r"different tranches.*add [-+][\d,]+ to correlation"):
        result, parts = explained(fewer)
    assert parts == {"correlation"}
    np.testing.assert_allclose(result.correlation, result.pnl, atol=2)


def test_a_withdrawn_quote_is_judged_on_the_fits_own_term_structure():
    schedules = [lj.Schedule.dated(small.DATE, tenor) for tenor in ("1Y", "3Y")]
    names = lj.Constituents([*"abcdefghijkl"], schedules, np.tile([0.02, 0.018], (12, 1)), 0.4)
    rows = small.fit().quotes.rows
    old, new = (
        lj.calibrate(small.POOL, x, small.CURVE, constituents=names) for x in (rows, rows[::2])
    )
    with pytest.warns(lj.LijaxWarning, match="different tranches"):
        result = lj.explain(old, new, small.trades())
    assert np.abs(result.unexplained).max() < 0.01 * np.abs(result.pnl).max()
