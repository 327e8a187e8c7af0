"""A job on each sub-book of a book, such as its risk, and the results together."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar, overload

import numpy as np
from jaxtyping import Float

from lijax.calibration.fit import Fit
from lijax.errors import InputError
from lijax.market.constituents import Constituents
from lijax.numerics.checks import Numbers, checked_type
from lijax.pricing.batch import Progress
from lijax.products.trade import Trade
from lijax.risk.market import Market, SubBook
from lijax.risk.names import ThinningKind
from lijax.risk.report import RiskReport, fit_risk

Result = TypeVar("Result")
HEDGE_RATIOS = ("market_delta", "index_delta", "index_gamma")


@dataclass(frozen=True)
class BookResult(Generic[Result]):
    """What `price_book`, `risk_report`, `explain` or `revalue` gives for a book in a `Market`.

    Iterating over it gives each sub-book with its result.

    Attributes:
        sub_books: The book, split by fit and by currency.
        results: For each of those, what the same call gives on its fit alone.
    """

    sub_books: tuple[SubBook, ...]
    results: tuple[Result, ...]

    def __iter__(self) -> Iterator[tuple[SubBook, Result]]:
        return zip(self.sub_books, self.results, strict=True)

    @property
    def fits(self) -> list[Fit]:
        """The fits that value some trade."""
        return list({id(part.fit): part.fit for part in self.sub_books}.values())

    def by_trade(self, field: str) -> Float[np.ndarray, "*scenario trade"]:
        """A field of the results that has one figure a trade, in the order of the whole book."""
        order = np.argsort(np.concatenate([part.positions for part in self.sub_books]))
        return np.concatenate(self._figures(field), axis=-1)[..., order]

    def totals(self, field: str) -> dict[str | None, Float[np.ndarray, "*scenario"]]:
        """An amount such as `"value"`, added within each currency. Nothing is converted."""
        if field in HEDGE_RATIOS:
            raise InputError(f"{field} is a ratio, which does not add over trades; total an amount")
        sums: dict[str | None, Any] = {}
        for part, figures in zip(self.sub_books, self._figures(field), strict=True):
            sums[part.currency] = sums.get(part.currency, 0.0) + figures.sum(axis=-1)
        return sums

    def _figures(self, field: str) -> list[Any]:
        figures = [getattr(result, field, None) for result in self.results]
        for result, own in zip(self.results, figures, strict=True):
            axes = 2 if hasattr(result, "status") else 1  # only a Revaluation has scenarios
            if not isinstance(own, np.ndarray) or own.ndim > axes:
                raise InputError(f"{field!r} is not one figure a trade; read it from `results`")
        return figures


def as_market(market: Market | Fit) -> Market:
    """A market, or the market of one fit."""
    checked_type(market, Market | Fit, "a Market, or the Fit that calibrate gives")
    return market if isinstance(market, Market) else Market(market)


def over_book(
    market: Market | Fit,
    trades: Iterable[Trade],
    job: Callable[[SubBook, Progress | None], Result],
    progress: Progress | None = None,
) -> BookResult[Result] | Result:
    """Does a job on each sub-book. A bare fit takes only one, and gives its result bare too."""
    parts = as_market(market).split(trades)
    if isinstance(market, Fit) and len(parts) > 1:
        currencies = " and ".join(sorted(str(part.currency) for part in parts))
        raise InputError(f"the trades are in {currencies}; give lj.Market(fit) to keep them apart")

    def report(finished: int, done: int, total: int) -> None:
        if progress is not None:
            progress((finished * total + done) // len(parts), total)

    results = tuple(job(part, partial(report, i)) for i, part in enumerate(parts))
    return results[0] if isinstance(market, Fit) else BookResult(parts, results)


@overload
def risk_report(
    market: Fit,
    trades: Iterable[Trade],
    constituents: Constituents | None = ...,
    *,
    hedge_coupon: Numbers | None = ...,
    thinning: ThinningKind = ...,
    progress: Progress | None = ...,
) -> RiskReport: ...
@overload
def risk_report(
    market: Market,
    trades: Iterable[Trade],
    *,
    hedge_coupon: Numbers | None = ...,
    thinning: ThinningKind = ...,
    progress: Progress | None = ...,
) -> BookResult[RiskReport]: ...
def risk_report(
    market: Market | Fit,
    trades: Iterable[Trade],
    constituents: Constituents | None = None,
    *,
    hedge_coupon: Numbers | None = None,
    thinning: ThinningKind = "count",
    progress: Progress | None = None,
) -> BookResult[RiskReport] | RiskReport:
    """Every sensitivity of a book: to the index, the quotes, defaults, time and single names.

    A measure that the model or a product cannot give, or that a refit would contradict, is
    withheld with a `LijaxWarning`, and the rest stand.

    Args:
        market: A `Market`, or one fit.
        trades: The book.
        constituents: With one fit, the surviving names' spreads, for hedges in single names. A
            `Market` has its own. A quote that no hazard fits is left out, with a warning.
        hedge_coupon: The coupon of the hedging swaps, a decimal; by default each trade's own.
        thinning: How the pool's defaults are shared among the names, as in `name_deltas`.
        progress: Called after each group of measures with the number done, and of all.

    Returns:
        The measures for each trade, to its holder; for a `Market`, those of each sub-book in a
        `BookResult`.

    Raises:
        InputError: The market has no fit that can value a trade.

    Examples:
        >>> quotes = lj.read_quotes("examples/itraxx-2025-03-28.csv")
        >>> curve = lj.DiscountCurve.flat(0.024)
        >>> fit = lj.calibrate(lj.Pool(125, 0.4), quotes, curve)
        >>> book = lj.read_book("examples/book-2025.csv", fit.date)
        >>> report = lj.risk_report(fit, book)
        >>> report.ids[-1], round(float(report.market_delta[-1]), 6)
        ('index-hedge', 1.0)
    """
    if constituents is not None:
        checked_type(constituents, Constituents, "the Constituents that read_constituents gives")
        if isinstance(market, Market):
            raise InputError("a Market holds its own names; give them as lj.Market(fits, names)")

    def job(part: SubBook, progress: Progress | None) -> RiskReport:
        names = part.constituents if constituents is None else constituents
        return fit_risk(part.fit, part.trades, names, hedge_coupon, thinning, progress)

    return over_book(market, trades, job, progress)
