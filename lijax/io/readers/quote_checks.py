"""What a file's quotes must bear out: each other, their pool, and their index's levels."""

import contextlib
from collections.abc import Mapping

from lijax.errors import InputError, warn
from lijax.io.readers import clues, levels, terms
from lijax.io.readers.quote_kinds import LEVELS
from lijax.io.tables import Clue, Row, advice
from lijax.io.tables.cells import parse_amount
from lijax.io.tables.unread import numbers_within
from lijax.market.indices import IndexName
from lijax.products.quotes import Quote

# A standard index has its own recovery, so round figures alone are no sign of another.
_NAMED_RECOVERY = clues.RECOVERY._replace(unmistakable=None)
_VERSION = Clue("version", r"\b(ver|vers|vsn|v)\b", numbers_within(1, 30))


def check_day(quotes: Mapping[Row, Quote], index: IndexName) -> None:
    """Refuses one day's quotes if, taken together, they show that a row was misread."""
    terms.refuse_fractions(list(quotes))
    _check_maturities(quotes)
    _check_equity(quotes)
    for row, quote in quotes.items():
        _check_pool(row, quote, index)


def _check_pool(row: Row, quote: Quote, index: IndexName) -> None:
    """Refuses to assume what the file may say of its pool."""
    if not index.family:
        row.assume(clues.INDEX, "an index with no name")
    row.assume(clues.other_sub_index(frozenset([index.family])), f"the index {index}")
    if not row.has_column("recovery"):
        row.assume(_NAMED_RECOVERY if index.terms() else clues.RECOVERY, "the usual recovery")
    if index.version is None and not quote.tranche.is_index:
        row.assume(_VERSION, "a pool that has had no default")
        if (remark(row, "factor") or 1) not in (1, 100):
            raise row.error(
                f"{row.cite('factor')} shows past defaults, which move every tranche; add a column "
                "version, which is one more than their number"
            )


def _check_maturities(quotes: Mapping[Row, Quote]) -> None:
    """Finds rows that could only be tranches without strikes, and quotes from different times."""
    first: dict[object, Row] = {}
    for row, quote in quotes.items():
        if not row.first(*terms.STRIKE_NAMES):
            if (other := first.setdefault(quote.maturity, row)) is not row:
                raise row.error(
                    f"row {other.number} has this maturity too, and there is no column attach_pct "
                    "or tranche to tell them apart"
                )
        elif quote.reference is not None:
            other = first.setdefault(quote.maturity, row)
            if quotes[other].reference != quote.reference:
                raise row.error(
                    f"{row.cite('reference')} is not the {other.text('reference')} of row "
                    f"{other.number}, and one model cannot meet quotes at two levels of the index; "
                    "move them to one by their deltas"
                )


def _check_equity(quotes: Mapping[Row, Quote]) -> None:
    """Finds an equity tranche whose coupon, or whose upfront, would pass for its spread."""
    equity = {row: quote for row, quote in quotes.items() if quote.tranche.attach == 0}
    with_upfronts = [quote.tranche for quote in equity.values() if quote.upfront > 0.05]
    coupons = {(float(tranche.detach), float(tranche.coupon)) for tranche in with_upfronts}
    seniors = [q for q in quotes.values() if q.unit == "spread" and q.tranche.attach > 0]
    for row, quote in ((row, q) for row, q in equity.items() if q.unit == "spread"):
        is_low = quote.tranche.detach < 1 and quote.value < 0.01
        if is_low and any(q.maturity == quote.maturity and q.value > quote.value for q in seniors):
            error = row.error(
                "the equity's spread is below a senior tranche's; if it is an upfront, put it in a "
                "column upfront_pct"
            )
            # Basis points that are stated are a conflict, which is for the fit to report.
            if not any(row.amount(column).unit for column in (*LEVELS, "bid") if column in row):
                raise error
            warn(str(error))
        if (float(quote.tranche.detach), float(quote.value)) in coupons:
            raise row.error(
                "the upfront is blank, though this tranche has one beside the same coupon in "
                "another row; fill it in, even if 0, or remove the row"
            )


def check_level(quote: Quote, cited: str, index: IndexName, header: str) -> None:
    """Refuses a level that the index cannot have, as a price in a column of spreads would be."""
    years, other = quote.tranche.schedule.maturity, "price" if quote.is_spread else "quoted_spread"
    if quote.is_spread:
        low, high = levels.possible_spreads(index, years)
        level, span = float(quote.value), f"spread is from {1e4 * low:g} to {1e4 * high:g} bp"
    else:
        low, high = levels.possible_upfronts(index, float(quote.tranche.coupon), years)
        ends = (1 - high, 1 - low) if quote.unit == "price" else (low, high)
        level, span = quote.upfront, f"{quote.unit} is from {ends[0]:.1%} to {ends[1]:.1%}"
    if not low <= level <= high:
        raise InputError(
            f"{cited} is not possible for {index}, whose {span}; check its unit, or if it is "
            f"another kind of quote, say so, as with {advice(header, other)}. An index under a "
            "name of your own may have any level"
        )


def remark(row: Row, column: str) -> float | None:
    """A number that is only shown, so that other text in its column does no harm."""
    if column not in row:
        return None
    with contextlib.suppress(InputError):
        cell = cell.rstrip("xX") if isinstance(cell := row[column], str) else cell
        return float(parse_amount(cell, column, row.table.dialect.decimal).value)
