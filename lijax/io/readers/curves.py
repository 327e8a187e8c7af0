"""Files of zero rates, discount factors, or deposit, swap and OIS quotes."""

import datetime as dt
import math
import re
from collections.abc import Sequence
from functools import partial

from lijax.errors import InputError, blaming
from lijax.io.readers import terms
from lijax.io.tables import (
    Cell,
    Clue,
    Column,
    Dialect,
    Row,
    Source,
    Table,
    advice,
    plain,
    read_table,
)
from lijax.io.tables.cells import currency_in, month_in, squeezed
from lijax.io.tables.columns import column_named
from lijax.io.tables.layouts import Layout, split_term
from lijax.io.tables.rows import agreed
from lijax.io.tables.unread import all_like, any_like
from lijax.market.curve import DiscountCurve
from lijax.market.dates import years_between
from lijax.market.rates import Instrument, curve_through, instrument

# With no unit, only rates in this range are taken as decimals. None of the currencies has left it
# since 2001. In the years of rates near zero, percentages were as small as its upper part.
_LOWEST_DECIMAL, _HIGHEST_DECIMAL, _HIGHEST_DECIMAL_NEAR_ZERO = -0.015, 0.07, 0.049
_YEARS_NEAR_ZERO = range(2009, 2022)
_LEAST_PERCENTAGE = 0.25
_LARGEST_RATE = 1.0
_LONGEST_BARE_TERM = 70  # with no unit, more could be months or days
_LARGEST_PERCENTAGE = 25  # with no unit, more could be basis points

_RATE_CURRENCIES = {
    "USD": "sofr|fedfunds|effr",
    "EUR": "estr|ester|eonia|^str|euribor",
    "GBP": "sonia",
    "JPY": "tonar?",
    "CHF": "saron",
}
_OVERNIGHT = "sofr|fedfunds|effr|estr|ester|eonia|^str|sonia|tonar?|saron"
_SWAPS = rf"\b(ois|swaps?|{_OVERNIGHT})\b"
_CODES = "(usd|eur|gbp|jpy|chf)?"
_ZERO = "zero.*|spot.*|z|zc|rate|yield|continuous|mid|[0-9]+"
_KINDS = {
    "ois": f"ois|overnight(index|swap)|{_OVERNIGHT}",
    "deposit": "depo|cash|moneymarket|^(mm?|d)$",
    "swap": "swap|^(irs|s)$",
}
_OTHERS = "future|^fra|fra$|^par(?!swap)|^forward|^fwd|basis|bond"
_UNKNOWN_KIND = (
    "lijax does not bootstrap these rates; give deposit, swap or OIS quotes with a type column, "
    "continuously compounded zero rates, or discount factors"
)
_BELOW_100 = (lambda x: abs(x) <= _LARGEST_RATE, "is beyond 100% a year; check its unit")
_rate = partial(Column, noun=".*", limit=_BELOW_100)
_TENORS = "(tenor|maturity|term|time|pillar|t)(date|years|yrs|y)?|years?|yearfrac(tion)?|enddate"
_FACTORS = "(discount|disc)(factors?)?|df|factor"
_COLUMNS = (
    terms.DATE,
    Column("tenor", _TENORS, "date"),
    Column("discount_factor", _FACTORS, limit=(lambda x: x > 0, "is not positive")),
    _rate("zero_rate", "(mid)?(zero|spot|interest|discount)?(coupon)?(rates?|yield)(mid)?|zero|r"),
    Column("bid", "bid(rates?|yield)?|(rates?|yield)bid", "text"),
    Column("ask", "(ask|offer)(rates?|yield)?|(rates?|yield)(ask|offer)", "text"),
    Column("currency", "currency|ccy", "text"),
    terms.UNIT,
    Column("instrument", "(instrument|quote|rate)?type|instrument|kind|(rate)?index", "text"),
    Column("compounding", "compounding", "text"),
    Column("frequency", "(fixed)?(leg)?freq(uency)?", "text"),
    _rate("ois_rate", f"{_CODES}(({_OVERNIGHT})?ois|{_OVERNIGHT})(swap)?(rates?)?"),
    _rate("deposit_rate", "depo(sit)?s?(rates?)?"),
    _rate("swap_rate", f"{_CODES}(par)?swaps?(rates?)?"),
    _rate("quote", "quote|mid|par(rates?)?"),
    Column(
        "other_rate", f".*({_OTHERS}|swap|depo|ois|libor|euribor).*", "text", refusal=_UNKNOWN_KIND
    ),
)
_RATES = ("zero_rate", "ois_rate", "deposit_rate", "swap_rate", "quote")
_NEEDS = (("tenor", "date"), (*_RATES, "discount_factor"))
_SAMPLE = "tenor,type,rate_pct / 5Y,SOFR,3.65"
_PERIODIC = r"(semi\W?)?annual(ly)?|quarterly|monthly|simple"
_KIND = any_like(r".*\b(depo(sit)?|cash|swaps?|irs|ois|futures?|fra)\b.*")
_INSTRUMENT = Clue("type", "type|kind|instr|prod|desc|name", _KIND, _KIND)
_COMPOUNDING = Clue("compounding", "comp|freq", any_like(_PERIODIC), all_like(_PERIODIC))
_FREQUENCY = Clue(
    "frequency", "freq|period|pay", any_like(f"{_PERIODIC}|[124]|(3|6|12)m|1y"), all_like(_PERIODIC)
)
_CURRENCY = Clue(
    "currency", "curr|ccy|denom", any_like("[a-z]{3}"), all_like("usd|eur|gbp|jpy|chf")
)
_TENOR_UNITS = "d|dy|days?|w|wk|weeks?|m|mo|months?|y|yr|years?"
_REPEAT = "already has another value in row {}"
_FREQUENCIES = {1: "1|annual(ly)?|1y|12m", 2: "2|semi.*|6m", 4: "4|quarterly|3m"}


