"""A day's market, which gives each trade of a book its model."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, compress
from typing import Any, NamedTuple, final

import equinox as eqx
import numpy as np

from lijax.calibration.fit import Fit
from lijax.calibration.reach import needs_correlation
from lijax.errors import InputError, MissingCapability, listing, warn
from lijax.market.constituents import Constituents
from lijax.market.indices import IndexName
from lijax.models.capabilities import IndexOnly
from lijax.models.local.piecewise import LocalIntensity
from lijax.numerics.checks import checked_type
from lijax.pricing.book import listed
from lijax.pricing.price import ASK_FOR_VOLATILITY, check_contracts
from lijax.products.dynamic import ForwardTranche, LeveragedSuperSenior, TrancheOption
from lijax.products.index_option import IndexOption
from lijax.products.trade import Trade
from lijax.products.tranche import AbstractContract

# A list of constituents may lack a few of its index's names, but has at least this share of them.
_NEARLY_ALL = 0.9


class SubBook(NamedTuple):
    """The trades of a book that one fit values in one currency.

    Attributes:
        fit: The fit.
        constituents: The names of its index, if the market has them.
        currency: That of the trades; None if neither they nor their index say.
        trades: The trades.
        positions: Where each lies in the whole book.
        extrapolated: Whether each lies outside the fit's quotes.
    """

    fit: Fit
    constituents: Constituents | None
    currency: str | None
    trades: list[Trade]
    positions: list[int]
    extrapolated: list[bool]


@final
class Market(eqx.Module):
    """A day's fits and names. The fits hold the discount curves and any option volatilities.

    Each trade goes to the fit of the index and series that it names. One series may have both a
    fit to its tranches and a `Pedersen` fit, to the same index quotes and curve. The second then
    takes the index options, and the first the rest.

    Args:
        fits: One fit or several, all of one date.
        constituents: The names' spreads, for hedges in single names. With several indices, give
            them by index, as in `{"iTraxx Europe": names}`.

    Attributes:
        fits: The fits.
        constituents: For each fit, the names of its index, or None.

    Examples:
        >>> quotes = lj.read_quotes("examples/itraxx-2025-03-28.csv")
        >>> fit = lj.calibrate(lj.Pool(125, 0.4), quotes, lj.DiscountCurve.flat(0.024))
        >>> market = lj.Market([fit])
        >>> book = lj.read_book("examples/book-2025.csv", market.date)
        >>> market.fit_for(book[0]).quotes.index
        'iTraxx Europe S42'
    """

    fits: tuple[Fit, ...]
    constituents: tuple[Constituents | None, ...]

    def __init__(
        self,
        fits: Fit | Iterable[Fit],
        constituents: Constituents | Mapping[str, Constituents] | None = None,
    ) -> None:
        self.fits = tuple(fits) if isinstance(fits, Iterable) else (fits,)
        if not self.fits:
            raise InputError("a market needs at least one fit")
        for fit in self.fits:
            checked_type(fit, Fit, "the Fit that calibrate or load gives")
            if fit.date != self.fits[0].date:
                raise InputError(
                    f"the fit to {index_label(fit)} is of {fit.date}, but that to "
                    f"{index_label(self.fits[0])} is of {self.fits[0].date}; give one date"
                )
        for one, other in combinations(self.fits, 2):
            _check_same_market(one, other)
        given: Any = constituents if isinstance(constituents, Mapping) else {None: constituents}
        by_series: dict[IndexName, Constituents] = {}
        for index, names in given.items() if constituents is not None else ():
            checked_type(names, Constituents, "the Constituents that read_constituents gives")
            fit = fit_of_size(self.fits, names) if index is None else fit_named(self.fits, index)
            if fit.index_name() in by_series:
                raise InputError(f"the constituents of {index_label(fit)} are given twice")
            by_series[fit.index_name()] = names
        self.constituents = tuple(by_series.get(fit.index_name()) for fit in self.fits)

    @property
    def date(self) -> dt.date | None:
        """The trade date of every fit."""
        return self.fits[0].date

    def fit_for(self, trade: Trade) -> Fit:
        """The fit that values a trade.

        Raises:
            InputError: No fit is of the trade's index, or several could value it.
            MissingCapability: Its value would rest on a correlation or a volatility that the fit
                was not given, or the model cannot value such a product.
        """
        _checked_trades([trade])
        on_index = _fits_on(self.fits, trade.index)
        if not on_index:
            raise InputError(_other_index(trade, self.fits))
        if _count_series(on_index) > 1:
            raise InputError(
                f"several models could value trade {trade.id}; name its series in a column index"
            )
        able, refusals = [], []
        for fit in on_index:
            try:
                check_determined(fit, [trade.contract], [trade.id])
                check_contracts(fit.model, [trade.contract], [trade.id])
                able.append(fit)
            except InputError as error:
                refusals.append(error)
        if not able:
            raise refusals[0]
        able = _preferring(able, index_only=isinstance(trade.contract, IndexOption))
        if len(able) > 1:
            raise InputError(
                f"several models of its index could value trade {trade.id}; give only one of them"
            )
        return able[0]

    def split(self, trades: Iterable[Trade]) -> tuple[SubBook, ...]:
        """The book by fit and by currency, once each trade is known to have a value.

        It refuses what `fit_for` does, and warns of trades that lie outside their fit's quotes.
        """
        trades = _checked_trades(trades)
        needs_currency = _count_series(self.fits) > 1 or any(trade.currency for trade in trades)
        # Trades of one kind on one index go to one fit, so only the first of them is looked up.
        chosen: dict[Any, tuple[int, str | None]] = {}
        groups: dict[tuple[int, str | None], list[int]] = {}
        for position, trade in enumerate(trades):
            if (kind := (trade.index, _kind_of(trade.contract))) not in chosen:
                fit = self.fit_for(trade)
                chosen[kind] = self.number_of(fit), fit.index_name().currency()
            number, usual_currency = chosen[kind]
            if (currency := trade.currency or usual_currency) is None and needs_currency:
                raise InputError(
                    f"the currency of trade {trade.id} is not known; give it in a column currency"
                )
            groups.setdefault((number, currency), []).append(position)
        parts = []
        for (number, currency), positions in groups.items():
            fit, own = self.fits[number], [trades[position] for position in positions]
            _check_sub_book(fit, own, currency)
            outside = fit.extrapolated([trade.contract for trade in own])
            parts.append(SubBook(fit, self.constituents[number], currency, own, positions, outside))
        if ids := [trade.id for x in parts for trade in compress(x.trades, x.extrapolated)]:
            warn(
                f"extrapolated: {listing(ids)} will rest on the model's assumptions, since the "
                "quotes do not reach that maturity or those strikes"
            )
        return tuple(parts)

    def number_of(self, fit: Fit) -> int:
        """Where one of `fits` lies among them."""
        return [each is fit for each in self.fits].index(True)

    def counterpart(self, fit: Fit) -> Fit:
        """The fit that does in this market what `fit` does in another day's."""
        if len(self.fits) == 1:
            return self.fits[0]
        name = fit.index_name()
        alike = [x for x in self.fits if x.index_name()[:2] == name[:2]]
        alike = alike or [x for x in self.fits if x.index_name().agrees_with(name)]
        alike = _preferring(alike, index_only=fit.model.can(IndexOnly))
        if len(alike) != 1:
            raise InputError(
                f"the market of {self.date} has {len(alike)} fits to {index_label(fit)}; "
                "give one for each day"
            )
        return alike[0]


