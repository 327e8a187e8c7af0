"""Text files, workbooks and data frames, as rows of the columns that a reader declares.

`read_table` finds the header (`headers`) in one of a file's `grids`, turns a wide table into a long
one (`layouts`), and keeps the other columns (`unread`), to be asked before a value is assumed.
"""

from lijax.io.tables.cells import Amount, Cell, plain, shown
from lijax.io.tables.columns import Column
from lijax.io.tables.dialect import Dialect
from lijax.io.tables.grids import Source
from lijax.io.tables.naming import advice
from lijax.io.tables.rows import Row, Table, each
from lijax.io.tables.table import read_table
from lijax.io.tables.unread import Clue

__all__ = ["Amount", "Cell", "Clue", "Column", "Dialect", "Row", "Source", "Table"]
__all__ += ["advice", "each", "plain", "read_table", "shown"]
