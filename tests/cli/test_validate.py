import numpy as np
import pytest

import lijax as lj
from lijax.calibration.validation.validate import base_correlation_spreads
from tests.cli.support import BOOK_HEADER, QUOTE_HEADER, assert_refused, document, lijax

MARKET = ("--rate", "3%", "--names", 20)
POOL, CURVE = lj.Pool(20, 0.4), lj.DiscountCurve.flat(0.03)
STRIKES = ((0, 0.1), (0.1, 0.25), (0, 1))


def tranches(tenor):
    return [lj.Tranche(a, b, lj.Schedule.dated("2026-03-20", tenor), 0.01) for a, b in STRIKES]


def lines(*tenors):
    book = [tranche for tenor in tenors for tranche in tranches(tenor)]
    spreads = 1e4 * np.asarray(lj.price(lj.GaussianCopula(POOL, 0.02, 0.4), book, CURVE).par_spread)
    for t, spread in zip(book, spreads, strict=True):
        yield f"2026-03-20,X,{t.schedule.maturity_date},{100 * t.attach},{100 * t.detach},,{spread}"


def test_base_correlation_recovers_a_copulas_own_quotes():
    model, book = lj.GaussianCopula(POOL, 0.02, 0.4), tranches("2Y") + tranches("3Y")
    spreads = np.asarray(lj.price(model, book, CURVE).par_spread)
    fit = lj.Fit(model, lj.Quotes([lj.Quote(book[1], spreads[1])]), CURVE, np.zeros(1), True, True)
    found = base_correlation_spreads(POOL, fit, book, book[:2] + book[3:5])
    np.testing.assert_allclose(found, spreads[[0, 1, 3, 4]], rtol=1e-3)


@pytest.mark.small
@pytest.mark.slow
def test_each_quote_is_left_out_twice_and_lies_within_its_bounds(write, tmp_path):
    path, page = write("q.csv", QUOTE_HEADER, *lines("2Y", "3Y")), tmp_path / "page.html"
    result = document("validate", path, *MARKET, "--report", page)
    assert [row["left_out"] for row in result["quotes"]] == ["maturity"] * 6 + ["tranche"] * 6
    for row in result["quotes"]:
        assert row["low_bp"] - 0.01 <= min(row["model_bp"], row["market_bp"])
        assert row["high_bp"] + 0.01 >= max(row["model_bp"], row["market_bp"])
        assert row["miss_pct"] == pytest.approx(100 * (row["model_bp"] / row["market_bp"] - 1))
    assert f"{result['summary'][0]['median_miss_pct']:.1f}%" in page.read_text(encoding="utf-8")


def test_one_quote_cannot_be_validated(write):
    path = write("q.csv", QUOTE_HEADER, "2026-03-20,X,5Y,0,100,,60")
    assert_refused(("validate", path, *MARKET), "two or more")


def test_what_is_assumed_or_extrapolated_is_said(write, tmp_path):
    path, model = write("q.csv", QUOTE_HEADER, *lines("3Y")), tmp_path / "m.json"
    flags = ("--tail-recovery", "10%", "--index-basis", "--out", model)
    fit = document("calibrate", path, *MARKET, *flags)
    assert (fit["term_structure"], fit["assumed"][-1]) == ("assumed", "term_structure")
    assert (fit["tail_recovery"], fit["index_basis"][0]["maturity"]) == (0.1, "2029-06-20")
    book = write("b.csv", BOOK_HEADER, "a,index,3Y,,,100,1e6,buy", "b,index,20Y,,,100,1e6,buy")
    assert [row["extrapolated"] for row in document("price", model, book)["trades"]] == [
        False,
        True,
    ]
    assert "extrapolated: b " in lijax("price", model, book).stderr
    assert_refused(("calibrate", path, *MARKET, "--model", "hawkes", "--index-basis"), "is for")
