"""A whole book's risk."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from lijax.calibration.deltas import refitted_deltas
from lijax.calibration.fit import Fit
from lijax.errors import InputError, MissingCapability, SolveError, listing, warn
from lijax.market.constituents import Constituents
from lijax.market.pool import Pool
from lijax.models.capabilities import Scalable
from lijax.numerics.checks import OUT_OF_RANGE, Numbers, replaced, solved
from lijax.numerics.eager import one_blas_thread
from lijax.pricing.batch import Progress
from lijax.pricing.book import Book
from lijax.pricing.by_count import par_spreads
from lijax.pricing.legs import distinct_rows
from lijax.pricing.price import arbitrage_flags, warn_of_arbitrage
from lijax.products.quotes import BASIS_POINT
from lijax.products.trade import Trade, signs
from lijax.products.tranche import Tranche
from lijax.risk import greeks
from lijax.risk.base_correlation import is_convention, market_greeks
from lijax.risk.defaults import isolated_by_name, isolated_default, payments
from lijax.risk.hedges import book_hedge, index_hedges
from lijax.risk.names import NameDeltas, Names, ThinningKind, deltas_in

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


def fit_risk(
    fit: Fit,
    trades: list[Trade],
    constituents: Constituents | None,
    hedge_coupon: Numbers | None,
    thinning: ThinningKind,
    progress: Progress | None,
) -> RiskReport:
    """`risk_report` for one fit, and trades that it is known to value."""
    if constituents is not None and fit.children:
        raise InputError(
            "a bespoke has no hedges in single names, since its model tells apart only children; "
            "leave out the constituents and read child_deltas"
        )
    found = _Measures(fit, trades, hedge_coupon)
    steps = [found.in_index, found.in_parameters, found.in_market, found.on_default]
    if constituents is not None:
        steps.insert(0, lambda: found.in_names(Names.of(constituents, fit.curve), thinning))
    # The refitted deltas take longer than all the rest, so they get a core of their own.
    with one_blas_thread(), ThreadPoolExecutor(1) as other:
        refitted = other.submit(jax.enable_x64(True)(found.refitted))
        for done, step in enumerate([*steps, refitted.result], 1):
            step()
            if progress is not None:
                progress(done, len(steps) + 1)
    withheld = dict(sorted(found.withheld.items()))
    for reason in dict.fromkeys(withheld.values()):
        measures = " and ".join(key for key, own in withheld.items() if own == reason)
        warn(f"no {measures}: {reason}")
    value = found.size * found.values
    return RiskReport(found.ids, np.abs(found.size), value, **found.fields, withheld=withheld)


class _Measures:
    """One report in the making. Each public method adds a few of its `fields`."""

    def __init__(self, fit: Fit, trades: list[Trade], hedge_coupon: Numbers | None) -> None:
        self.fit, self.model, self.curve, self.coupon = fit, fit.model, fit.curve, hedge_coupon
        self.ids, self.contracts = tuple(t.id for t in trades), [t.contract for t in trades]
        self.size, self.side = np.array([t.signed_notional for t in trades]), signs(trades)
        self.book = Book.of(self.contracts, fit.model.pool)
        # Each trade has its own hedge, and the whole book's comes last.
        hedge = book_hedge(trades, fit.quotes.tranches, hedge_coupon)
        self.hedges = index_hedges([*self.contracts, hedge], hedge_coupon)
        self.coupons = np.asarray(self.hedges.coupon)
        schedules = [contract.hedge_schedule() for contract in (*self.contracts, hedge)]
        self.schedules, self.rows = distinct_rows(schedules)
        self.fields: dict[str, Any] = {"hedge": hedge}
        self.fields |= dict.fromkeys(("name_deltas", "name_notionals", "index_basis", *BY_NAME))
        self.withheld: dict[str, str] = {}
        warn_of_arbitrage(self.contracts, arbitrage_flags(fit.model, self.contracts))

    @cached_property
    def values(self) -> ByTrade:
        return greeks.values_of(self.book, self.model, self.curve)

    def refitted(self) -> None:
        found, size = refitted_deltas(self.fit, self.book), BASIS_POINT * self.size
        self._add(
            found.doubt,
            quote_deltas=size[:, None] * np.asarray(found.quotes),
            rate_delta=size * np.asarray(found.rate),
            recovery_delta=100 * size * np.asarray(found.recovery),
        )
        nodes = jax.tree.leaves(self.model, lambda node: isinstance(node, Pool))
        if not any(isinstance(node, Pool) for node in nodes):
            reason = f"a {type(self.model).__name__} has no pool whose recovery can move"
            self._withhold(reason, "recovery_delta")
        children = zip(self.fit.children, np.asarray(found.children).T, strict=True)
        self.fields["child_deltas"] = {str(child): size * own for child, own in children}

    def in_index(self) -> None:
        # Without a model's CS01s, only a hedge on the book's own terms can be converted.
        alike = (self.rows == self.rows[-1]) & (self.coupons == self.coupons[-1])
        self.fields["hedge_notionals"] = np.where(alike[:-1], np.abs(self.size), np.nan)
        with self._or_withheld("index_delta", "index_gamma", "cs01"):
            self.model.require(Scalable, "a hedge in the index")
            found = greeks.index_greeks(self.model, self.book, self.hedges, self.curve)
            delta, gamma, durations = map(np.asarray, solved(found, OUT_OF_RANGE))
            self.hedge_cs01 = BASIS_POINT * np.abs(self.size) * durations[:-1]
            self.fields["index_delta"] = self.side * delta
            self.fields["index_gamma"] = BASIS_POINT * self.side * gamma
            self.fields["hedge_notionals"] = np.abs(self.size) * durations[:-1] / durations[-1]

    def in_parameters(self) -> None:
        found = greeks.parameter_derivatives(self.model, self.book, self.curve)
        deltas = {name: self.size * derivative for name, derivative in found.items()}
        self.fields["parameter_deltas"] = deltas
        self.fields["vega"] = 0.01 * deltas.get("volatility", 0 * self.size)
        theta = greeks.theta(self.model, self.contracts, self.curve, self.values)
        self.fields["theta"] = self.size * theta

    def in_market(self) -> None:
        """These come after `in_index` and `in_parameters`."""
        fields = self.fields
        if is_convention(self.fit):
            deltas = fields["parameter_deltas"]
            own = (deltas[name] for name in deltas if name.startswith("correlations"))
            fields["market_delta"] = fields["index_delta"]
            fields["correlation_delta"] = 0.01 * sum(own, 0 * self.size)
        else:
            with self._or_withheld("market_delta", "correlation_delta"):
                delta, change, reason = market_greeks(self.fit, self.contracts, self.coupons[:-1])
                self._add(reason, market_delta=self.side * delta)
                self._add(reason, correlation_delta=0.01 * self.size * change)
        if "cs01" not in self.withheld:
            market, model = fields["market_delta"], fields["index_delta"]
            fields["cs01"] = self.hedge_cs01 * np.where(np.isnan(market), model, market)

    def on_default(self) -> None:
        reason = "the model cannot value this product once one name is taken out"
        if (unpaid := np.isnan(payments(self.contracts, self.model.pool, 0.0))).any():
            ids = listing(compress(self.ids, unpaid))
            reason = f"the product of {ids} does not define paid_at_default"
        held, today = (self.model, self.contracts), (self.curve, self.values)
        mean = float(self.model.mean_recovery())
        for key, recovery in (("isolated_default", mean), ("isolated_default_zero_recovery", 0.0)):
            with self._or_withheld(key):
                self._add(reason, **{key: self.size * isolated_default(*held, *today, recovery)})
        with self._or_withheld("jump_to_default"):
            gains = greeks.jump_to_default(*held, self.book, *today)
            self._add(reason, jump_to_default=self.size * gains)

    def in_names(self, names: Names, thinning: ThinningKind) -> None:
        try:
            found = deltas_in(names, self.model, self.contracts, self.coupon, thinning)
        except (MissingCapability, SolveError) as error:
            self.withheld["name_deltas"] = str(error)
            return
        side = self.side[:, None]
        signed = {"deltas": side * found.deltas, "by_tenor": side[..., None] * found.by_tenor}
        self.fields["name_deltas"] = jax.device_put(replaced(found, **signed))

        swaps = names.swaps(self.schedules)
        legs = (swaps.leg_jacobian.sum(axis=2) / swaps.spread_jacobian.sum(axis=1))[..., self.rows]
        durations = (legs[0] - self.coupons * legs[1]).T
        self.fields["name_notionals"] = np.abs(self.size)[:, None] * durations[:-1] / durations[-1]

        tenors = names.quotes.schedules
        own = par_spreads(self.model, [*map(Tranche.index, tenors)], self.curve)
        basis = np.divide(*names.swaps(tenors).legs.sum(axis=1)) - own
        self.fields["index_basis"] = dict(zip(found.tenors, basis.tolist(), strict=True))

        market = self.curve, names.curves, np.asarray(names.quotes.recovery)
        try:
            gains = isolated_by_name(self.model, self.contracts, *market, found.thinning)
        except MissingCapability as error:
            self.withheld |= dict.fromkeys(BY_NAME, str(error))
        else:
            reason = "only tranches and baskets tell one name's default from another's"
            self._add(reason, **dict(zip(BY_NAME, self.size[:, None] * gains, strict=True)))

    def _add(self, reason: str | None, **measures: Any) -> None:
        """Adds the measures, with the reason for any that lacks some trade's figure."""
        for key, figures in measures.items():
            self.fields[key], missing = figures, np.isnan(figures).reshape(self.size.size, -1)
            if missing.all():
                self.withheld[key] = str(reason)
            elif (blank := missing.any(axis=1)).any():
                some = "some quotes" if blank.all() else listing(compress(self.ids, blank))
                self.withheld[key] = f"for {some}, {reason}"

    def _withhold(self, reason: str, *keys: str) -> None:
        self._add(reason, **{key: np.full(self.size.size, np.nan) for key in keys})

    @contextmanager
    def _or_withheld(self, *keys: str) -> Iterator[None]:
        """Withholds these measures if the model lacks what the block needs."""
        try:
            yield
        except MissingCapability as error:
            self._withhold(str(error), *keys)
