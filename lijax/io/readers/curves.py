"""Files of zero rates, discount factors, or deposit, swap and OIS quotes."""

import datetime as dt
import math
import re
from collections.abc import Sequence
from dataclasses import replace

from lijax.errors import InputError, blaming, warn
from lijax.io.readers import terms
from lijax.io.tables.cells import Cell, currency_in, plain, shown
from lijax.io.tables.dialect import Dialect
from lijax.io.tables.grids import Source
from lijax.io.tables.headers import Column, column_named
from lijax.io.tables.layouts import Layout, split_term
from lijax.io.tables.table import Row, Table, read_table
from lijax.market.curve import DiscountCurve
from lijax.market.dates import years_between
from lijax.market.rates import Instrument, curve_through, instrument

LARGEST_UNMARKED_RATE = 0.25
LARGEST_RATE = 1.0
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
_ANY = ".*"
_COLUMNS = (
    terms.DATE,
    Column(
        "tenor",
        "(tenor|maturity|term|time|pillar|t)(date|years|yrs|y)?|years?|yearfrac(tion)?|enddate",
        "date",
    ),
    Column("discount_factor", "(discount|disc)(factors?)?|df|factor"),
    Column(
        "zero_rate",
        "(mid)?(zero|spot|interest|discount)?(coupon)?(rates?|yield)(mid)?|zero|r",
        noun=_ANY,
    ),
    Column("bid", "bid(rates?|yield)?|(rates?|yield)bid", "text"),
    Column("ask", "(ask|offer)(rates?|yield)?|(rates?|yield)(ask|offer)", "text"),
    Column("currency", "currency|ccy", "text"),
    terms.UNIT,
    Column("instrument", "(instrument|quote|rate)?type|instrument|kind|(rate)?index", "text"),
    Column("compounding", "compounding", "text"),
    Column("frequency", "(fixed)?(leg)?freq(uency)?", "text"),
    Column("ois_rate", f"{_CODES}(({_OVERNIGHT})?ois|{_OVERNIGHT})(swap)?(rates?)?", noun=_ANY),
    Column("deposit_rate", "depo(sit)?s?(rates?)?", noun=_ANY),
    Column("swap_rate", f"{_CODES}(par)?swaps?(rates?)?", noun=_ANY),
    Column("quote", "quote|mid|par(rates?)?", noun=_ANY),
    Column("other_rate", f".*({_OTHERS}|swap|depo|ois|libor|euribor).*", "text", _UNKNOWN_KIND),
)
_RATES = ("zero_rate", "ois_rate", "deposit_rate", "swap_rate", "quote")
_NEEDS = (("tenor", "date"), (*_RATES, "discount_factor"))
_SAMPLE = "tenor,type,rate_pct / 5Y,SOFR,3.65"
_FREQUENCIES = {1: "1|annual(ly)?|1y|12m", 2: "2|semi.*|6m", 4: "4|quarterly|3m"}


