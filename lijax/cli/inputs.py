"""From flags to the arguments of `read_inputs`, and its result in words."""

import dataclasses
import datetime as dt
from pathlib import Path
from typing import Any

import numpy as np

from lijax.calibration.fit import Fit
from lijax.cli.options import MarketFlags, Prior, Reading
from lijax.errors import InputError
from lijax.io.readers import inputs as library
from lijax.io.tables.cells import parse_date, parse_fraction
from lijax.io.tables.dialect import Dialect
from lijax.market.constituents import Constituents
from lijax.market.curve import DiscountCurve
from lijax.market.indices import IndexName, index_pool
from lijax.market.pool import Pool
from lijax.products.quotes import BASIS_POINT, TOLERANCE, Quotes

_HIGHEST_PLAIN_RATE = 0.25


class Inputs(library.Inputs):
    """One day's inputs, as the commands print them."""

    def index_spreads(self) -> list[str]:
        """How the index's spreads are read: as `par` spreads, or as `quoted` ones."""
        units = {q.unit for q in self.quotes if q.is_spread and q.tranche.is_index}
        return sorted("par" if unit == "spread" else unit for unit in units)

    def names(self, path: Path, reading: Reading) -> Constituents:
        """The names in a file, on the same day, recovery and curve."""
        return self.read_constituents(path, dialect=dialect_of(reading))

    def document(self) -> dict[str, Any]:
        """The market, for JSON."""
        pool = self.pool
        return {
            "index": self.quotes.index,
            "date": self.quotes.date and str(self.quotes.date),
            "names": pool.names,
            "recovery": float(pool.recovery),
            "tail_recovery": None if pool.tail_recovery is None else float(pool.tail_recovery),
            "defaults": pool.defaults,
            "realised_loss": float(pool.realised_loss),
            "discounting": self.discounting,
            "settlement_date": self.settlement and str(self.settlement),
            "index_spreads": self.index_spreads(),
            "assumed": self.assumed,
        }

    def described(self, when: str | None = None) -> str:
        """The market in a line, on its own date unless `when` names others."""
        parts = [_heading(self.quotes, self.pool, self.assumed, when), self.discounting]
        if kinds := self.index_spreads():
            parts.append(f"index spreads read as {' and '.join(kinds)}")
        if self.settlement is not None and when is None:
            parts.append(f"upfronts settle on {self.settlement}")
        return ", ".join(parts)

    def __str__(self) -> str:
        return self.described()


def describe(fit: Fit) -> str:
    """A line that says what a saved model is."""
    line = f"{_heading(fit.quotes, fit.model.pool, [])}, model {type(fit.model).__name__}"
    if fit.has_index_basis():
        line += ", with an index basis"
    if (miss := np.abs(np.asarray(fit.errors)).max()) > TOLERANCE:
        line += f"; it misses a mid quote by {miss / BASIS_POINT:,.1f} bp"
    return line


def _heading(quotes: Quotes, pool: Pool, assumed: list[str], when: str | None = None) -> str:
    parts = {
        "names": f"{pool.names} names",
        "recovery": f"recovery {100 * float(pool.recovery):g}%",
    }
    if pool.tail_recovery is not None:
        parts["tail_recovery"] = f"tail recovery {100 * float(pool.tail_recovery):g}%"
    if pool.defaults:
        parts["defaults"] = f"{pool.defaults} defaults"
        parts["realised_loss"] = f"realised loss {100 * float(pool.realised_loss):g}%"
    terms = ", ".join(
        f"{text} (assumed)" if key in assumed else text for key, text in parts.items()
    )
    return f"{quotes.index or 'Quotes'} on {when or quotes.date or 'an undated day'}: {terms}"


def dialect_of(reading: Reading, **others: Any) -> Dialect:
    """The flags that settle ambiguous files."""
    flags, columns = dataclasses.asdict(reading), {}
    for text in flags.pop("column") or ():
        header, _, name = (part.strip() for part in text.rpartition("="))
        if not header or not name:
            raise InputError(f'--column {text} must look like --column "Deal Spread=coupon"')
        if columns.setdefault(header, name) != name:
            raise InputError(f"--column names {header} both {columns[header]} and {name}")
    return Dialect(**flags | others, columns=columns)


def read_market(quotes: Path | Quotes, market: MarketFlags, reading: Reading) -> Inputs:
    """Quotes, or those in a file, with the pool and the curve that the flags give."""
    dialect = dialect_of(reading)
    date = None if market.date is None else parse_date(market.date, "--date", dialect)
    terms = _pool_terms(market) | {"settlement_days": market.settlement_days, "dialect": dialect}
    return Inputs(*library.read_inputs(quotes, _discounting(market), date, **terms))


def pool_of(
    market: MarketFlags, index: str | None, recovery: float | None = None
) -> tuple[Pool, list[str]]:
    """The pool that the flags and a file's recovery give, and which of its terms were assumed."""
    terms: dict[str, Any] = {"recovery": recovery} | _pool_terms(market)
    return index_pool(IndexName.of(index), **terms)


def _pool_terms(market: MarketFlags) -> dict[str, Any]:
    terms: dict[str, Any] = {"names": market.names, "defaults": market.defaults}
    for name in ("recovery", "tail_recovery", "realised_loss"):
        if (text := getattr(market, name)) is not None:
            terms[name] = fraction(text, f"--{name.replace('_', '-')}", 1.0)
    return terms


def prior_options(prior: Prior, inputs: Inputs, reading: Reading) -> dict[str, Any]:
    """The arguments of `calibrate` that the flags give."""
    names = prior.constituents and inputs.names(prior.constituents, reading)
    return {"constituents": names, "index_basis": prior.index_basis}


def curve_of(
    market: MarketFlags, date: dt.date | None, dialect: Dialect, index: str | None
) -> DiscountCurve:
    """The curve that the flags give, in the index's currency unless its file names another."""
    currency = IndexName.of(index).currency()
    return library.discount_curve(_discounting(market), date, currency, dialect)[0]


def _discounting(market: MarketFlags) -> Path | float:
    if market.curve is not None and market.rate is None:
        return market.curve
    if market.rate is not None and market.curve is None:
        return fraction(market.rate, "--rate", _HIGHEST_PLAIN_RATE)
    raise InputError("give the discount curve by one of --rate (0.03 or 3%) and --curve FILE")


def fraction(text: str, flag: str, highest_plain: float) -> float:
    """The value of a flag, unless it looks like a percentage that lacks its sign."""
    value = parse_fraction(text, flag)
    if abs(value) > highest_plain and "%" not in text:
        raise InputError(
            f"{flag} {text} would be {100 * value:g}%; write {text}% or {value / 100:g}"
        )
    return value
