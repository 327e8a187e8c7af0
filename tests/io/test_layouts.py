"""Files as the market lays them out, each against the same data in the plain layout."""

import datetime as dt
import io

import numpy as np
import pytest

import lijax as lj
from tests.report.test_frames import assert_same

pytestmark = [pytest.mark.small, pytest.mark.filterwarnings("error::lijax.LijaxWarning")]
DAY = "2025-03-28"


def text(lines):
    return io.StringIO(lines.replace(" // ", "\n"))


def figures(lines, day=DAY):
    quotes = lj.read_quotes(text(lines), day)
    return sorted(
        (str(q), q.unit, round(float(q.value), 10), float(q.tranche.coupon)) for q in quotes
    )


PLAIN = "maturity,tranche,upfront,running // 5Y,0-3,28.4,100 // 5Y,3-7,,210 // 7Y,0-3,40,100"
PLAIN += " // 7Y,3-7,,330"


@pytest.mark.parametrize(
    "lines",
    [
        "tenor,0-3,0-3 upfront,3-7 // 5Y,100,28.4,210 // 7Y,100,40,330",
        "Tranches // ;0-3% Coupon;0-3% UF (%);3%-7% (bp) // 5y;100;28,4;210 // 7y;100;40;330",
        "tranche,5Y,7Y // 0-3 upfront,28.4,40 // 0-3,100,100 // 3-7,210,330",
        ",20 Jun 2030,Jun-32 // 0-3% running,100,100 // 0-3% upfront,28.4,40 // 3 to 7,210,330",
        "attach,detach,quote type,coupon,5Y,7Y // 0,3,upfront,100,28.4,40 // 3,7,spread,,210,330",
        "tranche,coupon,5Y,7Y // 0-3,100,28.4%,40% // 3-7,,210,330",
        "tranche,5Y upfront,5Y,7Y upfront,7Y // 0-3,28.4,100,40,100 // 3-7,,210,,330",
        "tenor,tranche,mid,unit,coupon // 5,0-3,28.4,pts,100 // 5,3-7,210,bp, // 7,0-3,40,%,100"
        " // 7,3-7,330,bps,100",
        "Spreads in % and upfronts in bp // tenor,tranche,upfront,spread // 5,0-3,2840,1"
        " // 5,3-7,,2.1 // 7,0-3,4000,1 // 7,3-7,,3.3",
    ],
)
def test_quotes(lines):
    assert figures(lines) == figures(PLAIN)


@pytest.mark.parametrize(
    "lines",
    [
        "tenor,tranche,bid,ask,coupon,delta,ref // 5Y,0-3,28.25,28.625,100,7.5x,58"
        " // 5Y,3-6,4.4,4.7,100,3.9x,58 // 5Y,6-12,105,108,100,1.8x,58",
        "tenor,tranche,Bid/Offer,Cpn,Delta,Ref // 5Y,0-3,28.25/28.625,100,7.5,58"
        " // 5Y,3-6,4.4 / 4.7,100,3.9,58 // 5Y,6-12,105/108,100,1.8,58",
    ],
)
def test_a_dealers_run(lines):
    with pytest.warns(lj.LijaxWarning, match="row 3 as upfront, row 4 as spread"):
        quotes = lj.read_quotes(text(lines), DAY)
    assert [q.unit for q in quotes] == ["upfront", "upfront", "spread"]
    found = [(q.bid, q.value, q.ask, q.reference, q.delta) for q in (quotes[0], quotes[2])]
    np.testing.assert_allclose(
        found, [(0.2825, 0.284375, 0.28625, 58, 7.5), (0.0105, 0.01065, 0.0108, 58, 1.8)]
    )


def test_a_high_yield_run_is_in_prices():
    run = (
        "tenor,tranche,quote,coupon // 5,0-15,55/56,500 // 5,15-25,98/99,500 // 5,25-35,111/112,500"
    )
    with pytest.warns(lj.LijaxWarning, match="row 2 as price"):
        assert {unit for _, unit, *_ in figures(run)} == {"price"}
    with pytest.warns(lj.LijaxWarning, match="row 4 as price"):
        two = figures("CDX HY 43 // " + run.rpartition(" // ")[0])
    assert [row[1:3] for row in two] == [("price", 0.555), ("price", 0.985)]


