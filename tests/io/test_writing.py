"""Files that lijax writes, on any system and in any locale."""

import csv
import io
import sys

import pytest

import lijax as lj
from lijax.cli.destination import Destination
from lijax.io.atomic import check_writable
from lijax.io.tables.spreadsheet import csv_lines
from lijax.report.document import Document

pytestmark = pytest.mark.small


def test_csv_has_one_line_end_on_a_stream_that_translates_them(monkeypatch):
    windows = io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\r\n")
    monkeypatch.setattr(sys, "stdout", windows)
    Destination(csv=True).emit(Document("", [], records=[{"id": "Łódź", "value": -1.5}]))
    assert windows.buffer.getvalue() == "id,value\r\nŁódź,-1.5\r\n".encode()


@pytest.mark.parametrize("name", ["T;=1+1", "=1+1", 'T;"=1+1', "T\t@x", "T\n+1", "T,=1", "T; -1"])
@pytest.mark.parametrize("separator", ",;\t")
def test_no_cell_is_a_formula_whichever_separator_a_spreadsheet_expects(name, separator):
    text = "".join(csv_lines([{"id": name, "other": name}, {"id": [name, name]}]))
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=separator)
    cells = [cell.strip() for row in rows for cell in row]
    assert len(cells) > 1
    assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]


def test_an_input_is_not_written_over_under_another_name(tmp_path):
    (source := tmp_path / "quotes.csv").write_text("")
    (tmp_path / "linked.csv").hardlink_to(source)
    for name in ("Quotes.CSV", "linked.csv"):
        with pytest.raises(lj.InputError, match="will not write over an input"):
            check_writable(tmp_path / name, [source])
    assert check_writable(tmp_path / "fit.json", [source]).name == "fit.json"
