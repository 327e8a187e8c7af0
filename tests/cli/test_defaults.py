"""With no flag, a figure is right or it is refused, on the command line and in Python alike."""

import dataclasses
import json

import numpy as np
import pytest

import lijax as lj
from tests.cli.support import assert_refused, document, lijax
from tests.support import EXAMPLES, shared

QUOTES, NAMES = EXAMPLES / "itraxx-2025-03-28.csv", EXAMPLES / "constituents-2025.csv"
BOOK, OPTIONS = EXAMPLES / "book-2025.csv", EXAMPLES / "option-book.csv"
RATE = ("--rate", "2.4%")
HEADER = "id,maturity,tranche,coupon_bp,notional,side"
MIXED_BOOK = (
    "id,product,maturity,tranche,coupon_bp,notional,side,expiry,option,strike_bp",
    "payer,index_option,2029-12-20,,100,100m,buy,2025-06-18,payer,70",
    "equity,tranche,2029-12-20,0-3%,100,5m,sell,,,",
    "index,index,2029-12-20,,100,25m,buy,,,",
)


def fitted(folders, quotes, *flags):
    path = folders.mktemp("fit") / "model.json"
    lijax("calibrate", quotes, *flags, "--out", path)
    return path


@pytest.fixture(scope="module")
def friday(tmp_path_factory):
    return fitted(tmp_path_factory, QUOTES, *RATE)


@pytest.fixture(scope="module")
def ig45(tmp_path_factory):
    return fitted(tmp_path_factory, shared("quotes/cdx-ig45-2025-11-19.csv"), "--rate", "3.5%")


def with_index_at(write, spread):
    return write("quotes.csv", QUOTES.read_text().replace(",,58\n", f",,{spread}\n"))


def test_python_and_the_command_line_make_the_same_fit(friday):
    ours = lj.calibrate(lj.Pool(125, 0.4), lj.read_quotes(QUOTES), lj.DiscountCurve.flat(0.024))
    theirs = lj.load(friday)
    np.testing.assert_allclose(ours.model.rates, theirs.model.rates, rtol=1e-9)
    assert (
        ours.index_basis == theirs.index_basis == {"2029-12-20": pytest.approx(-4.4e-5, rel=0.02)}
    )


def test_the_index_marks_at_its_quote_and_the_basis_is_shown(ig45, write):
    book = write("book.csv", HEADER, "index,5Y,0-100%,54.71,100m,buy")
    (trade,) = document("price", ig45, book)["trades"]
    assert trade["par_spread_bp"] == pytest.approx(54.71, abs=0.01)
    assert abs(trade["value"]) < 500
    assert "with an index basis" in lijax("price", ig45, book).stdout
    assert 1e4 * lj.load(ig45).index_basis["2030-12-20"] == pytest.approx(-3.9, abs=0.3)


def test_a_gap_that_is_too_large_is_no_basis_unless_the_user_says_so(write):
    quotes = with_index_at(write, 85)
    result = lijax("calibrate", quotes, *RATE, "--json")
    assert "too large to be a basis" in result.stderr
    assert (json.loads(result.stdout)["consistent"], json.loads(result.stdout)["index_basis"]) == (
        False,
        [],
    )
    (forced,) = document("calibrate", quotes, *RATE, "--index-basis")["index_basis"]
    assert forced["basis_bp"] == pytest.approx(85 - 58.44, abs=0.1)
    assert document("calibrate", QUOTES, *RATE, "--no-index-basis")["index_basis"] == []


@pytest.mark.parametrize("spread", [58, 54])
def test_an_index_near_a_conflict_has_its_delta_in_its_own_quote(spread, write, tmp_path_factory):
    model = fitted(tmp_path_factory, with_index_at(write, spread), *RATE)
    risk = document("risk", model, BOOK)
    assert risk["withheld"] == {}
    index = risk["trades"][-1]
    assert index["quote_deltas"][0] == pytest.approx(index["value"] / (spread - 100), rel=1e-3)
    # The tranches' quotes move only its annuity.
    assert sum(index["quote_deltas"]) == pytest.approx(index["cs01"], rel=0.005)


