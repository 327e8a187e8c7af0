"""Workbooks as other programs write them."""

import datetime as dt
import io

import pytest
import xlsxwriter
import xlwt

import lijax as lj
from tests.io.support import ods_file
from tests.report.test_frames import assert_same

pytestmark = pytest.mark.small
DAY = "2025-03-28"
HEADER = ["id", "maturity", "attach", "detach", "coupon", "notional", "side"]
PLAIN = ",".join(HEADER) + "\nA,2029-12-20,0,3,100,€5000000,buy\nB,2029-12-20,3,6,100,¥7000000,sell"
END = dt.date(2029, 12, 20)
# Each cell with its format. The maturity is merged down both rows.
ROWS = [
    [("A", ""), (END, "dd/mm/yyyy"), (0, "0%"), (0.03, "0%"),
     (100, "#,##0.0_%_)"), (5e6, "[$€-407]#,##0"), ("buy", "")],
    [("B", ""), None, (0.03, "0.0%"), (6, "0_%"), (100, '0" bp"'), (7e6, '"¥"#,##0'), ("sell", "")],
]  # fmt: skip


def cells():
    yield from ((0, j, label, "") for j, label in enumerate(HEADER))
    yield from ((i, j, *x) for i, row in enumerate(ROWS, 1) for j, x in enumerate(row) if x)


def xlsx(change=lambda sheet: None):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet()
        sheet.merge_range(1, 1, 2, 1, "")
        for i, j, value, style in cells():
            sheet.write(i, j, value, book.add_format({"num_format": style}))
        change(sheet)
    return file


def xls():
    file, book = io.BytesIO(), xlwt.Workbook()
    sheet = book.add_sheet("Book")
    for i, j, value, style in cells():
        style = xlwt.easyxf(num_format_str=style or "General")
        sheet.write_merge(i, i + (value == END), j, j, value, style)
    book.save(file)
    return file


def ods():
    def cell(kind, value, more=""):
        shown = f"<text:p>{value}</text:p>"
        name = "date-value" if kind == "date" else "value"
        terms = f'office:value-type="{kind}" office:{name}="{value}" {more}'
        return f"<table:table-cell {terms}>{shown}</table:table-cell>"

    rows = [
        [cell("string", label) for label in HEADER],
        [
            cell("string", "A"),
            cell("date", END, 'table:number-rows-spanned="2"'),
            cell("percentage", 0),
            cell("percentage", 0.03),
            cell("float", 100),
            cell("currency", 5000000, 'office:currency="EUR"'),
            cell("string", "buy"),
        ],
        [
            cell("string", "B"),
            "<table:covered-table-cell/>",
            cell("float", 3),
            cell("float", 6),
            cell("float", 100),
            cell("currency", 7000000, 'office:currency="JPY"'),
            cell("string", "sell"),
        ],
    ]
    blank = '<table:table-cell table:number-columns-repeated="16000"/>'
    body = "".join(f"<table:table-row>{''.join(row)}{blank}</table:table-row>" for row in rows)
    body += f'<table:table-row table:number-rows-repeated="1048000">{blank}</table:table-row>'
    return ods_file(body)


def read(file):
    return lj.read_book(io.BytesIO(file.getvalue()), DAY)


@pytest.mark.parametrize("write", [xlsx, xls, ods])
def test_formats_padding_currencies_and_merged_cells(write):
    assert_same(read(write()), lj.read_book(io.StringIO(PLAIN), DAY))


@pytest.mark.parametrize("write", [xlsx, xls, ods])
def test_a_workbook_that_is_cut_short(write):
    with pytest.raises(lj.InputError, match="damaged"):
        read(io.BytesIO(write().getvalue()[:600]))


@pytest.mark.parametrize("column", [2, 4, 5])
def test_a_formula_that_was_never_calculated(column):
    with pytest.raises(lj.InputError, match=r"row 3: \w+ '=1\+2' is a formula.*recalculate"):
        read(xlsx(lambda sheet: sheet.write_formula(2, column, "=1+2")))


def test_a_formula_with_its_result():
    trades = read(xlsx(lambda sheet: sheet.write_formula(2, 5, "=1+2", None, 3)))
    assert trades[1].notional == 3