def check_determined(
    fit: Fit, contracts: Sequence[AbstractContract], ids: Sequence[str] = ()
) -> None:
    """Refuses a contract that needs a volatility or a correlation which the fit was not given."""
    kinds = [*map(_kind_of, contracts)]
    for place in map(kinds.index, dict.fromkeys(kinds)):
        contract = contracts[place]
        name = f"trade {ids[place]}" if ids else f"the {contract.label}"
        if _needs_volatility(contract) and fit.children:
            raise MissingCapability(f"{name} needs a volatility, and a bespoke's fit takes none")
        if _needs_volatility(contract) and isinstance(fit.model, LocalIntensity):
            raise MissingCapability(f"{name} {ASK_FOR_VOLATILITY}")
        if needs_correlation(contract) and fit.lacks_correlation():
            raise MissingCapability(
                f"{name} depends on correlation, but the fit is to the index alone. Add tranche "
                "quotes, or calibrate with --model base-correlation and --correlations FILE"
            )


def _kind_of(contract: AbstractContract) -> tuple[type, bool]:
    """What decides whether a fit can value the contract, apart from its index."""
    return type(contract), contract.is_index


def _needs_volatility(contract: AbstractContract) -> bool:
    if isinstance(contract, ForwardTranche):
        return not contract.is_index
    return isinstance(contract, IndexOption | TrancheOption | LeveragedSuperSenior)