@pytest.mark.slow
def test_a_curve_trade_has_a_cs01_and_its_delta_is_in_one_maturity(ig45, write):
    book = write("book.csv", HEADER, "near,1Y,0-100%,100,100m,buy", "far,10Y,0-100%,100,100m,sell")
    risk = document("risk", ig45, book)
    assert risk["withheld"] == {}
    assert risk["book"]["cs01"] == pytest.approx(-70_459, rel=0.005)
    assert risk["hedge"] == {"maturity": "2030-12-20", "coupon_bp": 100}
    hedge = f"hedge,5Y,0-100%,100,{-risk['book']['market_delta']:.0f},buy"
    hedged = write("hedged.csv", *book.read_text().splitlines(), hedge)
    wider = write("wider.csv", "scenario,target,tranche,shift", "wider,spreads,0-100%,1bp")
    (scenario,) = document("revalue", ig45, hedged, wider)["scenarios"]
    assert abs(scenario["pnl"]) < 0.02 * 70_459


def test_the_books_deltas_weigh_each_maturity_by_its_cs01(friday):
    fit, names = lj.load(friday), lj.read_constituents(NAMES, "2025-03-28")
    near, far = (lj.Schedule.dated(fit.date, day) for day in ("2026-12-20", "2029-12-20"))
    trades = [
        lj.Trade(str(i), lj.Tranche.index(schedule, 0.01), 1e8, side)
        for i, (schedule, side) in enumerate([(near, "buy"), (far, "sell")])
    ]
    with pytest.warns(lj.LijaxWarning, match="extrapolated"):
        report = lj.risk_report(fit, trades, names)
    assert report.hedge.schedule == far
    np.testing.assert_allclose(
        report.in_book(report.market_delta), 1e8 * report.cs01.sum() / -report.cs01[1], rtol=1e-6
    )

    def swaps(bump):
        moved = lj.Constituents(names.names, names.schedules, names.spreads + bump, names.recovery)
        contracts = [lj.CDS(schedule, 0.01, names.recovery) for schedule in (near, far)]
        value = lj.price(lj.bootstrap(moved, fit.curve), contracts, fit.curve)
        return np.stack([value.upfront, value.par_spread])

    upfronts, spreads = swaps(1e-6) - swaps(-1e-6)
    slopes = upfronts / spreads
    expected = 1e8 / 125 * (slopes[:, 0] / slopes[:, 1] - 1)
    np.testing.assert_allclose(report.in_book(report.name_deltas.deltas), expected, rtol=0.005)

    still = lj.revalue(fit.model, trades, fit.curve, scenarios=lj.Scenarios(rates=[0.0]), risk=True)
    np.testing.assert_allclose(still.book_delta, [report.in_book(report.index_delta)], rtol=1e-6)


def test_name_deltas_in_python_are_the_reports(friday):
    fit, names = lj.load(friday), lj.read_constituents(NAMES, "2025-03-28")
    deltas = lj.name_deltas(fit.model, fit.quotes[1].tranche, fit.curve, names).deltas
    ends = [names.spreads[:, 1].argmin(), names.spreads[:, 1].argmax()]
    np.testing.assert_allclose(np.asarray(deltas)[ends], [0.044, 0.084], atol=5e-4)


@pytest.mark.parametrize("command", ["price", "risk"])
def test_an_option_needs_a_volatility(command, friday):
    assert_refused((command, friday, OPTIONS), "row 2", "payer needs a volatility", "--options")


def test_an_option_needs_a_volatility_in_python_too(friday):
    fit = lj.load(friday)
    payer = lj.read_book(OPTIONS, fit.date)[0].contract
    with pytest.raises(lj.MissingCapability, match="needs a volatility"):
        lj.price(fit.model, payer, fit.curve)
    mezzanine = lj.Tranche(0.03, 0.06, payer.schedule, 0.01)
    for contract in (
        lj.TrancheOption(mezzanine),
        lj.ForwardTranche(0.03, 0.06, payer.schedule),
        lj.LeveragedSuperSenior(fit.quotes[4].tranche, 10),
    ):
        with pytest.raises(lj.MissingCapability, match="trade T needs a volatility"):
            lj.risk_report(fit, [lj.Trade("T", contract)])


def test_a_tranche_fit_and_an_option_fit_serve_one_book(friday, write, tmp_path_factory):
    flags = ("--model", "pedersen", "--options", EXAMPLES / "option-quotes.csv")
    smile = fitted(tmp_path_factory, QUOTES, *RATE, *flags)
    book = write("book.csv", *MIXED_BOOK)
    for models in ((friday, smile), (smile, friday)):
        values = [trade["value"] for trade in document("price", *models, book)["trades"]]
        np.testing.assert_allclose(values, [120_507, -1_421_900, -467_045], atol=1)
    assert_refused(("price", friday, friday, BOOK), "give only one of them")
    dearer = fitted(tmp_path_factory, QUOTES, "--rate", "5%", *flags)
    assert_refused(("price", friday, dearer, book), "fit both to the same market")


