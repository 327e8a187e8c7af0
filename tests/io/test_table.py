import contextlib
import datetime as dt
import io
import random

import openpyxl
import pandas as pd
import pytest

import lijax as lj
from lijax.io.tables import grids, table, workbooks
from lijax.io.tables.columns import Column

COLUMNS = [Column("name", "name", "text"), Column("day", "day", "date"), Column("rate_pct", "rate")]
TEXT = "name,day,rate_pct\nSociété,2024-02-01,1.234\n007,2024-02-20,0.5\n"
VALUES = [("Société", dt.date(2024, 2, 1), 0.01234), ("007", dt.date(2024, 2, 20), 0.005)]


def read(source, **dialect):
    source = io.BytesIO(source) if isinstance(source, bytes) else source
    values = []
    for row in table.read_table(
        source, COLUMNS, [["name"], ["day"]], lj.Dialect(**dialect), ""
    ).rows:
        with row.blamed():
            values.append((row.text("name"), row.date("day"), row.fraction("rate_pct", "%")))
    return values


def workbook(sheets, formats=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell, style in formats:
            sheet[cell].number_format = style
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_unicode(encoding):
    assert read(TEXT.encode(encoding)) == VALUES


@pytest.mark.parametrize(("name", "page"), [("Société", "cp1252"), ("Газпром нефть", "cp1251")])
def test_a_code_page_is_guessed_aloud(name, page):
    content = TEXT.replace("Société", name).encode(page)
    with pytest.warns(lj.LijaxWarning, match="--encoding"):
        assert read(content)[0][0] == name
    assert read(content, encoding=page)[0][0] == name


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace(",", "\t").replace("\n", "\r"),
        TEXT.replace(",", ";").replace(".", ",").replace("\n", ";\r\n"),
        "Rates, as of today\n\n" + TEXT + ",,\n  \n# the end\n",
        'Rate (%), DAY ,Note,Name\n1.234,01/02/2024,"a,\nb",Société\n50bp,20/02/2024,,007',
        "name,day,rate\n,,(bp)\nSociété,2/1/24,123.4\nname,day,rate\n007,2/20/24,50\n",
    ],
)
def test_layouts(text):
    assert read(io.StringIO(text)) == VALUES


def test_data_frames():
    frame = pd.read_csv(io.StringIO(TEXT), parse_dates=["day"])
    assert read(frame) == read(frame.set_index("day")) == read(frame.convert_dtypes()) == VALUES
    frame.loc[1, "rate_pct"] = float("nan")
    with pytest.raises(lj.InputError, match="row 3: rate_pct is blank"):
        read(frame)


def test_workbooks():
    rows = [
        ["Title"],
        [],
        ["name", "day", "rate_pct"],
        [*VALUES[0][:2], 1.234],
        [7, *VALUES[1][1:]],
    ]
    formats = [("A5", "000"), ("C5", "0.00%")]
    assert read(workbook({"Notes": [["about"]], "A": rows}, formats)) == VALUES
    twice = workbook({"A": rows[:4], "B": rows}, formats)
    assert read(twice, sheet="b") == VALUES
    for dialect in ({}, {"sheet": "C"}):
        with pytest.raises(lj.InputError, match="--sheet"):
            read(twice, **dialect)
    with pytest.raises(lj.InputError, match=r"row 4: rate_pct '=1\+1' is a formula that was never"):
        read(workbook({"A": [*rows[:3], ["x", "2024-02-01", "=1+1"]]}))
    with pytest.raises(lj.InputError, match="cut short"):
        read(twice[:-100])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (random.Random(0).randbytes(999), "binary"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), r"damaged, cut short, encrypted"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
        (b"name,day\n", "no rows"),
        (b"a,b\n1,2\n", "no header row"),
        (b"name,rate\nx,1\n", "row 1: there is no column day"),
        (b"name,day,rate,Rate %\n", "columns 3 .* and 4 .* both give rate_pct"),
        (b"name,day,ratte\n", "looks like rate_pct"),
        (b"t\n\nname,day,rate\nx,2024-02-01,1\nx,2024", "row 5: .* 2 cell"),
        (b"name,day,rate\nx,2024-02-01,1,5\n", "row 2: .* 4 cell"),
        (b'name,day,rate\nx,2024-02-01,"1', "row 2: a quotation mark is never closed"),
        (b"name;day;rate\nx;2024-02-01;1.234\n", "row 2: .*--decimal"),
        (b'name,day,rate\nx,2024-02-01,"1,234"\n', "row 2: .*--decimal"),
        (b"name;day;rate\nx;2024-02-01;1.5\nx;2024-02-01;1,5\n", "row 3: .*--decimal"),
        (b"name,day,rate\nx,01/02/2024,1\n", "row 2: .*--day-first"),
        (b"name,day,rate\nx,20/02/2024,1\nx,02/20/2024,1\n", "row 3: .* day first"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(content, message):
    with pytest.raises(lj.InputError, match=message):
        read(content)


def test_what_is_not_a_file(tmp_path):
    for source, message in [(tmp_path, "directory"), (tmp_path / "x", "no such"), (3, "not int")]:
        with pytest.raises(lj.InputError, match=message):
            read(source)


def test_limits(monkeypatch):
    monkeypatch.setattr(table, "MOST_ROWS", 1)
    with pytest.raises(lj.InputError, match="limit of 1 rows"):
        read(TEXT.encode())
    monkeypatch.setattr(workbooks, "MOST_UNPACKED_BYTES", 10)
    with pytest.raises(lj.InputError, match="unpacks past the limit"):
        read(workbook({"A": []}))
    monkeypatch.setattr(grids, "MOST_BYTES", 10)
    with pytest.raises(lj.InputError, match=r"limit of .* MB"):
        read(TEXT.encode())


@pytest.mark.parametrize("field", ["day_first", "decimal", "encoding", "rate_unit"])
def test_a_dialect_is_checked(field):
    with pytest.raises(lj.InputError, match="'wrong'"):
        lj.Dialect(**{field: "wrong"})


@pytest.mark.filterwarnings("ignore::lijax.LijaxWarning")
def test_a_damaged_file_raises_nothing_but_input_errors():
    rng = random.Random(0)
    lengths = set()
    for _ in range(500):
        content = bytearray(TEXT.encode())
        for _ in range(rng.randrange(1, 4)):
            content[rng.randrange(len(content))] = rng.choice(b'",;.\n\0\xff-e9%/ ')
        with contextlib.suppress(lj.InputError):
            lengths.add(len(read(bytes(content))))
    assert lengths == {2}
