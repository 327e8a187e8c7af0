import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lijax as lj
from tests.report import support
from tests.support import EXAMPLES

DAY = "2007-01-31"


def assert_same(found, expected, **options):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-13, **options)


@pytest.mark.parametrize("name", ["itraxx-2007-01-31", "itraxx-2025-03-28", "cdx-ig-2007-01-31"])
def test_quotes_read_back(name):
    quotes = lj.read_quotes(EXAMPLES / f"{name}.csv")
    assert_same(lj.read_quotes(lj.to_frame(quotes)), quotes)


def test_undated_quotes_in_every_unit_read_back():
    schedule = lj.Schedule.regular(4.3)
    rows = [
        lj.Quote(lj.Tranche(0.0, 0.03, schedule, 0.0), 0.005, "upfront", 0.004, 0.007),
        lj.Quote(lj.Tranche(0.03, 0.07, schedule), 0.0003, "spread", 0.0002, 0.0005),
        lj.Quote(lj.Tranche.index(schedule, 0.05), 1.05, "price", 1.04, 1.07),
    ]
    assert_same(lj.read_quotes(lj.to_frame(lj.Quotes(rows))), lj.Quotes(rows))


@pytest.mark.parametrize("date", [DAY, None])
def test_constituents_and_books_read_back(date):
    schedules = [
        lj.Schedule.dated(date, f"{2007 + y}-03-20") if date else lj.Schedule.regular(y)
        for y in (1, 5)
    ]
    names = lj.Constituents(["007", "NA"], schedules, [[np.nan, 4e-4], [2e-4, 3e-4]], [0.4, 0.25])
    assert_same(lj.read_constituents(lj.to_frame(names)), names, equal_nan=True)
    for file in ("book.csv", "options.csv"):
        book = lj.read_book(EXAMPLES / file, date)
        assert_same(lj.read_book(lj.to_frame(book), date), book)


def test_results_are_in_the_units_of_their_columns():
    fit, pair = support.fit(), np.array([0.01, 0.02])
    correlations = lj.ImpliedCorrelations(tuple(fit.quotes.tranches), pair, 10 * pair, None)
    swaps = lj.Valuation(*map(jnp.asarray, (pair, [4.0, 4.0], pair, pair / 4, pair, 0 * pair)))
    for result, column, expected in [
        (fit, "error_bp", [30, -2]),
        (swaps, "par_spread", pair / 4),
        (jax.tree.map(lambda x: x[0], swaps), "protection", [0.01]),
        (lj.ArbitrageCheck(False, pair, fit.quotes), "move_bp", [100, 200]),
        (lj.Bounds(pair, 2 * pair, (), pair), "high_bp", [200, 400]),
        (correlations, "base", [0.1, 0.2]),
        (support.name_deltas(), "contract", [0, 0, 0, 1, 1, 1]),
        (support.name_deltas(), "delta_3Y", [0.025, -0.1, 0.05, 0.05, 0.025, 0.075]),
        (support.risk_report(), "value", [1000, 234]),
    ]:
        np.testing.assert_allclose(lj.to_frame(result)[column], expected)


def test_refusals_name_the_remedy(monkeypatch):
    with pytest.raises(lj.InputError, match=r"takes Quotes.*not list"):
        lj.to_frame([1])
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        lj.to_frame(support.fit())