def read_curve(
    source: Source, date: dt.date | str | None = None, *, dialect: Dialect | None = None
) -> DiscountCurve:
    """Reads a discount curve from a text file, a workbook or a data frame.

    One column holds years, tenors or dates, in any order, and another holds continuously
    compounded zero rates, discount factors, or quotes for `bootstrap_rates`, whose kind is given by
    a `type` column or by the header. Rates with no unit are decimals up to 0.25, and percentages
    if all are above that and one is above 1.

    Args:
        source: A path, an open file or a data frame.
        date: Today, from which dates count ACT/365F. It also picks a day from a file of many.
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
    table = replace(table, rows=tuple(map(_with_tenor_unit, table.rows)))
    today, rows = terms.given_date(date, dialect), table.rows
    column = "tenor" if "tenor" in table.headings else "date"
    if column == "tenor" and not _dates_are_pillars(table):
        today, rows = table.on(today)
    currency = _currency(rows)
    has_factors = any("discount_factor" in row for row in rows)
    if not has_factors and (quotes := _quotes(rows)):
        return _bootstrapped(table.name, quotes, column, today, currency)
    said = plain(" ".join([table.title, *table.ignored]))
    if not has_factors and re.search(_SWAPS, said) and not re.search("zero|spot|discount", said):
        warn(f"{table.name} speaks of swaps, but with no column type it is read as zero rates")
    unit = None if has_factors else _unit([(row, "zero_rate") for row in rows])
    pillars: dict[float, tuple[float, int]] = {}
    for row in rows:
        with row.blamed():
            time = _time(row, column, today)
            rate = _implied_rate(row, time) if has_factors else _zero_rate(row, unit)
            known, first = pillars.setdefault(round(time, 12), (rate, row.number))
            if known != rate:
                raise InputError(f"{row.cite(column)} already has another value in row {first}")
    pillars.pop(0.0, None)
    if not pillars:
        raise InputError(f"{table.name} has no point after today")
    times = sorted(pillars)
    return DiscountCurve(times, [pillars[time][0] for time in times])


def _with_tenor_unit(row: Row) -> Row:
    """The row with a term and its unit, such as `6` and `MO`, as one tenor."""
    unit = plain(row.cells.get("unit", ""))
    if "tenor" not in row or not re.fullmatch(
        "d|dy|days?|w|wk|weeks?|m|mo|months?|y|yr|years?", unit
    ):
        return row
    cells = {key: cell for key, cell in row.cells.items() if key != "unit"}
    return replace(row, cells=cells | {"tenor": row.text("tenor") + unit[0]})


def _row_label(cell: Cell) -> tuple[Cell, str] | None:
    """Where tenors go across, a row may start with the name of what it holds."""
    column = column_named(cell, _COLUMNS)
    is_measure = column is not None and column.name in ("zero_rate", "discount_factor")
    return ("", str(cell)) if is_measure else None


def _currency(rows: Sequence[Row]) -> str:
    """The one currency that the rows or their headers name, or else dollars."""
    first: tuple[str, Row] | None = None
    for row in rows:
        texts = [row.text(column) for column in ("currency", "instrument") if column in row]
        for text in (*texts, *(row.label(column) for column in _RATES if column in row)):
            words = re.sub(r"[\W_]", "", plain(text))
            named = (code for code, rates in _RATE_CURRENCIES.items() if re.search(rates, words))
            code = next(named, None) or currency_in(text)
            if code is None and "currency" in row and text == row.text("currency"):
                code = text.upper()
            first = first or (code and (code, row)) or None
            if code and first and code != first[0]:
                raise InputError(
                    f"{row.place}: {shown(text)} is not in the {first[0]} of row "
                    f"{first[1].number}; give one currency a file"
                )
    return first[0] if first else "USD"


def _dates_are_pillars(table: Table) -> bool:
    """Beside tenors, a date column gives either each tenor's end or the day of the curve."""
    tenors = {row.cells.get("tenor") for row in table.rows}
    return 1 < len(table.rows) == len(tenors) == len(table.by_date())


def _time(row: Row, column: str, today: dt.date | None) -> float:
    term = row.term(column)
    if isinstance(term, dt.date):
        if today is None:
            raise InputError(f"{row.cite(column)} is a date, so give today's with --date")
        term = years_between(today, term)
    if term < 0:
        raise InputError(f"{row.cite(column)} is before {today or 'today'}")
    if term > 150:
        raise InputError(f"{row.cite(column)} is past the limit of 150 years; write days as 365D")
    return term


def _implied_rate(row: Row, time: float) -> float:
    factor = row.fraction("discount_factor", "decimal")
    if factor <= 0:
        raise InputError(f"{row.cite('discount_factor')} is not positive")
    if abs(math.log(factor)) > LARGEST_RATE * time + 1e-12:
        cause = "implies a rate beyond 100% a year" if time else "must be 1 today"
        raise InputError(f"{row.cite('discount_factor')} {cause}")
    return -math.log(factor) / time if time else 0.0


def _zero_rate(row: Row, unit: str | None) -> float:
    if "compounding" in row and not plain(row["compounding"]).startswith("cont"):
        raise InputError(f"{row.cite('compounding')} is not continuous; give discount factors")
    return _rate(row, "zero_rate", unit)


def _unit(cells: Sequence[tuple[Row, str]]) -> str | None:
    """The unit of the rates that name none, unless it is in doubt."""
    if stated := cells[0][0].dialect.rate_unit:
        return "%" if stated == "percent" else "decimal"
    sizes = []
    for row, column in cells:
        with row.blamed():
            value, unit = row.amount(column)
        if unit is not None:
            return None
        sizes.append(abs(value))
    if min(sizes) > LARGEST_UNMARKED_RATE and LARGEST_RATE < max(sizes) <= _LARGEST_PERCENTAGE:
        return "%"
    return "decimal"


