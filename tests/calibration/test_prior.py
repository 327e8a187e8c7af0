"""The default fit, where nothing is quoted and on markets that it was not built on."""

import warnings

import numpy as np
import pytest

import lijax as lj
from benchmarks.draws import drawn
from lijax.calibration import search
from lijax.calibration.surface import stages
from lijax.numerics.least_squares import Minimum
from tests.calibration.support import SETS, misses_bp, real
from tests.support import EXAMPLES, shared

CURVE = lj.DiscountCurve.flat(0.04)


def index_curve_bp(fit, tenors=("1Y", "3Y", "5Y", "7Y", "10Y")):
    indices = [lj.Tranche.index(lj.Schedule.dated(fit.date, tenor)) for tenor in tenors]
    return 1e4 * np.asarray(lj.price(fit.model, indices, fit.curve).par_spread)


def five_years(name):
    pool, quotes, curve = real(name)
    return pool, [quote for quote in quotes if quote.maturity == "2030-12-20"], curve


@pytest.fixture(scope="module")
def recent():
    quotes = lj.read_quotes(EXAMPLES / "itraxx-2025-03-28.csv")
    return lj.Pool(125, 0.4), quotes, lj.DiscountCurve.flat(0.024)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 50, 51, 52])
def test_quotes_drawn_from_other_models_are_met(seed):
    fit = lj.calibrate(*drawn(seed))
    assert fit.converged
    assert misses_bp(fit).max() <= 0.5


def test_near_an_arbitrage_it_misses_and_says_so_rather_than_bend_time(recent):
    with pytest.warns(lj.LijaxWarning, match="near an arbitrage"):
        fit = lj.calibrate(*recent, index_basis=False)
    assert fit.converged
    assert misses_bp(fit).max() <= 0.5
    assert (np.diff(index_curve_bp(fit)) > 5).all()


@pytest.mark.slow
def test_the_names_curves_give_the_term_structure(recent):
    schedules = [lj.Schedule.dated(recent[1].date, tenor) for tenor in ("1Y", "5Y", "10Y")]
    names = lj.Constituents(["A"], schedules, [[0.0050, 0.0060, 0.0064]], 0.4)
    fit = lj.calibrate(*recent, constituents=names, index_basis=True)
    curve = index_curve_bp(fit, ("1Y", "5Y", "10Y"))
    np.testing.assert_allclose(curve / curve[1], [50 / 60, 1, 64 / 60], rtol=0.15)
    assert fit.term_structure()[0] == "constituents"


@pytest.mark.slow
def test_an_index_basis_marks_every_quote_and_carries_its_own_delta(recent, tmp_path):
    pool, (index, *tranches), curve = recent
    quotes = [lj.Quote(index.tranche, 0.0054), *tranches]
    with pytest.warns(lj.LijaxWarning, match="the quotes conflict"):
        assert not lj.calibrate(pool, quotes, curve, index_basis=False).consistent
    lj.save(lj.calibrate(pool, quotes, curve), tmp_path / "fit.json")
    fit = lj.load(tmp_path / "fit.json")
    assert fit.converged
    assert misses_bp(fit).max() < 0.01

    # The tranches add up to the index without its basis.
    value = lj.price(fit.model, fit.quotes.tranches, curve)
    widths = np.array([quote.tranche.detach - quote.tranche.attach for quote in tranches])
    summed = widths @ value.protection[1:] / (widths @ value.annuity[1:])
    assert fit.index_basis == {"2029-12-20": pytest.approx(0.0054 - float(summed), abs=1e-7)}
    at_market = lj.Tranche.index(index.tranche.schedule, 0.0054)
    deltas = lj.quote_deltas(fit, at_market) / (1e-4 * value.annuity[0])
    np.testing.assert_allclose(deltas, np.eye(5)[0], atol=1e-3)
    simulated = lj.price(fit.model, at_market, curve, method=lj.MonteCarlo(paths=4000))
    assert abs(simulated.value) < 4 * simulated.standard_error


