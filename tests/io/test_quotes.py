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


def with_clutter(header, *rows):
    """The table among thirty columns of the kinds that a vendor's export has."""
    clutter = {
        "RED Code": "2I65BYEJ0", "BB Number": "CXPIG544", "Source": "CBIN", "Region": "Americas",
        "Sector": "Diversified", "Ccy": "USD", "Doc Clause": "XR", "Tier": "SNRFOR", "Depth": "11",
        "Last Updated": "2025-05-14 16:30", "Chg 1D": "-0.42", "Chg 1W": "1.7", "Chg (%)": "-3.1",
        "52W High": "81.3", "52W Low": "46.9", "Volume": "1250000000", "Trade Count": "212",
        "Open Interest": "88123000000", "Risky Duration": "4.52", "DV01": "4480.2", "Skew": "-1.9",
        "Theoretical": "58.13", "Z-Score": "0.37", "Liquidity Score": "1", "Clearing House": "ICE",
        "On The Run": "Y", "Day Count": "ACT/360", "Pay Frequency": "Q", "Constituents": "125",
        "First Accrual": "2025-03-20",
    }  # fmt: skip
    assert len(clutter) == 30
    lines = [f"{header},{','.join(clutter)}", *(f"{x},{','.join(clutter.values())}" for x in rows)]
    return "\n".join(lines)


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


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ticker,PX_LAST,coupon\nCDX IG CDSI S44 5Y Corp,56.2,100", ("quoted", 0.00562, 0.01)),
        ("ticker,Last Price\nITRX XOVER CDSI GEN 5Y Corp,1015", ("quoted", 0.1015, 0.05)),
        ("security,px_mid\nSNRFIN CDSI S43 5Y Corp,101.5", ("quoted", 0.01015, 0.01)),
        ("index,tenor,level,coupon\nCDX IG 44,5Y,56.2,100", ("quoted", 0.00562, 0.01)),
        ("index,tenor,quote\nCDX HY CDSI GEN 5Y PRC Corp,5Y,107.5", ("price", 1.075, 0.05)),
        ("ticker,bid,ask\nCDX HY CDSI GEN 5Y PRC Corp,107.4,107.6", ("price", 1.075, 0.05)),
        ("ticker,PX_LAST\nCDX HY CDSI GEN 5Y Corp,107.5", ("price", 1.075, 0.05)),
        ("ticker,PX_LAST\nCDX HY CDSI GEN 5Y SPRD Corp,340", ("quoted", 0.034, 0.05)),
        ("name,PX_LAST\nMARKIT CDX.EM.43 06/30*,97.5", ("price", 0.975, 0.01)),
        ("index,tenor,Spread (bp),Deal Spread (bp)\nCDX HY 44,5Y,340,500", ("quoted", 0.034, 0.05)),
        ("index,tenor,price\nCDX HY 44,5Y,106.9/107.1", ("price", 1.07, 0.05)),
        ("index,tenor,upfront\nCDX IG 44,5Y,-1.99", ("upfront", -0.0199, 0.01)),
        ("index,tenor,price,spread\nCDX HY 44,5Y,108.6,300", ("price", 1.086, 0.05)),
        ("index,tenor,credit_spread\nCDX.44.HY.5,5Y,340", ("spread", 0.034, 0)),
    ],
)
@pytest.mark.filterwarnings("error::lijax.LijaxWarning")
def test_an_index_is_read_as_it_trades(text, expected):
    assert figures(read(text, "2025-05-14")) == [("2030-06-20 0-100%", *expected)]


