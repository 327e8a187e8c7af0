"""Market quotes on tranches and indices."""

import datetime as dt
from collections.abc import Iterable, Iterator
from typing import Any, Literal, final, get_args

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from lijax.errors import InputError, one_of
from lijax.market.indices import IndexName
from lijax.numerics.checks import FINITE, NON_NEGATIVE, Numbers, checked, checked_type, is_traced
from lijax.products.tranche import AbstractContract, Tranche
from lijax.registry import register

Unit = Literal["spread", "upfront", "price", "quoted"]
BASIS_POINT = 1e-4
# How far a model may be from a quote with no bid and ask, and still count as repricing it.
TOLERANCE = 0.5 * BASIS_POINT


@final
@register("quote")
class Quote(eqx.Module):
    """What the market pays for a tranche, as a decimal, per unit of its remaining notional.

    Attributes:
        tranche: The contract, usually a `Tranche`. A spread ignores its coupon.
        value: The mid quote.
        unit: `"spread"` for a par spread; `"upfront"` for what the protection buyer pays beside the
            coupon, or for an option's premium; `"price"` for 1 minus that upfront; `"quoted"` for
            an index's quoted spread, which stands for its upfront by the ISDA standard model.
        bid: The lower side of the market, in the same unit, if known.
        ask: The upper side.
        reference: The index level against which a tranche was quoted, as its file gave it.
        delta: The dealer's hedge ratio. These two are shown, and do not enter a fit.
    """

    tranche: Any
    value: Float[Array, ""]
    unit: Unit = eqx.field(static=True)
    bid: Float[Array, ""] | None
    ask: Float[Array, ""] | None
    reference: Float[Array, ""] | None
    delta: Float[Array, ""] | None

    def __init__(
        self,
        tranche: AbstractContract,
        value: Numbers,
        unit: Unit = "spread",
        bid: Numbers | None = None,
        ask: Numbers | None = None,
        *,
        reference: Numbers | None = None,
        delta: Numbers | None = None,
    ) -> None:
        checked_type(tranche, AbstractContract, "a contract such as a Tranche to quote")
        one_of("unit", unit, get_args(Unit))
        if (bid is None) != (ask is None):
            raise InputError("give both a bid and an ask, or neither")
        if unit == "quoted" and not (isinstance(tranche, Tranche) and tranche.is_index):
            raise InputError("only an index has a quoted spread; a tranche's is its par spread")
        self.reference = None if reference is None else checked("reference", reference, ndim=0)
        self.delta = None if delta is None else checked("delta", delta, ndim=0)
        self.tranche, self.unit = tranche, unit
        self.value = checked(unit, value, NON_NEGATIVE if self.is_spread else FINITE, ndim=0)
        self.bid = None if bid is None else checked("bid", bid, ndim=0)
        self.ask = None if ask is None else checked("ask", ask, ndim=0)
        if self.bid is None or self.ask is None or is_traced((value, bid, ask)):
            return
        if not self.bid <= self.value <= self.ask:
            raise InputError(f"{unit} {value:g} is not between its bid {bid:g} and its ask {ask:g}")

    @property
    def maturity(self) -> str:
        """The maturity as a file would give it: a date, or years if the schedule has no dates."""
        schedule = self.tranche.schedule
        return str(schedule.maturity_date or f"{schedule.maturity:g}Y")

    @property
    def is_spread(self) -> bool:
        """Whether it is a spread of either kind."""
        return self.unit in ("spread", "quoted")

    @property
    def running(self) -> float:
        """What the buyer pays a year: the spread, or the coupon that goes with an upfront."""
        return float(self.value if self.is_spread else self.tranche.coupon)

    @property
    def upfront(self) -> float:
        """What the buyer pays at the outset: nothing, if the quote is a spread."""
        value = float(self.value)
        return {"upfront": value, "price": 1 - value}.get(self.unit, 0.0)

    def __str__(self) -> str:
        return f"{self.maturity} {100 * self.tranche.attach:g}-{100 * self.tranche.detach:g}%"


@final
@register("quotes")
class Quotes(eqx.Module):
    """One day's quotes on one pool: a sequence of `Quote`.

    Attributes:
        rows: The quotes, in the order of their file.
        index: The name of the index, if known.
        series: Its series, if known. A book's tenors then belong to that series.
        recovery: The recovery that the file gave, if any.
    """

    rows: tuple[Quote, ...]
    index: str | None = eqx.field(static=True)
    series: int | None = eqx.field(static=True)
    recovery: float | None = eqx.field(static=True)

    def __init__(
        self,
        rows: Iterable[Quote],
        index: str | None = None,
        *,
        series: int | None = None,
        recovery: float | None = None,
    ) -> None:
        self.rows = tuple(rows)
        if index is None and isinstance(rows, Quotes):
            index, series, recovery = rows.index, rows.series, rows.recovery
        self.index, self.series, self.recovery = index, series, recovery
        if not self.rows:
            raise InputError("there are no quotes")
        for row in self.rows:
            checked_type(row, Quote, "quotes that are each a Quote")
        days = {str(row.tranche.schedule.trade_date) for row in self.rows}
        if len(days) > 1:
            raise InputError(f"quotes must share one trade date, but have {sorted(days)}")

    @property
    def date(self) -> dt.date | None:
        """The trade date, or None if the schedules are regular."""
        return self.rows[0].tranche.schedule.trade_date

    @property
    def tranches(self) -> list[Any]:
        """The quoted contracts."""
        return [row.tranche for row in self.rows]

    @property
    def conventional_recovery(self) -> float | None:
        """That at which a standard index's quoted spread stands for an upfront."""
        return terms.recovery if (terms := IndexName.of(self.index).terms()) else None

    def with_rows(self, rows: Iterable[Quote]) -> "Quotes":
        """Other quotes on the same index."""
        return Quotes(rows, self.index, series=self.series, recovery=self.recovery)

    def shifted(self, shifts: Iterable[float]) -> "Quotes":
        """The quotes, each moved in its own unit together with its bid and ask."""
        rows = []
        for quote, shift in zip(self.rows, shifts, strict=True):
            sides = (None, None) if quote.bid is None else np.add((quote.bid, quote.ask), shift)  # pyright: ignore[reportArgumentType, reportCallIssue]
            rows.append(Quote(quote.tranche, quote.value + shift, quote.unit, *sides))
        return self.with_rows(rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Quote]:
        return iter(self.rows)

    def __getitem__(self, position: int) -> Quote:
        return self.rows[position]