def test_two_sides_under_a_named_header_need_no_guess():
    quote = lj.read_quotes(text("tenor;tranche;upfront;coupon // 5;0-3;27,75/29,250;100"))[0]
    assert (quote.unit, quote.bid, quote.value, quote.ask) == ("upfront", 0.2775, 0.285, 0.2925)


def test_a_spread_beside_an_upfront_is_a_coupon_unless_they_are_one_quote():
    rows = "5Y,0-3%,864.68,30.0868 // 5Y,0-100%,58,-1.9 // 5Y,3-6%,100,4.5 // 5Y,6-9%,200,1.2"
    with pytest.warns(lj.LijaxWarning) as said:
        found = figures(f"Tenor,Tranche,Spread,Upfront // {rows}")
    assert [row[1:] for row in found] == [
        ("upfront", -0.019, 0.01),
        ("spread", 0.086468, 0),
        ("upfront", 0.045, 0.01),
        ("upfront", 0.012, 0.02),
    ]
    assert "row 2: Upfront 30.0868 has no coupon" in str(said[0].message)
    assert "row 5: Spread 200 is no standard coupon" in str(said[1].message)


@pytest.mark.parametrize(
    ("lines", "warning", "expected"),
    [
        ("tenor,coupon,0-3,3-7 // 5Y,100,28.4,4.5", "as upfront", ("upfront", 0.045, 0.01)),
        (
            "tranche,coupon,5Y // 0-3,100,28.4 // 3-7,100,4.5",
            "as upfront",
            ("upfront", 0.045, 0.01),
        ),
        ("index,tenor,bid,ask // CDX HY 44,5Y,105.25,105.75", "as price", ("price", 1.055, 0.05)),
    ],
)
def test_a_guess_is_said(lines, warning, expected):
    with pytest.warns(lj.LijaxWarning, match=warning):
        assert figures(lines)[-1][1:] == expected


@pytest.mark.parametrize(
    "lines",
    [
        "iTraxx Europe S42 tranches of 28 March 2025 // tenor,spread // 5Y,58",
        "Ticker,Tenor,Spread // ITRX EUR S42,5Y,58",
        "Name,Series,Term,Last Price,Coupon // CDX IG,43,5Y,101.9,100",
    ],
)
def test_a_series_may_be_named_in_a_title_or_a_ticker(lines):
    assert figures(lines)[0][0] == "2029-12-20 0-100%"


def test_index_quotes_need_no_strikes():
    head = "date,term,maturity,composite price,composite spread // "
    assert figures(head + "2021-04-22,5Y,2026-06-20,109.36,296.45", None) == [
        ("2026-06-20 0-100%", "price", 1.0936, 0.05)
    ]
    assert figures("index,tenor,conventional spread // CDX IG 44,5Y,60") == [
        ("2030-06-20 0-100%", "quoted", 0.006, 0.01)
    ]
    assert figures("tenor,par spread,coupon // 5Y,60,100")[0][1] == "spread"


