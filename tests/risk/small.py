"""A small market, whose compiled code the tests of batches share."""

import functools

import lijax as lj

POOL, CURVE = lj.Pool(12, 0.4), lj.DiscountCurve([1.0, 3.0], [0.02, 0.03])
DATE = "2025-03-28"
HEADER = "date,index,maturity,attach_pct,detach_pct,upfront_pct,running_bp"
ROWS = ("2Y,0,10,9,500", "2Y,10,20,,120", "2Y,20,40,,20")
BOOK = (
    "id,product,maturity,attach_pct,detach_pct,coupon_bp,notional,side",
    "=equity,tranche,2Y,0,10,500,1000000,sell",
    "007,tranche,1Y,5,15,100,2000000,buy",
    "index,index,2Y,,,100,3000000,buy",
)


def quotes(shifts=(0.0, 0.0, 0.0), date=DATE):
    schedule = lj.Schedule.dated(date, "2Y")
    return [
        lj.Quote(lj.Tranche(0.0, 0.1, schedule, 0.05), 0.09 + shifts[0], "upfront"),
        lj.Quote(lj.Tranche(0.1, 0.2, schedule), 0.012 + shifts[1]),
        lj.Quote(lj.Tranche(0.2, 0.4, schedule), 0.002 + shifts[2]),
    ]


@functools.cache
def fit():
    return lj.calibrate(POOL, quotes(), CURVE)


def trades():
    long, short = (lj.Schedule.dated(DATE, tenor) for tenor in ("2Y", "1Y"))
    return [
        lj.Trade("=equity", lj.Tranche(0.0, 0.1, long, 0.05), 1e6, "sell"),
        lj.Trade("007", lj.Tranche(0.05, 0.15, short, 0.01), 2e6),
        lj.Trade("index", lj.Tranche.index(long, 0.01), 3e6),
    ]


def values(model, curve=CURVE):
    """The trades' values, one call at a time."""
    prices = lj.price(model, [trade.contract for trade in trades()], curve).value
    return [trade.signed_notional * price for trade, price in zip(trades(), prices, strict=True)]


@functools.cache
def named_fit(index, names=12, wider=0.0, date=DATE):
    """The same market under an index's name, with every quote wider by a fraction."""
    shifts = [wider * float(quote.value) for quote in quotes()]
    return lj.calibrate(lj.Pool(names, 0.4), lj.Quotes(quotes(shifts, date), index), CURVE)
