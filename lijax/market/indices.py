"""The standard credit indices: their terms, their series, and the levels that they can have."""

import datetime as dt
from types import MappingProxyType
from typing import NamedTuple

from dateutil.relativedelta import relativedelta

from lijax.errors import InputError
from lijax.market.pool import Pool
from lijax.market.tickers import read_ticker


class IndexTerms(NamedTuple):
    """An index's size, its tranche strikes and fixed coupon, and the recovery quoted with it."""

    names: int
    strikes: tuple[float, ...]
    coupon: float
    recovery: float


# The tranched indices, as of the index administrator's notice of September 2018.
STANDARD_INDICES = MappingProxyType(
    {
        "CDX.NA.IG": IndexTerms(125, (0.0, 0.03, 0.07, 0.15, 1.0), 0.01, 0.4),
        "CDX.NA.HY": IndexTerms(100, (0.0, 0.15, 0.25, 0.35, 1.0), 0.05, 0.3),
        "iTraxx Europe": IndexTerms(125, (0.0, 0.03, 0.06, 0.12, 1.0), 0.01, 0.4),
        "iTraxx Crossover": IndexTerms(75, (0.0, 0.1, 0.2, 0.35, 1.0), 0.05, 0.4),
    }
)


class Family(NamedTuple):
    """The conventions of one index, through all of its series.

    Attributes:
        terms: Those of its recent series.
        currency: That in which it trades.
        spreads_bp: The least and the most that its five-year spread is believed to be. Both are
            far beyond any close, those of 2007 and 2008 included.
        coupon_from: The series from which it is sure to pay the coupon of `terms`.
        series_of_2006: The series that started in September 2006.
        roll_day: The day of March and of September on which a series starts.
        in_price: Whether it is quoted and struck in price, and not in spread.
    """

    terms: IndexTerms
    currency: str
    spreads_bp: tuple[float, float]
    coupon_from: int = 12
    series_of_2006: int = 6
    roll_day: int = 20
    in_price: bool = False


def _untranched(names: int, recovery: float = 0.4) -> IndexTerms:
    return IndexTerms(names, (0.0, 1.0), 0.01, recovery)


_FAMILIES = {
    "CDX.NA.IG": Family(STANDARD_INDICES["CDX.NA.IG"], "USD", (5, 500), series_of_2006=7),
    "CDX.NA.HY": Family(
        STANDARD_INDICES["CDX.NA.HY"], "USD", (130, 4000), 12, 7, roll_day=27, in_price=True
    ),
    "CDX.NA.IG.HVOL": Family(_untranched(30), "USD", (10, 1400), 20, series_of_2006=7),
    "CDX.EM": Family(_untranched(20, 0.25), "USD", (30, 2200), 30, in_price=True),
    "iTraxx Europe": Family(STANDARD_INDICES["iTraxx Europe"], "EUR", (5, 500)),
    "iTraxx Crossover": Family(STANDARD_INDICES["iTraxx Crossover"], "EUR", (115, 2500)),
    "iTraxx HiVol": Family(_untranched(30), "EUR", (10, 1100), 20),
    "iTraxx Senior Financials": Family(_untranched(30), "EUR", (2, 700), 30),
    "iTraxx Sub Financials": Family(_untranched(30, 0.2), "EUR", (3, 1200), 30),
    "iTraxx Japan": Family(_untranched(40, 0.35), "JPY", (5, 1100), 30),
    "iTraxx Australia": Family(_untranched(25), "USD", (5, 900), 30),
    "iTraxx Asia ex-Japan": Family(_untranched(40), "USD", (5, 1300), 30),
}
# The 5Y contracts of September 2006 matured on this day. Each later series matures six months
# later, and so do the three before; the first few kept other dates.
_MATURITY_OF_2006, _REGULAR_FOR = dt.date(2011, 12, 20), 3


