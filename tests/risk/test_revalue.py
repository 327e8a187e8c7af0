import numpy as np
import pytest

import lijax as lj
from lijax.calibration.refit import ScenarioRefits, refit_on_device
from tests.risk import small
from tests.risk.small import CURVE, POOL

pytestmark = pytest.mark.small

MODEL = lj.LinearCounterparty(POOL, 0.3, 0.2)


def held(count, seed=0, **changes):
    rng = np.random.default_rng(seed)
    shifts = {
        "rates": rng.normal(0, 0.01, (count, 2)),
        "recovery": rng.uniform(-0.2, 0.2, count),
        "intensity": rng.uniform(-0.5, 2, count),
        "parameters": {"slope": rng.uniform(-0.1, 0.5, count)},
    }
    return lj.Scenarios(**shifts | changes)


def market(scenarios, i, step=0.0):
    factor = 1 + scenarios.intensity[i] + step
    pool, slope = lj.Pool(12, 0.4 + scenarios.recovery[i]), 0.2 + scenarios.parameters["slope"][i]
    curve = lj.DiscountCurve(CURVE.times, CURVE.rates + scenarios.rates[i])
    return lj.LinearCounterparty(pool, 0.3 * factor, slope * factor), curve


def test_a_held_model_matches_single_calls():
    scenarios, seen = held(40), []
    result = lj.revalue(
        MODEL, small.trades(), CURVE, scenarios=scenarios, progress=lambda *x: seen.append(x)
    )
    expected = np.array([small.values(*market(scenarios, i)) for i in range(40)])
    np.testing.assert_allclose(result.value, expected, atol=1e-7, rtol=0)
    np.testing.assert_allclose(result.pnl, expected - small.values(MODEL), atol=1e-7, rtol=0)
    assert (set(result.status), result.refit_error) == ({"done"}, None)
    assert len(seen) > 1
    assert seen == sorted(seen)
    assert seen[-1] == (40, 40)
    frame = lj.to_frame(result).set_index(["scenario", "id"])
    assert frame.loc[("17", "007"), "pnl"] == result.pnl[17, 1]


def test_deltas_match_finite_differences():
    scenarios = held(3)
    result = lj.revalue(MODEL, small.trades(), CURVE, scenarios=scenarios, risk=True)
    indices = [lj.Tranche.index(t.contract.schedule, t.contract.coupon) for t in small.trades()]

    def at(i, step):
        model, curve = market(scenarios, i, step)
        index = lj.price(model, indices, curve)
        return np.array([small.values(model, curve), index.value, index.par_spread])

    for i in range(3):
        value, index, spread = at(i, 1e-5) - at(i, -1e-5)
        np.testing.assert_allclose(result.spread_delta[i], 1e-4 * value / spread, rtol=1e-7)
        ratios = value / index / result.notionals
        np.testing.assert_allclose(result.index_delta[i], ratios, rtol=1e-7)


def test_other_books_and_counts_of_scenarios_compile_nothing(monkeypatch):
    lj.revalue(MODEL, small.trades(), CURVE, scenarios=held(1))
    traces, kind, rates = [], lj.LinearCounterparty, lj.LinearCounterparty.intensity
    monkeypatch.setattr(kind, "intensity", lambda *x: traces.append(1) or rates(*x))

    def run(size):
        tenors = ["2Y", "1Y", "18M", "6M"] * 4
        book = [lj.Tranche(0.0, 0.1, lj.Schedule.dated(small.DATE, t)) for t in tenors[:size]]
        return lj.revalue(MODEL, book, CURVE, scenarios=held(9 * size)).value.shape

    assert [run(size) for size in range(1, 9)] == [(9 * size, size) for size in range(1, 9)]
    assert not traces
    run(9)  # past the padded size
    assert traces


def test_bad_scenarios_are_marked_and_spoil_no_other():
    good = held(8)
    bad = held(8)
    bad.recovery[1], bad.rates[2, 1], bad.parameters["slope"][3] = 0.7, np.nan, -0.5
    bad.intensity[4], bad.intensity[5] = -2.0, 1e9
    with pytest.warns(lj.LijaxWarning, match="5 of 8 scenarios are marked.*'1', is invalid"):
        result = lj.revalue(MODEL, small.trades(), CURVE, scenarios=bad)
    assert result.status == ("done", *["invalid"] * 4, "failed", "done", "done")
    words = ("recovery", "rates[1]", "slope must be", "intensity", "could not be solved")
    assert all(word in reason for word, reason in zip(words, result.reasons[1:6], strict=True))
    assert np.isnan(result.value[1:6]).all()
    expected = lj.revalue(MODEL, small.trades(), CURVE, scenarios=good).value
    np.testing.assert_allclose(result.value[result.ok], expected[[0, 6, 7]], atol=1e-7, rtol=0)


