"""A market of several indices, in Python."""

import dataclasses

import numpy as np
import pytest

import lijax as lj
from tests.risk import small

pytestmark = [pytest.mark.small, pytest.mark.filterwarnings("ignore:extrapolated")]

EUROPE, OLDER, AMERICA = "iTraxx Europe S43", "iTraxx Europe S41", "CDX.NA.IG.44"


def fits(date=small.DATE, wider=0.0):
    levels = ((EUROPE, 0.0), (AMERICA, 0.2), (OLDER, -0.1))
    return [small.named_fit(index, 12, level + wider, date) for index, level in levels]


def on(index, id="T", currency=None):
    return lj.Trade(id, small.trades()[0].contract, 1e6, index=index, currency=currency)


def book():
    """The small book on each index, with the indices interleaved."""
    return [
        lj.Trade(f"{x.id} {index}", x.contract, x.notional, x.side, index=index)
        for x in small.trades()
        for index in (EUROPE, AMERICA, OLDER)
    ]


def names(count=12):
    spreads = np.linspace(0.005, 0.012, count)[:, None]
    schedules = [lj.Schedule.dated(small.DATE, "2Y")]
    return lj.Constituents([f"N{i}" for i in range(count)], schedules, spreads)


def test_each_trade_is_priced_on_its_own_series_and_added_in_its_own_currency():
    prices = lj.price_book(lj.Market(fits()), book())
    expected = np.transpose([small.values(fit.model) for fit in fits()])
    np.testing.assert_allclose(prices.by_trade("value"), expected.ravel())
    assert prices.totals("value") == pytest.approx(
        {"EUR": expected[:, ::2].sum(), "USD": expected[:, 1].sum()}
    )
    assert [part.positions for part, _ in prices] == [[0, 3, 6], [1, 4, 7], [2, 5, 8]]
    assert prices.by_trade("extrapolated").tolist() == [False] * 3 + [True] * 6
    frame = lj.to_frame(prices).set_index("id")
    assert frame.loc[f"007 {AMERICA}", "value"] == pytest.approx(expected[1, 1])
    assert frame.loc[f"007 {AMERICA}", "currency"] == "USD"


def test_one_warning_names_the_extrapolated_trades():
    with pytest.warns(lj.LijaxWarning, match="extrapolated: 007 iTraxx.* and 1 more") as caught:
        lj.risk_report(lj.Market(fits()), book())
    assert sum("extrapolated" in str(x.message) for x in caught) == 1


def test_a_market_gives_what_each_fit_gives_alone():
    old, new = lj.Market(fits()), lj.Market(fits("2025-03-31", 0.05)[::-1])
    scenarios, seen = lj.Scenarios(intensity=[0.1, -0.1]), []
    risk, explained = lj.risk_report(old, book()), lj.explain(old, new, book())
    moved = lj.revalue(old, book(), scenarios=scenarios, progress=lambda *x: seen.append(x))
    for i, (fit, later) in enumerate(zip(old.fits, new.fits[::-1], strict=True)):
        own = book()[i::3]
        np.testing.assert_array_equal(risk.by_trade("cs01")[i::3], lj.risk_report(fit, own).cs01)
        np.testing.assert_array_equal(explained.results[i].pnl, lj.explain(fit, later, own).pnl)
        alone = lj.revalue(fit, own, scenarios=scenarios)
        np.testing.assert_array_equal(moved.by_trade("pnl")[:, i::3], alone.pnl)
    np.testing.assert_allclose(moved.totals("pnl")["USD"], moved.results[1].pnl.sum(axis=1))
    assert seen == sorted(seen)
    assert (seen[-1], seen.count((2, 2))) == ((2, 2), 1)
    for field, cause in (("market_delta", "is a ratio"), ("quote_deltas", "one figure a trade")):
        with pytest.raises(lj.InputError, match=cause):
            risk.totals(field)


