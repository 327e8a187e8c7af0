import io

import numpy as np
import pytest

import lijax as lj

DAY = "2025-02-10"


def text(lines):
    return io.StringIO(lines.replace(" // ", "\n"))


def read(lines, index="CDX.NA.IG.43"):
    quotes = lj.read_quotes(
        text(f"date,index,tenor,spread_bp // {DAY},{index},3Y,30 // {DAY},{index},5Y,48")
    )
    return lj.read_options(text(lines), quotes)


@pytest.mark.parametrize(
    "lines",
    [
        "expiry,strike_bp,volatility // 2025-05-21,60,0.45",
        "Expiry Date;Strike Spread;Vol // 21/05/2025;60,0;45,0",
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


def test_a_books_strike_makes_an_index_option_and_none_keeps_the_coupon():
    head = "id,product,maturity,coupon_bp,notional,side,expiry,option"
    head += ",strike_bp,strike_price,trade_factor"
    rows = [
        f"{i},index_option,5Y,100,1m,buy,3M,payer,{x}"
        for i, x in enumerate(["60,,", ",101.5,1", ",,"])
    ]
    trades = lj.read_book(text(" // ".join([head, *rows])), DAY)
    spread, price, plain = (trade.contract for trade in trades)
    assert (spread.strike, price.strike_price, price.trade_loss) == (0.006, 1.015, 0)
    assert isinstance(plain, lj.TrancheOption)
    assert lj.read_book(lj.to_frame(trades), DAY)[1].contract == price
    with pytest.raises(lj.InputError, match="needs one strike"):
        lj.read_book(text(f"{head} // a,index_option,5Y,100,1m,buy,3M,payer,60,101,"), DAY)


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
        ("3,100", "not between 0 and 99.9%"),
    ):
        with pytest.raises(lj.InputError, match=message):
            lj.read_base_correlations(text(f"detach,correlation // {lines}"))
