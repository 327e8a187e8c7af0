"""The standard tranched indices, as of the index administrator's notice of September 2018."""

import datetime as dt
import re
from types import MappingProxyType
from typing import NamedTuple

from dateutil.relativedelta import relativedelta

from lijax.errors import InputError


class IndexTerms(NamedTuple):
    """An index's size, its tranche strikes and fixed coupon, and the recovery quoted with it."""

    names: int
    strikes: tuple[float, ...]
    coupon: float
    recovery: float


STANDARD_INDICES = MappingProxyType(
    {
        "CDX.NA.IG": IndexTerms(125, (0.0, 0.03, 0.07, 0.15, 1.0), 0.01, 0.4),
        "CDX.NA.HY": IndexTerms(100, (0.0, 0.15, 0.25, 0.35, 1.0), 0.05, 0.3),
        "iTraxx Europe": IndexTerms(125, (0.0, 0.03, 0.06, 0.12, 1.0), 0.01, 0.4),
        "iTraxx Crossover": IndexTerms(75, (0.0, 0.1, 0.2, 0.35, 1.0), 0.05, 0.4),
    }
)

_SPELLINGS = {
    "CDX.NA.IG": r"(cdx)?(na)?(ig|investmentgrade)",
    "CDX.NA.HY": r"(cdx)?(na)?(hy|highyield)",
    "iTraxx Crossover": r"(itraxx|itrx|itx)?(europe|eur)?(crossover|xover|xo)",
    "iTraxx Europe": r"(itraxx|itrx|itx)(europe|eur|main|europemain)?|main",
}
_NOISE = r"\b(markit|cdsi?|index|corp|gen)\b|(?<![a-z\d])\d+ ?(y|yrs?|years?)\b"
# The series whose 5Y contract matured on this day. Each later one matures six months later, and
# so do the three before it; the first few kept other dates.
_ANCHOR, _SERIES_THEN, _REGULAR_FOR = dt.date(2011, 12, 20), {"CDX": 7, "iTr": 6}, 3


class IndexName(NamedTuple):
    """What a label such as `CDX.NA.HY.32 V6` says.

    Attributes:
        family: A key of `STANDARD_INDICES`, or else the label's letters; empty if it has none.
        series: The series, if it is named.
        version: Likewise. It is one more than the number of credit events.
    """

    family: str
    series: int | None
    version: int | None

    @classmethod
    def of(cls, label: str | None) -> "IndexName":
        """Reads a label, in any of the usual spellings."""
        text = re.sub(_NOISE, " ", (label or "").lower().replace("_", " "))
        version = re.search(r"(?<![a-z])v(?:er|ersion)?\W*(\d{1,3})", text)
        text = text.replace(version[0], " ") if version else text
        series = re.search(r"\d{1,9}", text)
        letters = re.sub(r"\W", "", re.split(r"(?:series|\bs)?\W*\d", text)[0])
        spelt = (key for key, x in _SPELLINGS.items() if re.fullmatch(f"({x})s?", letters))
        numbers = (int(series[0]) if series else None, int(version[1]) if version else None)
        return cls(next(spelt, letters), *numbers)

    def agrees_with(self, other: "IndexName") -> bool:
        """Whether the two could be one index. Versions may differ, since trades follow them."""
        return all(a == b or not a or not b for a, b in zip(self[:2], other[:2], strict=True))

    def terms(self) -> IndexTerms | None:
        """The standard terms, at the series' own size; None for another index."""
        terms = STANDARD_INDICES.get(self.family)
        if terms and self.family == "iTraxx Crossover" and (self.series or 99) <= 21:
            return terms._replace(names=60 if self.series == 21 else 50)
        return terms

    def currency(self) -> str | None:
        """That in which a standard index trades."""
        return self.terms() and ("USD" if self.family.startswith("CDX") else "EUR")

    def maturity(self, months: int, today: dt.date) -> dt.date | None:
        """When the series' contract of this tenor matures; None unless it is a standard series."""
        if self.series is None or self.terms() is None:
            return None
        later = self.series - _SERIES_THEN[self.family[:3]]
        if later < -_REGULAR_FOR:
            raise InputError(f"series {self.series} had its own dates, so give the maturity as one")
        if later > 2 * (today.year - _ANCHOR.year + 6):
            raise InputError(f"there is no {self.family} series {self.series} yet on {today}")
        return _ANCHOR + relativedelta(months=6 * later + months - 60)


def standard_index(label: str) -> str | None:
    """The key in `STANDARD_INDICES` that a label such as `CDX.NA.IG.45` refers to, if any."""
    family = IndexName.of(label).family
    return family if family in STANDARD_INDICES else None
