"""Lists of names."""

from lijax.io.readers.constituents import COLUMNS, kept_names
from lijax.io.tables.dialect import Dialect
from lijax.io.tables.grids import Source
from lijax.io.tables.table import each, read_table


def read_names(source: Source, dialect: Dialect | None = None) -> list[str]:
    """The column of names, or else of tickers, spelt as `read_constituents` spells them."""
    table = read_table(source, COLUMNS, [("name", "ticker")], dialect, "name / Aegon NV")
    key = "name" if "name" in table.headings else "ticker"
    return each(lambda row: " ".join(row.text(key).split()), kept_names(table.rows, key))
