"""Many dates' quotes, fitted in one call."""

import datetime as dt
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

from lijax.calibration.calibrate import calibrate
from lijax.calibration.fit import Fit
from lijax.errors import InputError, LijaxWarning, SolveError, warn
from lijax.market.curve import DiscountCurve
from lijax.market.dates import as_date
from lijax.market.pool import Pool
from lijax.models.base import AbstractModel
from lijax.pricing.batch import Progress
from lijax.pricing.price import checked_curve
from lijax.products.quotes import Quote, Quotes


@dataclass(frozen=True)
class FitsByDate:
    """The result of `calibrate_by_date`. Each mapping is in order of date.

    Attributes:
        fits: The fit of each date that is done.
        status: For every date: `"done"`; `"invalid"` if its input was refused; or `"failed"` if
            its search did.
        reasons: Why, for each date that is not done.
    """

    fits: dict[dt.date, Fit]
    status: dict[dt.date, Literal["done", "invalid", "failed"]]
    reasons: dict[dt.date, str]


def calibrate_by_date(
    start: AbstractModel | Pool,
    quotes: Mapping[dt.date, Iterable[Quote]],
    curve: DiscountCurve | Callable[[dt.date], DiscountCurve],
    *,
    frozen: Iterable[str] = (),
    starts: int = 1,
    max_steps: int = 400,
    progress: Progress | None = None,
) -> FitsByDate:
    """Fits each date as `calibrate` would fit it alone. A date that fails is marked, and warned of.

    Args:
        start: The model or the pool to start from, as for `calibrate`.
        quotes: Each date's quotes, such as `read_quotes_by_date` gives.
        curve: The discount curve, or a function from a date to it.
        frozen: Parameters to hold, by name.
        starts: How many points to search from.
        max_steps: The most steps that one stage of a search may take.
        progress: Called after each date with the number done, and of all.

    Returns:
        Each date's fit and status.
    """
    if not isinstance(quotes, Mapping) or not quotes:
        raise InputError("quotes must map one or more dates to their quotes")
    if not callable(curve):
        checked_curve(curve)
    held = (frozen,) if isinstance(frozen, str) else tuple(frozen)
    days = {as_date("a date of quotes", day): Quotes(rows) for day, rows in quotes.items()}
    for day, rows in days.items():
        if rows.date not in (None, day):
            raise InputError(f"the quotes given for {day} are of {rows.date}")

    def fit(day: dt.date) -> Fit:
        today = curve(day) if callable(curve) else curve
        return calibrate(start, days[day], today, frozen=held, starts=starts, max_steps=max_steps)

    return fit_each(fit, days, progress)


def fit_each(
    fit: Callable[[dt.date], Fit], dates: Iterable[dt.date], progress: Progress | None
) -> FitsByDate:
    """Fits every date, with one warning for all that fail. A fit's own warnings gain its date."""
    result, dates = FitsByDate({}, {}, {}), sorted(dates)
    for done, day in enumerate(dates, 1):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", LijaxWarning)
            try:
                if not (found := fit(day)).converged:
                    raise SolveError("the fit did not converge")
                result.fits[day], result.status[day] = found, "done"
            except (InputError, SolveError) as error:
                result.status[day] = "invalid" if isinstance(error, InputError) else "failed"
                result.reasons[day] = str(error)
        for warning in caught:
            warnings.warn(f"{day}: {warning.message}", warning.category, stacklevel=3)
        if progress is not None:
            progress(done, len(dates))
    if set(result.status.values()) == {"invalid"}:  # so the fault is the call's, not a date's
        raise InputError(result.reasons[dates[0]])
    if result.reasons:
        day, reason = next(iter(result.reasons.items()))
        count = f"{len(result.reasons)} of {len(dates)} dates have no fit"
        warn(f"{count}. On the first, {day}: {reason}")
    return result