@pytest.mark.parametrize(
    ("label", "maturity"),
    [
        ("iTraxx Europe S42,,", "2029-12-20"),
        ("ITRX EUR CDSI S42 5Y Corp,,", "2029-12-20"),
        ("iTraxx Main,42,1", "2029-12-20"),
        ("CDX.NA.IG.43,,", "2029-12-20"),
        ("CDX HY,S41,V1", "2028-12-20"),
        ("iTraxx Europe,,", "2030-06-20"),
        ("My basket 7,,", "2030-06-20"),
    ],
)
def test_a_tenor_belongs_to_its_series(label, maturity):
    (row,) = figures(f"index,series,version,maturity,tranche,running // {label},5Y,3-6,200")
    assert row[0] == f"{maturity} 3-6%"


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("tenor,tranche,spread // 5,0-3,10.53% // 5,3-6,42", "row 2.*looks like an upfront"),
        (
            "index,tenor,spread // CDX HY 32 V1,3,300 // CDX HY 32 V3,5,350",
            "one series and version",
        ),
        ("index,version,tenor,spread // CDX HY 32,1,3,300 // CDX HY 32,3,5,350", "and version"),
        ("index,series,tenor,spread // CDX HY 32,33,3,300", "is not of series 33"),
        ("tenor,0-3,0-3 upfront // 5Y,500,28 // 7Y,500,", "row 3: the upfront is blank"),
        ("tenor,0-3,0-3 upfront // 5Y,100,28 // 7Y,100,", "row 3: quote 100 could be a spread"),
        ("tenor,tranche,quote // 5Y,0-3,10.53 // 5Y,3-6,44", "row 2: quote 10.53 could be"),
        ("tenor,tranche,spread // 5Y,0-3,10.53 // 5Y,3-6,44", "row 2: the equity's spread is"),
        ("tenor,tranche,quote,cpn // 5,0-3,28.4,100 // 5,12-100,27,100", "row 3: quote 27 could"),
        ("tenor,tranche,quote,cpn // 5,0-15,55,500 // 5,15-25,98,500", "row 3: quote 98 could"),
        ("tenor,tranche,spread,upfront // 5,3-6,150,2.2", "spread 150 could be the coupon"),
        ("tenor,tranche,upfront,running,bid,ask // 5,0-3,,25,24,26", "fill in the mid"),
        ("series,tenor,spread // 42,5Y,58", "the dates of S42 are not known"),
        ("index,tenor,spread // LCDX.NA.9,5Y,300", "give the maturity as a date"),
        (
            "tenor,tranche,spread,ref // 5,3-6,200,58 // 5,6-12,100,60",
            "row 3: ref 60 is not the 58",
        ),
        ("tenor,tranche,bid/ask // 5,0-3,10.25%/10.75% // 5,3-6,43/45", "looks like an upfront"),
        ("tenor,lo,hi,spread // 5,3,6,200", "no column attach_pct"),
        ("tenor,spread // 5,200 // 5,100", "row 3: row 2 has this maturity too"),
        ("tenor,tranche,spread,strike // 5,3-6,200,60", "column 'strike' could change"),
        ("tenor,tranche,spread,ccy // 5,3-6,200,EUR // 5,6-9,90,USD", "column 'ccy' could change"),
        ("tenor,tranche,spread,status // 5,3-6,200,stale", "column 'status' could change"),
        ("tenor,tranche,spread,quote type // 5,3-6,20,correlation", "is not upfront, price"),
        ("tenor,tranche,spread,recovery // 5,3-6,200,40 // 5,6-9,90,30", "not that of row 2"),
        ("tenor,tranche,bid,ask,coupon // 5,3-6,4,5,100", "could be a spread, an upfront"),
        ("when,what // 5,200", "starts with 'when', 'what'. This layout would be read: maturity,"),
    ],
)
def test_quotes_that_are_refused(lines, message, recwarn):
    with pytest.raises(lj.InputError, match=message):
        figures(lines)


def test_a_column_is_used_or_harmless_or_warned_of():
    figures("tenor,tranche,spread,Trader,desk,Comment,ccy // 5,3-6,200,a,b,c,EUR")
    with pytest.warns(lj.LijaxWarning, match="row 1: ignored the unknown column.*'haircut'"):
        figures("tenor,tranche,spread,haircut // 5,3-6,200,2")


BOOK = "id,product,maturity,tranche,coupon,notional,side // A,tranche,5Y,0-3,100,10m,buy"
BOOK += " // B,index,5Y,,100,25m,sell"
BARE = "id,maturity,tranche,coupon,"


@pytest.mark.parametrize(
    "lines",
    [
        BARE + "notional,side // A,5Y,0-3,100,10m,buy // B,5Y,,100,-25m,sell // Total,,,,-15m,",
        BARE + "Notional (000s),side // A,5Y,0-3,100,10000,b // B,5Y,,100,25000,s // ,,,,35000,",
        "Notionals in millions // " + BARE + "size,side // A,5Y,0-3,100,10,b // B,5Y,,100,25,s",
        "P&L in thousands // " + BARE + "size,B/S // A,5Y,0-3,100,1e7,B // B,5Y,,100,25e6,S",
        BARE + "size,side // A,5Y,0-3,100,10,b // B,5Y,,100,25,s // # Notionals in millions",
        "Book ('000) // " + BARE + "size,side // A,5Y,0-3,100,10000,b // B,5Y,,100,25000,s",
        BARE + "size,unit,side,status // A,5Y,0-3,100,10,mm,b,Live // B,5Y,,100,25000,k,s,",
    ],
)
def test_books(lines):
    assert_same(lj.read_book(text(lines), DAY), lj.read_book(text(BOOK), DAY))