def fit_named(fits: Sequence[Fit], index: str) -> Fit:
    """A fit of the one series that a label names."""
    found = _fits_on(fits, index)
    if _count_series(found) != 1:
        raise InputError(
            f"constituents are given for {index}, which must name exactly one of {_labels(fits)}"
        )
    return found[0]


def fit_of_size(fits: Sequence[Fit], names: Constituents) -> Fit:
    """A fit of the series that names belong to: the only one, or the only one of their number."""
    indices = [fit for fit in fits if not fit.children] or fits
    if _count_series(indices) == 1:
        return indices[0]
    count = len(names.names)
    pools = ((fit, fit.model.pool) for fit in indices)
    found = [fit for fit, pool in pools if _NEARLY_ALL * pool.survivors <= count <= pool.names]
    first = index_label((found or indices)[0])
    if _count_series(found) != 1:
        raise InputError(
            f"the {count} constituents could belong to any of {_labels(found or indices)}; name "
            f'their index, as in --constituents "{first}=FILE" or {{"{first}": names}}'
        )
    warn(f"the {count} constituents are taken for {first}, the only index of that size")
    return found[0]


def index_label(fit: Fit) -> str:
    """What a fit is of, in words."""
    return "a bespoke" if fit.children else fit.quotes.index or "an unnamed index"


def _labels(fits: Iterable[Fit]) -> str:
    return listing(dict.fromkeys(map(index_label, fits)))


def _count_series(fits: Iterable[Fit]) -> int:
    return len({fit.index_name() for fit in fits})


def _stated_index(fit: Fit) -> IndexName:
    """The index as its quotes name it, with no series inferred."""
    return IndexName.of(None if fit.children else fit.quotes.index)


def _fits_on(fits: Sequence[Fit], label: str | None) -> list[Fit]:
    """The fits that could be of this index. One with no name serves only if no other does."""
    index = IndexName.of(label)
    found = [fit for fit in fits if index.agrees_with(_stated_index(fit))]
    found = [fit for fit in found if not (fit.children and index.terms())]
    return [fit for fit in found if label and _stated_index(fit).family] or found


def _preferring(fits: list[Fit], index_only: bool) -> list[Fit]:
    return [fit for fit in fits if fit.model.can(IndexOnly) == index_only] or fits


def _other_index(trade: Trade, fits: Sequence[Fit]) -> str:
    models = "model is" if len(fits) == 1 else "models are"
    return (
        f"trade {trade.id} is on {trade.index}, but the {models} of {_labels(fits)}; give a model "
        "of each index"
    )


def _checked_trades(trades: Iterable[Trade]) -> list[Trade]:
    checked_type(trades, Iterable, "a list of Trades as the book")
    book = list(trades)
    for position, trade in enumerate(book):
        if not isinstance(trade, Trade):
            raise InputError(f"trades[{position}] is a {type(trade).__name__}, not a Trade")
    listed([trade.contract for trade in book])
    return book


def _check_sub_book(fit: Fit, trades: list[Trade], currency: str | None) -> None:
    check_contracts(fit.model, [trade.contract for trade in trades], [trade.id for trade in trades])
    # A fit with no name may stand for any index, but not for two.
    index = _stated_index(fit)
    for label, trade in {trade.index: trade for trade in trades}.items():
        if not index.agrees_with(IndexName.of(label)):
            raise InputError(f"{_other_index(trade, [fit])}, since others are on {index}")
        if not index.family and IndexName.of(label).family:
            index = IndexName.of(label)
    if (usual := fit.index_name().currency()) not in (None, currency):
        warn(
            f"{fit.quotes.index} trades in {usual}; trades in {currency} are valued on its curve, "
            "with no quanto adjustment"
        )


def _check_same_market(one: Fit, other: Fit) -> None:
    """Refuses two fits of one series that would mark its index differently."""
    if one.index_name() != other.index_name() or one.children or other.children:
        return
    first, second = (
        {q.maturity: (q.unit, float(q.value)) for q in fit.quotes if q.tranche.is_index}
        for fit in (one, other)
    )
    is_level = all(first[maturity] == second[maturity] for maturity in first.keys() & second.keys())
    if not (is_level and np.array_equal(one.curve.rates, other.curve.rates)):
        raise InputError(
            f"the {type(one.model).__name__} and the {type(other.model).__name__} of "
            f"{index_label(one)} differ in the index's quote or the curve; fit both to the same "
            "market"
        )
