"""Rows as CSV that a spreadsheet opens safely."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

# Where commas are decimal marks, a spreadsheet starts a cell at each semicolon, tab or new line,
# and takes no notice of quotation marks that open after a comma.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[ "]*[-=+@])""")


def csv_lines(records: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    """The records under a header of their keys, one at a time. None and NaN are blank.

    Of an iterator, the first record must have every key. A record in which some values are lists
    or arrays stands for a row for each of their entries, which is quicker for millions of rows.
    """
    if isinstance(records, Sequence):
        keys = list(dict.fromkeys(key for record in records for key in record))
    else:
        records, ahead = itertools.tee(records)
        keys = list(next(ahead, ()))
        del ahead  # or it would keep every record
    for record in itertools.chain([{key: key for key in keys}], records):
        cells = [_cell(record.get(key)) for key in keys]
        count = next((len(x) for x in cells if isinstance(x, list)), 1)
        columns = (x if isinstance(x, list) else [x] * count for x in cells)
        text = io.StringIO()
        csv.writer(text, lineterminator="\r\n").writerows(zip(*columns, strict=True))
        yield text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return np.where(np.isnan(value), np.array(None), value).tolist()
    if isinstance(value, list | tuple | np.ndarray):
        return [_cell(entry) for entry in value]
    return as_text(value) if value == value else None


def as_text(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe, which keeps it text."""
    return _FORMULA.sub("'", value) if isinstance(value, str) else value