def test_a_fit_is_calibrated_again():
    quotes = [[0.01, 0.001, 0.0002], [0, 0, 0], [0, 0, 0], [0, 0, 0.03]]
    scenarios = lj.Scenarios(quotes=quotes, rates=[0, 0.01, 0, 0], intensity=[0, 0, 0, 0])
    with pytest.warns(lj.LijaxWarning, match="'3', is inexact: the closest fit misses"):
        result = lj.revalue(small.fit(), small.trades(), scenarios=scenarios)
    higher = lj.DiscountCurve(CURVE.times, CURVE.rates + 0.01)
    wider = lj.calibrate(POOL, small.quotes([0.01, 0.001, 0.0002]), CURVE).model
    np.testing.assert_allclose(result.value[0], small.values(wider), atol=0.01, rtol=0)
    again = lj.calibrate(POOL, small.quotes(), higher).model
    np.testing.assert_allclose(result.value[1], small.values(again, higher), atol=0.01, rtol=0)
    assert result.pnl[0, 0] == pytest.approx(-1e4, abs=0.1)  # a point on a million, sold
    assert not result.pnl[2].any()
    assert result.ok.all()
    assert result.refit_error[:3].max() < 1e-7 < 1e-3 < result.refit_error[3]


def test_refits_far_from_the_fit_end_where_the_host_search_does():
    """The last market conflicts, so its search outlasts the first, bold rounds."""
    refitter = ScenarioRefits(small.fit())
    values, errors = np.array([quote.value for quote in small.fit().quotes]), []
    shifts = values * np.expm1(np.random.default_rng(0).normal(0, 1.0, (8, 3)))
    for shift in (*shifts, np.array([0.0, 0.0, 0.02])):
        near = np.asarray(refit_on_device(refitter.solution, (shift, None, None)))
        assert np.isfinite(near).all()
        ours, hosts = (refitter(x, shift, None, None) for x in (near, np.nan * near))
        np.testing.assert_allclose(ours.point, hosts.point, atol=1e-4)
        errors.append(ours.error)
    assert np.min(errors) < 1e-7 < 1e-4 < np.max(errors)


@pytest.mark.parametrize(
    ("shifts", "message"),
    [
        ({}, "no scenarios"),
        ({"rates": 0.01}, r"such as \[0.01\]"),
        ({"rates": [0.01], "recovery": [0, 0]}, "rates has 1 and recovery has 2"),
        ({"rates": [[0.01] * 3]}, r"shape \(2,\) a scenario"),
        ({"rates": ["up"]}, "array of numbers"),
        ({"names": ["a", "a"]}, "2 scenarios are named 'a'"),
        ({"quotes": [0.01]}, "only a Fit"),
        ({"parameters": {"slop": [0.1]}}, "has base, slope"),
    ],
)
def test_scenarios_that_do_not_suit_are_refused(shifts, message):
    with pytest.raises(lj.InputError, match=message):
        lj.revalue(MODEL, small.trades(), CURVE, scenarios=lj.Scenarios(**shifts))


def test_a_recovery_that_the_model_would_ignore_is_refused():
    model = lj.Hawkes(POOL, 1.0, 1.0, 1.0, 0.5, loss=lj.DiscreteLoss([0.3, 0.6], [0.5, 0.5]))
    with pytest.raises(lj.InputError, match="recoveries of its own"):
        lj.revalue(model, small.trades(), CURVE, scenarios=lj.Scenarios(recovery=[0.1]))


def test_a_scenario_with_no_delta_keeps_its_values():
    scenarios = held(3, parameters={"slope": np.zeros(3), "base": [0.0, -0.3, 0.1]})
    result = lj.revalue(MODEL, small.trades(), CURVE, scenarios=scenarios, risk=True)
    assert result.ok.all()
    assert np.isnan(result.index_delta).all(axis=1).tolist() == [False, True, False]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_refit_that_overflows_is_marked():
    scenarios = lj.Scenarios(quotes=[[0.01, 0, 0], [0, 1e300, 0]], rates=[0, 0], intensity=[0, 0])
    with pytest.warns(lj.LijaxWarning, match="did not converge"):
        result = lj.revalue(small.fit(), small.trades(), scenarios=scenarios)
    assert result.status == ("done", "failed")


def test_a_scenario_of_no_change_draws_the_paths_that_price_does():
    method, tranche = lj.MonteCarlo(paths=200), small.trades()[0].contract
    nothing = lj.Scenarios(intensity=[0.0])
    result = lj.revalue(MODEL, [tranche], CURVE, scenarios=nothing, method=method)
    assert result.value[0, 0] == pytest.approx(lj.price(MODEL, tranche, CURVE, method=method).value)


def test_the_host_takes_over_a_refit_that_fails_on_the_device():
    refitter, shifts = (
        ScenarioRefits(small.fit()),
        (np.full(3, 1e-3), None, None),
    )
    found = refitter(np.asarray(refit_on_device(refitter.solution, shifts)), *shifts)
    again = refitter(np.full(found.point.size + 3, np.nan), *shifts)
    assert found.converged
    assert again.converged
    np.testing.assert_allclose(again.point, found.point, atol=1e-5)
