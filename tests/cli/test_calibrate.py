import csv
import json

import pytest

import lijax as lj
from tests.cli.support import (
    BOOK,
    BOOK_HEADER,
    QUOTE_HEADER,
    QUOTES,
    conflicting_quotes,
    document,
    lijax,
)
from tests.support import EXAMPLES

HIGH_YIELD = (
    "date,index,maturity,attach_pct,detach_pct,price,running_bp",
    "2025-03-28,CDX.NA.HY.43,5Y,0,15,60,500",
    "2025-03-28,CDX.NA.HY.43,5Y,15,25,105,500",
)


def test_json_has_each_quote_in_file_order(calibration):
    fit = json.loads(calibration[0].stdout)
    assert fit["converged"] is True
    assert fit["consistent"] is True
    assert fit["max_error_bp"] == max(abs(row["error_bp"]) for row in fit["quotes"]) < 0.1
    for row, line in zip(
        fit["quotes"], csv.DictReader(QUOTES.read_text().split("\n")), strict=True
    ):
        upfront = bool(line["upfront_pct"])
        assert row["maturity"] == line["maturity"]
        assert row["attach_pct"] == float(line["attach_pct"])
        assert row["detach_pct"] == float(line["detach_pct"])
        assert row["unit"] == ("upfront_pct" if upfront else "bp")
        assert row["market"] == float(line["upfront_pct"] or line["running_bp"])
        miss = (row["model"] - row["market"]) * (100 if upfront else 1)
        assert row["error_bp"] == pytest.approx(miss, abs=1e-9)


def test_progress_and_assumptions_stay_out_of_the_json(calibration):
    result, path = calibration
    for words in ("step 1,", "125 names (assumed)", "recovery 40% (assumed)", f"saved {path}"):
        assert words in result.stderr
        assert words not in result.stdout
    assert json.loads(path.read_text())["format"] == 4


def test_the_table_says_what_was_assumed_and_holds_no_progress():
    result = lijax("calibrate", QUOTES, "--rate", "0.042", "--names", "125")
    assert "125 names, recovery 40% (assumed), rate 4.2%" in result.stdout
    assert result.stdout.count("2011-12-20") == 5
    assert "The quotes are consistent" in result.stdout
    assert "step" in result.stderr
    assert "step" not in result.stdout


def test_conflicting_quotes_warn_and_still_fit(write, tmp_path):
    quotes, out = write("quotes.csv", *conflicting_quotes()), tmp_path / "model.json"
    result = lijax("calibrate", quotes, "--rate", "4.2%", "--out", out, "--json")
    fit = json.loads(result.stdout)
    assert fit["consistent"] is False
    assert fit["max_error_bp"] > 0.5
    assert "warning: the quotes conflict" in result.stderr
    assert not lj.load(out).consistent


def test_a_curve_file_is_used_and_saved(tmp_path):
    out = tmp_path / "model.json"
    fit = document("calibrate", QUOTES, "--curve", EXAMPLES / "curve.csv", "--out", out)
    assert fit["max_error_bp"] < 0.1
    assert float(lj.load(out).curve.discount(2.0)) == pytest.approx(0.923116346)  # 4% for 2 years


def test_a_parametric_model_prints_its_parameters(write):
    quotes = write("index.csv", QUOTE_HEADER, "2025-03-28,iTraxx Europe S42,5Y,0,100,,60")
    fit = document("calibrate", quotes, "--rate", "-0.5%", "--model", "poisson")
    (rate,) = fit["parameters"]
    assert rate["name"] == "rate"
    assert rate["value"] == pytest.approx(125 * 0.006 / 0.6, rel=0.03)  # the credit triangle


def test_a_fit_that_fails_exits_1_and_saves_nothing(write, monkeypatch):
    from lijax.calibration import by_name

    monkeypatch.setattr(by_name, "calibrate", lambda *a, **k: lj.calibrate(*a, **k, max_steps=1))
    out = write("model.json", "precious")
    flags = ("--rate", "4.2%", "--model", "linear", "--starts", "1", "--out", out, "--json")
    result = lijax("calibrate", QUOTES, *flags, status=1)
    assert json.loads(result.stdout)["converged"] is False
    assert "did not converge" in result.stderr
    assert out.read_text() == "precious\n"


