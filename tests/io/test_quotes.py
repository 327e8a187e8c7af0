import datetime as dt
import io

import pytest

import lijax as lj
from tests.support import EXAMPLES, shared, shared_rows

HEADER = "date,index,maturity,attach_pct,detach_pct,upfront_pct,running_bp\n"
SIDES = "maturity,tranche,upfront_pct,running_bp,bid,ask\n"


def read(text, date=None):
    return lj.read_quotes(io.StringIO(text), date)


def figures(quotes):
    return [(str(q), q.unit, float(q.value), float(q.tranche.coupon)) for q in quotes]


def test_examples():
    assert len(lj.read_quotes(EXAMPLES / "itraxx-2007-01-31.csv")) == 15
    assert len(lj.read_quotes(EXAMPLES / "cdx-ig-2007-01-31.csv")) == 18
    quotes = lj.read_quotes(EXAMPLES / "itraxx-2025-03-28.csv")
    assert (quotes.index, quotes.date) == ("iTraxx Europe S42", dt.date(2025, 3, 28))
    assert figures(quotes)[:2] == [
        ("2029-12-20 0-100%", "spread", 0.0058, 0),
        ("2029-12-20 0-3%", "upfront", 0.28438, 0.01),
    ]


def test_market_files_match_a_plain_reading():
    for path in sorted(shared("quotes").glob("*.csv")):
        rows = shared_rows(f"quotes/{path.name}")
        for quote, row in zip(lj.read_quotes(path), rows, strict=True):
            upfront, running = row["upfront_pct"], float(row["running_bp"]) / 1e4
            value, coupon = (float(upfront) / 100, running) if upfront else (running, 0)
            assert [quote.value, quote.tranche.coupon] == pytest.approx([value, coupon], rel=1e-14)
            assert quote.tranche.schedule == lj.Schedule.dated(row["date"], row["maturity"])


def test_a_desk_sheet():
    text = "Tenor;Tranche;Price;Spread;Coupon\n"
    text += "Dec-29;0-15%;60;;500\n5y;15 - 25;105;;5%\n5;Index;;350,5;500"
    assert figures(read(text, "2025-03-28")) == [
        ("2029-12-20 0-15%", "price", 0.6, 0.05),
        ("2030-06-20 15-25%", "price", 1.05, 0.05),
        ("2030-06-20 0-100%", "quoted", 0.03505, 0.05),
    ]


def test_dates():
    text = HEADER + "2007-01-31,A,5Y,0,3,,10\n2007-02-01,B,5Y,0,3,,20\n"
    assert figures(read(text, dt.date(2007, 2, 1))) == [("2011-12-20 0-3%", "spread", 0.002, 0)]
    with pytest.raises(lj.InputError, match=r"2 dates.*--date"):
        read(text)
    with pytest.raises(lj.InputError, match="no rows dated 2007-02-02"):
        read(text, "2007-02-02")
    assert read(HEADER + ",,5Y,0,3,,10")[0].tranche.schedule == lj.Schedule.regular(5.0)


def test_bids_and_asks():
    quotes = read(
        SIDES + "5,0-3,20.2,500,20,21\n5,0-3,,500,20,21\n5,3-7,,100,98,104\n5,3-7,,,60,64"
    )
    assert [q.unit for q in quotes] == ["upfront", "upfront", "spread", "spread"]
    assert [q.value for q in quotes] == pytest.approx([0.202, 0.205, 0.01, 0.0062])
    assert [q.bid for q in quotes] == [0.2, 0.2, 0.0098, 0.006]


def test_spellings_of_one_index():
    labels = ["CDX IG", "CDX.NA.IG.45", "cdx na ig s45", "", "CDX-IG Series 45"]
    assert read(HEADER + "".join(f",{x},5,0,3,,9\n" for x in labels)).index == "CDX.NA.IG.45"


def test_thin_strikes_read_once_marked():
    marked = read(HEADER + ",,5,0%,1%,,9")
    decimal = read("maturity,attach_decimal,detach_decimal,running_bp\n5,0,0.01,9")
    assert figures(marked) == figures(decimal) == [("5Y 0-1%", "spread", 0.0009, 0)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + ",,5,0,3,,9\n\n,,5,7,3,,9", "row 4: detach_pct 3 is not above attach_pct 7$"),
        (HEADER + ",,5,0,101,,9", "detach_pct 101 is not between"),
        (HEADER + ",,5,0,0.03,,9\n,,5,0,1,,9", "percentage or a fraction"),
        (HEADER + ",,2029-12-20,0,3,,9", "--date"),
        (HEADER + "2030-01-01,,Dec-29,0,3,,9", "matured"),
        (HEADER + ",,0,0,3,,9", "maturity 0 must be above 0"),
        (HEADER + ",,5,0,3,,", "no quote"),
        (HEADER + ",,5,0,3,20,", "needs its coupon"),
        (HEADER + ",,5,0,3,NaN,500", "upfront_pct 'NaN' is not a number"),
        (HEADER + ",,5,0,3,120,500", "more than the whole notional"),
        (HEADER + ",,5,0,3,,-4", "running_bp -4 is negative"),
        (HEADER + ",CDX.NA.IG.45,5,0,3,,9\n,CDX.NA.HY.45,5,0,3,,9", "row 3: .* of row 2"),
        (HEADER + ",CDX.NA.IG.45,5,0,3,,9\n,CDX.NA.IG.44,5,0,3,,9", "one index a file"),
        (SIDES + "5,0-3,,62,64,60", "bid 64 is above ask 60"),
        (SIDES + "5,0-3,,70,60,64", "running_bp 70 is not between bid 60 and ask 64"),
        (SIDES + "5,0-3,,62,60,", "ask is blank"),
        ("maturity,tranche,price,running_bp,bid,ask\n5,0-3,,100,99,101", "fill in the mid"),
        ("maturity,tranche,price,upfront_pct,running_bp\n5,0-3,60,30,500", "not 100 minus"),
        ("maturity,tranche,spread\n5,0-3,0.012", "spread 0.012 has no unit"),
        ("maturity,tranche,upfront,running\n5,0-3,0.2,500", "upfront 0.2 has no unit"),
        ("maturity,tranche,equity upfront,running\n5,0-3,20,500", "name it upfront_pct"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(lj.InputError, match=message):
        read(text)
