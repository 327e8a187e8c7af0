import numpy as np
import pytest

import lijax as lj
from lijax.pricing.by_count import flat_hazard
from tests.calibration.support import real
from tests.cli.support import BOOK_HEADER, document
from tests.support import EXAMPLES, shared_rows


def test_hulls_implied_correlations():
    pool, dated, _ = real("itraxx-2007-01-31")
    # His table takes five whole years, and a rate of 3%.
    quotes = [lj.Quote(q.tranche.on(lj.Schedule.regular(5.0)), q.value, q.unit) for q in dated]
    curve = lj.DiscountCurve.flat(0.03)
    found = lj.implied_correlations(pool, quotes, curve, method="compound")
    rows = shared_rows("published/hull-implied-correlations-2007-01-31.csv")
    np.testing.assert_allclose(
        100 * found.compound, [float(r["compound_pct"]) for r in rows], atol=0.1
    )
    # He gives the hazard as 0.382%, and that rounding alone moves the last base by 0.25 points.
    copulas = (lj.GaussianCopula(pool, hazard, 0.0) for hazard in (0.003815, 0.003825))
    low, high = (lj.implied_correlations(c, quotes, curve, method="compound").base for c in copulas)
    for base in (found.base, np.array([float(r["base_pct"]) for r in rows]) / 100):
        assert ((low < base) & (base < high)).all()


@pytest.mark.filterwarnings("ignore::lijax.LijaxWarning")
def test_base_correlations_reprice_their_quotes():
    quotes, curve = lj.read_quotes(EXAMPLES / "itraxx-2025-03-28.csv"), lj.DiscountCurve.flat(0.024)
    found = lj.implied_correlations(lj.Pool(125, 0.4), quotes, curve)
    value = lj.price(found.model, quotes.tranches[:4], curve)
    ours = np.where([q.unit == "spread" for q in quotes.rows[:4]], value.par_spread, value.upfront)
    np.testing.assert_allclose(ours, [quote.value for quote in quotes.rows[:4]], atol=1e-9)
    assert np.isnan(found.base[-1])


def test_a_model_implies_correlations_and_a_copula_its_own():
    pool, curve = lj.Pool(125, 0.4), lj.DiscountCurve.flat(0.03)
    tranches = [lj.Tranche(a, b, lj.Schedule.regular(5.0)) for a, b in [(0.03, 0.07), (0, 0.03)]]
    own = lj.implied_correlations(lj.GaussianCopula(pool, 0.005, 0.22), tranches, curve)
    np.testing.assert_allclose([own.compound, own.base], 0.22, atol=1e-9)
    model = lj.LinearCounterparty(pool, 0.5, 0.3)
    found = lj.implied_correlations(model, tranches, curve)
    spreads = [lj.price(each, tranches, curve).par_spread for each in (model, found.model)]
    np.testing.assert_allclose(*spreads, rtol=1e-8)


@pytest.mark.parametrize("hazard", [0.0, 0.01, 0.8])
def test_the_flat_hazard_is_that_of_independent_names(hazard):
    pool = lj.Pool(20, 0.4, defaults=2, tail_recovery=0.1, index_basis=[[3.0, 0.05]])
    index = lj.Tranche.index(lj.Schedule.dated("2025-03-28", "3Y"), 0.01)
    curve = lj.DiscountCurve.flat(0.03)
    value = lj.price(lj.GaussianCopula(pool, hazard, 0.0), index, curve)
    quote = lj.Quote(index, 1 - value.upfront - 1e-12, "price")
    assert flat_hazard(quote, pool, curve) == pytest.approx(hazard, abs=1e-9)
    assert np.isnan(flat_hazard(lj.Quote(index, 0.99, "upfront"), pool, curve))


def test_what_has_no_correlation_is_named():
    pool, curve, five = lj.Pool(125, 0.4), lj.DiscountCurve.flat(0.03), lj.Schedule.regular(5.0)
    equity, mezzanine = (lj.Quote(lj.Tranche(a, a + 0.03, five), 0.1) for a in (0, 0.03))
    with pytest.warns(lj.LijaxWarning, match="no (compound|base) correlation reprices 5Y 3-6%"):
        found = lj.implied_correlations(
            lj.GaussianCopula(pool, 0.005, 0), [equity, mezzanine], curve
        )
    assert np.isnan(found.compound).tolist() == [False, True]
    with pytest.raises(lj.InputError, match="no index quote"):
        lj.implied_correlations(pool, [equity], curve)
    with pytest.raises(lj.InputError, match="must adjoin from 0"):
        lj.implied_correlations(pool, [mezzanine], curve)


def test_the_command_line_fits_base_correlations_and_flags_arbitrage(tmp_path):
    quotes, saved = tmp_path / "quotes.csv", tmp_path / "m.json"
    quotes.write_text(
        "maturity,attach_pct,detach_pct,running_bp\n2,0,100,100\n2,0,10,900\n2,10,30,80\n"
    )
    market = ("--rate", "3%", "--names", 10, "--out", saved)
    assert (
        document("calibrate", quotes, *market, "--model", "base-correlation")["max_error_bp"] < 0.01
    )
    (tmp_path / "book.csv").write_text(f"{BOOK_HEADER}\na,tranche,2,10,30,100,1e6,buy\n")
    (row,) = document("price", saved, tmp_path / "book.csv")["trades"]
    assert (row["par_spread_bp"], row["arbitrage"]) == (pytest.approx(80, abs=0.01), False)
