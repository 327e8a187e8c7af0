"""Rows as CSV that a spreadsheet opens safely."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

# Where commas are decimal marks, a spreadsheet starts a cell at each semicolon, tab or new line,
# and takes no notice of quotation marks that open after a comma.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[ "]*[-=+@])""")
_PIECE = 65_536  # characters


def csv_lines(records: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    """The records under a header of their keys, in pieces. None and NaN are blank.

    Of an iterator, the first record must have every key. A record in which some values are lists,
    arrays or tuples of labels stands for a row for each entry, which is quicker for many rows.
    """
    if isinstance(records, Sequence):
        keys = list(dict.fromkeys(key for record in records for key in record))
    else:
        records, ahead = itertools.tee(records)
        keys = list(next(ahead, ()))
        del ahead  # or it would keep every record
    writer = csv.writer(text := io.StringIO(), lineterminator="\r\n")
    writer.writerow(map(_cell, keys))
    for record in records:
        cells = [_cell(record.get(key)) for key in keys]
        if list in map(type, cells):
            count = next(len(x) for x in cells if isinstance(x, list))
            columns = (x if isinstance(x, list) else [x] * count for x in cells)
            writer.writerows(zip(*columns, strict=True))
        else:
            writer.writerow(cells)
        if text.tell() > _PIECE:
            yield text.getvalue()
            text.seek(0)
            text.truncate()
    yield text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return _as_text(value)
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        blank = np.isnan(value)
        return (np.where(blank, np.array(None), value) if blank.any() else value).tolist()
    if isinstance(value, tuple):
        return _as_texts(value)
    if isinstance(value, list | np.ndarray):
        return [_cell(entry) for entry in value]
    return value if value == value else None


# These are cached since the same labels recur, such as a book's ids in every scenario.
@functools.lru_cache(maxsize=1024)
def _as_text(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe, which keeps it text."""
    return _FORMULA.sub("'", text)


@functools.lru_cache(maxsize=4)
def _as_texts(labels: tuple[str, ...]) -> list[str]:
    return [_cell(label) for label in labels]
