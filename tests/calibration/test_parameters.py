import dataclasses

import jax
import numpy as np
import pytest

import lijax as lj
from tests.calibration.support import generated

POOL, CURVE = lj.Pool(125, 0.4), lj.DiscountCurve.flat(0.03)
HAWKES = {"initial": 0.7, "level": 1.1, "reversion": 1.4, "feedback": 1.9}


def quotes_of(model):
    return generated(model, CURVE, maturities=(3.0, 5.0))


def shaken(quotes, rng, size):
    return [lj.Quote(q.tranche, q.value + size * rng.normal(), q.unit) for q in quotes]


@pytest.mark.parametrize(
    ("member", "truth", "guess"),
    [
        (lj.Hawkes, HAWKES, (5.0, 0.1, 0.2, 0.2)),
        (lj.Birth, {"initial": 0.9, "feedback": 0.5}, (8.0, 0.02)),
    ],
)
@pytest.mark.small
def test_affine_parameters_are_recovered_from_a_distant_start(member, truth, guess):
    fit = lj.calibrate(member(POOL, *guess), quotes_of(member(POOL, **truth)), CURVE)
    assert fit.converged
    assert {name: float(getattr(fit.model, name)) for name in truth} == pytest.approx(
        truth, rel=1e-5
    )


def test_a_fit_that_misses_is_a_stationary_point_with_finite_difference_standard_errors():
    quotes = shaken(quotes_of(lj.Hawkes(POOL, **HAWKES)), np.random.default_rng(0), 2e-4)
    fit = lj.calibrate(lj.Hawkes(POOL, 1.0, 1.0, 1.0, 1.0), quotes, CURVE, starts=3)

    def quoted(name, step):
        model = dataclasses.replace(fit.model, **{name: getattr(fit.model, name) + step})
        return np.array([quote.value for quote in quotes_of(model)])

    slope = np.transpose([(quoted(name, 1e-4) - quoted(name, -1e-4)) / 2e-4 for name in HAWKES])
    variance = fit.errors @ fit.errors / (len(quotes) - len(HAWKES))
    expected = np.sqrt(variance * np.diag(np.linalg.inv(slope.T @ slope)))
    errors = fit.standard_errors
    np.testing.assert_allclose([errors[name] for name in HAWKES], expected, rtol=1e-4)
    assert errors["volatility"] == 0

    problem, point = fit.solution()
    squares = problem.least_squares()

    def value(x):
        return squares.objective(x, squares.residuals(x))

    for step in 1e-6 * np.vstack([np.eye(4), -np.eye(4)]):
        assert value(np.asarray(point) + step) > value(np.asarray(point))


def test_standard_errors_match_the_scatter_of_refits():
    truth, rng = lj.LinearCounterparty(POOL, 1.5, 0.4), np.random.default_rng(0)
    quotes = generated(truth, CURVE)
    fits = [lj.calibrate(truth, shaken(quotes, rng, 2e-4), CURVE) for _ in range(100)]
    for name in ("base", "slope"):
        scatter = np.std([getattr(fit.model, name) for fit in fits])
        claimed = np.sqrt(np.mean([fit.standard_errors[name] ** 2 for fit in fits]))
        assert claimed == pytest.approx(scatter, rel=0.2)  # three standard errors of the scatter


def test_one_quote_identifies_one_parameter_to_within_its_spread():
    index = lj.Tranche.index(lj.Schedule.regular(5.0))
    quotes = [lj.Quote(index, 0.005, bid=0.0048, ask=0.0052)]
    start = lj.LinearCounterparty(POOL, 1.0, 0.1)
    assert lj.calibrate(start, quotes, CURVE).standard_errors == {"base": np.inf, "slope": np.inf}
    fit = lj.calibrate(start, quotes, CURVE, frozen="slope")
    relative = fit.standard_errors["base"] / fit.model.base
    assert relative == pytest.approx(0.0004 / 0.005 / np.sqrt(12), rel=0.05)


def test_weights_that_sum_to_one_are_identified():
    truth = lj.MixedPoisson(POOL, [0.5, 4.0], [0.9, 0.1])
    errors = lj.calibrate(truth, generated(truth, CURVE), CURVE).standard_errors
    assert errors["rates"].shape == (2,)
    assert 0 < errors["weights"][0] < 0.01
    assert errors["weights"][0] == pytest.approx(float(errors["weights"][1]))


def test_further_starts_rescue_a_guess_that_cannot_be_solved():
    class Fragile(lj.AbstractCountModel):
        pool: lj.Pool
        rate: jax.Array = lj.parameter("positive")

        def count_law(self, times):
            law = lj.Poisson(self.pool, self.rate).count_law(times)
            return law * jax.numpy.where(self.rate < 2.0, 1.0, np.nan)

    quotes = generated(lj.Poisson(POOL, 0.8), CURVE)
    guess = Fragile(POOL, np.array(2.5))
    with pytest.raises(lj.SolveError, match="at the start"):
        lj.calibrate(guess, quotes, CURVE)
    first, again = (lj.calibrate(guess, quotes, CURVE, starts=8) for _ in range(2))
    assert first.model.rate == again.model.rate == pytest.approx(0.8, rel=1e-8)


@pytest.mark.parametrize(("start", "starts"), [(POOL, 2), (lj.Poisson(POOL, 1.0), 0)])
def test_a_bad_number_of_starts_is_refused(start, starts):
    with pytest.raises(lj.InputError, match="starts"):
        lj.calibrate(start, generated(lj.Poisson(POOL, 0.8), CURVE), CURVE, starts=starts)