def test_each_fit_may_have_its_own_scenarios():
    market, still, wider = lj.Market(fits()), *(lj.Scenarios(intensity=[x]) for x in (0.0, 0.1))
    profits = lj.revalue(market, book(), scenarios=[still, wider, still]).totals("pnl")
    assert abs(profits["EUR"][0]) < 1e-6 < abs(profits["USD"][0])
    with pytest.raises(lj.InputError, match="2 sets of scenarios for 3 fits"):
        lj.revalue(market, book(), scenarios=[still, wider])
    with pytest.raises(lj.InputError, match="the same names"):
        lj.revalue(market, book(), scenarios=[still, still, lj.Scenarios(rates=[0], names="a")])


@pytest.mark.parametrize(
    ("trades", "cause"),
    [
        ([on("CDX HY")], "T is on CDX HY, but the models are of iTraxx Europe S43, CDX"),
        ([on("iTraxx Europe")], "several models could value trade T"),
        ([on(None)], "name its series"),
        ([], "no contracts"),
        ([on(EUROPE).contract], "not a Trade"),
    ],
)
def test_a_trade_with_no_one_fit_is_refused(trades, cause):
    with pytest.raises(lj.InputError, match=cause):
        lj.price_book(lj.Market(fits()), trades)


def test_python_refuses_what_the_quotes_do_not_fix():
    fit = fits()[0]
    option = lj.Trade("O", lj.TrancheOption(lj.Tranche(0, 0.1, lj.Schedule.regular(2.0, start=1))))
    with pytest.raises(lj.MissingCapability, match="trade O needs a volatility"):
        lj.price_book(lj.Market(fit), [on(None), option])
    index = lj.Quote(lj.Tranche.index(on(None).contract.schedule), 0.008)
    with pytest.raises(lj.MissingCapability, match="trade T depends on correlation"):
        lj.price_book(lj.calibrate(small.POOL, [index], small.CURVE), [on(None)])


def test_a_fit_with_no_name_serves_one_index_and_only_where_no_other_does():
    market = lj.Market([small.fit(), fits()[0]])
    assert market.fit_for(on(EUROPE)) is market.fits[1]
    assert market.fit_for(on(AMERICA)) is market.fits[0]
    with pytest.raises(lj.InputError, match="currency of trade T is not known"):
        market.split([on(AMERICA)])
    with pytest.raises(lj.InputError, match=r"B is on CDX HY.*others are on CDX.NA.IG S44"):
        lj.price_book(small.fit(), [on(AMERICA, "A"), on("CDX HY", "B")])


def test_a_market_is_of_one_day_and_does_not_change():
    with pytest.raises(lj.InputError, match=r"of 2025-03-31, but .* of 2025-03-28"):
        lj.Market([fits()[0], fits("2025-03-31", 0.05)[1]])
    with pytest.raises(lj.InputError, match="at least one fit"):
        lj.Market([])
    with pytest.raises(lj.InputError, match="needs the Fit"):
        lj.Market(fits()[0].model)
    with pytest.raises(dataclasses.FrozenInstanceError):
        lj.Market(fits()).fits = ()


def test_explain_needs_each_series_on_both_days():
    with pytest.raises(lj.InputError, match="has 0 fits to iTraxx Europe S41"):
        lj.explain(lj.Market(fits()), lj.Market(fits("2025-03-31", 0.05)[:2]), book())


def test_names_go_to_their_own_index():
    market = lj.Market(fits(), {"CDX IG": names()})
    reports = lj.risk_report(market, book()).results
    assert [report.name_deltas is not None for report in reports] == [False, True, False]
    alone = lj.risk_report(fits()[1], book()[1::3], names())
    np.testing.assert_array_equal(reports[1].name_deltas.deltas, alone.name_deltas.deltas)
    with pytest.raises(lj.InputError, match="holds its own names"):
        lj.risk_report(market, book(), names())
    for given, cause in (
        (names(), "could belong to any of"),
        ({"iTraxx Europe": names()}, "must name exactly one of"),
        ({"CDX IG": names(), AMERICA: names()}, "given twice"),
    ):
        with pytest.raises(lj.InputError, match=cause):
            lj.Market(fits(), given)
    with pytest.warns(lj.LijaxWarning, match="taken for CDX HY 44, the only index of that size"):
        market = lj.Market([fits()[0], small.named_fit("CDX HY 44", 10)], names(10))
    assert [own is None for own in market.constituents] == [True, False]