def read_curve(
    source: Source,
    date: dt.date | str | None = None,
    *,
    currency: str | None = None,
    dialect: Dialect | None = None,
) -> DiscountCurve:
    """Reads a discount curve from a text file, a workbook or a data frame.

    One column holds years, tenors or dates, in any order, and another holds continuously
    compounded zero rates, discount factors, or quotes for `bootstrap_rates`, whose kind is given by
    a `type` column or by the header. Rates with no unit are read only if they are plainly
    decimals, as 0.035 is, or plainly percentages, as 3.5 is.

    Args:
        source: A path, an open file or a data frame.
        date: Today, from which dates count ACT/365F. It also picks a day from a file of many.
        currency: Whose conventions quotes follow, if the file names none. By default USD.
        dialect: Settles whatever the file leaves ambiguous.

    Returns:
        The curve.

    Raises:
        InputError: The file cannot be read. The message names the row and the cause.

    Examples:
        >>> curve = lj.read_curve("examples/curve.csv")
        >>> round(float(curve.discount(5.0)), 2)
        0.81
    """
    across = Layout(("tenor", split_term), ("type", _row_label), "rate")
    table = read_table(source, _COLUMNS, _NEEDS, dialect, _SAMPLE, [across])
    for row in table.rows:  # A term and its unit, such as `6` and `MO`, are one tenor.
        if "tenor" in row and re.fullmatch(_TENOR_UNITS, unit := row.word("unit")):
            row.put("tenor", row.text("tenor") + unit[0])
    today, rows = terms.given_date(date, dialect), table.rows
    column = "tenor" if "tenor" in table.headings else "date"
    if column == "tenor" and not _dates_are_pillars(table):
        today, rows = table.on(today)
    stated = _currency(table, rows)
    has_factors = any("discount_factor" in row for row in rows)
    if not has_factors and (kinds := _kinds_of_quote(rows)):
        if stated is None:
            table.assume(_CURRENCY, f"the conventions of {currency or 'USD'}")
        return _bootstrapped(table.name, kinds, column, today, stated or currency or "USD")
    if not has_factors:
        _check_zero_rates(table, rows)
    unit = "decimal" if has_factors else _unit(rows, today)

    def pillar(row: Row) -> tuple[float, float]:
        time = _time(row, column, today)
        rate = _implied_rate(row, time) if has_factors else row.fraction("zero_rate", unit)
        return round(time, 12), rate

    rates = agreed(rows, pillar, column, _REPEAT)
    if not (times := sorted(rates.keys() - {0.0})):
        raise InputError(f"{table.name} has no point after today")
    return DiscountCurve(times, [rates[time] for time in times])


