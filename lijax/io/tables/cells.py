"""Numbers and dates, as people and spreadsheets write them."""

import contextlib
import datetime as dt
import functools
import numbers
import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple, TypeVar

from dateutil import parser

from lijax.errors import InputError
from lijax.io.tables.dialect import Dialect

Meaning = TypeVar("Meaning")


class Amount(NamedTuple):
    """A number and the unit written beside it. Decimal, so that 7% is exactly Python's 0.07."""

    value: Decimal
    unit: str | None = None

    def scaled(self, usual: str = "decimal") -> float:
        """The number times its unit, or times the usual one if it has none."""
        return float(self.value * SCALES[self.unit or usual])

    def __str__(self) -> str:
        return f"{float(self.value):.15g}{self.unit or ''}"


class Formatted(Amount):
    """A workbook's number as its format shows it, which may be a multiple of the one `stored`."""

    stored: Decimal
    currency: str | None

    def __str__(self) -> str:
        return f"{super().__str__()} {self.currency or ''}".strip()


# Workbooks and data frames hold numbers and dates as such, which need no dialect.
Cell = str | Amount | dt.date

SCALES = {
    "%": Decimal("0.01"),
    "bp": Decimal("0.0001"),
    "decimal": Decimal(1),
    "k": Decimal(10**3),
    "m": Decimal(10**6),
    "bn": Decimal(10**9),
}
UNIT_WORDS = {
    **dict.fromkeys(["%", "pct", "percent", "percentage", "points", "pts", "pt"], "%"),
    **dict.fromkeys(["bp", "bps", "basispoints"], "bp"),
    **dict.fromkeys(["decimal", "fraction"], "decimal"),
    **dict.fromkeys(["k", "thousand", "thousands"], "k"),
    **dict.fromkeys(["m", "mm", "mn", "mio", "million", "millions"], "m"),
    **dict.fromkeys(["bn", "billion", "billions"], "bn"),
}
LARGEST = Decimal("1e18")
NO_YEAR = (
    "it shows no year. A spreadsheet makes such a date of a typed Dec-29 or 3-7; type it as text, "
    "or as a whole date that shows its year"
)
EPOCH = dt.date(1899, 12, 30)
BLANKS = frozenset({"", "-", "--", "n/a", "na", "n.a."})

CURRENCY = r"(?:[$\u20ac\u00a3\u00a5]|usd|eur|gbp|jpy|chf)"
_NUMBER = re.compile(
    rf"(?P<sign>[-+]?) ?(?:{CURRENCY} ?)?(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9.])?)"
    rf"(?P<exponent>e[-+]?[0-9]{{1,3}})? ?(?P<unit>{'|'.join(UNIT_WORDS)})?(?: ?{CURRENCY})?"
)
_SIGNS = {"$": "USD", "\u20ac": "EUR", "\u00a3": "GBP", "\u00a5": "JPY"}
_PADDING = re.compile(r"^[\s\0\x1a\ufeff\u200b]+|(?<![\s\0\x1a\u200b])[\s\0\x1a\u200b]+$")
_EITHER_MARK = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_TIME = re.compile(r"[t ]\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m)? ?(z|utc|gmt|[-+]\d\d:?\d\d)?$")
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)")
_SERIAL = re.compile(r"([3-7]\d{4})(\.\d+)?")
_DAY_AND_MONTH = re.compile(r"\d\d?[-/ .]*([a-z]{3,9})")
_MONTH_AND_YEAR = re.compile(r"([a-z]{3,9})[-/ .']*(\d{4}|\d\d)")
_TENOR = re.compile(r"([\d.,]+)[ -]?(y|yrs?|years?|m|mos?|mths?|months?|w|wks?|weeks?|d|days?)")
_YEARS_IN = {"y": 1.0, "m": 1 / 12, "w": 7 / 365, "d": 1 / 365}
_DASHES = str.maketrans("\u2010\u2012\u2013\u2014\u2212\u2019", "-----'")
_CALENDAR = parser.parserinfo()


def cell_of(value: Any) -> Cell:
    """What a text, a workbook or a data frame holds, as a cell."""
    if isinstance(value, str):
        return _PADDING.sub("", value)
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, dt.date):
        return dt.date(value.year, value.month, value.day)
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        return Amount(Decimal(str(value)))
    return str(value)


def currency_in(cell: Cell) -> str | None:
    """The currency whose sign or code is in a cell or a header."""
    found = re.search(CURRENCY, plain(cell))
    return found and _SIGNS.get(found[0], found[0].upper())


