"""Why a book's value changed between two days."""

import datetime as dt
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, overload

import jax
import numpy as np
from jaxtyping import Bool, Float

from lijax.calibration.calibrate import calibrate
from lijax.calibration.fit import Fit
from lijax.calibration.refit import refitted_model
from lijax.errors import InputError, MissingCapability, SolveError, warn
from lijax.market.indices import IndexName
from lijax.market.schedule import Schedule
from lijax.models.capabilities import Scalable, Tabulated
from lijax.numerics.checks import OUT_OF_RANGE, solved
from lijax.numerics.least_squares import Vector
from lijax.pricing.book import Book
from lijax.pricing.price import check_able, check_contracts
from lijax.products.quotes import Quote
from lijax.products.trade import Trade
from lijax.products.tranche import AbstractContract, Tranche
from lijax.risk import greeks
from lijax.risk.base_correlation import is_convention, market_greeks
from lijax.risk.book import BookResult, as_market, over_book
from lijax.risk.defaults import figures_after, payments
from lijax.risk.hedges import index_hedges
from lijax.risk.market import Market, check_determined

ByTrade = Float[np.ndarray, " trade"]
CAUSES = ("carry", "time", "rates", "index", "correlation", "defaults", "unexplained")


@dataclass(frozen=True)
class Explanation:
    """Each trade's profit and loss between two fits, to its holder, in currency.

    Attributes:
        ids: The trades.
        old_value: Their clean values under the old fit.
        new_value: Those under the new one.
        pnl: The change in clean value, with the premium and any default payments. It is the sum of
            the seven parts below.
        carry: The premium that accrued between the two dates.
        time: The change from ageing, with the old model and curve unchanged in time to maturity.
        rates: That from the new discount curve, with the quotes held.
        index: That from the index's move, with base correlations held.
        correlation: That from the other quotes' moves, given the index's, and for a surface from
            tranches that are no longer quoted. For a model of the index alone, the volatility's.
        defaults: The payments on any defaults, and the change with the others' spreads held.
        unexplained: The rest. It is what fitting the old market as the new fit was made would have
            changed, so it shows a change of recovery or of options, or a quote that is new.
    """

    ids: tuple[str, ...]
    old_value: ByTrade
    new_value: ByTrade
    pnl: ByTrade
    carry: ByTrade
    time: ByTrade
    rates: ByTrade
    index: ByTrade
    correlation: ByTrade
    defaults: ByTrade
    unexplained: ByTrade


@overload
def explain(old: Fit, new: Fit, trades: Iterable[Trade]) -> Explanation: ...
@overload
def explain(old: Market, new: Market, trades: Iterable[Trade]) -> BookResult[Explanation]: ...
def explain(
    old: Market | Fit, new: Market | Fit, trades: Iterable[Trade]
) -> BookResult[Explanation] | Explanation:
    """Splits each trade's profit and loss between two markets into its causes.

    The book is revalued after each step from the old market to the new: time, defaults, rates, and
    then the quotes. So large moves are explained as well as small ones.

    Args:
        old: The earlier `Market`, or one fit.
        new: The later one, which may be of the same day.
        trades: The book, with its schedules as of the earlier date.

    Returns:
        The profit and loss and its parts, for each trade; for a `Market`, those of each sub-book
        in a `BookResult`.

    Raises:
        InputError: The fits are of different pools or out of order, an option has expired, or a
            trade was done after the old fit's date.
        SolveError: The new model could not be fitted to the old market.

    Examples:
        >>> quotes = lj.read_quotes("examples/itraxx-2025-03-28.csv")
        >>> curve = lj.DiscountCurve.flat(0.024)
        >>> fit = lj.calibrate(lj.Pool(125, 0.4), quotes, curve)
        >>> book = lj.read_book("examples/book-2025.csv", fit.date)
        >>> later = lj.read_quotes("examples/itraxx-2025-03-31.csv")
        >>> new = lj.calibrate(lj.Pool(125, 0.4), later, curve)
        >>> lj.explain(fit, new, book).carry[0].round()  # three days at 100 bp on 5 million
        np.float64(417.0)
    """
    later = as_market(new)
    return over_book(
        old, trades, lambda part, _: _explained(part.fit, later.counterpart(part.fit), part.trades)
    )


