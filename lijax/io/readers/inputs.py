"""One day's quotes, with the pool and the curve that a model is fitted to them on."""

import datetime as dt
import numbers
from pathlib import Path
from typing import NamedTuple

from lijax.errors import InputError, blaming
from lijax.io.readers.constituents import read_constituents
from lijax.io.readers.curves import read_curve
from lijax.io.readers.quotes import read_quotes
from lijax.io.tables.dialect import Dialect
from lijax.io.tables.grids import Source
from lijax.market.constituents import Constituents
from lijax.market.curve import DiscountCurve
from lijax.market.dates import years_between
from lijax.market.indices import IndexName, check_tranche_pool, index_pool
from lijax.market.pool import Pool
from lijax.numerics.checks import whole
from lijax.pricing.price import check_alive
from lijax.pricing.quoted import settlement_date
from lijax.products.quotes import Quotes


class Inputs(NamedTuple):
    """What `calibrate`, `check` and `validate` need for one day.

    Attributes:
        quotes: The day's quotes.
        pool: The names that they are on.
        curve: The discount curve, which values as of the day of settlement.
        discounting: Where the curve came from, such as `rate 3%`.
        assumed: Those of `names`, `recovery` and `realised_loss` that nothing gave.
        settlement: The day on which upfronts are paid, or None if they are paid at once.
    """

    quotes: Quotes
    pool: Pool
    curve: DiscountCurve
    discounting: str
    assumed: list[str]
    settlement: dt.date | None

    def read_constituents(self, source: Source, *, dialect: Dialect | None = None) -> Constituents:
        """The names in a file, on the same day and curve, and by default the pool's recovery."""
        recovery = float(self.pool.recovery)
        return read_constituents(
            source, self.quotes.date, recovery=recovery, curve=self.curve, dialect=dialect
        )


def read_inputs(
    quotes: Source | Quotes,
    curve: Source | DiscountCurve | float,
    date: dt.date | str | None = None,
    *,
    names: int | None = None,
    recovery: float | None = None,
    tail_recovery: float | None = None,
    defaults: int | None = None,
    realised_loss: float | None = None,
    settlement_days: int | None = None,
    dialect: Dialect | None = None,
) -> Inputs:
    """Reads a day's quotes, and chooses their pool and settlement as the command line does.

    Args:
        quotes: A file of quotes, or quotes that have been read.
        curve: A curve; a flat, continuously compounded rate; or a file for `read_curve`, which is
            in the index's currency unless it names another.
        date: As for `read_quotes`.
        names: The pool's size at inception. By default the index's, or else 125.
        recovery: By default the file's, or else the index's, or else 0.4.
        tail_recovery: As for `Pool`.
        defaults: The defaults so far. An index past its first version needs them.
        realised_loss: What they cost the pool. Tranches of such an index need it.
        settlement_days: The business days until upfronts are paid. By default the curve's own
            settlement if it has one; or else 3 if a spread is quoted, and otherwise 0.
        dialect: Settles whatever the files leave ambiguous.

    Returns:
        The quotes, the pool and the curve, and which of the pool's terms were assumed.

    Raises:
        InputError: A file cannot be read, or tranches would rest on a guess at their pool.

    Examples:
        >>> inputs = lj.read_inputs("examples/itraxx-2025-03-28.csv", 0.025)
        >>> inputs.pool.names, inputs.assumed
        (125, ['names', 'recovery'])
    """
    place = quotes if isinstance(quotes, str | Path) else "the quotes"
    if not isinstance(quotes, Quotes):
        quotes = read_quotes(quotes, date, dialect=dialect)
    index = IndexName.of(quotes.index)
    recovery = quotes.recovery if recovery is None else recovery
    pool, assumed = index_pool(index, names, recovery, tail_recovery, defaults, realised_loss)
    with blaming(place):
        check_alive(quotes.tranches, pool)
        if not all(tranche.is_index for tranche in quotes.tranches):
            check_tranche_pool(index, assumed)
    curve, discounting = discount_curve(curve, quotes.date, index.currency(), dialect)
    curve, paid = _settled(curve, quotes, settlement_days)
    return Inputs(quotes, pool, curve, discounting, assumed, paid)


def discount_curve(
    given: Source | DiscountCurve | float,
    date: dt.date | None,
    currency: str | None,
    dialect: Dialect | None,
) -> tuple[DiscountCurve, str]:
    """A curve, a flat rate or a file as a curve, with a few words on where it came from."""
    if isinstance(given, DiscountCurve):
        return given, "a curve"
    if isinstance(given, numbers.Real):
        return DiscountCurve.flat(float(given)), f"rate {100 * float(given):g}%"
    curve = read_curve(given, date, currency=currency, dialect=dialect)
    return curve, f"curve {Path(given).name}" if isinstance(given, str | Path) else "a curve"


def _settled(
    curve: DiscountCurve, quotes: Quotes, days: int | None
) -> tuple[DiscountCurve, dt.date | None]:
    """The curve as of the day on which upfronts are paid, and that day if it is a later one."""
    if quotes.date is None:
        if days:
            raise InputError("--settlement-days counts from the trade date, so give --date")
        return curve, None
    if days is None and curve.settlement is not None:
        later = dt.timedelta(days=round(365 * float(curve.settlement)))
        return curve, quotes.date + later if later else None
    paid = settlement_date(quotes, None if days is None else whole("settlement_days", days))
    # A settlement of 0 is stated too wherever a fit would otherwise choose a later one.
    if paid or settlement_date(quotes) or curve.settlement is not None:
        years = years_between(quotes.date, paid or quotes.date)
        curve = DiscountCurve(curve.times, curve.rates, settlement=years)
    return curve, paid
