"""Workbooks as rows of cells: .xlsx, .xls and .ods.

A cell's format is part of its meaning: 0.03 that shows as 3% is 3, in a column of percentages.
Readers that give values alone, such as calamine, therefore cannot be used.
"""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable
from copy import copy
from decimal import Decimal
from functools import partial
from itertools import islice, tee
from typing import Any, NamedTuple
from xml.etree import ElementTree

from lijax.errors import InputError
from lijax.io.tables.cells import EPOCH, Cell, cell_of
from lijax.io.tables.formats import date_from_text, from_format, number_from_text

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MOST_UNPACKED_BYTES = 250 * 10**6

_MOST_LINES, _MOST_COLUMNS = 2**20, 2**10
_OFFICE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}" for part in ("office", "table", "text")
)
Rows = Iterable[list[Cell]]


class Grid(NamedTuple):
    """One way to see a source as rows: one sheet, or a text split at one separator.

    `rows` starts from the top at each call, and serial dates count from `epoch`.
    """

    file: str
    rows: Callable[[], Rows]
    separator: str | None = None
    sheet: str = ""
    is_visible: bool = True
    epoch: dt.date = EPOCH
    has_siblings: bool = False

    @property
    def name(self) -> str:
        """The file, and the sheet if the file has several."""
        return f"{self.file}, sheet {self.sheet}" if self.has_siblings else self.file


# A sheet's title, whether it is in view, and its rows.
Sheet = tuple[str, bool, Callable[[], Rows]]


def read_sheets(name: str, content: bytes) -> list[Grid]:
    """The sheets of a workbook of any of the three kinds."""
    try:
        if content.startswith(SIGNATURES[1]):
            sheets, epoch = _xls(content)
        else:
            archive = zipfile.ZipFile(io.BytesIO(content))
            if sum(part.file_size for part in archive.infolist()) > MOST_UNPACKED_BYTES:
                limit = MOST_UNPACKED_BYTES / 1e6
                raise InputError(f"{name} unpacks past the limit of {limit:g} MB")
            is_ods = "content.xml" in archive.namelist()
            sheets, epoch = _ods(archive) if is_ods else _xlsx(archive, content)
    except InputError:
        raise
    except Exception:  # Damage shows in the zip, XML or workbook layer, each its own way.
        raise InputError(f"{name} is damaged, cut short, encrypted or not a workbook") from None

    def guarded(rows: Callable[[], Rows]) -> Rows:
        try:
            yield from islice(rows(), _MOST_LINES)
        except Exception:  # As above.
            raise InputError(f"{name} is damaged or cut short") from None

    grids = []
    for title, is_visible, rows in sheets:
        # Copies of a tee share what has been read, so that each row is parsed once.
        from_top = partial(copy, tee(guarded(rows))[0])
        grids.append(Grid(name, from_top, None, title, is_visible, epoch, len(sheets) > 1))
    return grids


def _filled_down(rows: Iterable[list[Cell]], merges: Iterable[tuple[int, int, int]]) -> Rows:
    """A cell that is merged over several rows belongs to each. Merges are (top, bottom, column)."""
    starting: dict[int, list[tuple[int, int]]] = {}
    for top, bottom, column in merges:
        starting.setdefault(top, []).append((bottom, column))
    held: dict[int, tuple[int, Cell]] = {}
    for number, row in enumerate(rows):
        for column, (bottom, cell) in held.items():
            if number <= bottom and any(other != "" for other in row):
                row = [*row, *[""] * (column + 1 - len(row))]
                row[column] = cell
        for bottom, column in starting.get(number, ()):
            held[column] = bottom, row[column] if column < len(row) else ""
        yield row


def _xlsx(archive: zipfile.ZipFile, content: bytes) -> tuple[list[Sheet], dt.date]:
    import openpyxl
    from openpyxl.utils import coordinate_to_tuple

    with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
            for computed in (True, False)
        )
    # A program that cannot calculate writes 0 or nothing for each formula, and sets this flag.
    books = (name for name in archive.namelist() if name.endswith("workbook.xml"))
    is_stale = any(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(x)) for x in books)

    def cell(computed: Any, typed: Any) -> Cell:
        is_missing = computed.value is None or (is_stale and computed.value in (0, dt.time()))
        if typed.data_type == "f" and is_missing and computed.data_type in "nd":
            return typed.value if isinstance(typed.value, str) else "=..."
        return from_format(computed.value, computed.number_format or "")

    def rows(title: str) -> Rows:
        sheet: Any = values[title]
        typed = formulas[title]
        # Some programs record a sheet's size wrongly, which would drop rows.
        sheet.reset_dimensions()
        typed.reset_dimensions()
        # A workbook that is read as a stream does not list its merged cells.
        text = archive.read(sheet._worksheet_path)
        ranges = re.findall(rb'mergeCell ref="([A-Z]+\d+):([A-Z]+\d+)"', text)
        corners = ([coordinate_to_tuple(x.decode()) for x in pair] for pair in ranges)
        merges = [(top - 1, bottom - 1, left - 1) for (top, left), (bottom, _) in corners]
        pairs = zip(sheet.rows, typed.rows, strict=True)
        return _filled_down((list(map(cell, *pair)) for pair in pairs), merges)

    sheets = values.worksheets
    listed = [(x.title, x.sheet_state == "visible", partial(rows, x.title)) for x in sheets]
    return listed, values.epoch.date()


