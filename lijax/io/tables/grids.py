"""Text files, workbooks and data frames, each as a grid of cells."""

import csv
import io
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from lijax.errors import InputError, warn
from lijax.io.tables.cells import Cell, cell_of
from lijax.io.tables.dialect import Dialect
from lijax.io.tables.workbooks import SIGNATURES, Grid, read_sheets

# A path, an open file or a data frame.
Source = Any

MOST_BYTES = 50 * 10**6
MOST_ROWS = 500_000

_MARKED = ("utf-8-sig", "utf-16", "utf-32")
_UNICODE = (*_MARKED, "ascii", "utf-8", "utf-16-be", "utf-16-le")
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949")


def read_grids(source: Source, dialect: Dialect) -> list[Grid]:
    """Every grid in which the source's table might be."""
    if hasattr(source, "columns") and not isinstance(source, str | os.PathLike):
        return [Grid("the data frame", partial(_frame_rows, source))]
    name, content = _content(source)
    if isinstance(content, bytes):
        if content.startswith(SIGNATURES):
            return _sheets(name, content, dialect.sheet)
        content = _decoded(name, content, dialect.encoding)
    if not cell_of(content[:10_000]) and len(content) <= 10_000:
        raise InputError(f"{name} is empty")
    return [Grid(name, partial(_text_rows, name, content, mark), mark) for mark in ",;\t|"]


def _content(source: Source) -> tuple[str, Any]:
    is_path = isinstance(source, str | os.PathLike)
    if not is_path and not hasattr(source, "read"):
        raise InputError(f"give a path, an open file or a data frame, not {type(source).__name__}")
    name = str(os.fspath(source) if is_path else getattr(source, "name", "the file"))
    try:
        if not is_path:
            content = source.read(MOST_BYTES + 1)
        elif (path := Path(name).expanduser()).is_dir():
            raise InputError("it is a directory, not a file")
        else:
            with path.open("rb") as file:
                content = file.read(MOST_BYTES + 1)
    except (OSError, ValueError, RuntimeError) as error:
        cause = (getattr(error, "strerror", None) or str(error)).lower()
        raise InputError(f"cannot read {name}: {cause}") from None
    if len(content) > MOST_BYTES:
        raise InputError(f"{name} is past the limit of {MOST_BYTES / 1e6:g} MB")
    return name, content


def _decoded(name: str, content: bytes, given: str | None) -> str:
    from chardet import detect

    known = _UNICODE + _CODE_PAGES
    found = detect(content, max_bytes=MOST_BYTES, include_encodings=known)["encoding"]
    if found is None:
        raise InputError(f"{name} is a binary file, not CSV, TSV or a workbook")
    encoding = found if found.lower() in _MARKED else given or found
    try:
        text = content.decode(encoding)
    except UnicodeError:
        raise InputError(
            f"{name} is not {encoding}; it is damaged or cut short, or needs --encoding"
        ) from None
    if not (given or found.lower() in _UNICODE):
        # Figures are the same in every code page, so a wrong guess can only garble a name.
        warn(f"{name} is not UTF-8 and was read as {found}; if names look wrong, give --encoding")
    return text


def _text_rows(name: str, text: str, separator: str) -> Iterator[list[Cell]]:
    lines = io.StringIO(text.lstrip("\ufeff"), newline="")
    exhausted = False

    def feed() -> Iterator[str]:
        nonlocal exhausted
        yield from lines
        exhausted = True

    number = 0
    try:
        for row in csv.reader(feed(), delimiter=separator, skipinitialspace=True):
            # The reader asks for a line past the last only from within an open quotation.
            if exhausted:
                raise csv.Error("a quotation mark is never closed")
            number += 1
            yield [cell_of(cell) for cell in row]
    except csv.Error as error:
        raise InputError(f"{name}, row {number + 1}: {error}; is the file cut short?") from None


def _frame_rows(frame: Any) -> Iterator[list[Cell]]:
    levels = getattr(getattr(frame, "index", None), "names", ())
    if any(level is not None and level not in frame.columns for level in levels):
        frame = frame.reset_index(allow_duplicates=True)
    if hasattr(frame, "itertuples"):
        rows = frame.itertuples(index=False, name=None)
    else:
        rows = zip(*(frame[column] for column in frame.columns), strict=True)
    yield [str(column) for column in frame.columns]
    yield from ([cell_of(value) for value in row] for row in rows)


def _sheets(name: str, content: bytes, wanted: str | None) -> list[Grid]:
    sheets = read_sheets(name, content)
    if wanted is None:
        chosen = [grid for grid in sheets if grid.is_visible]
    else:
        chosen = [grid for grid in sheets if grid.sheet.casefold() == str(wanted).casefold()]
    if not chosen:
        titles = [grid.sheet for grid in sheets]
        raise InputError(f"{name} has no sheet {wanted or 'in view'}; give --sheet, of {titles}")
    return chosen
