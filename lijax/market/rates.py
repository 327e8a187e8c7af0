"""Discount curves from deposit, swap and overnight-index swap (OIS) quotes."""

import contextlib
import datetime as dt
import re
from collections.abc import Iterable, Sequence
from itertools import count, pairwise, takewhile
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from dateutil.relativedelta import relativedelta
from jax import lax

from lijax.errors import InputError
from lijax.market import dates
from lijax.market.curve import DiscountCurve
from lijax.numerics.checks import Numbers, Range, checked, is_traced

SPOT_DAYS = 2

_FREQUENCIES = {"deposit": 0, "swap": 2, "ois": 1}
_RATE = Range("a decimal from -1 to 1", lambda x: abs(x) <= 1)
_STEPS = 20


class Instrument(NamedTuple):
    """A loan of 1 from the first day to the last, with interest paid on each day but the first."""

    label: str
    days: tuple[dt.date, ...]
    accruals: tuple[float, ...]


def bootstrap_rates(
    date: dt.date | str,
    quotes: Iterable[tuple[str, str | dt.date, Numbers]],
    *,
    swap_frequency: int = 2,
) -> DiscountCurve:
    """The curve on which each quote is at par, with a pillar at each maturity.

    Quotes start two business days after `date`, or that day if overnight, and their dates roll
    modified following. The curve is differentiable in the rates.

    Args:
        date: Today.
        quotes: Rows such as `("swap", "5Y", 0.035)`, in any order. A `deposit` pays once, ACT/360;
            a `swap` pays 30/360; an `ois` pays yearly, ACT/360. A tenor is in D, W, M or Y.
        swap_frequency: The fixed payments a year of a `swap`: 2 in dollars, 1 in euros.
    """
    today = dates.as_date("date", date)
    if swap_frequency not in (1, 2, 4):
        raise InputError(f"swap_frequency must be 1, 2 or 4, but is {swap_frequency!r}")
    instruments, rates = [], []
    for position, quote in enumerate(quotes):
        if not isinstance(quote, tuple | list) or len(quote) != 3:
            raise InputError(
                f"quotes[{position}] must be like ('swap', '5Y', 0.035), not {quote!r}"
            )
        kind, tenor, rate = quote
        kind = str(kind).lower()
        instruments.append(
            instrument(today, kind, tenor, swap_frequency if kind == "swap" else None)
        )
        rates.append(checked(f"the rate of {instruments[-1].label}", rate, _RATE, ndim=0))
    if not instruments:
        raise InputError("there are no quotes to build a curve from")
    return curve_through(today, instruments, rates)


def instrument(
    today: dt.date, kind: str, tenor: str | dt.date, frequency: int | None
) -> Instrument:
    """The dates of a quote. A period that does not fit comes first."""
    if kind not in _FREQUENCIES:
        raise InputError(f"a quote must be a deposit, swap or ois, but is {kind!r}")
    start, end = _life(today, tenor)
    inner: list[dt.date] = []
    if frequency := frequency or _FREQUENCIES[kind]:
        earlier = (_modified(end - relativedelta(months=k * 12 // frequency)) for k in count(1))
        inner = list(takewhile(lambda day: day > start, earlier))
    days = (start, *reversed(inner), _modified(end))
    if days[-1] <= start:
        raise InputError(f"{kind} {tenor} does not end after its start, {start}")
    length = _days_30 if kind == "swap" else lambda a, b: (b - a).days
    return Instrument(f"{kind} {tenor}", days, tuple(length(*p) / 360 for p in pairwise(days)))


def _life(today: dt.date, tenor: str | dt.date) -> tuple[dt.date, dt.date]:
    spot = business_days_after(today, SPOT_DAYS)
    if isinstance(tenor, dt.date):
        end = dates.as_date("tenor", tenor)
        return today if end <= spot else spot, end
    text = str(tenor).strip().upper()
    if text in ("ON", "O/N", "1D"):
        return today, business_days_after(today, 1)
    if match := re.fullmatch(r"(\d{1,4})([DW])", text):
        days = int(match[1]) * (7 if match[2] == "W" else 1)
        return spot, dates.following(spot + days * dates.DAY)
    if (months := dates.tenor_months(text)) is None:
        raise InputError(f"a tenor must look like 1W, 6M or 5Y, but is {tenor!r}")
    return spot, spot + relativedelta(months=months)


def business_days_after(day: dt.date, days: int) -> dt.date:
    """The day that many business days later."""
    for _ in range(days):
        day = dates.following(day + dates.DAY)
    return day


def _modified(day: dt.date) -> dt.date:
    rolled = dates.following(day)
    return rolled if rolled.month == day.month else rolled - 3 * dates.DAY


def _days_30(start: dt.date, end: dt.date) -> int:
    """30/360, bond basis."""
    first = min(start.day, 30)
    last = min(end.day, 30) if first == 30 else end.day
    return 360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first


def curve_through(
    today: dt.date, instruments: Sequence[Instrument], rates: Sequence[Numbers]
) -> DiscountCurve:
    """The curve on which each loan, at its rate, is worth nothing."""
    order = sorted(range(len(instruments)), key=lambda i: instruments[i].days[-1])
    instruments = [instruments[i] for i in order]
    for earlier, later in pairwise(instruments):
        if earlier.days[-1] == later.days[-1]:
            raise InputError(f"{earlier.label} and {later.label} end on the same day; keep one")
    days = sorted({day for loan in instruments for day in loan.days})
    places = {day: place for place, day in enumerate(days)}
    principal, interest = np.zeros((2, len(instruments), len(days)))
    for row, loan in enumerate(instruments):
        columns = [places[day] for day in loan.days]
        principal[row, [columns[0], columns[-1]]] = -1, 1
        interest[row, columns[1:]] = loan.accruals
    times = np.array([dates.years_between(today, day) for day in days])
    pillars = times[[places[loan.days[-1]] for loan in instruments]]
    # Each day's exponent is linear in the zero rates.
    weights = np.array([np.interp(times, [0, *pillars], [0, *unit]) for unit in np.diag(pillars)]).T

    # Known rates are solved in NumPy, which spares the command line a compilation.
    xp: Any = jnp if is_traced(rates) else np
    zeros = xp.stack([rates[i] for i in order])
    flows = principal + zeros[:, None] * interest

    def step(_: Any, zeros: Any) -> Any:
        discount = xp.exp(-weights @ zeros)
        move = xp.linalg.solve(flows @ (discount[:, None] * weights), flows @ discount)
        # A bounded step keeps a quote that nothing fits from spoiling those before it.
        return zeros + xp.clip(move, -0.1, 0.1)

    def missed(zeros: Any) -> Any:
        return ~(abs(flows @ xp.exp(-weights @ zeros)) < 1e-12)

    if xp is jnp:
        zeros = lax.fori_loop(0, _STEPS, step, zeros)
        return DiscountCurve(pillars, zeros * jnp.where(missed(zeros).any(), jnp.nan, 1.0))
    with np.errstate(all="ignore"):
        with contextlib.suppress(np.linalg.LinAlgError):  # a discount factor has reached zero
            for index in range(_STEPS):
                zeros = step(index, zeros)
        for row in np.flatnonzero(missed(zeros)):
            raise InputError(
                f"{instruments[row].label} at {100 * rates[order[row]]:g}% conflicts with the "
                "quotes before it: no positive discount factor fits"
            )
    return DiscountCurve(pillars, zeros)