class IndexName(NamedTuple):
    """Which index a label such as `CDX.NA.HY.32 V6` names.

    Attributes:
        family: A standard family, or else the label's own words; empty if it has none.
        series: The series, if it is named.
        version: Likewise. It is one more than the number of credit events.
    """

    family: str
    series: int | None
    version: int | None

    @classmethod
    def of(cls, label: str | None) -> "IndexName":
        """Reads a label. One with a word that is not understood names no standard family."""
        return cls(*read_ticker(label or "")[:3])

    def __str__(self) -> str:
        numbers = (f"{mark}{x}" for mark, x in (("S", self.series), ("V", self.version)) if x)
        return " ".join([self.family, *numbers]).strip()

    def agrees_with(self, other: "IndexName") -> bool:
        """Whether the two could be one index. Versions may differ, since trades follow them."""
        return all(a == b or not a or not b for a, b in zip(self[:2], other[:2], strict=True))

    def completed_by(self, other: "IndexName") -> "IndexName":
        """This name, with whatever it leaves unsaid taken from the other."""
        return IndexName(
            self.family or other.family, self.series or other.series, self.version or other.version
        )

    def conventions(self) -> Family | None:
        """Those of its family; None for an index that is not a standard one."""
        return _FAMILIES.get(self.family)

    def terms(self) -> IndexTerms | None:
        """The standard terms, at the series' own size; None for another index."""
        if (family := self.conventions()) is None:
            return None
        if self.family == "iTraxx Crossover" and (self.series or 99) <= 21:
            return family.terms._replace(names=60 if self.series == 21 else 50)
        return family.terms

    def currency(self) -> str | None:
        """That in which a standard index trades."""
        return family.currency if (family := self.conventions()) else None

    def is_in_price(self) -> bool:
        """Whether the market quotes it, and strikes its options, in price."""
        return (family := self.conventions()) is not None and family.in_price

    def coupon(self, today: dt.date | None) -> float | None:
        """The fixed coupon, if it is sure. Before 2009 each series and tenor had its own."""
        if (family := self.conventions()) is None:
            return None
        series = self.series or (today and _on_the_run(family, today))
        return family.terms.coupon if series is None or series >= family.coupon_from else None

    def check_started(self, today: dt.date) -> None:
        """Refuses a series that does not exist yet."""
        family = self.conventions()
        if family and self.series and self.series > (newest := _on_the_run(family, today)):
            raise InputError(
                f"{self.family} series {self.series} has not started on {today}, when the newest "
                f"is {newest}; check the series and the date"
            )

    def maturity(self, months: int, today: dt.date) -> dt.date | None:
        """When the contract of this tenor matures, on the series or else the one on the run.

        It is None for an index that is not a standard one and names no series.
        """
        if (family := self.conventions()) is None:
            if self.series is None:
                return None
            raise InputError(
                f"a tenor belongs to its series, and the dates of {self} are not known; name a "
                "standard index, or give the maturity as a date"
            )
        later = (self.series or _on_the_run(family, today)) - family.series_of_2006
        if later < -_REGULAR_FOR:
            raise InputError(f"{self} had its own dates then, so give the maturity as a date")
        return _MATURITY_OF_2006 + relativedelta(months=6 * later + months - 60)


def _on_the_run(family: Family, today: dt.date) -> int:
    rolls = sum(today >= dt.date(today.year, month, family.roll_day) for month in (3, 9))
    return family.series_of_2006 + 2 * (today.year - 2007) + rolls


def standard_index(label: str) -> str | None:
    """The key in `STANDARD_INDICES` that a label such as `CDX.NA.IG.45` refers to, if any."""
    family = IndexName.of(label).family
    return family if family in STANDARD_INDICES else None


def index_pool(
    index: IndexName,
    names: int | None = None,
    recovery: float | None = None,
    tail_recovery: float | None = None,
    defaults: int | None = None,
    realised_loss: float | None = None,
) -> tuple[Pool, list[str]]:
    """The index's pool with the terms that are given, and which of the others were assumed."""
    if (events := (index.version or 1) - 1) and defaults is None:
        raise InputError(
            f"{index} has had {events} credit event(s); give --defaults {events}, and what they "
            "cost the pool with --realised-loss"
        )
    usual = index.terms() or _untranched(125)
    assumed = [term for term, given in (("names", names), ("recovery", recovery)) if given is None]
    if defaults and realised_loss is None:
        assumed.append("realised_loss")
    names = usual.names if names is None else names
    recovery = usual.recovery if recovery is None else recovery
    pool = Pool(names, recovery, 1.0, defaults or 0, realised_loss, tail_recovery=tail_recovery)
    return pool, assumed


def check_tranche_pool(index: IndexName, assumed: list[str]) -> None:
    """Refuses a guess at what moves a standard index's tranches, though not the index itself."""
    if "names" in assumed and index.terms() and index.family not in STANDARD_INDICES:
        raise InputError(f"the size of {index} differs by series, so its tranches need --names")
    if "realised_loss" in assumed and (index.version or 1) > 1:
        raise InputError(
            f"the tranches of {index} depend on what its defaults cost; give --realised-loss"
        )
