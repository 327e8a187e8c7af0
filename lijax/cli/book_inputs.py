"""From arguments to a market and a book."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from lijax.calibration.fit import Fit
from lijax.cli.inputs import describe, dialect_of
from lijax.cli.options import Reading
from lijax.errors import InputError, blaming
from lijax.io.readers.book import read_book_places
from lijax.io.readers.constituents import read_constituents
from lijax.io.saved import load
from lijax.market.constituents import Constituents
from lijax.products.trade import Trade
from lijax.report.document import Document
from lijax.risk.market import Market, fit_named, fit_of_size


def names_files(arguments: Sequence[str]) -> list[tuple[str | None, Path]]:
    """The index and the file of each `--constituents`, which is FILE or INDEX=FILE."""
    files: list[tuple[str | None, Path]] = []
    for text in arguments:
        index, _, path = text.partition("=")
        is_named = bool(index and path) and not Path(text).exists()
        files.append((index, Path(path)) if is_named else (None, Path(text)))
    return files


def load_market(
    models: Sequence[Path], reading: Reading, names: Sequence[tuple[str | None, Path]] = ()
) -> Market:
    """The saved fits, and each index's names, read with that index's recovery and curve."""
    fits = Market(map(load, models)).fits

    def read(path: Path, fit: Fit) -> Constituents:
        recovery, dialect = float(fit.model.mean_recovery()), dialect_of(reading)
        return read_constituents(
            path, fit.date, recovery=recovery, curve=fit.curve, dialect=dialect
        )

    by_index: dict[str, Constituents] = {}
    for index, path in names:
        found = read(path, fit := fits[0] if index is None else fit_named(fits, index))
        if index is None:
            with blaming(path):
                owner = fit_of_size(fits, found)
            found, fit = found if owner is fit else read(path, owner), owner
        if (label := str(fit.index_name())) in by_index:
            raise InputError(f"{path}: the constituents of {label or 'the index'} are given twice")
        by_index[label] = found
    return Market(fits, by_index)


def load_two_markets(models: Sequence[Path]) -> tuple[Market, Market]:
    """The old market and the new. Two files, or files of one date, go by their order."""
    fits = [load(path) for path in models]
    dates = sorted({str(fit.date) for fit in fits})
    if len(fits) > 2 and len(dates) == 2:
        old, new = ([fit for fit in fits if str(fit.date) == date] for date in dates)
    elif len(fits) % 2 == 0 and len(dates) <= 2:
        old, new = fits[: len(fits) // 2], fits[len(fits) // 2 :]
    else:
        raise InputError(
            "explain takes the models of two dates, or as many old models as new ones of one date; "
            f"but it was given {len(fits)}, dated {', '.join(dates)}"
        )
    return Market(old), Market(new)


@contextmanager
def trades_in(book: Path, market: Market, reading: Reading) -> Iterator[tuple[Trade, ...]]:
    """The book as of the market's date. If the market refuses a trade, the error gives its row."""
    calendar = reading.calendar or market.fits[0].quotes.tranches[0].schedule.calendar
    indices = [fit.index_of_tenors() for fit in market.fits]
    dialect = dialect_of(reading, calendar=calendar)
    trades, places = read_book_places(book, market.date, indices, dialect=dialect)
    try:
        yield trades
    except InputError:
        for trade, place in zip(trades, places, strict=True):
            with blaming(place):
                market.fit_for(trade)
        raise


def with_context(document: Document, fits: Sequence[Fit], word: str = "") -> Document:
    """The document, with a line that says what each fit is."""
    return replace(document, context=[*document.context, *(word + describe(fit) for fit in fits)])