def test_signs_give_sides_and_cancelled_trades_are_left_out():
    lines = (
        BARE
        + "notional,status // A,5Y,0-3,100,10m,ok // C,5Y,,100,1m,Cancelled // B,5Y,,100,(25m),ok"
    )
    dialect = lj.Dialect(columns={"notional": "protection_bought"})
    with pytest.warns(lj.LijaxWarning, match="row 3: left out"):
        found = lj.read_book(text(lines), DAY, dialect=dialect)
    assert_same(found, lj.read_book(text(BOOK), DAY))


def test_a_trade_keeps_its_index_and_currency():
    lines = BARE + "notional,side,index // A,5Y,0-3,100,€10m,b, // B,5Y,,500,¥2bn,s,CDX HY 41"
    first, second = lj.read_book(text(lines), DAY, index="iTraxx Europe S42")
    assert (first.currency, second.currency, second.index) == ("EUR", "JPY", "CDX HY 41")
    assert first.contract.schedule.maturity_date == dt.date(2029, 12, 20)
    assert second.contract.schedule.maturity_date == dt.date(2028, 12, 20)


@pytest.mark.parametrize(
    ("columns", "row", "message"),
    [
        (
            "notional,side,strike_bp",
            "1m,buy,60",
            "strike_bp 60 (is no term|needs a column product)",
        ),
        ("notional,side,status", "1m,buy,pending", "status pending is neither"),
        ("notional,side,currency", "€1m,buy,JPY", "is not in currency JPY"),
        ("notional,side,multiplier", "1m,buy,10", "column 'multiplier' could change"),
        ("notional,side,cancelled", "1m,buy,Y", "column 'cancelled' could change"),
        ("notional", "1m", "no column side"),
    ],
)
def test_books_that_are_refused(columns, row, message):
    with pytest.raises(lj.InputError, match=message):
        lj.read_book(text(f"{BARE}{columns} // A,5Y,0-3,100,{row}"), DAY)


@pytest.mark.parametrize("top", ["Notionals in JPY millions // {}", "{} // ,,,bp,JPY mm,"])
def test_a_currency_beside_a_unit(top):
    (trade,) = lj.read_book(text(top.format(BARE + "notional,side") + " // A,5Y,0-3,100,10,b"), DAY)
    assert (trade.notional, trade.currency) == (1e7, "JPY")


NAMES = "name,3Y,5Y // A,40,60 // B,90,120"


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        ("name,tenor,spread // A,3Y,40 // A,5Y,60 // B,5Y,120 // B,3Y,90", None),
        ("name,Jun-28,Jun-30 // A,40,60 // B,90,120", None),
        ("name,3Y,5Y // A,40,60 // B,90,120 // Weighted Avg,65,90", "sums up"),
        ("name,2028-06-20,2030-06-20 // A,40,60 // B,90,120", None),
        ("Spreads in % // name,3Y,5Y,weight // A,0.4,0.6,50% // B,0.9,1.2,50%", None),
        ("name,3Y,5Y,weight // A,40,60,0.8 // C,1,2,0 // B,90,120,0.8", "C has no weight"),
        ("name,tier,3Y,5Y // A,SUBLT2,80,99 // A,SNRFOR,40,60 // B,SUB,90,120", "A has senior"),
        ("name,3Y,5Y,,Sector,5Y // A,40,60,,X,7 // B,90,120,,Y,8 // ,,,,Z,9", "another table"),
    ],
)
def test_constituents(lines, warning, recwarn):
    assert_same(lj.read_constituents(text(lines), DAY), lj.read_constituents(text(NAMES), DAY))
    assert [warning in str(x.message) for x in recwarn] == [True] * bool(warning)


