import csv
import datetime as dt

import numpy as np
import pytest

import lijax as lj
from tests.cli.support import BOOK_HEADER, QUOTE_HEADER, assert_refused, document
from tests.support import EXAMPLES

PANEL = EXAMPLES / "panel.csv"


@pytest.mark.slow
def test_estimates_writes_and_prices(tmp_path, write):
    model, factors, plot = (tmp_path / name for name in ("model.json", "factors.csv", "fit.png"))
    files = "--out", model, "--factors", factors, "--plot", plot
    result = document("estimate", PANEL, "--rate", "3%", *files)
    assert result["converged"]
    assert len(result["fit"]) == 24
    assert max(row["rms_error_bp"] for row in result["fit"]) < 12  # the largest noise is 8 bp
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert sorted(tmp_path.iterdir()) == sorted([model, factors, plot])

    fit, rows = lj.load(model), list(csv.DictReader(factors.read_text().splitlines()))
    assert (len(rows), rows[-1]["date"]) == (result["dates"], str(fit.date))
    np.testing.assert_allclose(fit.model.state, [float(rows[-1][f"filtered_{i}"]) for i in (1, 2)])
    assert fit.model.recovery == 0.4
    book = write("book.csv", BOOK_HEADER, "a,tranche,5Y,3,6,100,1000000,buy")
    spread = document("price", model, book)["trades"][0]["par_spread_bp"]
    np.testing.assert_allclose(spread, 1e4 * lj.read_panel(PANEL).spreads[-1, 1, 1], rtol=0.1)


def test_refuses_bad_flags(tmp_path):
    assert_refused(["estimate", PANEL, "--out", tmp_path / "m.json"], "--rate")
    assert_refused(["estimate", PANEL, "--plot", tmp_path / "m.txt"], ".png")
    assert_refused(["estimate", PANEL, "--factors", PANEL], "input file")
    assert_refused(["estimate", PANEL, "--defaults", "1"], "no default")
    assert not list(tmp_path.iterdir())


def test_swap_quotes_follow_the_currency_of_the_index(write, monkeypatch):
    day = dt.date(2025, 3, 28)
    panel = write("panel.csv", QUOTE_HEADER, f"{day},iTraxx Europe S42,5Y,0,100,,58")
    swaps = write("swaps.csv", "tenor,swap_rate_pct", "2Y,2.2", "5Y,2.4")
    used = []

    def keep_the_curve(_, curve, __):
        used.append(curve(day).rates)
        raise lj.InputError("read")

    monkeypatch.setattr("lijax.cli.estimate.panel_of", keep_the_curve)
    assert_refused(["estimate", panel, "--curve", swaps])
    euros, dollars = (lj.read_curve(swaps, day, currency=code).rates for code in ("EUR", "USD"))
    np.testing.assert_array_equal(used, [euros])
    assert np.abs(euros - dollars).max() > 1e-5
