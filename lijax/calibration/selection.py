"""Which quotes a fit takes, and how large a pool they are on."""

import datetime as dt
from collections.abc import Mapping

from lijax.errors import InputError
from lijax.market.constituents import Constituents
from lijax.market.indices import IndexName, standard_index
from lijax.products.quotes import Quotes

# An index matures up to half a year from its tenor, since it rolls twice a year.
_TENOR_REACH = 0.5


def at_maturity(quotes: Quotes, term: dt.date | float) -> Quotes:
    """The quotes that end on a date, or nearest to a tenor in years."""
    schedules = [tranche.schedule for tranche in quotes.tranches]
    if isinstance(term, dt.date):
        kept = [s.maturity_date == term for s in schedules]
    else:
        nearest = min((s.maturity for s in schedules), key=lambda years: abs(years - term))
        kept = [s.maturity == nearest and abs(nearest - term) <= _TENOR_REACH for s in schedules]
    if not any(kept):
        known = ", ".join(dict.fromkeys(quote.maturity for quote in quotes))
        raise InputError(f"the index has no quote at that maturity; it has {known}")
    return quotes.with_rows(q for q, keep in zip(quotes, kept, strict=True) if keep)


def counted_names(quotes: Quotes, survivors: Constituents, defaults: int) -> int | None:
    """The names at inception of an index that is not a standard one; None for one that is."""
    return None if standard_index(quotes.index or "") else len(survivors.names) + defaults


def on_one_index(days: Mapping[dt.date, Quotes]) -> dict[dt.date, Quotes]:
    """Many dates' quotes as those of one pool. A date that names no index takes the others'."""
    if len({IndexName.of(quotes.index).version or 1 for quotes in days.values()}) > 1:
        raise InputError("the index has several versions, whose defaults differ; give each a file")
    label = next((quotes.index for quotes in days.values() if quotes.index), None)
    return {
        day: quotes if quotes.index else Quotes(quotes.rows, label, recovery=quotes.recovery)
        for day, quotes in days.items()
    }
