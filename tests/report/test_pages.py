import csv
import datetime as dt
import hashlib
import io

import numpy as np
import pytest

import lijax as lj
from lijax.report.calibration import calibration_document
from lijax.report.writers import as_html
from tests.cli.support import BOOK_HEADER, QUOTES, assert_refused, lijax
from tests.report import support
from tests.report.support import IDS, NAMES, Page


def test_a_calibration_is_filed_with_its_inputs_and_warnings(tmp_path, monkeypatch):
    monkeypatch.setattr("lijax.cli.fitting.ModelFlags.fit", lambda *_, **__: support.fit())
    quotes, report = tmp_path / "q.csv", tmp_path / "fit.html"
    quotes.write_bytes(
        QUOTES.read_text().replace("iTraxx Europe S6", "Indice Européen").encode("cp1252")
    )
    result = lijax("calibrate", quotes, "--rate", "3%", "--report", report)
    page = Page(report.read_text(encoding="utf-8"))
    assert hashlib.sha256(quotes.read_bytes()).hexdigest() in page.text
    assert "was read as Windows-1252" in page.text
    assert result.stderr.count("was read as Windows-1252") == 1
    assert "<i>index</i>" in page.text
    assert "40% (assumed)" in page.text
    assert "Not plotted: at 5Y, tranches must adjoin from 0" in page.text
    equity = ["5Y", "0", "10", "upfront_pct", "500", "19.0000", "22.0000", "20.0000", "20.3000"]
    assert [*equity, "30.0000"] in page.rows
    assert ["5.0000", "3.0000"] in page.rows
    assert len(page.plots) == 3


def test_a_model_with_no_count_says_so():
    model = lj.BaseCorrelation(lj.Pool(20, 0.4), 0.01, [0.1, 0.3], [0.2, 0.4])
    page = Page(as_html(calibration_document(support.fit(model), {})))
    assert page.text.count("Not plotted: BaseCorrelation has no default count.") == 2
    assert len(page.plots) == 1


def test_ids_and_names_stay_text(tmp_path, monkeypatch):
    monkeypatch.setattr("lijax.cli.book_inputs.load", lambda _: support.fit())
    monkeypatch.setattr("lijax.risk.book.fit_risk", lambda *_, **__: support.risk_report())
    book, report = tmp_path / "book.csv", tmp_path / "risk.html"
    book.write_text("\n".join([BOOK_HEADER, *(f"{i},tranche,5Y,0,10,500,1m,buy" for i in IDS)]))
    result = lijax("risk", tmp_path / "model.json", book, "--csv", "--report", report)
    ids = {row["id"] for row in csv.DictReader(io.StringIO(result.stdout))}
    assert ids == {"<b>x</b>", "'=1+1", ""}
    page = Page(report.read_text(encoding="utf-8"))
    assert ["Value for +1 bp on", *IDS, "Book"] in page.rows
    assert ["5Y 20-30%", "12", "22", "34"] in page.rows
    assert [NAMES[1], "-0.40000", "0.10000", "-200,000"] in page.rows
    assert "clean value is 1,234." in page.text
    assert NAMES[0] in page.plots[0]
    assert "阑察\\x07" in page.plots[0]


def test_an_estimate_is_filed(tmp_path, monkeypatch):
    days = [dt.date(2020, 1, day) for day in (6, 7, 8)]
    panel = lj.Panel(days, [5.0], [0, 0.1, 1], np.full((3, 1, 2), 0.01))
    noise, factors, fitted = np.array([1e-4, 2e-4]), np.ones((3, 2)), panel.spreads + 3e-4
    errors = {"noise": noise / 10}
    result = lj.Estimate(panel, None, noise, 12.5, factors, factors, fitted, fitted, errors, True)
    for name, value in [("index_of", None), ("panel_of", panel)]:
        monkeypatch.setattr(f"lijax.cli.estimate.{name}", lambda *_, value=value, **__: value)
    monkeypatch.setattr("lijax.cli.estimate.estimate", lambda *_, **__: result)
    lijax("estimate", QUOTES, "--report", tmp_path / "history.html")
    page = Page((tmp_path / "history.html").read_text(encoding="utf-8"))
    assert ["noise[10-100%]", "0.0002", "2e-05"] in page.rows
    assert ["0", "10", "5Y", "3", "100.00", "3.00", "3.00"] in page.rows
    assert len(page.plots) == 1
    assert lj.to_frame(result)["value"].tolist() == [1e-4, 2e-4]


@pytest.mark.parametrize("command", ["calibrate", "estimate"])
def test_a_report_that_cannot_be_written_is_refused_before_any_work(command, tmp_path):
    (source := tmp_path / "q.csv").write_text("not quotes")
    start = [command, source, "--rate", "3%", "--report"]
    assert_refused([*start, source], "over an input")
    assert_refused([*start, tmp_path / "none" / "r.html"], "folder does not exist")
    assert_refused([*start, tmp_path / "r", "--out", tmp_path / "r"], "different files")
    assert_refused([*start, tmp_path / "r.html"], "q.csv")
    assert list(tmp_path.iterdir()) == [source]
    assert source.read_text() == "not quotes"
