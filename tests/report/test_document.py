"""One document, in each of its four forms."""

import datetime as dt
import json
import math

import numpy as np
import pytest

import lijax as lj
from lijax.cli.destination import Destination
from lijax.report.document import MONEY, Column, Document, Excerpt, Section, Table
from lijax.report.writers import as_csv, as_html, as_json
from tests.report.support import Page

pytestmark = pytest.mark.small

ROWS = [
    {"id": "[b]<b>x", "delta": 1.5, "factor": 1.0, "error": math.inf},
    {"id": "=1+1", "delta": math.nan, "factor": 1.00001, "error": 0.25},
]
COLUMNS = {
    "id": Column("Trade"),
    "delta": Column("Delta", ".2f", total_format=MONEY),
    "factor": Column("Factor", ".4f", usual=1),
    "vega": Column("Vega", MONEY),
    "error": Column("Error", "g"),
}


def unwanted():
    pytest.fail("a part that is not written was made")


def document(plot=None, **parts):
    totals, excerpt = [{"id": "Book", "delta": 1.5e6}], Excerpt(ROWS[:1], "One of two.")
    table = Table(ROWS, COLUMNS, key="trades", totals=totals, excerpt=excerpt)
    section = Section("Trades", [table, "A note."], text="For the page.", plot=plot)
    return Document("Risk", [section], context=["Today."], verdict="All is well.", **parts)


def printed(capsys):
    return [" ".join(x.split()) for x in capsys.readouterr().out.splitlines() if "─" not in x]


def test_the_terminal_has_the_excerpt_and_makes_nothing_else(capsys):
    Destination().emit(document(unwanted, details=unwanted, appendix=unwanted))
    table = ["Trade Delta Error", "[b]<b>x 1.50 inf", "Book 1,500,000"]
    assert printed(capsys) == ["Today.", "", *table, "", "One of two.", "A note.", "All is well."]


def test_a_zero_of_either_sign_is_the_usual_zero():
    assert Table([{"a": 0.0}, {"a": -0.0}], {"a": Column("A", ".2f", usual=0)}).cells() == []


def test_a_section_that_opens_with_a_note_is_set_off(capsys):
    Destination().emit(Document("", [Section("", ["One.", "Two."])], context=["Today."]))
    assert printed(capsys) == ["Today.", "", "One.", "Two."]


def test_everything_adds_all_rows_and_the_details(capsys):
    details = [Section("More", ["A detail."])]
    Destination(everything=True).emit(document(details=lambda: details, appendix=unwanted))
    lines = printed(capsys)
    assert {"=1+1 0.25", "A detail."} <= set(lines)
    assert "One of two." not in lines


def test_json_is_alone_on_standard_output_and_has_null_for_what_it_cannot_hold(capsys):
    fields = {"date": dt.date(2025, 3, 28), "values": np.array([1.0, np.nan]), "count": np.int64(2)}
    Destination(json=True).emit(document(unwanted, fields=fields, details=unwanted))
    out, err = capsys.readouterr()
    trades = [ROWS[0] | {"error": None}, ROWS[1] | {"delta": None}]
    plain = {"date": "2025-03-28", "values": [1.0, None], "count": 2}
    assert (json.loads(out), err) == (plain | {"trades": trades}, "Today.\n")


def test_iterators_are_written_as_they_are_made():
    rows = iter([{"a": 1}, {"a": 2}])
    pieces = as_json(Document("", [], fields={"parts": iter([{"rows": rows, "none": iter([])}])}))
    start = "".join(iter(lambda: next(pieces), '{"a": 1}'))
    assert next(rows) == {"a": 2}
    whole = start + '{"a": 1}' + "".join(pieces)
    assert json.loads(whole) == {"parts": [{"rows": [{"a": 1}], "none": []}]}


def test_csv_has_the_first_table_or_else_the_records():
    assert "".join(as_csv(document())).split()[2] == "'=1+1,,1.00001,0.25"
    many = {"name": "+a", "id": ("x", "-y"), "pnl": np.array([-1.0, np.nan])}
    text = "".join(as_csv(document(records=iter([{"name": "b", "id": "", "pnl": 2}, many]))))
    assert text.split() == ["name,id,pnl", "b,,2", "'+a,x,-1.0", "'+a,'-y,"]


def test_a_page_has_every_row_and_says_why_a_plot_is_missing():
    def refuse():
        raise lj.InputError("there is no count")

    appendix = [Section("Market", facts={"Names": "125"}), Section("Nothing")]
    page = Page(as_html(document(refuse, appendix=lambda: appendix), warned=["<i>Careful"]))
    assert page.rows[1:] == [["[b]<b>x", "1.50", "inf"], ["=1+1", "0.25"], ["Book", "1,500,000"]]
    for words in ("Not plotted: there is no count.", "<i>Careful", "Names125", "All is well."):
        assert words in page.text
    assert "Nothing" not in page.text
