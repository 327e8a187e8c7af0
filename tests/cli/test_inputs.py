"""What the command line takes from the index's currency."""

import datetime as dt

import pytest

import lijax as lj
from lijax.cli.inputs import read_market
from lijax.cli.options import MarketFlags, Reading

pytestmark = pytest.mark.small


@pytest.mark.parametrize(
    ("index", "calendar", "day"),
    [("CDX IG 45", None, 26), ("CDX IG 45", "USD", 26), ("iTraxx Europe S44", None, 29)],
)
def test_an_upfront_settles_on_a_business_day(tmp_path, index, calendar, day):
    path = tmp_path / "quotes.csv"
    path.write_text(f"date,index,tenor,quoted spread\n2025-12-22,{index},5Y,55")
    inputs = read_market(path, MarketFlags(rate="3%"), Reading(calendar=calendar))
    assert inputs.settlement == dt.date(2025, 12, day)


def test_swaps_with_no_currency_are_in_the_indexs(tmp_path):
    quotes, curve = tmp_path / "quotes.csv", tmp_path / "curve.csv"
    quotes.write_text("date,index,tenor,spread\n2025-12-22,iTraxx Europe S44,5Y,55")
    curve.write_text("tenor,swap_rate\n5Y,3%")
    expected = lj.bootstrap_rates("2025-12-22", [("swap", "5Y", 0.03)], currency="EUR")
    assert read_market(quotes, MarketFlags(curve=curve), Reading()).curve.rates == expected.rates