def _xls(content: bytes) -> tuple[list[Sheet], dt.date]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())

    def cell(given: Any) -> Cell:
        value = given.value
        if given.ctype == xlrd.XL_CELL_DATE:
            value = xlrd.xldate_as_datetime(value, book.datemode)
        elif given.ctype == xlrd.XL_CELL_ERROR:
            value = xlrd.error_text_from_code[value]
        elif given.ctype == xlrd.XL_CELL_BOOLEAN:
            value = bool(value)
        if isinstance(value, str):
            return cell_of(value)
        style = book.format_map.get(book.xf_list[given.xf_index].format_key)
        return from_format(value, (style and style.format_str) or "")

    def rows(sheet: Any) -> Rows:
        merges = [(top, past - 1, left) for top, past, left, _ in sheet.merged_cells]
        return _filled_down((list(map(cell, row)) for row in sheet.get_rows()), merges)

    epoch = dt.date(1904, 1, 1) if book.datemode else EPOCH
    return [(x.name, x.visibility == 0, partial(rows, x)) for x in book.sheets()], epoch


def _ods(archive: zipfile.ZipFile) -> tuple[list[Sheet], dt.date]:
    root = ElementTree.fromstring(archive.read("content.xml"))
    hidden = {
        name
        for style in root.iterfind(".//{*}style")
        if any(part.get(f"{_TABLE}display") == "false" for part in style)
        for key, name in style.items()
        if key.endswith("}name")
    }

    def rows(table: ElementTree.Element) -> Rows:
        lines: list[list[Cell]] = []
        merges = []
        for line in table.iter(f"{_TABLE}table-row"):
            row: list[Cell] = []
            for cell in line:
                if (span := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                    merges.append((len(lines), len(lines) + span - 1, len(row)))
                repeats = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                row += [_ods_cell(cell)] * min(repeats, _MOST_COLUMNS - len(row))
            while row and row[-1] == "":
                row.pop()
            repeats = int(line.get(f"{_TABLE}number-rows-repeated", 1))
            lines += [row] * min(repeats, _MOST_LINES - len(lines))
        while lines and not lines[-1]:
            lines.pop()
        return _filled_down(lines, merges)

    stated = (x.get(f"{_TABLE}date-value") for x in root.iter(f"{_TABLE}null-date"))
    epoch = next((dt.date.fromisoformat(day[:10]) for day in stated if day), EPOCH)

    def sheet(table: ElementTree.Element) -> Sheet:
        is_visible = table.get(f"{_TABLE}style-name") not in hidden
        return table.get(f"{_TABLE}name", ""), is_visible, partial(rows, table)

    return list(map(sheet, root.iter(f"{_TABLE}table"))), epoch


def _ods_cell(cell: ElementTree.Element) -> Cell:
    kind = cell.get(f"{_OFFICE}value-type")
    if cell.tag != f"{_TABLE}table-cell":
        return ""
    if kind is None and (formula := cell.get(f"{_TABLE}formula")):
        return "=" + formula.partition("=")[2]
    shown = "\n".join(map(_ods_text, cell.iterfind(f"{_TEXT}p")))
    if kind in ("float", "percentage", "currency") and not re.match(r"#+[^#]|Err:", shown):
        value, currency = Decimal(cell.get(f"{_OFFICE}value", "")), cell.get(f"{_OFFICE}currency")
        return number_from_text(value, shown, kind == "percentage", currency or "")
    if kind == "date":
        day = dt.date.fromisoformat(cell.get(f"{_OFFICE}date-value", "")[:10])
        return date_from_text(day, shown)
    return cell_of(shown or cell.get(f"{_OFFICE}{kind}-value", ""))


def _ods_text(element: ElementTree.Element) -> str:
    """A paragraph's text, in which spaces, tabs and line breaks may be elements."""
    if element.tag in (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break"):
        return " "
    return (element.text or "") + "".join(_ods_text(part) + (part.tail or "") for part in element)
