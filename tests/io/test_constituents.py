import io

import numpy as np
import pytest

import lijax as lj
from tests.support import EXAMPLES


def read(text, date=None):
    return lj.read_constituents(io.StringIO(text), date, recovery=0.3)


def test_the_example():
    names = lj.read_constituents(EXAMPLES / "constituents.csv", "2007-01-31")
    assert (len(names.names), names.tenors) == (125, ("3Y", "5Y", "7Y", "10Y"))
    assert names.schedules[1] == lj.Schedule.dated("2007-01-31", "2012-03-20")
    chosen = names.select(["Name 003", "Name 001"])
    np.testing.assert_array_equal(chosen.spreads, np.asarray(names.spreads)[[2, 0]])
    with pytest.raises(lj.InputError, match="'Nobody'"):
        names.select(["Nobody"])


@pytest.mark.parametrize(
    "text",
    [
        "name,6M,5Y,recovery\nA,8,50.5,0.4\nB,,120,",
        "Company,Recovery rate,Running Spread,5 Yr,6 Mo\nA ,40,500,50.5,8\nB,30,100,120,n/a",
        "Issuer;ticker;0,5Y;spread_5y_bp;7Y;Recovery (%)\nA;X;8;50,5;;40\nB;X;;120;;30",
        "ticker,CDS 6M (%),60M,rr,defaulted\nA,0.08,50.5,40%,no\nB,-,1.2%,30%,",
    ],
)
@pytest.mark.parametrize("date", [None, "2025-11-19"])
def test_ways_to_write_them(text, date):
    names = read(text, date)
    assert (names.names, names.tenors) == (("A", "B"), ("6M", "5Y"))
    np.testing.assert_array_equal(names.spreads, [[0.0008, 0.00505], [np.nan, 0.012]])
    assert names.recovery.tolist() == [0.4, 0.3]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("B,,,", "B has no spread"),
        ("a,50,,", "a repeats row 2"),
        ("B,Defaulted,,", "B has defaulted"),
        ("B,900,default,", "B has defaulted"),
        ("B,900,,TRUE", "B has defaulted"),
        ("B (defaulted),900,,", "B .* has defaulted"),
    ],
)
def test_names_that_are_left_out(row, message):
    with pytest.warns(lj.LijaxWarning, match=f"row 3: {message}"):
        assert read(f"name,5Y,status,defaulted\nA,50,active,no\n{row}").names == ("A",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,5Y\nA,50\nA,60", "row 3: A is also in row 2"),
        ("name,5Y\n,50", "row 2: name is blank"),
        ("name,5Y\nA,-50", "row 2: 5Y -50 is not positive"),
        ("name,5Y\nA,wide", "row 2: 5Y 'wide' is not a number"),
        ("name,5Y\nA,0.005", "no unit"),
        ("name,wide\nA,50", "no column 5Y or.*among 'name', 'wide'.*would be read: name,3Y"),
        ("name,5Y,6 M\nA,50,20", "'6 M' looks like spreads"),
        ("name,1Y,12M\nA,50,50", "same tenor"),
        ("name,5Y,recovery\nA,50,100", "row 2: recovery 100"),
        ("name,5Y,recovery\nA,50,40\nB,50,0.4", "row 3: .* one way"),
        ("name,5Y,defaulted\nA,50,maybe", "neither yes nor no"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(lj.InputError, match=message):
        read(text)


def test_total_is_a_company_unless_it_adds_up_the_others():
    assert read("name,5Y\nA,50\nB,60\nTotal,30").names == ("A", "B", "Total")
    with pytest.warns(lj.LijaxWarning, match="row 4: Total sums up"):
        assert read("name,5Y\nA,50\nB,60\nTotal,110").names == ("A", "B")