def _row_label(cell: Cell) -> tuple[Cell, str] | None:
    """Where tenors go across, a row may start with the name of what it holds."""
    column = column_named(cell, _COLUMNS)
    is_measure = column is not None and column.name in ("zero_rate", "discount_factor")
    return ("", str(cell)) if is_measure else None


def _check_zero_rates(table: Table, rows: Sequence[Row]) -> None:
    """Refuses a plain `rate` as a zero rate where the rest of the file suggests something else."""
    label = table.headings["zero_rate"].label
    said = plain(" ".join([table.title, *(h.label for h in table.unknown)])).replace("_", " ")
    kinds = (row.word("instrument") for row in table.rows)
    if not re.search("zero|spot|discount", " ".join([said, plain(label), *kinds])):
        table.assume(_INSTRUMENT, "zero rates")
        if swaps := re.search(_SWAPS, said):
            raise InputError(
                f"{table.name} speaks of {swaps[0]}, so {label} could be par rates or zero rates; "
                f"give {advice(label, 'ois', 'swap', 'zero')}"
            )
    if "compounding" not in table.headings:
        table.assume(_COMPOUNDING, "continuous compounding")
        if found := re.search(rf"({_PERIODIC})\W+comp\w*|comp\w*\W+({_PERIODIC})", said):
            raise InputError(f"{table.name}: {found[0]!r} is not continuous; give discount factors")
    for row in (row for row in rows if "compounding" in row):
        row.choice("compounding", {True: "cont.*"}, "is not continuous; give discount factors")


def _currency(table: Table, rows: Sequence[Row]) -> str | None:
    """The one currency that the rows or their headers name, or else the title."""
    first: dict[str, Row] = {}
    for row in rows:
        texts = [row.text(column) for column in ("currency", "instrument") if column in row]
        for text in (*texts, *(row.label(column) for column in _RATES if column in row)):
            code = _searched(squeezed(text), _RATE_CURRENCIES) or currency_in(text)
            if code is None and "currency" in row and text == row.text("currency"):
                code = text.upper()
            if code and first and code not in first:
                ((known, other),) = first.items()
                cause = f"is not in the {known} of row {other.number}; give one currency a file"
                raise row.error(f"{text!r} {cause}")
            if code:
                first.setdefault(code, row)
    words = re.findall(r"[^\W_]+", plain(table.title))
    codes = list(first) or [
        code
        for code, rates in _RATE_CURRENCIES.items()
        if any(re.fullmatch(f"{code.lower()}|{rates}", word) for word in words)
    ]
    return codes[0] if len(codes) == 1 else None


def _searched(text: str, patterns: dict[str, str]) -> str | None:
    return next((key for key, pattern in patterns.items() if re.search(pattern, text)), None)


def _dates_are_pillars(table: Table) -> bool:
    """Beside tenors, a date column gives either each tenor's end or the day of the curve."""
    tenors = {row.cells.get("tenor") for row in table.rows}
    return 1 < len(table.rows) == len(tenors) == len(table.by_date())


def _time(row: Row, column: str, today: dt.date | None) -> float:
    if month_in(row[column]):
        raise row.fault(column, "is a month; give the day too, or a tenor")
    term = terms.term_of(row, column, today)
    years = years_between(today or term, term) if isinstance(term, dt.date) else term
    if years < 0:
        raise row.fault(column, f"is before {today or 'today'}")
    is_bare = isinstance(term, float) and not re.search("[a-z]", row.word(column))
    if years > 150 or (is_bare and years > _LONGEST_BARE_TERM):
        raise row.fault(column, f"would be {years:g} years; write tenors as 365D, 120M or 100Y")
    return years


def _implied_rate(row: Row, time: float) -> float:
    exponent = -math.log(row.fraction("discount_factor"))
    if abs(exponent) > _LARGEST_RATE * time + 1e-12:
        cause = "implies a rate beyond 100% a year" if time else "must be 1 today"
        raise row.fault("discount_factor", cause)
    return exponent / time if time else 0.0


