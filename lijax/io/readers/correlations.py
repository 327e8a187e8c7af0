"""Files of base correlations."""

import datetime as dt
from typing import Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from lijax.errors import InputError
from lijax.io.readers import terms
from lijax.io.tables import Column, Dialect, Row, Source, read_table
from lijax.io.tables.cells import meaning_of
from lijax.io.tables.rows import agreed, share_unit
from lijax.market.indices import IndexName
from lijax.market.pool import Pool
from lijax.market.survival import SurvivalCurve
from lijax.models.copula.base import CORRELATION
from lijax.models.copula.base_correlation import BaseCorrelation
from lijax.models.copula.recovery import RandomRecovery
from lijax.numerics.checks import Numbers

_COLUMNS = (
    terms.DATE,
    *terms.INDEX,
    terms.MATURITY,
    terms.ATTACH,
    terms.DETACH.also("strike")._replace(limit=(lambda x: 0 < x <= 1, "is not between 0 and 100%")),
    terms.TRANCHE,
    Column("correlation", "(mid)?(base)?(correlation|corr|correl)(mid)?|rho", noun="correlation"),
    Column("recovery", "(recovery|rec)(rate|model|law|type|assumption)?", "text"),
)
_NEEDS = (("detach_pct", "tranche"), ("correlation",))
_SAMPLE = "maturity,detach_pct,base_correlation_pct,recovery / 5Y,3,47.4,random"
_RECOVERIES = {
    "random": ".*(random|stochastic|standard|krekel).*",
    "fixed": ".*(fixed|constant|deterministic).*",
}


class BaseCorrelations(NamedTuple):
    """A table of base correlations, as `BaseCorrelation` takes it.

    Attributes:
        strikes: The detachments, as fractions of the pool.
        correlations: One for each strike, or a row of them for each maturity.
        maturities: In years; None if the file has only one.
        recovery: What the file says that they are for: `"random"`, `"fixed"`, or None.
    """

    strikes: Float[np.ndarray, " strike"]
    correlations: Float[np.ndarray, "*maturity strike"]
    maturities: Float[np.ndarray, " maturity"] | None
    recovery: Literal["random", "fixed"] | None

    def model(
        self,
        pool: Pool,
        hazard: Numbers | SurvivalCurve,
        random_recovery: RandomRecovery | Literal["none"] | None = None,
    ) -> BaseCorrelation:
        """The copula on these correlations, with the recovery that they are for.

        Args:
            pool: The names.
            hazard: As for `BaseCorrelation`.
            random_recovery: The law of recovery, or `"none"` for the pool's fixed one. It is needed
                if the file does not say. A file's `random` means the standard law.

        Returns:
            The model.

        Raises:
            InputError: Neither the file nor the caller gives the recovery, or they disagree.
        """
        if random_recovery is None and self.recovery is None:
            raise InputError(
                "base correlations hold only for the recovery that they were found with, and the "
                "file does not say which. Add a column recovery, of random (as S&P publishes) or "
                "fixed; or give --random-recovery standard or none"
            )
        if random_recovery is None:
            random_recovery = RandomRecovery() if self.recovery == "random" else "none"
        law = random_recovery if isinstance(random_recovery, RandomRecovery) else None
        if self.recovery == ("random" if law is None else "fixed"):
            raise InputError(f"these correlations are for a {self.recovery} recovery, and no other")
        return BaseCorrelation(
            pool, hazard, *self[:2], maturities=self.maturities, random_recovery=law
        )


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
    a strike that another has, its correlation is interpolated. A column `recovery` says
    whether they are for a `random` or a `fixed` recovery.

    Args:
        source: A path, an open file or a data frame.
        date: The valuation date, from which tenors count.
        index: A label such as `quotes.index`. Its series gives the maturity of a tenor.
        dialect: Settles whatever the file leaves ambiguous.

    Returns:
        The strikes, the correlations, the maturities, and the recovery that they are for.

    Raises:
        InputError: The file cannot be read, is of another index, or gives a point twice.
    """
    table, name = read_table(source, _COLUMNS, _NEEDS, dialect, _SAMPLE), IndexName.of(index)
    today, rows = table.on(terms.given_date(date, dialect))
    units = {column: share_unit(rows, column) for column in ("detach_pct", "correlation")}

    def place(row: Row) -> tuple[float, float]:
        if not terms.index_name(row).agrees_with(name):
            raise row.error(f"the row is on {terms.index_label(row)}, and not on {index}")
        years = terms.schedule_of(row, today, name).maturity if row.has_column("maturity") else 0.0
        if "detach_pct" in row or ("tranche" not in row and row.has_column("detach_pct")):
            return years, row.fraction("detach_pct", units["detach_pct"])
        return years, terms.strikes_of(row)[1]

    def point(row: Row) -> tuple[tuple[float, float], float]:
        correlation = row.fraction("correlation", units["correlation"])
        if not (CORRELATION.holds(np.asarray(correlation)) or correlation == places[row][1] == 1):
            raise row.fault("correlation", "is not between 0 and 99.9%")
        return places[row], correlation

    places = {row: place(row) for row in rows}
    # The whole pool's value needs no correlation.
    needed = [row for row in rows if places[row][1] < 1 or "correlation" in row]
    fault = "is another correlation than row {} gives this strike and maturity"
    if not (points := agreed(needed, point, "correlation", fault)):
        raise InputError(f"{table.name} has no correlation")
    maturities, strikes = (np.unique(axis) for axis in zip(*points, strict=True))
    curves = (sorted((k, x) for (t, k), x in points.items() if t == years) for years in maturities)
    grid = np.array([np.interp(strikes, *np.transpose(curve)) for curve in curves])
    kinds: set[Any] = {_recovery(row) for row in rows if "recovery" in row} - {None}
    if len(kinds) > 1:
        raise InputError(f"{table.name} mixes random and fixed recovery; give each a file")
    if len(grid) == 1:
        return BaseCorrelations(strikes, grid[0], None, min(kinds, default=None))
    return BaseCorrelations(strikes, grid, maturities, min(kinds, default=None))


def _recovery(row: Row) -> str | None:
    if (kind := meaning_of(row.word("recovery"), _RECOVERIES)) is None:
        row.amount("recovery")  # A level such as 40% could be the mean of either.
    return kind
