import datetime as dt

import pytest

import lijax as lj
from lijax.calibration.selection import at_maturity, counted_names, on_one_index
from tests.support import EXAMPLES


@pytest.fixture
def quotes():
    return lj.read_quotes(EXAMPLES / "itraxx-2007-01-31.csv")


@pytest.mark.parametrize("term", [7.0, dt.date(2013, 12, 20)])
def test_a_tenor_or_a_date_picks_its_quotes(quotes, term):
    kept = at_maturity(quotes, term)
    assert ({quote.maturity for quote in kept}, kept.index) == ({"2013-12-20"}, quotes.index)


def test_only_an_index_that_is_not_standard_is_counted(quotes):
    names = lj.Constituents(["A", "B"], [lj.Schedule.regular(5.0)], [[0.01], [0.02]], [0.4, 0.4])
    assert counted_names(quotes, names, 1) is None
    assert counted_names(lj.Quotes(quotes.rows, "My basket"), names, 1) == 3


def test_dates_share_one_index_and_one_version(quotes):
    days = {1: lj.Quotes(quotes.rows), 2: quotes}
    assert on_one_index(days)[1].index == quotes.index
    with pytest.raises(lj.InputError, match="several versions"):
        on_one_index(days | {3: lj.Quotes(quotes.rows, "iTraxx Europe S6 V2")})