def _explained(old: Fit, new: Fit, trades: list[Trade]) -> Explanation:
    _check_pair(old, new)
    check_determined(new, [trade.contract for trade in trades], [trade.id for trade in trades])
    contracts, pool = [trade.contract for trade in trades], old.model.pool
    aged, alive = _aged(trades, old.date, new.date)
    check_able(new.model, aged, [trade.id for trade in trades])
    count = new.model.pool.defaults - pool.defaults
    loss = float(new.model.pool.realised_loss - pool.realised_loss) * bool(count)
    recoveries = [1 - loss * pool.survivors / float(pool.outstanding) / max(count, 1)] * count
    hedges = [Tranche.index(contract.hedge_schedule(), contract.coupon) for contract in aged]
    both, size = Book.of([*aged, *hedges], pool), len(aged)

    start = greeks.values_of(Book.of(contracts, pool), old.model, old.curve)
    older = after = greeks.values_of(both, old.model, old.curve)[:size]
    if count:
        after = _known(figures_after(old.model, aged, old.curve, recoveries)[2], trades)
    refit, at_new_rates = _in_old_market(old, new, [*aged, *hedges], recoveries)
    end = greeks.values_of(both, new.model, new.curve)
    index = _index_part(new, aged, hedges, (end - at_new_rates)[size:])
    withdrawn = alive * _withdrawn(old, new, both)[:size]
    paid = _known(payments(contracts, pool, loss), trades) if loss else 0.0
    parts = {
        "carry": _carry(contracts, old.date, new.date) * greeks.factors_of(contracts, pool),
        "time": alive * older - start,
        "rates": alive * (at_new_rates - refit)[:size],
        "index": alive * index,
        "correlation": alive * ((end - at_new_rates)[:size] - index) + withdrawn,
        "defaults": alive * (after - older) + paid,
        "unexplained": alive * (refit[:size] - after) - withdrawn,
    }
    signed = np.array([trade.signed_notional for trade in trades])
    _warn_of_other_quotes(old, new, float(signed @ withdrawn))
    values = (signed * start, signed * alive * end[:size])
    pnl = values[1] - values[0] + signed * (parts["carry"] + paid)
    amounts = {key: signed * part + 0.0 for key, part in parts.items()}
    return Explanation(tuple(trade.id for trade in trades), *values, pnl, **amounts)


def _check_pair(old: Fit, new: Fit) -> None:
    before, after = old.model.pool, new.model.pool
    name: IndexName = new.index_name()._replace(version=None)
    if not old.index_name().agrees_with(name) or before.names != after.names:
        a, b = (f"{x.quotes.index or 'a pool'} ({x.model.pool.names} names)" for x in (old, new))
        raise InputError(f"the old fit is of {a} and the new of {b}; they must be of one pool")
    if (old.date is None) != (new.date is None) or (old.date and new.date and new.date < old.date):
        raise InputError(
            f"the old fit is dated {old.date} and the new {new.date}; give the earlier first"
        )
    count = after.defaults - before.defaults
    loss = float(after.realised_loss - before.realised_loss)
    names = loss * before.survivors / float(before.outstanding)
    if count < 0 or (count and not 0 < names <= count + 1e-9):
        raise InputError(
            f"the pool goes from {before.defaults} defaults to {after.defaults}, with a further "
            f"loss of {loss:.4%}, which cannot be; check --defaults and --realised-loss"
        )
    if type(old.model) is not type(new.model):
        kinds = f"{type(old.model).__name__} to {type(new.model).__name__}"
        warn(f"the model changes from {kinds}, and that is counted as a move in the market")


def _withdrawn(old: Fit, new: Fit, book: Book) -> Vector:
    """What the old market's values would change by without the quotes that the new one lacks."""
    quoted = {*map(_contract, new.quotes)}
    kept = [quote for quote in old.quotes if _contract(quote) in quoted]
    prior, other = (x.prior() if isinstance(x.model, Tabulated) else None for x in (old, new))
    if prior is None or other is None or not 0 < len(kept) < len(old.quotes):
        return np.zeros(book.size)
    carried = old.model.pool.index_basis is not None
    options: Any = {"constituents": prior.names(), "index_basis": carried}
    with warnings.catch_warnings(action="ignore"), suppress(InputError, SolveError):
        if (fewer := calibrate(old.model.pool, kept, old.curve, **options)).converged:
            after, before = (greeks.values_of(book, fit.model, old.curve) for fit in (fewer, old))
            return after - before
    return np.zeros(book.size)


def _warn_of_other_quotes(old: Fit, new: Fit, amount: float) -> None:
    if {*map(_contract, old.quotes)} != {*map(_contract, new.quotes)}:
        message = "the two days quote different tranches, which alone moves unquoted trades"
        if amount:
            message += f"; those that are gone add {amount:+,.0f} to correlation"
        warn(message)


def _contract(quote: Quote) -> tuple[str, float, float]:
    return quote.maturity, float(quote.tranche.attach), float(quote.tranche.detach)