@pytest.mark.slow
def test_a_senior_tranche_beside_the_index_is_met_or_recovery_is_named():
    schedule = lj.Schedule.dated("2008-06-27", "2012-12-20")

    def quotes(attach, spread):
        tranches = (lj.Tranche.index(schedule), lj.Tranche(attach, 1.0, schedule))
        return [*map(lj.Quote, tranches, (0.0148, spread))]

    assert misses_bp(lj.calibrate(lj.Pool(125, 0.4), quotes(0.3, 0.0055), CURVE)).max() < 0.01
    with pytest.warns(lj.LijaxWarning, match="can lose only 60%.*tail.recovery"):
        lj.calibrate(lj.Pool(125, 0.4), quotes(0.6, 0.0025), CURVE)
    fit = lj.calibrate(lj.Pool(125, 0.4, tail_recovery=0.1), quotes(0.6, 0.0025), CURVE)
    assert fit.converged
    assert misses_bp(fit).max() < 0.01


def test_a_whole_high_yield_structure_in_prices():
    schedule = lj.Schedule.dated("2024-11-20", "2029-12-20")
    prices = {(0, 1): 1.0848, (0, 0.15): 0.6601, (0.15, 0.25): 0.9692, (0.25, 0.35): 1.0808}
    prices[0.35, 1] = 1.2012
    quotes = [lj.Quote(lj.Tranche(*key, schedule, 0.05), x, "price") for key, x in prices.items()]
    fit = lj.calibrate(lj.Pool(100, 0.3), quotes, CURVE)
    assert fit.converged
    assert misses_bp(fit).max() <= 0.5


def test_a_miss_of_consistent_quotes_is_a_failed_fit(recent, monkeypatch):
    def stuck(problem, start, **_):
        start = getattr(start, "point", start)
        return Minimum(start, problem.residuals(start), 0.0)

    monkeypatch.setattr(search, "levenberg_marquardt", stuck)
    with pytest.warns(lj.LijaxWarning, match="some model fits these quotes, but"):
        fit = lj.calibrate(*recent)
    assert (fit.converged, fit.consistent) == (False, True)


@pytest.mark.slow
def test_a_search_that_stalls_starts_again_from_another_surface(recent, monkeypatch):
    monkeypatch.setattr(stages._Stages, "bent", lambda *_: iter(()))
    monkeypatch.setattr(stages, "_REGULARISATIONS", (1e-4,))
    monkeypatch.setattr("lijax.calibration.surface.prior._SIZE_COST", 1e12)
    fit = lj.calibrate(*recent)
    assert fit.converged
    assert misses_bp(fit).max() <= 0.5


def test_trades_beyond_the_quotes_are_marked(recent):
    fit = lj.Fit(lj.Poisson(recent[0], 1.0), *recent[1:], np.zeros(5), True, True)
    late, last = (lj.Tranche.index(lj.Schedule.dated(fit.date, x)) for x in ("7Y", "2029-12-20"))
    assert (fit.extrapolates(late), fit.extrapolates(last)) == (True, False)
    with pytest.warns(lj.LijaxWarning, match="extrapolated: late will"):
        (part,) = lj.Market(fit).split([lj.Trade("last", last), lj.Trade("late", late)])
    assert part.extrapolated == [False, True]


@pytest.mark.parametrize("index_basis", [False, True])
@pytest.mark.slow
def test_from_five_years_the_index_curve_and_the_equity_delta_are_steady(index_basis):
    shared("quote-sets.csv")
    deltas = []
    # On 24 November the 5Y tranches are a fifth to a half below those of the days on either side.
    # With no basis the model's index follows them, 12 bp below its quote, and the delta is 6.9.
    for name in (x for x in SETS if "ig45" in x and (index_basis or not x.endswith("11-24"))):
        with warnings.catch_warnings(action="ignore", category=lj.LijaxWarning):
            fit = lj.calibrate(*five_years(name), index_basis=index_basis)
        indices = [quote for quote in real(name)[1] if quote.tranche.is_index]
        ours = lj.price(fit.model, [quote.tranche for quote in indices], fit.curve).par_spread
        assert np.abs(np.log(ours / np.array([quote.value for quote in indices]))).max() < np.log(2)
        both = [fit.quotes[1].tranche, lj.Tranche.index(fit.quotes[1].tranche.schedule, 0.01)]
        scaled = (fit.model.scaled(np.ones(1), np.array([x])) for x in (1.0, 1.0001))
        change = np.diff([lj.price(model, both, fit.curve).value for model in scaled], axis=0)[0]
        deltas.append(change[0] / change[1])
    assert np.max(deltas) < 1.25 * np.min(deltas)
