"""Files of base correlations."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from lijax.errors import InputError
from lijax.io.readers import terms
from lijax.io.tables.dialect import Dialect
from lijax.io.tables.grids import Source
from lijax.io.tables.headers import Column
from lijax.io.tables.table import Row, each, read_table
from lijax.market.indices import IndexName
from lijax.models.copula.base import CORRELATION

_COLUMNS = (
    terms.DATE,
    *terms.INDEX,
    terms.MATURITY,
    terms.STRIKES[0],
    terms.STRIKES[1]._replace(spellings=terms.STRIKES[1].spellings + "|strike"),
    terms.STRIKES[2],
    Column("correlation", "(mid)?(base)?(correlation|corr|correl)(mid)?|rho", noun="correlation"),
)
_NEEDS = (("detach_pct", "tranche"), ("correlation",))
_SAMPLE = "maturity,detach_pct,base_correlation_pct / 5Y,3,47.4"


class BaseCorrelations(NamedTuple):
    """A table of base correlations, as `BaseCorrelation` takes it.

    Attributes:
        strikes: The detachments, as fractions of the pool.
        correlations: One for each strike, or a row of them for each maturity.
        maturities: In years; None if the file has only one.
    """

    strikes: Float[np.ndarray, " strike"]
    correlations: Float[np.ndarray, "*maturity strike"]
    maturities: Float[np.ndarray, " maturity"] | None


def read_base_correlations(
    source: Source,
    date: dt.date | str | None = None,
    *,
    index: str | None = None,
    dialect: Dialect | None = None,
) -> BaseCorrelations:
    """Reads base correlations from a text file, a workbook or a data frame.

    The columns are `detach_pct` and `base_correlation`, and `maturity` if there are several. A
    column that names no unit is in percent if any of its numbers is above 1. Where a maturity lacks
    a strike that another has, its correlation is interpolated.

    Args:
        source: A path, an open file or a data frame.
        date: The valuation date, from which tenors count.
        index: A label such as `quotes.index`. Its series gives the maturity of a tenor.
        dialect: Settles whatever the file leaves ambiguous.

    Returns:
        The strikes, the correlations and the maturities.

    Raises:
        InputError: The file cannot be read, is of another index, or gives a point twice.
    """
    table, name = read_table(source, _COLUMNS, _NEEDS, dialect, _SAMPLE), IndexName.of(index)
    today, rows = table.on(terms.given_date(date, dialect))
    units = {column: _unit(rows, column) for column in ("detach_pct", "correlation")}
    curves: dict[float, dict[float, float]] = {}
    for row in rows:
        with row.blamed():
            if not IndexName.of(label := terms.index_label(row)).agrees_with(name):
                raise InputError(f"the row is on {label}, and not on {index}")
            has_term = "maturity" in row.headings
            maturity = terms.schedule_of(row, today, name).maturity if has_term else 0.0
            if "detach_pct" in row:
                strike = row.fraction("detach_pct", units["detach_pct"])
            else:
                strike = terms.strikes_of(row)[1]
            if not 0 < strike <= 1:
                raise InputError(f"{row.cite('detach_pct')} is not between 0 and 100%")
            if strike == 1 and "correlation" not in row:
                continue  # The whole pool's value needs none.
            correlation = row.fraction("correlation", units["correlation"])
            if not (CORRELATION.holds(np.asarray(correlation)) or correlation == strike == 1):
                raise InputError(f"{row.cite('correlation')} is not between 0 and 99.9%")
            if curves.setdefault(maturity, {}).setdefault(strike, correlation) != correlation:
                raise InputError(
                    "an earlier row gives this strike and maturity another correlation"
                )
    if not curves:
        raise InputError(f"{table.name} has no correlation")
    strikes, maturities = np.unique([k for curve in curves.values() for k in curve]), sorted(curves)
    nodes = (np.transpose(sorted(curves[maturity].items())) for maturity in maturities)
    grid = np.array([np.interp(strikes, *curve) for curve in nodes])
    if len(grid) == 1:
        return BaseCorrelations(strikes, grid[0], None)
    return BaseCorrelations(strikes, grid, np.array(maturities))


def _unit(rows: Sequence[Row], column: str) -> str:
    amounts = each(lambda row: row.amount(column), rows, column)
    return "%" if any(unit is None and value > 1 for value, unit in amounts) else "decimal"