@pytest.mark.parametrize(
    "lines",
    ["name,spread // A,60 // B,120", "Issuer,2025-03-27,2025-03-28 // A,1,60 // B,2,120"],
)
def test_a_spread_with_no_tenor_is_five_years(lines):
    with pytest.warns(lj.LijaxWarning, match="taken as 5Y"):
        names = lj.read_constituents(text(lines), DAY)
    assert_same(names, lj.read_constituents(text("name,5Y // A,60 // B,120"), DAY))


def test_unequal_weights_are_refused():
    with pytest.raises(lj.InputError, match="row 3: weight 2 is not the 1 of row 2"):
        lj.read_constituents(text("name,5Y,weight // A,60,1 // B,120,2"))


def test_names_in_upfronts_reprice_them():
    lines = "name,quote type,coupon,5Y,3Y // A,spread,100,60,40 // B,upfront,500,35,22.5"
    curve = lj.DiscountCurve.flat(0.03)
    names = lj.read_constituents(text(lines), DAY, curve=curve)
    np.testing.assert_allclose(names.spreads[0], [0.004, 0.006], rtol=1e-10)
    swaps = [lj.CDS(schedule, 0.05, 0.4) for schedule in names.schedules]
    upfronts = lj.price(lj.bootstrap(names, curve), swaps, curve).upfront
    np.testing.assert_allclose(upfronts[1], [0.225, 0.35], rtol=1e-9)
    with pytest.raises(lj.InputError, match="need a discount curve"):
        lj.read_constituents(text(lines), DAY)


@pytest.mark.parametrize(
    "lines",
    [
        "date,1Y,5Y // 2025-03-27,1%,2% // 2025-03-28,3%,3.5%",
        "tenor,1Y,5Y // rate_pct,3,3.5",
        "Rates in % // 1Y,5Y // 3,3.5",
        "Tenor,Bid_Yield,Mid_Yield,Ask_Yield // 1Y,2.9,3,3.1 // 5Y,3.4,3.5,3.6",
        "Term,Unit,Rate // 12,MO,3 // 5,YR,3.5",
        "tenor,rate,unit // 1Y,300,bp // 5Y,3.5,%",
    ],
)
def test_curves(lines):
    assert_same(lj.read_curve(text(lines), DAY), lj.DiscountCurve([1, 5], [0.03, 0.035]))


@pytest.mark.parametrize(
    ("kind", "currency"),
    [("€STR", "EUR"), ("Sonia", "GBP"), ("TONA", "JPY"), ("SARON OIS", "CHF"), ("SOFR", "USD")],
)
def test_overnight_swaps(kind, currency):
    quotes = [("ois", "1Y", 0.03), ("ois", "5Y", 0.035)]
    expected = lj.bootstrap_rates(DAY, quotes, currency=currency)
    for lines in (
        f"type,tenor,rate_pct // {kind},1Y,3 // {kind},5Y,3.5",
        f"tenor,{kind} % // 1Y,3 // 5Y,3.5",
        f"ccy,type,1Y,5Y // {currency},OIS,3%,3.5%",
    ):
        assert_same(lj.read_curve(text(lines), DAY), expected)


def test_a_curve_has_one_currency():
    with pytest.raises(lj.InputError, match="row 3: 'SONIA' is not in the USD"):
        lj.read_curve(text("type,tenor,rate_pct // SOFR,1Y,3 // SONIA,5Y,3.5"), DAY)


def test_a_date_above_the_header_is_read_only_if_it_is_called_the_quotes_own():
    rows = " // maturity,spread_bp // 5Y,52"
    assert lj.read_quotes(text("COB,2025-11-14" + rows)).date == dt.date(2025, 11, 14)
    with pytest.raises(lj.InputError, match="2025-11-17 above the header may not be theirs"):
        lj.read_quotes(text("Printed 2025-11-17" + rows))


def test_a_desks_own_headers_for_the_id_and_the_side(tmp_path):
    lines = "Deal #,maturity,tranche,coupon_bp,notional,B/S Protection\n7,5Y,3-7%,100,1m,S"
    (path := tmp_path / "b.csv").write_text(lines)
    (trade,) = lj.read_book(path, "2025-11-14")
    assert (trade.id, trade.side) == ("7", "sell")
