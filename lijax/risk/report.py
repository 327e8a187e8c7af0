"""A whole book's risk."""

import dataclasses
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import compress
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from lijax.calibration.fit import Fit
from lijax.calibration.single_name.bootstrap import bootstrap, usable
from lijax.errors import InputError, MissingCapability, SolveError, listing, warn
from lijax.market.constituents import Constituents
from lijax.market.pool import Pool
from lijax.market.schedule import Schedule
from lijax.market.survival import SurvivalCurve
from lijax.models.capabilities import Scalable
from lijax.numerics.checks import OUT_OF_RANGE, Numbers, checked_type, solved
from lijax.numerics.least_squares import one_blas_thread
from lijax.pricing.batch import Progress
from lijax.pricing.book import Book, listed
from lijax.pricing.by_count import CountBook, par_spreads
from lijax.pricing.price import arbitrage_flags, check_contracts, warn_of_arbitrage
from lijax.products.quotes import BASIS_POINT
from lijax.products.trade import Trade, signs
from lijax.products.tranche import Tranche
from lijax.risk import greeks
from lijax.risk.base_correlation import is_convention, market_greeks
from lijax.risk.defaults import isolated_by_name, isolated_default, payments
from lijax.risk.hedges import book_hedge, index_hedges, name_slopes
from lijax.risk.names import NameDeltas, ThinningKind, name_deltas

ByTrade = Float[np.ndarray, " trade"]
BY_NAME = ("isolated_default_by_name", "isolated_default_by_name_zero_recovery")


@dataclass(frozen=True)
class RiskReport:
    """The risk of each trade, to its holder.

    Amounts are in currency, and sum over trades to the book's. Hedge ratios are notionals of
    protection that move as the trade does, per unit of its notional; they are negative for sold
    protection. Each is in a swap on the trade's own terms, so `in_book` adds them.

    Attributes:
        ids: The trades.
        notionals: Their notionals, all positive.
        value: The clean value.
        cs01: The change in value for +1 bp on the whole index curve. It follows `market_delta`, or
            `index_delta` for a trade that has none.
        hedge: The index swap in which the whole book's deltas are stated.
        hedge_notionals: For each trade, the notional of that swap that has the same CS01 as the
            trade's notional of its own hedge.
        name_notionals: Likewise in each name's CDS on those terms, if constituents were given.
        quote_deltas: The change in value for +1 bp on each quote, with the model refitted.
        child_deltas: For a bespoke, that for +1 bp on each child's spread, with the quotes held.
        index_delta: The hedge ratio in the index on the trade's schedule, as all intensities scale.
        index_gamma: The change in that ratio as they scale enough to add 1 bp to the index.
        jump_to_default: The gain if a name defaults now, with the contagion that follows.
        rate_delta: The change in value for +1 bp on all zero rates, refitted to the same quotes.
        recovery_delta: That for +1 point of recovery, refitted to the same quotes.
        theta: The gain over one day with the market unchanged, premium included.
        vega: That for +1 point on the model's `volatility`, if it has one, with a lifted model's
            surface held.
        parameter_deltas: The derivative of the value in each of the model's parameters.
        name_deltas: The hedge ratios in single names, if constituents were given.
        index_basis: For each of their tenors, the names' index spread less the model's, a decimal.
        withheld: The reason for each measure that is not given, for some trades or for all. Those
            figures are NaN, or None.
        market_delta: The hedge ratio in the index with base correlations held, as dealers quote it.
        correlation_delta: The change in value for +1 point on every base correlation.
        isolated_default: The gain if a typical name defaults now and the others' spreads stay.
        isolated_default_zero_recovery: The same if it recovers nothing.
        isolated_default_by_name: That gain for each name, at its own recovery, in the order of
            `name_deltas`, if constituents were given.
        isolated_default_by_name_zero_recovery: The same if it recovers nothing.
    """

    ids: tuple[str, ...]
    notionals: ByTrade
    value: ByTrade
    cs01: ByTrade
    hedge: Tranche
    hedge_notionals: ByTrade
    name_notionals: Float[np.ndarray, "trade name"] | None
    quote_deltas: Float[np.ndarray, "trade quote"]
    child_deltas: dict[str, ByTrade]
    index_delta: ByTrade
    index_gamma: ByTrade
    jump_to_default: ByTrade
    rate_delta: ByTrade
    recovery_delta: ByTrade
    theta: ByTrade
    vega: ByTrade
    parameter_deltas: dict[str, ByTrade]
    name_deltas: NameDeltas | None
    index_basis: dict[str, float] | None
    withheld: dict[str, str]
    market_delta: ByTrade
    correlation_delta: ByTrade
    isolated_default: ByTrade
    isolated_default_zero_recovery: ByTrade
    isolated_default_by_name: Float[np.ndarray, "trade name"] | None
    isolated_default_by_name_zero_recovery: Float[np.ndarray, "trade name"] | None

    @property
    def contagion(self) -> ByTrade:
        """What the model's contagion adds to `isolated_default`, to make `jump_to_default`."""
        return self.jump_to_default - self.isolated_default

    def in_book(self, ratios: Numbers) -> Float[np.ndarray, "..."]:
        """Adds the trades' hedge ratios, to give the notional that moves as the whole book does.

        Args:
            ratios: One of this report's: in the index, in each name, or by name and tenor.

        Returns:
            The notional of `hedge`; of each name's CDS on its terms; or of each at each tenor.
        """
        table = np.asarray(ratios)
        weights: Any = (self.hedge_notionals, self.name_notionals, self.notionals[:, None, None])
        return (weights[table.ndim - 1] * table).sum(axis=0)


