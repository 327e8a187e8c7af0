import io

import numpy as np
import pytest

import lijax as lj
from tests.io.test_quotes import with_clutter

DAY = "2025-02-10"


def text(lines):
    return io.StringIO(lines.replace(" // ", "\n"))


def read(lines, index="CDX.NA.IG.43", columns=None):
    rows = (("3Y", 230), ("5Y", 300)) if "HY" in index else (("3Y", 30), ("5Y", 48))
    market = "".join(f" // {DAY},{index},{tenor},{spread}" for tenor, spread in rows)
    quotes = lj.read_quotes(text("date,index,tenor,spread_bp" + market))
    return lj.read_options(text(lines), quotes, dialect=lj.Dialect(columns=columns or {}))


@pytest.mark.parametrize(
    "lines",
    [
        "expiry,strike_bp,volatility // 2025-05-21,60,0.45",
        "Expiry Date;Strike Spread;Vol // 21/05/2025;60,0;45,0",
        "expiry,strike_bp,vol // May-25,0.6%,45",
        "Expiry,Strikes,Spread Vol (%) // May 2025,60,45",
        "expiry,maturity,coupon_bp,strike (bp),implied vol %,delta // 21-May-25,5Y,100,60,45,30",
    ],
)
def test_the_usual_spellings_give_one_quote(lines):
    (quote,) = read(lines)
    option = quote.option
    assert (str(option.schedule.start_date), str(option.schedule.maturity_date)) == (
        "2025-05-21",
        "2029-12-20",
    )
    assert (option.coupon, option.strike, quote.volatility) == (0.01, 0.006, 0.45)


def test_a_dealers_run_in_price():
    lines = "expiry,strike_price,fwd price,option,bid_points,ask_points // 3M,107.5,107.1,rec,,0.2"
    with pytest.warns(lj.LijaxWarning, match="row 2 has no bid"):
        (quote,) = read(lines, "CDX.NA.HY.43")
    assert (quote.option.strike_price, quote.option.coupon, quote.option.payer) == (
        1.075,
        0.05,
        False,
    )
    assert (quote.forward, quote.premium) == (1.071, 0.001)
    both = read("expiry,strike_bp,payer_bp,receiver_bp // 3M,60,8,50")
    assert [(x.option.payer, x.premium) for x in both] == [(True, 0.0008), (False, 0.005)]


def test_expired_rows_and_other_series_are_left_out_with_a_warning():
    lines = "series,expiry,strike_bp,vol // 43,2025-01-15,60,45 // 42,3M,60,45 // 43,3M,60,45"
    with pytest.warns(lj.LijaxWarning) as caught:
        assert len(read(lines)) == 1
    assert len(caught) == 2


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("expiry,strike,vol // 3M,107,45", "could be a spread or a price"),
        ("expiry,strike,vol // 3M,0.6%,45", "could be a spread or a price"),
        ("expiry,strike_bp,vol // 3M,60,7.8%", "vol 7.8% .* --column .vol=price_volatility"),
        ("expiry,strike_bp,price vol // 3M,60,45%", "no volatility of an index's price"),
        ("expiry,strike_bp,vol,coupon // 3M,60,45,500", "CDX.NA.IG S43 pays 100 bp"),
        ("expiry,strike_bp,vol,forward // 3M,60,45,0.0052", "too far from the strike"),
        ("expiry,strike_bp,vol,Undl Tenor // 3M,60,45,10Y", "column 'Undl Tenor' is not read"),
        ("expiry,strike_bp,vol,ATM Fwd // 3M,60,45,52", "column 'ATM Fwd' is not read"),
        ("expiry,strike_bp,option,bid_bp,ask_bp // 3M,40,payer,,90", "too high to have a bid of"),
        ("expiry,strike_price,vol // 3M,1.07,45", "no price in points"),
        ("expiry,strike_bp,option,premium // 3M,60,payer,8", "could be in points or basis points"),
        ("expiry,strike_bp,premium_bp // 3M,60,8", "no column option"),
        ("expiry,strike_bp,vol // 3M,60,45 // 3M,70,0.5", "row 3: vol 0.5 would be 0.5%"),
        ("expiry,strike_bp,vol // 6Y,60,45", "is not after the start"),
        ("expiry,strike_bp,vol,forward_price // 3M,60,45,102", "is a price, but the strike"),
        ("expiry,strike_bp,option,bid_bp,ask_bp // 3M,60,payer,9,8", "ask that is no lower"),
    ],
)
def test_bad_quotes_are_named(lines, message):
    with pytest.raises(lj.InputError, match=message):
        read(lines)


@pytest.mark.parametrize(
    ("header", "cell", "expected"),
    [
        ("vol", "7.8%", (None, 0.078)),
        ("vol", "7.8", (None, 0.078)),
        ("vol", "4.5", (None, 0.045)),
        ("volatility", "0.078", (None, 0.078)),
        ("Price Vol (%)", "7.8", (None, 0.078)),
        ("px vol", "18", (None, 0.18)),
        ("vol", "45", (0.45, None)),
        ("vol", "0.3", (0.3, None)),
        ("spread vol", "18", (0.18, None)),
    ],
)
def test_a_high_yield_volatility_is_of_the_kind_that_it_can_be(header, cell, expected):
    (quote,) = read(f"Expiry,Strikes,{header} // Aug-25,105,{cell}", "CDX.NA.HY.43")
    assert (quote.volatility, quote.price_volatility) == expected
    assert (quote.option.strike, quote.option.strike_price) == (None, 1.05)


