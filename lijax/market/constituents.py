"""The names of a pool and their CDS quotes."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.errors import InputError
from lijax.market.dates import standard_maturity
from lijax.market.pool import MOST_NAMES
from lijax.market.schedule import Schedule
from lijax.numerics.checks import BELOW_ONE, Numbers, array, concrete, require_x64, shaped


@final
class Constituents(eqx.Module):
    """CDS par spreads by name and tenor. Tenors may be given in any order, and are sorted.

    Attributes:
        names: The distinct names.
        schedules: The schedule of each tenor's CDS, by maturity.
        spreads: Par spreads, as decimals. NaN marks a missing quote; each name needs one quote.
        recovery: The recovery that goes with each name's quotes. One number serves for all.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    schedules: tuple[Schedule, ...]
    spreads: Float[Array, "name tenor"]
    recovery: Float[Array, " name"]

    def __init__(
        self,
        names: Iterable[str],
        schedules: Iterable[Schedule],
        spreads: Numbers,
        recovery: Numbers = 0.4,
    ) -> None:
        require_x64()
        self.names = distinct_names(names)
        given = _checked_schedules(schedules)
        order = np.argsort([schedule.maturity for schedule in given])
        self.schedules = tuple(given[i] for i in order)
        for earlier, later in pairwise(self.schedules):
            if earlier.maturity == later.maturity:
                raise InputError(f"tenor {tenor_of(later)} is given twice")
        self.spreads = jax.device_put(_checked_spreads(spreads, self.names, given)[:, order])
        recovery = array("recovery", recovery, BELOW_ONE)
        if recovery.ndim == 0:
            recovery = jnp.full(len(self.names), recovery)
        self.recovery = shaped("recovery", recovery, (len(self.names),), "one a name")

    @property
    def tenors(self) -> tuple[str, ...]:
        """A label for each schedule: `5Y`, `6M`, or the date of a maturity that is not standard."""
        return tuple(map(tenor_of, self.schedules))

    def select(self, names: Iterable[str]) -> "Constituents":
        """These names only, in the order given."""
        names, places = distinct_names(names), {name: i for i, name in enumerate(self.names)}
        if unknown := [name for name in names if name not in places]:
            raise InputError(f"there is no constituent named {', '.join(map(repr, unknown))}")
        rows = np.array([places[name] for name in names])
        return Constituents(names, self.schedules, self.spreads[rows], self.recovery[rows])


def tenor_of(schedule: Schedule) -> str:
    """The label of a schedule's maturity."""
    today, last = schedule.trade_date, schedule.maturity_date
    if today is None or last is None:
        months = round(12 * schedule.maturity)
        if abs(12 * schedule.maturity - months) > 1e-9:
            return f"{schedule.maturity:g}Y"
    else:
        # Until 2015 a name's tenors and an index's could be a quarter apart.
        firsts = [standard_maturity(today, "1M", single_name=x) for x in (False, True)]
        counts = [1 + 12 * (last.year - x.year) + last.month - x.month for x in firsts]
        months = min(counts, key=lambda count: count % 6 != 0)
        if months < 1 or last.day != 20:
            return str(last)
    return f"{months}M" if months % 12 else f"{months // 12}Y"


def distinct_names(names: Iterable[str]) -> tuple[str, ...]:
    """The names, if they are strings and none is given twice."""
    listed = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else ()
    if not listed or not all(isinstance(name, str) for name in listed):
        raise InputError(f"names must be a list of one or more strings, but is {names!r}")
    if len(listed) > MOST_NAMES:
        raise InputError(f"there are {len(listed):,} names, past the limit of {MOST_NAMES:,}")
    name, count = Counter(listed).most_common(1)[0]
    if count > 1:
        raise InputError(f"names has {name!r} {count} times")
    return listed


def _checked_schedules(schedules: Iterable[Schedule]) -> list[Schedule]:
    listed = list(schedules) if isinstance(schedules, Iterable) else []
    if not listed or not all(isinstance(schedule, Schedule) for schedule in listed):
        raise InputError(f"schedules must be like [Schedule.regular(5.0)], but is {schedules!r}")
    if len({schedule.trade_date for schedule in listed}) > 1:
        raise InputError("schedules must all have the same trade date, or none")
    return listed


def _checked_spreads(
    spreads: Numbers, names: Sequence[str], schedules: Sequence[Schedule]
) -> Numbers:
    try:
        known = concrete(spreads)
    except (TypeError, ValueError):
        raise InputError(f"spreads must be numeric, but is {spreads!r}") from None
    values: Numbers = jnp.asarray(spreads, dtype=float) if known is None else known
    shaped("spreads", values, (len(names), len(schedules)), "name, tenor")
    if known is not None:
        for i, j in np.argwhere((known < 0) | np.isinf(known)):
            raise InputError(
                f"the {tenor_of(schedules[j])} spread of {names[i]} must be zero or more, "
                f"but is {known[i, j]:g}"
            )
        for i in np.flatnonzero(np.isnan(known).all(axis=1)).tolist():
            raise InputError(f"{names[i]} has no spread at any tenor; leave it out")
    return values