def test_tickers_give_each_row_its_tenor_and_the_file_one_name():
    rows = "CDX IG CDSI S44 3Y Corp,33\nCDX IG CDSI S44 5Y Corp,56.2"
    quotes = read("ticker,PX_LAST\n" + rows, "2025-11-19")
    assert (quotes.index, quotes.series) == ("CDX.NA.IG S44", 44)
    assert [quote.maturity for quote in quotes] == ["2028-06-20", "2030-06-20"]
    assert figures(lj.read_quotes(lj.to_frame(quotes))) == figures(quotes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("index,tenor,price,coupon\nCDX IG 44,5Y,56.2,100", "price 56.2 is not possible for CDX"),
        ("index,tenor,price\nCDX HY 44,5Y,340", '--column "price=quoted_spread"'),
        ("index,tenor,spread\nCDX HY 44,5Y,107.5", "spread is from 130 to 4000 bp"),
        ("index,tenor,spread_bp\niTraxx S43,5Y,0.58", "not possible for iTraxx Europe S43"),
        ("index,tenor,upfront\nCDX IG 44,5Y,56.2", "upfront 56.2 is not possible"),
        ("index,tenor,spread,coupon\nCDX HY 44,5Y,340,100", "CDX.NA.HY S44 pays 500 bp"),
        ("index,tenor,level,coupon\nCDX IG 44,5Y,101.9,100", "could be a spread, an upfront"),
        ("index,tenor,PX_LAST,coupon\nMy basket,5Y,101.9,100", "a price on some indices"),
        ("index,tenor,spread\nCDX IG CDSI S44 5Y Corp,7Y,56", "tenor 7Y is not that of"),
        ("index,maturity,spread\nCDX.NA.IG.44 06/30,2029-12-20,56", "is not that of"),
        ("ticker,spread\nCDX IG 44 5Y 3-7%,210", "names other strikes than the row's"),
        ("ticker,PX_LAST\nCDX IG CDSI S44 5Y Corp,", "no quote in PX_LAST"),
        ("index,tenor,spread\nCDX.NA.HY.BB.44,5Y,200", "row 2: .* has 'bb' left over"),
        ("ticker,tenor,spread\nITRX SOVX CDSI GEN 5Y Corp,5Y,60", "has 'sovx' left over"),
        ("iTraxx SovX S8\ntenor,spread\n5Y,60", "has 'sovx' left over"),
        ("index,tenor,spread\nCDX IG 45,5Y,56", "series 45 has not started on 2025-05-14"),
        ("index,maturity,spread\nCDX IG 45,2030-12-20,56", "has not started"),
        ("index,tenor,spread,Std Rate\nCDX HY 44,5Y,340,500", '--column "Std Rate=coupon"'),
        ("index,tenor,price,Fixed Leg\nCDX HY 44,5Y,107,500", "column 'Fixed Leg' is not read"),
        ("index,tenor,spread,Ser.\nCDX IG,5Y,56,41", '--column "Ser.=series"'),
        ("Curve,tenor,spread\nCDX IG 41,5Y,56", '--column "Curve=index"'),
        ("tenor,spread,CDS Rcv\n5Y,56,0.25", '--column "CDS Rcv=recovery"'),
        ("tenor,spread,Piece\n5Y,210,3-7%", '--column "Piece=tranche"'),
        ("tenor,tranche,running,Cash\n5Y,0-3,500,28.4", '--column "Cash=upfront"'),
        ("tenor,tranche,running,Index Factor\n5Y,3-7,210,0.98", "shows past defaults"),
    ],
)
@pytest.mark.filterwarnings("ignore::lijax.LijaxWarning")
def test_what_an_index_cannot_be_is_refused(text, message):
    with pytest.raises(lj.InputError, match=message):
        read(text, "2025-05-14")


def test_tranches_may_each_have_a_ticker():
    rows = "CDX IG 44 5Y 3-7%,3-7,210\nCDX.NA.IG.44_5Y_7-15,7-15,90"
    quotes = read("ticker,tranche,spread\n" + rows, "2025-11-19")
    assert (quotes.index, *map(str, quotes)) == (
        "CDX.NA.IG S44",
        "2030-06-20 3-7%",
        "2030-06-20 7-15%",
    )


def test_a_label_of_ones_own_may_have_any_level_and_coupon():
    quotes = read("index,tenor,spread,coupon\nStressed IG basket 7,5Y,900,250", "2025-05-14")
    assert (quotes.index, quotes.series) == ("Stressed IG basket 7", None)
    assert figures(quotes) == [("2030-06-20 0-100%", "quoted", 0.09, 0.025)]


def test_a_series_from_before_standard_coupons_needs_its_own():
    head = "index,tenor,quoted spread"
    with pytest.raises(lj.InputError, match="that of iTraxx Europe S7 is not known"):
        read(f"{head}\niTraxx S7,10Y,70", "2007-09-05")
    with pytest.raises(lj.InputError, match="needs its coupon"):
        read(f"{head}\niTraxx Europe,10Y,70", "2007-09-05")
    quotes = read(f"{head},coupon\niTraxx S7,10Y,70,50", "2007-09-05")
    assert figures(quotes) == [("2017-06-20 0-100%", "quoted", 0.007, 0.005)]


@pytest.mark.parametrize(
    "lines",
    [
        ("ticker,PX_LAST", "CDX IG CDSI GEN 5Y Corp,56.2"),
        ("index,tenor,spread", "CDX IG 44,3Y,33", "CDX IG 44,5Y,56.2"),
        ("tenor,tranche,upfront,running", "5Y,0-3,28.4,100", "5Y,3-7,,100"),
    ],
)
def test_an_export_with_thirty_other_columns_loads(lines):
    with pytest.warns(lj.LijaxWarning, match="ignored the unknown column"):
        cluttered = read(with_clutter(*lines), "2025-05-14")
    assert figures(cluttered) == figures(read("\n".join(lines), "2025-05-14"))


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
        ("ticker,PX_LAST\nCDX IG 44,56", "row 2: there is no column maturity"),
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


@pytest.mark.filterwarnings("ignore:.*unknown column")
def test_a_days_high_and_low_are_no_strikes():
    rows = "2025-05-13,CDX IG 44,5Y,55.1,56,54.8\n2025-05-14,CDX IG 44,5Y,56.2,57.3,55"
    days = lj.read_quotes_by_date(io.StringIO(f"date,index,tenor,spread,High,Low\n{rows}"))
    assert [float(quotes[0].value) for quotes in days.values()] == [0.00551, 0.00562]
    for cells in ("4.5,100,6,3", "30,100,8,4"):
        with pytest.raises(lj.InputError, match=r'may hold strikes.*"High=ignore"'):
            read(f"date,tenor,upfront,running,High,Low\n2025-05-14,5Y,{cells}")


def test_a_crossed_market_on_another_day_does_no_harm():
    text = "date,tenor,spread\n2025-05-13,5Y,57/55\n2025-05-14,5Y,55/57"
    assert read(text, "2025-05-14")[0].value == 0.0056