def _rate(row: Row, column: str, usual: str | None) -> float:
    value, unit = row.amount(column)
    largest = {None: 0, "decimal": LARGEST_UNMARKED_RATE}.get(usual, math.inf)
    if unit is None and row.dialect.rate_unit is None and abs(value) > largest:
        raise InputError(
            f"{row.cite(column)} could be a percentage or a decimal; "
            "give --rate-unit percent or --rate-unit decimal"
        )
    rate = row.fraction(column, usual or "decimal")
    if abs(rate) > LARGEST_RATE:
        raise InputError(f"{row.cite(column)} is beyond 100% a year; check its unit")
    return rate


def _quotes(rows: Sequence[Row]) -> list[tuple[Row, str, str]]:
    """The row, column and kind of each quote; nothing if the rows hold zero rates."""
    found = []
    for row in rows:
        with row.blamed():
            filled = [column for column in _RATES if column in row]
            if not filled:
                raise InputError("the rate is blank")
            if len(filled) > 1 and filled[0] != "zero_rate":
                raise InputError(f"{' and '.join(map(row.label, filled))} are filled; keep one")
            found.append((row, filled[0], _kind(row, filled[0])))
    zeros = [row for row, _, kind in found if kind == "zero"]
    if zeros and len(zeros) < len(found):
        raise InputError(f"{zeros[0].place}: other rows are deposits, swaps or OIS; give its type")
    for row in zeros:
        if "instrument" in row and not re.fullmatch(_ZERO, plain(row["instrument"])):
            warn(f"{row.place}: {row.cite('instrument')} is unknown, and is read as a zero rate")
            break
    return [] if zeros else found


def _kind(row: Row, column: str) -> str:
    words = re.sub(r"[\W_]", "", plain(row.cells.get("instrument", "")))
    if re.search(_OTHERS, words):
        raise InputError(f"{row.cite('instrument')}: {_UNKNOWN_KIND}")
    if column not in ("zero_rate", "quote"):
        return column.removesuffix("_rate")
    kind = next((kind for kind, pattern in _KINDS.items() if re.search(pattern, words)), None)
    if kind is None and (column == "quote" or re.search("libor|euribor", words)):
        raise InputError(_UNKNOWN_KIND)
    if kind and column == "zero_rate" and re.search("zero|spot", plain(row.label(column))):
        raise InputError(f"{row.cite('instrument')} contradicts {row.label(column)}; rename one")
    return kind or "zero"


def _bootstrapped(
    name: str,
    quotes: Sequence[tuple[Row, str, str]],
    tenor: str,
    today: dt.date | None,
    currency: str,
) -> DiscountCurve:
    if today is None:
        raise InputError(f"{name} holds deposit, swap or OIS quotes, so give today's with --date")
    unit = _unit([(row, column) for row, column, _ in quotes])
    known: dict[dt.date, tuple[Instrument, float, int]] = {}
    for row, column, kind in quotes:
        with row.blamed():
            _time(row, tenor, today)
            frequency = _frequency(row) if kind != "deposit" else None
            term, calendar = _tenor(row.term(tenor)), row.dialect.calendar
            quoted = instrument(today, kind, term, frequency, currency, calendar)
            rate = _rate(row, column, unit)
            *first, number = known.setdefault(quoted.days[-1], (quoted, rate, row.number))
            if first != [quoted, rate]:
                raise InputError(f"{row.cite(tenor)} already has another value in row {number}")
    instruments, rates, _ = zip(*known.values(), strict=True)
    with blaming(name):
        return curve_through(today, instruments, rates)


def _tenor(term: dt.date | float) -> dt.date | str:
    if isinstance(term, dt.date):
        return term
    is_months = abs(12 * term - round(12 * term)) < 1e-9
    return f"{round(12 * term)}M" if is_months else f"{round(365 * term)}D"


def _frequency(row: Row) -> int | None:
    if "frequency" not in row:
        return None
    for frequency, spellings in _FREQUENCIES.items():
        if re.fullmatch(spellings, plain(row.text("frequency"))):
            return frequency
    raise InputError(f"{row.cite('frequency')} is not annual, semiannual or quarterly")