def test_price_quotes_on_a_pool_with_defaults_reach_the_book(write, tmp_path):
    out = tmp_path / "model.json"
    past = ("--defaults", "7", "--realised-loss", "1.4%")
    fit = document("calibrate", write("hy.csv", *HIGH_YIELD), "--rate", "4%", *past, "--out", out)
    assert (fit["names"], fit["defaults"]) == (100, 7)
    assert [(row["unit"], row["market"]) for row in fit["quotes"]] == [
        ("price", 60),
        ("price", 105),
    ]

    trades = ("a,tranche,5Y,0,15,500,15e6,buy", "b,tranche,5Y,15,25,500,10e6,buy")
    book = write("book.csv", BOOK_HEADER, *trades)
    equity, mezzanine = document("price", out, book)["trades"]
    assert [equity["upfront_pct"], mezzanine["upfront_pct"]] == pytest.approx([40, -5], abs=1e-3)
    assert equity["value"] == pytest.approx(0.4 * (15e6 - 1.4e6), rel=1e-4)
    assert "0.9067" in lijax("price", out, book).stdout

    gone = write("gone.csv", BOOK_HEADER, "a,tranche,5Y,0,1,500,1e6,buy")
    assert "gone.csv, row 2" in lijax("price", out, gone, status=2).stderr


@pytest.mark.slow
def test_an_affine_fit_shows_its_misses_and_prices_a_book(tmp_path):
    out = tmp_path / "model.json"
    command = ("calibrate", QUOTES, "--rate", "4.2%", "--model", "hawkes")
    fit = document(*command, "--freeze", "reversion=0.5", "--freeze", "initial", "--out", out)
    rows = {row["name"]: (row["value"], row["standard_error"]) for row in fit["parameters"]}
    assert (rows["reversion"], rows["initial"]) == ((0.5, 0), (0.625, 0))
    assert rows["feedback"][1] == lj.load(out).standard_errors["feedback"] > 0
    assert fit["converged"] is True
    assert fit["max_error_bp"] > 1
    assert len(document("price", out, BOOK)["trades"]) == 6


def test_an_unidentified_parameter_has_no_finite_standard_error(write):
    quotes = write("index.csv", QUOTE_HEADER, "2025-03-28,iTraxx Europe S42,5Y,0,100,,60")
    command = ("calibrate", quotes, "--rate", "2%", "--model", "linear", "--starts", "2")
    assert [row["standard_error"] for row in document(*command)["parameters"]] == [None, None]
    assert lijax(*command).stdout.count(" inf") == 2


def test_two_step_saves_a_surface_with_a_bucket_a_coupon(tmp_path):
    out = tmp_path / "model.json"
    fit = document("calibrate", QUOTES, "--rate", "4.2%", "--model", "two-step", "--out", out)
    assert fit["max_error_bp"] < 0.01
    assert lj.load(out).model.rates.shape == (40, 125)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--model hawks", "not one of local, two-step"),
        ("--model two-step --freeze level", "two-step has none"),
        ("--starts 3", "local has none"),
        ("--model hawkes --freeze speed=1", "cannot freeze 'speed': Hawkes has initial"),
        ("--model hawkes --freeze level=-1", "holding level at -1.0: level"),
        ("--model hawkes --freeze level=high", "--freeze level=high"),
    ],
)
def test_a_search_that_makes_no_sense_is_refused(flags, cause):
    lines = lijax("calibrate", QUOTES, "--rate", "4.2%", *flags.split(), status=2).stderr
    assert cause in lines


@pytest.mark.parametrize("optimiser", ["adam", "lbfgs"])
@pytest.mark.slow
def test_an_optax_optimiser_reaches_the_same_fit(optimiser):
    arguments = ("calibrate", QUOTES, "--rate", "4.2%", "--model", "linear", "--starts", 1)
    fits = document(*arguments, "--optimiser", optimiser), document(*arguments)
    ours, theirs = ([row["value"] for row in fit["parameters"]] for fit in fits)
    assert ours != theirs
    assert ours == pytest.approx(theirs, rel=1e-3)