def risk_report(
    fit: Fit,
    trades: Iterable[Trade],
    constituents: Constituents | None = None,
    *,
    hedge_coupon: Numbers | None = None,
    thinning: ThinningKind = "count",
    progress: Progress | None = None,
) -> RiskReport:
    """Every sensitivity of a book: to the index, the quotes, defaults, time and single names.

    A measure that the model or a product cannot give, or that a refit would contradict, is
    withheld with a `LijaxWarning`, and the rest stand.

    Args:
        fit: What `calibrate` or `load` gives.
        trades: The book.
        constituents: The surviving names' spreads, for hedges in single names. A quote that no
            hazard fits is left out, with a warning.
        hedge_coupon: The coupon of the hedging swaps, a decimal; by default each trade's own.
        thinning: How the pool's defaults are shared among the names, as in `name_deltas`.
        progress: Called after each group of measures with the number done, and of all.

    Returns:
        The measures for each trade, to its holder.

    Raises:
        InputError: A trade is on another index, or the model cannot value it.

    Examples:
        >>> quotes = lj.read_quotes("examples/itraxx-2025-03-28.csv")
        >>> curve = lj.DiscountCurve.flat(0.024)
        >>> fit = lj.calibrate(lj.Pool(125, 0.4), quotes, curve)
        >>> book = lj.read_book("examples/book-2025.csv", fit.date)
        >>> report = lj.risk_report(fit, book)
        >>> report.ids[-1], round(float(report.market_delta[-1]), 6)
        ('index-hedge', 1.0)
    """
    checked_type(fit, Fit, "the Fit that calibrate gives")
    if constituents is not None and fit.children:
        raise InputError(
            "a bespoke has no hedges in single names, since its model tells apart only children; "
            "leave out the constituents and read child_deltas"
        )
    job = _Job(fit, checked_trades(fit, trades), hedge_coupon)
    steps = [job.in_index, job.in_parameters, job.in_market, job.on_default]
    if constituents is not None:
        checked_type(constituents, Constituents, "the Constituents that read_constituents gives")
        steps.insert(0, lambda: job.in_names(usable(constituents, fit.curve), thinning))
    fields: dict[str, Any] = dict.fromkeys(
        ("name_deltas", "name_notionals", "index_basis", *BY_NAME)
    )
    # The refitted deltas take as long as all the rest, so they get the other core.
    with one_blas_thread(), ThreadPoolExecutor(1) as other:
        refitted = other.submit(jax.enable_x64(True)(job.refitted))
        for done, step in enumerate([*steps, refitted.result], 1):
            fields |= step()
            if progress is not None:
                progress(done, len(steps) + 1)
    fields |= job.in_spread(fields["market_delta"], fields["index_delta"])
    job.withheld = dict(sorted(job.withheld.items()))
    for reason in dict.fromkeys(job.withheld.values()):
        measures = " and ".join(key for key, own in job.withheld.items() if own == reason)
        warn(f"no {measures}: {reason}")
    value = job.size * job.values
    return RiskReport(job.ids, np.abs(job.size), value, **fields, withheld=job.withheld)


