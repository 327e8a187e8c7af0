"""A book in parts, each with one model and one currency."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from lijax.calibration.fit import Fit
from lijax.cli.inputs import describe, dialect_of
from lijax.cli.options import Reading
from lijax.errors import InputError, blaming, warn
from lijax.io.readers.book import read_book_places
from lijax.io.saved import load
from lijax.market.indices import IndexName
from lijax.pricing.price import check_contracts
from lijax.products.trade import Trade


class Part(NamedTuple):
    """The trades that one fit values in one currency, and their positions in the book."""

    fit: Fit
    currency: str | None
    trades: list[Trade]
    positions: list[int]

    def document(self) -> dict[str, Any]:
        """What it is, for JSON."""
        return {"index": self.fit.quotes.index, "currency": self.currency}

    def heading(self, among: Sequence["Part"]) -> str:
        """A line that says what it is."""
        return describe(self.fit) + f"; trades in {self.currency}" * (len(among) > 1)


def read_parts(models: Sequence[Path], book: Path, reading: Reading) -> list[Part]:
    """Gives each trade to the model of its index."""
    fits = [load(path) for path in models]
    for path, fit in zip(models, fits, strict=True):
        if fit.date != fits[0].date:
            raise InputError(f"{path} is of {fit.date}, but {models[0]} is of {fits[0].date}")
    calendar = reading.calendar or fits[0].quotes.tranches[0].schedule.calendar
    dialect = dialect_of(reading, calendar=calendar)
    indices = [fit.index_name() for fit in fits]
    trades, places = read_book_places(book, fits[0].date, indices, dialect=dialect)
    parts: dict[tuple[int, str | None], Part] = {}
    chosen: dict[str | None, int] = {}
    stated = {trade.currency for trade in trades} - {None}
    for position, (trade, place) in enumerate(zip(trades, places, strict=True)):
        with blaming(place):
            if trade.index not in chosen:
                chosen[trade.index] = _model_of(trade, fits)
            fit = fits[which := chosen[trade.index]]
            check_contracts(fit.model, [trade.contract])
            currency = trade.currency or indices[which].currency()
            if currency is None and (stated or len(fits) > 1):
                raise InputError("the trade's currency is not known; give it in a column currency")
        part = parts.setdefault((which, currency), Part(fit, currency, [], []))
        part.trades.append(trade)
        part.positions.append(position)
    for (which, currency), part in parts.items():
        part.fit.check_trades(part.trades)
        if indices[which].currency() not in (None, currency):
            warn(
                f"{part.fit.quotes.index} trades in {indices[which].currency()}; trades in "
                f"{currency} are valued on its curve, with no quanto adjustment"
            )
    return list(parts.values())


def _model_of(trade: Trade, fits: Sequence[Fit]) -> int:
    able, refusals = [], []
    for which, fit in enumerate(fits):
        try:
            fit.check_trades([trade])
            able.append(which)
        except InputError as error:
            refusals.append(error)
    named = [which for which in able if IndexName.of(fits[which].quotes.index).family]
    if len(able) > 1 and trade.index and named:
        able = named
    if not able:
        raise InputError(f"{refusals[0]}; give a model of each index")
    if len(able) > 1:
        raise InputError("several models could value the trade; name its series in a column index")
    return able[0]


def by_currency(parts: Sequence[Part], totals: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """The parts' totals, added within each currency. One that is unknown makes its sum unknown."""
    sums: dict[str | None, dict[str, Any]] = {}
    for part, total in zip(parts, totals, strict=True):
        known = sums.setdefault(part.currency, dict.fromkeys(total, 0.0))
        for key, amount in total.items():
            known[key] = None if None in (known[key], amount) else known[key] + amount
    return [{"currency": currency, **total} for currency, total in sums.items()]