@pytest.mark.slow
def test_they_serve_risk_explain_and_revalue_too(friday, write, tmp_path_factory):
    later = EXAMPLES / "itraxx-2025-03-31.csv"
    smile, smile_later = (
        fitted(tmp_path_factory, quotes, *RATE, "--model", "pedersen", "--volatility", volatility)
        for quotes, volatility in ((QUOTES, "50%"), (later, "55%"))
    )
    monday = fitted(tmp_path_factory, later, *RATE)
    book = write("book.csv", *MIXED_BOOK)
    option, tranches = document("risk", friday, smile, book, "--constituents", NAMES)["parts"]
    assert option["book"]["vega"] > 0 == tranches["book"]["vega"]
    assert len(tranches["book"]["name_deltas"]) == 125
    payer, equity, _ = document("explain", friday, smile, smile_later, monday, book)["trades"]
    assert payer["correlation"] == pytest.approx(5 * option["book"]["vega"], rel=0.1)
    assert equity["pnl"] == pytest.approx(-52_683, abs=1)
    wider = write("s.csv", "scenario,target,shift", "wider,spreads,2bp", "wider,upfronts,1%")
    parts = document("revalue", friday, smile, book, wider)["parts"]
    assert parts[0]["scenarios"][0]["pnl"] == pytest.approx(2 * option["book"]["cs01"], rel=0.1)
    assert parts[1]["scenarios"][0]["trades"]["pnl"][0] == pytest.approx(-5e4, abs=1)


@pytest.mark.parametrize("model", ["local", "copula"])
def test_a_tranche_needs_more_than_the_index(model, write, tmp_path_factory):
    quotes = write("index.csv", *QUOTES.read_text().splitlines()[:2])
    path = fitted(tmp_path_factory, quotes, *RATE, "--model", model)
    assert_refused(("price", path, BOOK), "equity depends on correlation", "tranche quotes")
    fit = lj.load(path)
    basket = lj.NthToDefault(3, fit.quotes[0].tranche.schedule)
    with pytest.raises(lj.MissingCapability, match="depends on correlation"):
        lj.risk_report(fit, [lj.Trade("basket", basket)])
    (index,) = document("price", path, write("book.csv", HEADER, "i,5Y,0-100%,58,1m,buy"))["trades"]
    assert index["par_spread_bp"] == pytest.approx(58, abs=0.01)


def test_a_correlation_that_the_user_gave_prices_tranches(write, tmp_path_factory):
    quotes = write("index.csv", *QUOTES.read_text().splitlines()[:2])
    path = fitted(
        tmp_path_factory, quotes, *RATE, "--model", "copula", "--freeze", "correlation=0.5"
    )
    assert document("price", path, BOOK)["trades"][0]["upfront_pct"] == pytest.approx(31, abs=1)


def test_whatever_the_quotes_do_not_surround_is_flagged(friday, model, write):
    trades = ("early,1Y,0-3%", "quoted,5Y,0-3%", "index,1Y,0-100%", "late,10Y,3-6%")
    book = write("book.csv", HEADER, *(f"{trade},100,1m,buy" for trade in trades))
    result = lijax("price", friday, book, "--json")
    flags = [trade["extrapolated"] for trade in json.loads(result.stdout)["trades"]]
    assert flags == [True, False, True, True]
    assert "early, index, late" in result.stderr
    fit = lj.load(model)  # tranches to 22%, at three maturities
    between = lj.Schedule.dated(fit.date, "6Y")
    assert not fit.extrapolates(lj.Tranche(0.04, 0.08, between))
    assert fit.extrapolates(lj.Tranche(0.3, 1.0, between))
    fit = lj.load(friday)
    fewer = dataclasses.replace(fit, quotes=fit.quotes.with_rows(fit.quotes.rows[:2]))
    assert [fewer.extrapolates(each) for each in fit.quotes.tranches[:3]] == [False, False, True]


def test_spreads_do_not_move_while_upfronts_stand_still(friday, write):
    rows = ("scenario,target,shift,multiplier", "wider,spreads,,1.5")
    assert_refused(("revalue", friday, BOOK, write("half.csv", *rows)), "row 2", "0-3%", "upfronts")
    both = lj.read_scenarios(write("both.csv", *rows, "wider,upfronts,0,"), lj.load(friday))
    np.testing.assert_allclose(1e4 * both.quotes, [[29, 0, 0, 53.16, 13.72]])