def checked_trades(fit: Fit, trades: Iterable[Trade]) -> list[Trade]:
    """The trades, if the fit can value each and their values can be added."""
    trades = list(trades)
    for position, trade in enumerate(trades):
        if not isinstance(trade, Trade):
            raise InputError(f"trades[{position}] is a {type(trade).__name__}, not a Trade")
    check_contracts(fit.model, listed([t.contract for t in trades]), [t.id for t in trades])
    fit.check_trades(trades)
    fit.warn_of_extrapolation(trades)
    return trades


class _Job:
    """One report in the making. Each public method gives a few of its fields."""

    def __init__(self, fit: Fit, trades: list[Trade], hedge_coupon: Numbers | None) -> None:
        self.fit, self.model, self.curve, self.coupon = fit, fit.model, fit.curve, hedge_coupon
        self.ids, self.contracts = tuple(t.id for t in trades), [t.contract for t in trades]
        self.size, self.side = np.array([t.signed_notional for t in trades]), signs(trades)
        self.book = Book.of(self.contracts, fit.model.pool)
        self.hedge = book_hedge(trades, fit.quotes.tranches, hedge_coupon)
        self.hedges = index_hedges([*self.contracts, self.hedge], hedge_coupon)
        self.refitting = fit.refitting()
        self.refitting.prepare()
        self.values = greeks.values_of(self.book, fit.model, fit.curve)
        self.withheld: dict[str, str] = {}
        warn_of_arbitrage(self.contracts, arbitrage_flags(fit.model, self.contracts))

    def refitted(self) -> dict[str, Any]:
        slopes, size = self.refitting.slopes(self.book), BASIS_POINT * self.size
        fields: dict[str, Any] = {
            "quote_deltas": size[:, None] * np.asarray(slopes.quotes),
            "rate_delta": size * np.asarray(slopes.rate),
            "recovery_delta": 100 * size * np.asarray(slopes.recovery),
        }
        self._explain(fields, slopes.doubt)
        parts = jax.tree.leaves(self.model, lambda node: isinstance(node, Pool))
        if not any(isinstance(part, Pool) for part in parts):
            reason = f"a {type(self.model).__name__} has no pool whose recovery can move"
            fields |= self._refused("recovery_delta", reason)
        children = zip(self.fit.children, np.asarray(slopes.children).T, strict=True)
        return fields | {"child_deltas": {str(child): size * own for child, own in children}}

    @cached_property
    def _index(self) -> Any:
        self.model.require(Scalable, "a hedge in the index")
        found = greeks.index_greeks(self.model, self.book, self.hedges, self.curve)
        delta, gamma, slopes = map(np.asarray, solved(found, OUT_OF_RANGE))
        return self.side * delta, self.side * gamma, slopes

    @cached_property
    def _parameters(self) -> dict[str, ByTrade]:
        slopes = greeks.parameter_derivatives(self.model, self.book, self.curve)
        return {name: self.size * slope for name, slope in slopes.items()}

    def in_index(self) -> dict[str, Any]:
        try:
            return {"index_delta": self._index[0], "index_gamma": BASIS_POINT * self._index[1]}
        except MissingCapability as error:
            return self._refused("index_delta index_gamma", error)

    def in_spread(self, market: ByTrade, model: ByTrade) -> dict[str, Any]:
        """The CS01 from either delta, and what puts all deltas in terms of the book's hedge."""
        size, fields = np.abs(self.size), {"hedge": self.hedge}
        try:
            slopes = self._index[2]
        except MissingCapability as error:
            *own, last = zip(self._swaps, np.asarray(self.hedges.coupon).tolist(), strict=True)
            alike = np.where([terms == last for terms in own], size, np.nan)
            return fields | {"hedge_notionals": alike} | self._refused("cs01", error)
        cs01 = BASIS_POINT * size * slopes[:-1] * np.where(np.isnan(market), model, market)
        return fields | {"cs01": cs01, "hedge_notionals": size * slopes[:-1] / slopes[-1]}

    @property
    def _swaps(self) -> list[Schedule]:
        return [contract.hedge_schedule() for contract in (*self.contracts, self.hedge)]

    def in_parameters(self) -> dict[str, Any]:
        vega = 0.01 * self._parameters.get("volatility", 0 * self.size)
        theta = self.size * greeks.theta(self.model, self.contracts, self.curve, self.values)
        return {"parameter_deltas": self._parameters, "vega": vega, "theta": theta}

    def in_market(self) -> dict[str, Any]:
        if is_convention(self.fit):
            own = (x for name, x in self._parameters.items() if name.startswith("correlations"))
            slope = sum(own, 0 * self.size)
            return {"market_delta": self._index[0], "correlation_delta": 0.01 * slope}
        try:
            delta, slope, reason = market_greeks(
                self.fit, self.contracts, np.asarray(self.hedges.coupon)[:-1]
            )
        except MissingCapability as error:
            return self._refused("market_delta correlation_delta", error)
        fields = {"market_delta": self.side * delta, "correlation_delta": 0.01 * self.size * slope}
        return self._explain(fields, reason)

    def on_default(self) -> dict[str, Any]:
        held, fields = (self.model, self.contracts), {}
        recovery = float(self.model.mean_recovery())
        isolated = partial(isolated_default, *held, self.curve, self.values)
        for key, gains in {
            "isolated_default": partial(isolated, recovery),
            "isolated_default_zero_recovery": partial(isolated, 0.0),
            "jump_to_default": partial(
                greeks.jump_to_default, *held, self.book, self.curve, self.values
            ),
        }.items():
            try:
                fields[key] = self.size * gains()
            except MissingCapability as error:
                fields |= self._refused(key, error)
        unpaid = np.isnan(payments(self.contracts, self.model.pool, 0.0))
        reason = "the model cannot value this product once one name is taken out"
        if unpaid.any():
            ids = listing(compress(self.ids, unpaid))
            reason = f"the product of {ids} does not define paid_at_default"
        return self._explain(fields, reason)

    def in_names(self, constituents: Constituents, thinning: ThinningKind) -> dict[str, Any]:
        held = (self.model, self.contracts, self.curve)
        try:
            each = name_deltas(*held, constituents, hedge_coupon=self.coupon, thinning=thinning)
        except (MissingCapability, SolveError) as error:
            return self._refused("name_deltas", error) | {"name_deltas": None}
        deltas, by_tenor, side = np.asarray(each.deltas), np.asarray(each.by_tenor), self.side
        signed: Any = jax.device_put((side[:, None] * deltas, side[:, None, None] * by_tenor))
        names = (bootstrap(constituents, self.curve), np.asarray(constituents.recovery))
        slopes = name_slopes(*names, self._swaps, np.asarray(self.hedges.coupon), self.curve)
        fields = {
            "name_notionals": np.abs(self.size)[:, None] * slopes[:-1] / slopes[-1:],
            "name_deltas": dataclasses.replace(each, deltas=signed[0], by_tenor=signed[1]),
            "index_basis": _basis(self.fit, constituents, names[0]),
        }
        try:
            gains = self.size[:, None] * isolated_by_name(*held, *names, each.thinning)
        except MissingCapability as error:
            self._refused(" ".join(BY_NAME), error)
            return fields
        reason = "only tranches and baskets tell one name's default from another's"
        return fields | self._explain(dict(zip(BY_NAME, gains, strict=True)), reason)

    def _refused(self, measures: str, reason: Any) -> dict[str, Any]:
        self.withheld |= dict.fromkeys(measures.split(), str(reason))
        return {measure: np.full(self.size.size, np.nan) for measure in measures.split()}

    def _explain(self, fields: dict[str, Any], reason: str | None) -> dict[str, Any]:
        """The fields, once the reason is noted for each that lacks some trade's figure."""
        for key, figures in fields.items():
            if (blank := np.isnan(figures).reshape(self.size.size, -1).any(axis=1)).any():
                some = "" if blank.all() else f"for {listing(compress(self.ids, blank))}, "
                some = some or "for some quotes, " * (not np.isnan(figures).all())
                self.withheld.setdefault(key, f"{some}{reason}")
        return fields


def _basis(fit: Fit, constituents: Constituents, curves: SurvivalCurve) -> dict[str, float]:
    """At each tenor, the index spread that the names add up to, less the model's."""
    indices = [Tranche.index(schedule) for schedule in constituents.schedules]
    book = CountBook(indices, fit.curve)
    alive = np.asarray(jax.device_get(curves).survival(book.times))
    lost = (1 - np.asarray(constituents.recovery)) @ (1 - alive)
    spreads = lost @ book.weights[0] / (alive.sum(axis=0) @ book.weights[1])
    gaps = spreads - par_spreads(fit.model, indices, fit.curve)
    return dict(zip(constituents.tenors, gaps.tolist(), strict=True))
