"""What a file says outside the columns that its reader uses: other columns, and titles."""

import re
from collections.abc import Iterable, Sequence

from lijax.errors import InputError, warn
from lijax.io.tables.cells import CURRENCY, UNIT_WORDS, Cell, currency_in, plain, shown
from lijax.io.tables.headers import Header, Heading, stem_and_unit

LIVE = re.compile(
    "live|active|open|alive|current|confirmed|verified|validated|approved|booked|executed|"
    "settled|new|amended|done|ok|firm|indicative|performing|y|yes"
)
_HARMLESS = re.compile(
    r"(unnamed\d*|no|row|n|(.*(id|ref|reference|number|code))|trader|desk|book|portfolio|strategy|"
    r"account|fund|(legal)?entity|counterparty|cpty|client|broker|dealer|venue|sales(person)?|"
    r"source|provider|contributor|user|owner|author|comments?|notes?|remarks?|description|desc|"
    r"label|tag|sector|industry|region|country|(.*rating)|isin|cusip|lei|figi|ticker|time|"
    r"timestamp|(last)?updated|created|(trade|booking|entry)date|volume|depth|trades|mtm|pv|npv|pnl)"
)


def _is_constant(words: set[str]) -> bool:
    return len(words) == 1


# Columns that would change a value, each with the test that its cells are harmless after all.
_MATTERS = {
    r"(.*currency|ccy|curr?)": _is_constant,
    r"(index(name)?|series|version)": lambda words: (
        _is_constant(words) or all(word.isdigit() for word in words)
    ),
    r"(index|portfolio)?weight(ing|s)?": _is_constant,
    r"(trade|quote)?(status|state)": lambda words: all(map(LIVE.fullmatch, words)),
    r"(is)?(cancell?ed|deleted|terminated|void)": lambda words: words <= {"n", "no", "false", "0"},
    r"(is)?(active|live)": lambda words: words <= {"y", "yes", "true", "1"},
    r"(option)?strike(price|spread|level)?": lambda _: False,
    r"(quote|quoting|price)(type|convention|style)": lambda words: words <= {"mid", "spread"},
    r"multiplier|scale": lambda words: words <= {"1", "1.0"},
}
_SCALE = "millions?|thousands?|billions?|mm|mn|mio|bn|'?000s?"
_TITLE_UNIT = re.compile(
    rf"(?:(?:\bin |\()(?:{CURRENCY} ?)?({_SCALE}|[mk]|%|percent|pct|bps?|decimal)s?"
    rf"|{CURRENCY} ?({_SCALE})|\bin {CURRENCY})(?![a-z\d])"
)
_OTHER_AMOUNTS = re.compile(r"p ?[&n/] ?l|mtm|\bn?pv|value|01\b|risk|delta|exposure|margin|jtd")


def judge_unused(header: Header, body: Sequence[tuple[int, list[Cell]]], known: set[int]) -> None:
    """Passes over harmless columns, refuses those that matter, and warns of the rest."""
    unknown = []
    for position, label in enumerate(header.cells):
        if position in known or label == "":
            continue
        words = {plain(row[position]) for _, row in body if position < len(row)} - {"", "-", "n/a"}
        stem = stem_and_unit(label)[0]
        test = next((test for x, test in _MATTERS.items() if re.fullmatch(x, stem)), None)
        if words and test is not None and not test(words):
            raise InputError(
                f"{header.place}: column {shown(label)} could change the result, and this kind of "
                "file has no use for it; apply it to the rows and remove it"
            )
        if words and stem and test is None and not _is_harmless(label):
            unknown.append(shown(label))
    if unknown:
        warn(f"{header.place}: ignored the unknown column(s) {', '.join(unknown[:20])}")


def _is_harmless(label: Cell) -> bool:
    """Whether a header names something that has no bearing on a value."""
    stem = stem_and_unit(label)[0]
    return _HARMLESS.fullmatch(stem) is not None and not re.search("(bid|mid|paid)$", stem)


def with_title_units(header: Header) -> list[Heading]:
    """The headings, where one names no unit and a title does: `Notionals in millions`."""
    headings = list(header.headings)
    for subject, word, currency in _title_units(header.titles):
        unit = word and ("k" if "000" in word else UNIT_WORDS[word])
        is_scale = unit in ("k", "m", "bn", None)
        able = [
            i
            for i, heading in enumerate(headings)
            if heading.column.noun and is_scale == ("notional" in heading.column.noun)
        ]
        named = [i for i in able if re.search(headings[i].column.noun or "", subject)]
        for i in named or (able if is_scale and not _OTHER_AMOUNTS.search(subject) else ()):
            headings[i] = with_unit(headings[i], unit, currency)
        if not named and not is_scale and any(headings[i].unit is None for i in able):
            warn(f"{header.place}: the title's unit, {word}, names no column and is not used")
    return headings


def with_unit(heading: Heading, unit: str | None, currency: str | None) -> Heading:
    """The heading with a unit and a currency from elsewhere, where it has none of its own."""
    named = f" ({currency})" if currency and not currency_in(heading.label) else ""
    return heading._replace(unit=heading.unit or unit, label=heading.label + named)


def _title_units(titles: Iterable[list[Cell]]) -> Iterable[tuple[str, str | None, str | None]]:
    """Each unit that a title gives, after the words before it, and any currency."""
    for row in titles:
        text, start = plain(" ".join(map(str, row))).replace("basis points", "bp"), 0
        for match in _TITLE_UNIT.finditer(text):
            yield text[start : match.start()], match[1] or match[2], currency_in(match[0])
            start = match.end()
