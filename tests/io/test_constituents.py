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
    np.testing.assert_array_equal(
        names.spreads, [[0.0008, 0.00505], [np.nan, 0.012]], equal_nan=True
    )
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


@pytest.mark.filterwarnings("error::lijax.LijaxWarning")
@pytest.mark.parametrize(
    ("header", "first", "second"), [("cds_recovery", 0.25, 0.4), ("LGD (%)", 75, 60)]
)
def test_recoveries_under_other_headers(header, first, second):
    names = read(f"name,5Y,{header}\nA,50,{first}\nB,60,{second}")
    assert names.recovery.tolist() == [0.25, 0.4]


def test_weights_under_another_header():
    with pytest.warns(lj.LijaxWarning, match="row 3: B has no weight"):
        assert read("name,5Y,Wgt\nA,50,0.8\nB,60,0\nC,70,0.8").names == ("A", "C")
    with pytest.raises(lj.InputError, match="row 3: Wgt 2 is not the 1 of row 2"):
        read("name,5Y,Wgt\nA,50,1\nB,60,2")


@pytest.mark.filterwarnings("ignore:.*(unknown column|taken as 5Y)")
@pytest.mark.parametrize(
    ("header", "first", "second", "column"),
    [
        ("Markit Real Recov", "0.3912", "0.2531", "recovery"),
        ("Taux", "0.4", "0.25", "recovery"),
        ("Quota", "40", "20", "recovery"),
        ("", "35%", "25%", "recovery"),
        ("Senior LGD", "0.6", "0.75", "lgd"),
        ("Basket Wght", "3", "1", "weight"),
        ("Poids", "0.875", "0.125", "weight"),
        ("Laufzeit", "10Y", "10Y", "tenor"),
        ("Contract Mty", "2032-12-20", "2032-12-20", "tenor"),
        ("Notierung", "spread", "upfront", "quote type"),
        ("Zustand", "ok", "defaulted", "defaulted"),
    ],
)
def test_nothing_is_assumed_that_an_unread_column_could_hold(header, first, second, column):
    text = f"name,{header},spread\nA,{first},50\nB,{second},60"
    name = header or "#1"
    with pytest.raises(lj.InputError, match=f'would be assumed.*--column "{name}={column}"'):
        read(text)
    with pytest.warns(lj.LijaxWarning, match="taken as 5Y"):
        names = lj.read_constituents(
            io.StringIO(text), dialect=lj.Dialect(columns={name: "ignore"})
        )
    assert (names.names, names.recovery.tolist()) == (("A", "B"), [0.4, 0.4])


def test_an_export_with_thirty_other_columns():
    rng = np.random.default_rng(0)
    words = {
        "Issuer": "X", "Ticker": "X", "RED Code": "2H66B7", "ISIN": "US0378331005",
        "Sector": "Industrials", "Region": "N.Amer", "Country": "US", "Ccy": "USD",
        "Doc Clause": "XR14", "S&P Rating": "BBB", "Outlook": "Stable", "Entity Type": "Corp",
        "Analyst": "JS", "Last Updated": "2025-03-28 17:00", "Cleared": "Y", "Next Coupon": "n/a",
    }  # fmt: skip
    ranges = {
        "Equity Vol": (0.15, 0.6), "Share Price": (5, 95), "Market Cap (bn)": (1, 90),
        "PD 5Y": (0.01, 0.2), "Leverage": (0.1, 0.9), "Beta": (0.5, 1.5), "1D Change": (-3, 3),
        "52W High": (60, 200), "Z-Score": (-2, 2), "Div Yield (%)": (0, 6), "DV01": (4, 5),
        "Liquidity Score": (1, 5), "Field 13": (0, 1), "Field 14": (0, 100),
    }  # fmt: skip
    lines = [",".join(["Company", "5Y", *words, *ranges])]
    for i in range(125):
        figures = (f"{rng.uniform(*ends):.2f}" for ends in ranges.values())
        lines.append(",".join([f"Firm {i}", str(50 + i), *words.values(), *figures]))
    with pytest.warns(lj.LijaxWarning, match="ignored the unknown"):
        names = read("\n".join(lines))
    assert len(words) + len(ranges) == 30
    np.testing.assert_allclose(names.spreads[:, 0], 1e-4 * np.arange(50, 175), rtol=1e-14)
    assert (names.names[7], set(names.recovery.tolist())) == ("Firm 7", {0.3})