def test_a_volatility_that_could_be_either_is_asked_about():
    lines = "expiry,strike_price,vol // 3M,105,18"
    with pytest.raises(
        lj.InputError, match="could be the volatility of the spread or of the price"
    ):
        read(lines, "CDX.NA.HY.43")
    (quote,) = read(lines, "CDX.NA.HY.43", {"vol": "price_volatility"})
    assert quote.price_volatility == 0.18


def test_a_price_is_no_high_yield_strike_in_basis_points():
    with pytest.raises(lj.InputError, match=r"strike_bp 105 is no spread of CDX\.NA\.HY"):
        read("expiry,strike_bp,vol // 3M,105,45", "CDX.NA.HY.43")


def test_a_put_on_the_price_is_a_payer():
    lines = "expiry,strike_price,Call/Put,premium_points // 3M,105,Put,1.2 // 3M,105,Call,2"
    assert [quote.option.payer for quote in read(lines, "CDX.NA.HY.43")] == [True, False]
    with pytest.raises(lj.InputError, match="option rec contradicts Call/Put Put"):
        read("expiry,strike_price,Call/Put,option,vol // 3M,105,Put,rec,45", "CDX.NA.HY.43")


def test_a_put_with_a_strike_in_spread_is_what_the_user_says():
    lines = "expiry,strike_bp,Call/Put,premium_bp // 3M,60,Put,8"
    with pytest.raises(lj.InputError, match="could be a payer or a receiver"):
        read(lines)
    assert not read(lines, columns={"Call/Put": "call_put_on_spread"})[0].option.payer


def test_a_month_of_expiry_is_its_third_wednesday():
    head = "id,product,maturity,tranche,coupon_bp,notional,side,start,option,strike_bp"
    rows = "a,index_option,5Y,,100,1m,buy,Apr-25,payer,60 // b,tranche,5Y,3-7,100,1m,buy,Jun-25,,"
    option, forward = lj.read_book(text(f"{head} // {rows}"), DAY)
    assert str(option.contract.schedule.start_date) == "2025-04-16"
    assert str(forward.contract.schedule.start_date) == "2025-06-20"
    (quote,) = read("expiry,strike_bp,vol // Apr-25,60,45")
    assert str(quote.option.schedule.start_date) == "2025-04-16"


def test_options_are_on_the_five_year_index_whatever_is_quoted():
    lines = "expiry,strike_bp,coupon,vol // 3M,60,100,45"
    named = lj.read_quotes(text("index,tenor,spread // CDX IG 43,10Y,90"), DAY)
    (quote,) = lj.read_options(text(lines), named)
    assert str(quote.option.schedule.maturity_date) == "2029-12-20"
    with pytest.raises(lj.InputError, match="no five-year index"):
        lj.read_options(text(lines), lj.Quotes(named.rows, "CDX IG"))


def test_an_old_series_has_no_usual_coupon():
    quotes = lj.read_quotes(text("index,tenor,spread // iTraxx S7,5Y,45"), "2007-09-05")
    with pytest.raises(lj.InputError, match="coupon is not known"):
        lj.read_options(text("expiry,strike_bp,vol // 3M,60,45"), quotes)


def test_an_export_with_thirty_other_columns_loads():
    lines = with_clutter("expiry,strike_bp,vol", "May-25,50,40", "May-25,60,45")
    with pytest.warns(lj.LijaxWarning, match="ignored the unknown column"):
        assert [quote.volatility for quote in read(lines)] == [0.4, 0.45]


def test_a_books_strike_makes_an_index_option():
    head = "id,product,maturity,coupon_bp,notional,side,expiry,option"
    head += ",strike_bp,strike_price,trade_factor"
    rows = [
        f"{i},index_option,5Y,100,1m,buy,3M,payer,{x}" for i, x in enumerate(["60,,", ",101.5,1"])
    ]
    trades = lj.read_book(text(" // ".join([head, *rows])), DAY)
    spread, price = (trade.contract for trade in trades)
    assert (spread.strike, price.strike_price, price.trade_loss) == (0.006, 1.015, 0)
    assert lj.read_book(lj.to_frame(trades), DAY)[1].contract == price
    with pytest.raises(lj.InputError, match="needs one strike"):
        lj.read_book(text(f"{head} // a,index_option,5Y,100,1m,buy,3M,payer,60,101,"), DAY)
    with pytest.raises(lj.InputError, match=r"row 2: .* is a tranche_option from 0 to 100%"):
        lj.read_book(text(f"{head} // a,index_option,5Y,100,1m,buy,3M,payer,,,"), DAY)


def test_base_correlations_by_maturity():
    table = lj.read_base_correlations(
        text("term,detach,base corr // 5Y,0.03,0.4 // 5Y,0.07,0.6 // 3Y,0.05,0.5 // 5Y,1.0,1.0"),
        DAY,
    )
    np.testing.assert_allclose(table.strikes, [0.03, 0.05, 0.07, 1])
    np.testing.assert_allclose(table.correlations, [[0.5] * 4, [0.4, 0.5, 0.6, 1]])
    assert table.maturities.round(1).tolist() == [2.9, 4.9]
    alone = lj.read_base_correlations(text("tranche,correlation // 0-3%,47 // 3-7%,57 // 7-100%,"))
    assert (alone.correlations.tolist(), alone.maturities) == ([0.47, 0.57], None)
    for lines, message in (
        ("3,47 // 3,48", "another correlation"),
        (",47", "row 2: detach is blank"),
        ("3,100", "not between 0 and 99.9%"),
    ):
        with pytest.raises(lj.InputError, match=message):
            lj.read_base_correlations(text(f"detach,correlation // {lines}"))
