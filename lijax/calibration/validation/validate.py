"""Leaving out each maturity and each tranche in turn."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import compress
from typing import Any, Literal, NamedTuple

import numpy as np

from lijax.calibration.arbitrage.bounds import price_bounds
from lijax.calibration.calibrate import calibrate
from lijax.calibration.fit import Fit
from lijax.calibration.skew import Skew, TabulatedLegs, strikes_of
from lijax.errors import InputError, LijaxWarning, SolveError, warn
from lijax.market.constituents import Constituents
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.models.base import checked_pool
from lijax.pricing.batch import Progress
from lijax.pricing.by_count import CountBook, further_laws
from lijax.pricing.price import checked_curve, price
from lijax.pricing.quoted import settled_upfronts
from lijax.pricing.tranches import Tranches
from lijax.products.quotes import Quote, Quotes
from lijax.products.tranche import Tranche


class LeftOut(NamedTuple):
    """A quote beside what was made of it without its help. Figures are par spreads, or NaN.

    Attributes:
        kind: Whether its whole maturity was left out, or its tranche at every maturity.
        quote: The quote.
        market: Its par spread. An upfront is converted at the annuity of the fit to all quotes.
        model: The surface's. It is NaN if that fit failed.
        base_correlation: Base correlation's, on the same curve of defaults. An index has none.
        low: The lowest that any model which fits the other quotes can give.
        high: The highest.
    """

    kind: Literal["maturity", "tranche"]
    quote: Quote
    market: float
    model: float
    base_correlation: float
    low: float
    high: float


@dataclass(frozen=True)
class Validation:
    """The result of `validate`.

    Attributes:
        fit: The fit to all the quotes.
        rows: The quotes as they were left out: by maturity, and then by tranche.
    """

    fit: Fit
    rows: tuple[LeftOut, ...]


def validate(
    pool: Pool,
    quotes: Iterable[Quote],
    curve: DiscountCurve,
    *,
    constituents: Constituents | None = None,
    index_basis: bool | None = None,
    bounds: bool = True,
    progress: Progress | None = None,
) -> Validation:
    """Leaves out each maturity and each tranche in turn, fits the rest, and prices what was left.

    Args:
        pool: The names.
        quotes: One day's quotes on tranches and the index.
        curve: The discount curve.
        constituents: The names' curves, which shape the term structure as in `calibrate`.
        index_basis: Whether the fits carry an index basis, as in `calibrate`.
        bounds: Whether to find the model-free bounds, which on many quotes take most of the time.
        progress: Called after each fit with the number done, and of all.

    Returns:
        The fit to all the quotes, and each quote beside its price when it was left out.
    """
    quotes, curve = settled_upfronts(quotes, checked_pool(pool), checked_curve(curve))
    Tranches.of(quotes.tranches)  # which refuses other products
    if not (cases := list(_cases(quotes))):
        raise InputError("validation needs quotes on two or more tranches or maturities")
    options: Any = {"constituents": constituents, "index_basis": index_basis}
    whole = calibrate(pool, quotes, curve, **options)
    annuities = np.asarray(price(whole.model, quotes.tranches, curve).annuity)
    markets = [float(q.running + q.upfront / x) for q, x in zip(quotes, annuities, strict=True)]
    rows, failed = [], 0
    for done, (kind, out) in enumerate(cases, 1):
        kept, left = Quotes(compress(quotes, ~out)), list(compress(quotes.tranches, out))
        figures = np.full((4, len(left)), np.nan)
        # Their warnings would repeat those of the whole fit.
        with warnings.catch_warnings(action="ignore", category=LijaxWarning):
            fit = calibrate(pool, kept, curve, **options)
            if fit.converged:
                figures[0] = np.asarray(price(fit.model, quotes.tranches, curve).par_spread)[out]
                figures[1] = base_correlation_spreads(pool, fit, quotes.tranches, left)
            if bounds:
                with suppress(SolveError):
                    found = price_bounds(fit.model.pool, kept, left, curve)
                    figures[2:] = found.low, found.high
        failed += not fit.converged
        own = zip(compress(quotes, out), compress(markets, out), figures.T.tolist(), strict=True)
        rows += [LeftOut(kind, quote, market, *others) for quote, market, others in own]
        if progress is not None:
            progress(done, len(cases))
    if failed:
        warn(f"{failed} of {len(cases)} fits did not converge, so their rows are blank")
    return Validation(whole, tuple(rows))


def base_correlation_spreads(
    pool: Pool, fit: Fit, tranches: Sequence[Tranche], left_out: Sequence[Tranche]
) -> list[float]:
    """The par spreads of the tranches that were left out of a fit; NaN where there is none.

    The names are alike, on the fit's own curve of expected defaults, so that only the treatment of
    correlation differs. Each maturity is bootstrapped at correlations that are constant in time.
    """
    book, skew, legs = CountBook(tranches, fit.curve), Skew(), {}
    defaulted = further_laws(fit.model, book.times) @ np.linspace(0, 1, pool.survivors + 1)
    rows = {t.schedule.maturity: row for t, row in zip(tranches, book.rows, strict=True)}
    for maturity, row in rows.items():
        legs[maturity] = TabulatedLegs(pool, book.weights[:, :, row], defaulted)
        quotes = [q for q in fit.quotes if q.tranche.schedule.maturity == maturity]
        skew.bootstrap(quotes, legs[maturity], pool)

    def spread(tranche: Tranche) -> float:
        maturity, strikes = tranche.schedule.maturity, strikes_of(tranche)
        return np.divide(*legs[maturity](strikes, skew.at(maturity, strikes)))

    return [spread(t) if skew.curves and not t.is_index else np.nan for t in left_out]


def _cases(quotes: Quotes) -> Iterator[tuple[Any, np.ndarray]]:
    keys = {
        "maturity": [(t.schedule.maturity,) for t in quotes.tranches],
        "tranche": [(t.is_index, float(t.attach), float(t.detach)) for t in quotes.tranches],
    }
    for kind, own in keys.items():
        for key in sorted(set(own)) if len(set(own)) > 1 else ():
            yield kind, np.array([each == key for each in own])