def _rate_column(row: Row) -> str:
    filled = [column for column in _RATES if column in row]
    if not filled:
        raise row.error("the rate is blank")
    if len(filled) > 1 and filled[0] != "zero_rate":
        raise row.error(f"{' and '.join(map(row.label, filled))} are filled; keep one")
    return filled[0]


def _unit(rows: Sequence[Row], today: dt.date | None) -> str:
    """The unit of the rates that name none. It is an error if that is in doubt."""
    if stated := rows[0].table.dialect.rate_unit:
        return "%" if stated == "percent" else "decimal"
    amounts = {row: row.amount(_rate_column(row)) for row in rows}
    bare = {row: float(value) for row, (value, unit) in amounts.items() if unit is None}
    sizes = [abs(value) for value in bare.values()]
    if len(bare) < len(rows):
        lowest = highest = 0.0
    elif min(sizes) > _LEAST_PERCENTAGE and _LARGEST_RATE < max(sizes) <= _LARGEST_PERCENTAGE:
        return "%"
    else:
        is_near_zero = today is not None and today.year in _YEARS_NEAR_ZERO
        lowest = _LOWEST_DECIMAL
        highest = _HIGHEST_DECIMAL_NEAR_ZERO if is_near_zero else _HIGHEST_DECIMAL
    if doubtful := [row for row, value in bare.items() if not lowest <= value <= highest]:
        row = max(doubtful, key=lambda row: abs(bare[row]))
        cause = (
            "could be a percentage or a decimal; give --rate-unit percent or --rate-unit decimal"
        )
        raise row.fault(_rate_column(row), cause)
    return "decimal"


def _kinds_of_quote(rows: Sequence[Row]) -> dict[Row, str]:
    """Whether each row is a deposit, a swap or an OIS; nothing if the rows hold zero rates."""
    kinds = {row: _kind(row, _rate_column(row)) for row in rows}
    zeros = [row for row in rows if kinds[row] == "zero"]
    if 0 < len(zeros) < len(rows):
        raise zeros[0].error("other rows are deposits, swaps or OIS; give its type")
    return {} if zeros else kinds


def _kind(row: Row, column: str) -> str:
    words = squeezed(row.word("instrument"))
    if re.search(_OTHERS, words):
        raise row.error(f"{row.cite('instrument')}: {_UNKNOWN_KIND}")
    if column not in ("zero_rate", "quote"):
        return column.removesuffix("_rate")
    kind, is_zero = _searched(words, _KINDS), re.search("zero|spot", plain(row.label(column)))
    if kind and is_zero:
        raise row.fault("instrument", f"contradicts {row.label(column)}; rename one")
    if kind is None and (column == "quote" or re.search("libor|euribor", words)):
        raise row.error(_UNKNOWN_KIND)
    if not (kind or is_zero or re.fullmatch(_ZERO, row.word("instrument", "zero"))):
        remedy = f"say what the rates are, as in {advice(row.label(column), 'zero')}"
        raise row.fault("instrument", f"is not zero, deposit, swap or ois; {remedy}")
    return kind or "zero"


def _bootstrapped(
    name: str, kinds: dict[Row, str], column: str, today: dt.date | None, currency: str
) -> DiscountCurve:
    if today is None:
        raise InputError(f"{name} holds deposit, swap or OIS quotes, so give today's with --date")
    unit = _unit(list(kinds), today)

    def quote(row: Row) -> tuple[dt.date, tuple[Instrument, float]]:
        years, term = _time(row, column, today), row.term(column)
        if not isinstance(term, dt.date):
            months = terms.whole_months(years)
            term = f"{round(365 * years)}D" if months is None else f"{months}M"
        frequency = None if kinds[row] == "deposit" else _frequency(row)
        with row.blamed():
            loan = instrument(
                today, kinds[row], term, frequency, currency, row.table.dialect.calendar
            )
        return loan.days[-1], (loan, row.fraction(_rate_column(row), unit))

    instruments, rates = zip(*agreed(kinds, quote, column, _REPEAT).values(), strict=True)
    with blaming(name):
        return curve_through(today, instruments, rates)


def _frequency(row: Row) -> int | None:
    if "frequency" in row:
        return row.choice("frequency", _FREQUENCIES, "is not annual, semiannual or quarterly")
    row.assume(_FREQUENCY, "the currency's usual payments")
    return None