def test_an_index_that_is_torn_from_its_tranches_is_marked(friday, write):
    rows = ("scenario,target,tranche,multiplier", "a,spreads,0-100%,1.05", "b,spreads,0-100%,2")
    result = lijax("revalue", friday, BOOK, write("s.csv", *rows), "--json")
    scenarios = json.loads(result.stdout)["scenarios"]
    assert "a, b moves the index and holds every tranche" in result.stderr
    assert [scenario["status"] for scenario in scenarios] == ["done", "inexact"]
    assert "than a basis can" in scenarios[1]["reason"]


def test_explain_refuses_a_new_trade_and_another_series(friday, write, tmp_path_factory):
    monday = fitted(tmp_path_factory, EXAMPLES / "itraxx-2025-03-31.csv", *RATE)
    new = write("new.csv", f"{HEADER},trade_date", "T,5Y,0-3%,100,5m,sell,2025-03-31")
    assert_refused(("explain", friday, monday, new), "T was done on 2025-03-31")
    other = write("other.csv", f"{HEADER},index", "T,5Y,0-3%,100,5m,sell,iTraxx Europe S40")
    assert_refused(("explain", friday, monday, other), "S40", "give a model of each index")


@pytest.mark.slow
def test_published_correlations_come_with_their_recovery(write, tmp_path_factory):
    table = EXAMPLES / "base-correlations.csv"
    fit = ("calibrate", QUOTES, *RATE, "--model", "base-correlation", "--correlations")
    bare = write("bare.csv", *(x.rpartition(",")[0] for x in table.read_text().splitlines()))
    assert "does not say which" in lijax(*fit, bare, status=2).stderr
    assert (
        "for a random recovery" in lijax(*fit, table, "--random-recovery", "none", status=2).stderr
    )
    equity = write("book.csv", HEADER, "equity,5Y,0-3%,100,1m,buy")
    for flags, upfront in (((table,), 28.67), ((bare, "--random-recovery", "none"), 31.09)):
        (trade,) = document("price", fitted(tmp_path_factory, *fit[1:], *flags), equity)["trades"]
        assert trade["upfront_pct"] == pytest.approx(upfront, abs=0.005)


def test_a_names_impossible_quote_is_left_out_of_a_fit(write):
    header, first, *rest = NAMES.read_text().splitlines()
    cells = first.split(",")
    fits = []
    for longest in ("1", ""):
        names = write("names.csv", header, ",".join([*cells[:3], longest, *cells[4:]]), *rest)
        fits.append(lijax("calibrate", QUOTES, *RATE, "--constituents", names, "--json"))
    assert "needs a negative hazard" in fits[0].stderr
    assert json.loads(fits[0].stdout) == json.loads(fits[1].stdout)


def test_a_fit_whose_parts_were_edited_apart_is_refused(friday, tmp_path):
    edits = {
        "not the one that its search found": lambda d: d["model"]["pool"].update(recovery=0.3),
        "errors that were saved": lambda d: d["curve"].update(rates=[0.03]),
        "wrong number of coordinates": lambda d: d["calibration"]["point"].pop(),
        "do not fit together": lambda d: d["calibration"]["term"].pop(),
    }
    path = tmp_path / "edited.json"
    for cause, edit in edits.items():
        edit(saved := json.loads(friday.read_text()))
        path.write_text(json.dumps(saved))
        assert_refused(("price", path, BOOK), "edited.json", cause, "calibrate again")
    (saved := json.loads(friday.read_text()))["quotes"]["index"] = "iTraxx Main S42"
    path.write_text(json.dumps(saved))
    assert document("price", path, BOOK)["book"] == document("price", friday, BOOK)["book"]


def test_a_price_volatility_is_not_taken_for_the_spreads(write):
    quotes = write("quotes.csv", "date,index,tenor,price", "2025-05-14,CDX.NA.HY.44,5Y,107")
    flags = ("--rate", "4%", "--model", "pedersen", "--volatility", "7.8%")
    assert "looks like the price's" in lijax("calibrate", quotes, *flags, status=2).stderr


@pytest.mark.slow
def test_base_correlations_meet_the_quotes_of_every_maturity():
    quotes = EXAMPLES / "cdx-ig-2007-01-31.csv"
    fit = document("calibrate", quotes, "--rate", "5%", "--model", "base-correlation")
    assert fit["max_error_bp"] < 0.001
