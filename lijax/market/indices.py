"""The standard tranched indices, as of the index administrator's notice of September 2018."""

import re
from types import MappingProxyType
from typing import NamedTuple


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
    "CDX.NA.IG": r"cdx(na)?ig",
    "CDX.NA.HY": r"cdx(na)?hy",
    "iTraxx Crossover": r"itraxx(europe)?(crossover|xover|xo)",
    "iTraxx Europe": r"itraxx(europe|eur|main|europemain)?",
}


def standard_index(label: str) -> str | None:
    """The key in `STANDARD_INDICES` that a label such as `CDX.NA.IG.45` refers to, if any."""
    plain = re.sub(r"[^a-z0-9]", "", label.lower())
    for key, spelling in _SPELLINGS.items():
        if re.fullmatch(spelling + r"((s|series)?\d.*)?", plain):
            return key
    return None