def test_a_title_gives_the_tenor():
    assert read("10Y CDS spreads\nname,spread\nA,50").tenors == ("10Y",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,5Y,recovery_pct\nA,50,0.4", "looks like a decimal"),
        ("name,spread_5y_bp\nA,0.005\nB,0.012", "would be 0.005 bp"),
        ("name,5Y (%)\nA,50\nB,120", "would be 5,000 bp"),
        ("name,5Y,weight\nA,50,1\nB,60,", "row 3: weight is blank"),
        ("name,5Y,weight\nA,50,-1", "is negative"),
        ("name,5Y upfront,coupon\nA,350,500", "more than the whole notional"),
        ("3Y and 5Y spreads\nname,spread\nA,50", "several tenors"),
    ],
)
def test_what_is_not_possible(text, message):
    with pytest.raises(lj.InputError, match=message):
        read(text)


def test_an_upfront_is_in_its_headers_unit():
    curve = lj.DiscountCurve.flat(0.03)
    first, second = (
        lj.read_constituents(io.StringIO(f"name,coupon,5Y upfront {x}"), curve=curve).spreads
        for x in ("(bp)\nA,500,75", "\nA,500,0.75%")
    )
    np.testing.assert_array_equal(first, second)


def test_quoted_spreads_stand_for_upfronts_on_a_flat_hazard():
    text = "name,quote type,coupon,1Y,3Y,5Y\nA,quoted spread,100,,200,600\nB,par,100,150,200,600"
    curve = lj.DiscountCurve.flat(0.03)
    names = lj.read_constituents(io.StringIO(text), "2025-03-28", curve=curve)
    swap = lj.CDS(names.schedules[2], 0.01, 0.4)
    flat = lj.bootstrap(lj.Constituents(["A"], names.schedules[2:], [[0.06]], [0.4]), curve)
    upfronts = np.asarray(lj.price(lj.bootstrap(names, curve), swap, curve).upfront)
    assert upfronts[0] == pytest.approx(float(lj.price(flat, swap, curve).upfront[0]), rel=1e-9)
    assert names.spreads[0, 2] < 0.058
    np.testing.assert_allclose(names.spreads[1], [0.015, 0.02, 0.06], rtol=1e-9)


def test_names_with_only_a_bid_and_an_ask_are_at_their_mid():
    with pytest.warns(lj.LijaxWarning, match="taken as 5Y"):
        names = read("ticker,PX_BID,PX_ASK\nF,100,110\nGM,80.5,83.5")
    assert (names.names, names.spreads.tolist()) == (("F", "GM"), [[0.0105], [0.0082]])
    assert read("name,tenor,bid,offer\nA,3Y,40,44\nA,5Y,60,64").tenors == ("3Y", "5Y")
    assert read("name,5Y,bid,ask\nA,50,40,44").spreads.tolist() == [[0.005]]
    for cells, message in (("110,100", "bid 110 is above ask 100"), ("100,", "ask is blank")):
        with pytest.raises(lj.InputError, match=f"row 2: {message}"):
            read(f"name,tenor,bid,ask\nF,5Y,{cells}")


def test_bloombergs_tickers_give_the_tenor():
    text = "ticker,PX_BID,PX_ASK\nF CDS USD SR 10Y D14 Corp,100,110"
    assert read(text).tenors == ("10Y",)
    with pytest.raises(lj.InputError, match="several tenors"):
        read(text + "\nGM CDS USD SR 5Y D14 Corp,80,84")
