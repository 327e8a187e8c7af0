"""One book on three series in two currencies, through each command."""

import csv
import io

import pytest

import lijax as lj
from tests.cli.support import assert_refused, document, lijax
from tests.report.support import Page
from tests.risk.test_market import AMERICA, EUROPE, OLDER, fits

pytestmark = pytest.mark.small

HEADER = "id,index,maturity,tranche,coupon,notional,side"
ROWS = (
    f"A,{EUROPE},2027-06-20,0-10%,500,1m,sell",
    f"B,{AMERICA},2027-06-20,5-15%,100,2m,buy",
    f"C,{OLDER},2027-06-20,10-20%,100,3m,buy",
)


def saved(folder, day, fits):
    paths = [folder / f"{day}-{i}.json" for i in range(len(fits))]
    for fit, path in zip(fits, paths, strict=True):
        lj.save(fit, path)
    return paths


@pytest.fixture
def old(tmp_path):
    return saved(tmp_path, "old", fits())


@pytest.fixture
def book(write):
    return write("book.csv", HEADER, *ROWS)


def names_file(write, name, count=12):
    return write(f"{name}.csv", "name,2Y", *(f"{name} {i},{50 + 5 * i}" for i in range(count)))


def test_risk_gives_each_index_its_names_and_one_page(old, book, write, tmp_path):
    europe, america = names_file(write, "Europe"), names_file(write, "America")
    flags = ("--constituents", f"CDX IG={america}", "--constituents", f"iTraxx S43={europe}")
    command = ("risk", *old, book, *flags)
    found = document(*command, "--report", tmp_path / "risk.html")
    firsts = [next(iter(part["book"].get("name_deltas", [None]))) for part in found["parts"]]
    assert (found["book"], firsts) == (None, ["Europe 0", "America 0", None])
    own = write("own.csv", HEADER, ROWS[1])
    alone = document("risk", old[1], own, "--constituents", america)
    assert found["parts"][1]["trades"] == alone["trades"]
    euros = found["parts"][0]["book"]["cs01"] + found["parts"][2]["book"]["cs01"]
    assert [x["cs01"] for x in found["currencies"]] == [euros, alone["book"]["cs01"]]
    page = Page((tmp_path / "risk.html").read_text())
    assert f"Name deltas: {AMERICA}" in page.text
    assert f"{euros:,.0f}" in next(row for row in page.rows if row[0] == "EUR")
    assert f"Trades on {OLDER}" in lijax(*command).stdout
    rows = csv.DictReader(io.StringIO(lijax(*command, "--csv").stdout))
    assert {(x["id"], x["index"], x["currency"]) for x in rows if x["id"]} == {
        ("A", EUROPE, "EUR"),
        ("B", AMERICA, "USD"),
        ("C", OLDER, "EUR"),
    }


def test_names_whose_index_is_not_clear_are_refused(old, book, write):
    names, command = names_file(write, "N"), ("risk", *old, book, "--constituents")
    assert_refused((*command, names), "N.csv", f'--constituents "{EUROPE}=FILE"')
    assert_refused((*command, f"CDX HY={names}"), "CDX HY", "exactly one of")
    assert_refused((*command, f"CDX IG={names}", "--constituents", f"{AMERICA}={names}"), "twice")


def test_explain_pairs_the_models_by_date_and_series(old, book, write, tmp_path):
    new = saved(tmp_path, "new", fits("2025-03-31", 0.05))
    mixed = (new[2], old[0], old[1], new[0], old[2], new[1])
    found = document("explain", *mixed, book, "--report", tmp_path / "pnl.html")
    for trade, row, *pair in zip(found["trades"], ROWS, old, new, strict=True):
        assert [trade] == document("explain", *pair, write("one.csv", HEADER, row))["trades"]
    a, b, c = (trade["pnl"] for trade in found["trades"])
    assert {x["currency"]: x["pnl"] for x in found["currencies"]} == {"EUR": a + c, "USD": b}
    assert (found["book"], found["trades"][1]["index_name"]) == (None, AMERICA)
    assert len(Page((tmp_path / "pnl.html").read_text()).plots) == 2
    assert f"{a + c:,.0f} EUR and {b:,.0f} USD" in lijax("explain", *old, *new, book).stdout
    assert_refused(("explain", *old, *new[:2], book), f"0 fits to {OLDER}")
    assert_refused(("explain", *old, book), "two dates")
    unmoved = document("explain", *old, *old, book)["currencies"]
    assert [total["pnl"] for total in unmoved] == pytest.approx([0, 0], abs=1e-6)


def test_revalue_refits_every_series_and_adds_those_of_one_currency(old, book, write):
    scenarios = write("s.csv", "scenario,target,shift", "up,upfronts,1%", "up,spreads,5bp")
    found = document("revalue", *old, book, scenarios)
    a, b, c = (part["scenarios"][0]["pnl"] for part in found["parts"])
    assert a == pytest.approx(-1e4, abs=0.1)  # a point on a million, sold
    assert {x["currency"]: x["pnl"]["up"] for x in found["currencies"]} == {"EUR": a + c, "USD": b}


def test_a_refusal_names_the_row(old, write):
    book = write("book.csv", HEADER, *ROWS, "D,iTraxx Europe,2027-06-20,0-10%,500,1m,sell")
    assert_refused(("price", *old, book), "book.csv, row 5", "name its series")