def plain(cell: Cell) -> str:
    """A cell's text in lower case, with ordinary digits, dashes and spaces."""
    text = str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_DASHES)
    return " ".join(text.lower().split())


def squeezed(cell: Cell) -> str:
    """A cell's letters and digits alone, in lower case."""
    return re.sub(r"[\W_]", "", plain(cell))


def meaning_of(text: str, patterns: Mapping[Meaning, str]) -> Meaning | None:
    """The first meaning whose pattern matches the whole text."""
    return next((key for key, pattern in patterns.items() if re.fullmatch(pattern, text)), None)


def shown(cell: Cell) -> str:
    """A cell as a message quotes it."""
    text = str(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def check_format(cell: Cell, unit: str | None, name: str) -> None:
    """Refuses a workbook's cell whose format disagrees with the unit that its column is given."""
    if not isinstance(cell, Formatted):
        return
    if cell.unit is None:
        agrees = cell.value * SCALES[unit or "decimal"] == cell.stored or cell.value == cell.stored
    else:
        agrees = unit in (None, cell.unit) or (unit == "decimal" and cell.value != cell.stored)
    if not agrees:
        raise InputError(
            f"{name} holds {cell.stored.normalize():f} and is formatted to show {cell}, but its "
            f"column {f'is in {unit}' if unit else 'names no unit'}; make the format and the "
            "header agree"
        )


def decimal_mark_of(cell: Cell) -> str | None:
    """The decimal mark that a cell proves its file to use, if it proves one."""
    match = _NUMBER.fullmatch(plain(cell).strip("()")) if isinstance(cell, str) else None
    if match is None:
        return None
    digits = match["digits"]
    marks = [mark for mark in digits if mark in ".,"]
    if not marks or (_EITHER_MARK.fullmatch(digits) and not match["exponent"]):
        return None
    mark = marks[-1] if marks.count(marks[-1]) == 1 else ".,".replace(marks[-1], "")
    return mark if _ungrouped(digits, mark) else None


def _ungrouped(digits: str, mark: str) -> str | None:
    whole, _, part = digits.partition(mark)
    if re.fullmatch(r"\d*|[1-9]\d{0,2}(\D)\d{3}(\1\d{3})*", whole) and re.fullmatch(r"\d*", part):
        return re.sub(r"\D", "", whole) + "." + part
    return None


def parse_amount(cell: Cell, name: str, decimal: str | None = None) -> Amount:
    """A finite number such as `1,000,000`, `(2.5)`, `100bp` or `10m`."""
    amount = cell if isinstance(cell, Amount) else _typed_amount(cell, name, decimal)
    if not amount.value.is_finite() or abs(amount.value) > LARGEST:
        raise InputError(f"{name} {shown(cell)} is not a finite number below {LARGEST:g}")
    return amount


def _typed_amount(cell: Cell, name: str, decimal: str | None) -> Amount:
    text = plain(cell)
    match = _NUMBER.fullmatch(re.sub(r"^\((.*)\)(%?)$", r"-\1\2", text))
    if match is None:
        _refuse_formula(cell, name)
        raise InputError(f"{name} {shown(cell)} is not a number")
    mark = decimal or decimal_mark_of(text)
    if mark is None and _EITHER_MARK.fullmatch(match["digits"]):
        raise InputError(
            f"{name} {shown(cell)} could have a decimal mark or a thousands separator; "
            "give the decimal mark with --decimal . or --decimal ,"
        )
    digits = _ungrouped(match["digits"], mark or ".")
    if digits is None:
        reason = f" where the decimal mark is {mark!r}; see --decimal" if mark else ""
        raise InputError(f"{name} {shown(cell)} is not a number{reason}")
    value = Decimal(match["sign"] + digits + (match["exponent"] or ""))
    return Amount(value, UNIT_WORDS.get(match["unit"]))


def _refuse_formula(cell: Cell, name: str) -> None:
    if str(cell).startswith("="):
        raise InputError(
            f"{name} {shown(cell)} is a formula that was never calculated; open the file in a "
            "spreadsheet, recalculate it and save it"
        )


def parse_fraction(text: str, name: str) -> float:
    """A flag's value as a decimal: `0.03`, `3%` or `300bp`."""
    amount = parse_amount(text, name, "," if "," in text else ".")
    if amount.unit not in (None, "%", "bp") or ("," in text and "." in text):
        raise InputError(f"{name} {shown(text)} must look like 0.03 or 3%")
    return amount.scaled()


def day_first_of(cell: Cell) -> bool | None:
    """Whether a cell proves that its file puts the day first, or the month, or neither."""
    match = _YEAR_LAST.fullmatch(_TIME.sub("", plain(cell)))
    if match is None or (int(match[1]) > 12) == (int(match[2]) > 12):
        return None
    return int(match[1]) > 12


@functools.lru_cache(maxsize=4096)
def dates_in(cell: Cell, day_first: bool | None = None) -> frozenset[dt.date]:
    """The dates that a cell could be: two if its day and its month could be swapped."""
    if isinstance(cell, dt.date):
        return frozenset([dt.date(cell.year, cell.month, cell.day)])
    text = _TIME.sub("", plain(cell))
    days = set()
    for order in (True, False) if day_first is None else (day_first,):
        with contextlib.suppress(ValueError, ArithmeticError):  # there is no such day
            days.add(_date(text, order))
    return frozenset(day for day in days if day and 1950 <= day.year <= 2200)


def _date(text: str, day_first: bool) -> dt.date | None:
    if match := _YEAR_FIRST.fullmatch(text):
        return dt.date(*(int(part) for part in match.groups() if part and part.isdigit()))
    if match := _YEAR_LAST.fullmatch(text):
        day, month = (match[1], match[2]) if day_first else (match[2], match[1])
        return dt.date(_year(match[3]), int(month), int(day))
    if not any(_CALENDAR.month(word) for word in re.findall("[a-z]+", text)):
        return serial_date(text, EPOCH)
    # dateutil fills what is missing from its default, so two defaults expose a partial date.
    one, other = (
        parser.parse(text, default=default, ignoretz=True).date()
        for default in (dt.datetime(2000, 1, 1), dt.datetime(2004, 3, 15))
    )
    return one if one == other else None


def parse_date(text: Cell, name: str, dialect: Dialect | None = None) -> dt.date:
    """A whole date, in figures, with a month's name, or as a spreadsheet's serial number."""
    day_first = dialect.day_first if dialect else None
    text = text if isinstance(text, Cell) else str(text)
    days = dates_in(text, day_first)
    if len(days) == 1:
        return min(days)
    _refuse_formula(text, name)
    if days:
        cause = "could have its day or its month first; give --day-first or --month-first"
    elif lacks_year(text):
        cause = f"is not a date: {NO_YEAR}"
    elif dates_in(text):
        cause = f"is not a date with the {'day' if day_first else 'month'} first"
    else:
        cause = "is not a date such as 2026-03-20"
    raise InputError(f"{name} {shown(text)} {cause}")


def serial_date(cell: Cell, epoch: dt.date) -> dt.date | None:
    """The day that a spreadsheet's serial number stands for, if the cell could be one."""
    match = _SERIAL.fullmatch(plain(cell))
    return match and epoch + dt.timedelta(days=int(match[1]))


def lacks_year(cell: Cell) -> bool:
    """Whether a cell is a day and a month alone, such as `29-Dec`."""
    match = _DAY_AND_MONTH.fullmatch(plain(cell))
    return match is not None and _CALENDAR.month(match[1]) is not None


def month_in(cell: Cell) -> str | None:
    """A month and a year alone, such as `Dec-29`, as `2029-12`."""
    match = _MONTH_AND_YEAR.fullmatch(plain(cell))
    month = match and _CALENDAR.month(match[1])
    return f"{_year(match[2])}-{month}" if match and month else None


def _year(digits: str) -> int:
    return int(digits) + (0 if len(digits) == 4 else 2000 if int(digits) < 80 else 1900)


def parse_term(cell: Cell, name: str, dialect: Dialect) -> dt.date | float:
    """A date, or the years in a tenor or a bare number. `Dec-29` is 20 December 2029."""
    words = plain(cell)
    if match := _TENOR.fullmatch(words):
        return float(parse_amount(match[1], name, dialect.decimal).value) * _YEARS_IN[match[2][0]]
    if words in ("on", "o/n"):
        return _YEARS_IN["d"]
    if month := month_in(words):
        return parse_date(f"{month}-20", name)
    if isinstance(cell, Amount) or re.fullmatch(r"[-+]?\d*[.,]?\d+(e[-+]?\d+)?", words):
        amount = parse_amount(cell, name, dialect.decimal)
        if amount.unit is None and amount.value < 10_000:
            return float(amount.value)
    try:
        return parse_date(cell, name, dialect)
    except InputError as error:
        raise InputError(str(error).replace("a date such as", "a tenor or date: 5Y or")) from None
