import datetime as dt
import random
from decimal import Decimal

import pytest

import lijax as lj
from lijax.io.tables.cells import parse_amount, parse_date, parse_fraction, parse_term


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [
        ("1,000,000", "1000000", None),
        ("1.000.000,5", "1000000.5", None),
        ("1\u00a0000\u00a0000", "1000000", None),
        ("0,125", "0.125", None),
        ("1.234E+02", "123.4", None),
        ("\u22122.5 %", "-2.5", "%"),
        ("(2.5)", "-2.5", None),
        ("100bps", "100", "bp"),
        ("$10MM", "10", "m"),
        ("\uff15\uff18", "58", None),
        (".5", "0.5", None),
    ],
)
def test_numbers(text, value, unit):
    assert parse_amount(text, "x") == (Decimal(value), unit)


@pytest.mark.parametrize(
    "text", ["NaN", "inf", "1e999", "1,23,4", "1 2", "1_0", "#N/A", "c. 5", ""]
)
def test_what_is_not_a_number(text):
    with pytest.raises(lj.InputError, match=r"^x .* is not a"):
        parse_amount(text, "x")


def test_a_lone_mark_before_three_digits_needs_settling():
    with pytest.raises(lj.InputError, match="--decimal"):
        parse_amount("1.234", "x")
    assert parse_amount("1.234", "x", ".").value == Decimal("1.234")
    assert parse_amount("1.234", "x", ",").value == 1234


def test_formatted_numbers_read_back():
    rng = random.Random(0)
    for _ in range(300):
        value = Decimal(rng.randrange(-(10**12), 10**12)).scaleb(-rng.randrange(12))
        text = f"{value:,f}"
        assert parse_amount(text, "x", ".").value == value
        assert parse_amount(text.translate(str.maketrans(".,", ",.")), "x", ",").value == value


def test_flags():
    assert [parse_fraction(t, "--rate") for t in ("0.07", "7%", "700bp", "0,07")] == [0.07] * 4
    assert parse_fraction("-3.125%", "--rate") == -0.03125
    with pytest.raises(lj.InputError, match="--rate '3m'"):
        parse_fraction("3m", "--rate")


def test_formatted_dates_read_back():
    rng = random.Random(0)
    orders = {"%d/%m/%Y": True, "%m/%d/%y": False, "%d.%m.%Y %H:%M": True}
    orders |= dict.fromkeys(["%Y-%m-%dT%H:%M:%SZ", "%Y%m%d", "%Y/%m/%d", "%d-%b-%y", "%B %d, %Y"])
    for _ in range(100):
        day = dt.date(2000, 1, 1) + dt.timedelta(rng.randrange(15000))
        for form, day_first in orders.items():
            assert parse_date(day.strftime(form), "x", lj.Dialect(day_first=day_first)) == day
    assert parse_date("45292", "x", None) == dt.date(2024, 1, 1)


@pytest.mark.parametrize("text", ["2024-02-30", "Dec 2029", "20 Dec", "13/13/2024", "5", "today"])
def test_what_is_not_a_date(text):
    with pytest.raises(lj.InputError, match="is not a date"):
        parse_date(text, "x", None)


def test_day_or_month_first_is_never_guessed():
    with pytest.raises(lj.InputError, match="--day-first or --month-first"):
        parse_date("01/02/2024", "x", None)
    with pytest.raises(lj.InputError, match="with the month first"):
        parse_date("20/12/2024", "x", lj.Dialect(day_first=False))


def test_terms():
    terms = {"5y": 5, "5 Yr": 5, "6M": 0.5, "2,5": 2.5, "73d": 0.2}
    for text, years in terms.items():
        assert parse_term(text, "x", lj.Dialect()) == pytest.approx(years, rel=1e-15)
    for text in ("Dec-29", "DEC29", "December 2029", "20291220"):
        assert parse_term(text, "x", lj.Dialect()) == dt.date(2029, 12, 20)