def _aged(
    trades: list[Trade], first: dt.date | None, last: dt.date | None
) -> tuple[list[AbstractContract], Bool[np.ndarray, " trade"]]:
    """The contracts as of the later date, and which still run. A matured one is unchanged."""
    later: dict[Schedule, Schedule | None] = {}
    for trade in trades:
        schedule = trade.contract.schedule
        if first and trade.trade_date and trade.trade_date > first:
            raise InputError(
                f"trade {trade.id} was done on {trade.trade_date}, after the old fit of {first}, "
                "so it did not earn the whole move between the fits; leave it out of this book"
            )
        if schedule.trade_date != first:
            raise InputError(
                f"trade {trade.id} is dated {schedule.trade_date}, but the old fit {first}; "
                "read the book as of the old fit's date"
            )
        begun = last and schedule.start_date and schedule.start_date < last
        if begun and not isinstance(trade.contract, Tranche):
            raise InputError(
                f"trade {trade.id} expired or started on {schedule.start_date}, between the two "
                "fits; book what it became, or leave it out"
            )
        if schedule not in later:
            later[schedule] = schedule if last is None else schedule.as_of(last)
    schedules = [later[trade.contract.schedule] for trade in trades]
    aged = [t.contract.on(s) if s else t.contract for t, s in zip(trades, schedules, strict=True)]
    return aged, np.array([schedule is not None for schedule in schedules])


def _carry(contracts: list[AbstractContract], first: Any, last: Any) -> Vector:
    """The premium that the buyer owes for the days between, per unit of remaining notional."""

    def owed(contract: AbstractContract) -> float:
        schedule: Any = contract.schedule
        days = (min(last, schedule.maturity_date) - (schedule.start_date or first)).days
        running = contract.coupon if isinstance(contract, Tranche) else contract.running_coupon()
        return -max(days, 0) * schedule.day * float(running)

    return np.array([owed(contract) if first else 0.0 for contract in contracts])


def _known(figures: Vector, trades: list[Trade]) -> Vector:
    for place in np.flatnonzero(np.isnan(figures)):
        raise MissingCapability(f"the model cannot say what a default does to {trades[place].id}")
    return figures


def _in_old_market(
    old: Fit, new: Fit, contracts: list[AbstractContract], recoveries: list[float]
) -> list[Vector]:
    """Values with the new fit made again to the old model's prices, on each fit's curve."""
    curves = (old.curve, new.curve)
    # These rest on more than a fit's quotes (names' spreads, volatilities, given correlations).
    if new.children or is_convention(new):
        return [figures_after(old.model, contracts, curve, recoveries)[2] for curve in curves]
    quoted, pool = new.quotes.tranches, new.model.pool
    check_contracts(old.model, quoted)
    legs = figures_after(old.model, quoted, old.curve, recoveries) / greeks.factors_of(quoted, pool)
    moves = np.asarray(
        new.targets().errors_of(solved(legs, OUT_OF_RANGE), pool.recovery, old.curve)
    )
    # With the old surface's regularisation, the new one misses the old quotes as that did.
    is_alike = new._problem is not None and all(x.solution()[0].is_surface for x in (old, new))
    shifts = moves - (_old_errors(old, new) if is_alike else np.asarray(new.errors))
    book, values = Book.of(contracts, old.model.pool), []
    for curve in curves:
        if (model := refitted_model(new, shifts, curve, like=old if is_alike else None)) is None:
            raise SolveError("the new model could not be fitted to the old market's prices")
        values.append(greeks.values_of(book, model, curve))
    return values


def _old_errors(old: Fit, new: Fit) -> Vector:
    """The old fit's error on each of the new quotes, or the new fit's on one that it lacked."""
    before, after = (
        [((_contract(q), q.unit), x) for q, x in zip(fit.quotes, fit.errors.tolist(), strict=True)]
        for fit in (old, new)
    )
    known = dict(before)
    return np.array([known.get(*pair) for pair in after])


def _index_part(
    new: Fit, contracts: list[AbstractContract], hedges: list[Tranche], moves: Vector
) -> Vector:
    """Each contract's hedge ratio, halfway through the index's move, times that move."""
    model, curve = new.model, new.curve
    protection = figures_after(model, hedges, curve, [])[0]
    stack, deltas = index_hedges(contracts, None), np.full(moves.size, np.nan)
    growth = np.clip(1 - moves / protection / 2, 0.5, None)
    with suppress(MissingCapability):  # The model's own delta serves where the market has none.
        if not is_convention(new):
            deltas = market_greeks(new, contracts, np.asarray(stack.coupon), growth).delta
    if np.isnan(deltas).any():
        model.require(Scalable, "splitting off the index's move")
        halfway = greeks.scaled(model, jax.device_put(np.median(growth)))
        own = greeks.index_greeks(halfway, Book.of(contracts, model.pool), stack, curve)[0]
        deltas = np.where(np.isnan(deltas), solved(own, OUT_OF_RANGE), deltas)
    return deltas * moves / float(model.pool.outstanding)
