import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import lijax as lj
from lijax.models.moving import forward_rates

NAMES = 5
COUNTS = np.arange(NAMES + 1)
KEY = jax.random.key(0)
SCHEDULE = lj.Schedule.regular(3.0, 2, 1.0)
MATURITIES = np.array([2.0, 1.25, 3.0])


def pool():
    return lj.Pool(NAMES, 0.4)


def surface(scale=1.0):
    rates = np.outer([0.6, 0.8], 1 + 0.3 * np.arange(NAMES))
    return lj.LocalIntensity(pool(), [0.7, 3.0], scale * rates)


def curve():
    return lj.DiscountCurve.flat(0.03)


def forward():
    return lj.ForwardTranche(0.0, 0.2, SCHEDULE, 0.5)


def two_shocks(t, maturity, n, a):
    return a * jnp.array([0.6, 0.4 * jnp.exp(t - maturity) * (n - 1) / 2])


def errors(samples, expected):
    """Each mean's distance from what is expected, in standard errors."""
    samples = np.asarray(samples)
    return abs(samples.mean(0) - expected) / samples.std(0) * len(samples) ** 0.5


def martingale_errors(model):
    """Of P(N at 2 years) as it is seen at 1 year, found by dense matrix exponentials."""
    paths = lj.simulate(model, [1.0], KEY, 4000, 1 / 16)
    defaults, laws = np.asarray(paths.defaults[:, 0]), np.eye(NAMES + 1)
    assert 0.3 < (defaults > 0).mean() < 0.7
    tables = np.asarray(paths.state[:, 0]).reshape(len(defaults), -1, NAMES)
    laws, lengths = laws[defaults], np.diff(np.maximum(np.append(0, model.times), 1.0))
    leaving = np.eye(NAMES + 1, k=1) - np.eye(NAMES + 1)
    for bucket in np.flatnonzero(lengths):
        generators = np.pad(tables[:, bucket], ((0, 0), (0, 1)))[:, :, None] * leaving
        laws = np.einsum("pi,pij->pj", laws, expm(generators * lengths[bucket]))
    return errors(laws, lj.default_distribution(surface(), [2.0])[0])


@pytest.mark.slow
def test_transition_probabilities_are_martingales_only_with_the_drift(monkeypatch):
    assert martingale_errors(lj.ForwardRates(surface(), two_shocks, 2.0)).max() < 3
    slopes = forward_rates._log_volatilities
    monkeypatch.setattr(
        forward_rates, "_log_volatilities", lambda *x: (0 * slopes(*x)[0], slopes(*x)[1])
    )
    driftless = lj.ForwardRates(surface(), lambda *x: two_shocks(*x), 2.0)
    assert martingale_errors(driftless).max() > 5


def test_the_next_default_has_the_hjm_drift_and_passed_counts_stand_still():
    model = lj.ForwardRates(surface(), lambda t, maturity, n, a: 0.1, 2.0)
    drift, loadings = jax.jit(type(model).motion)(model, 0.6, 2, model.initial_state())
    edges = np.maximum(np.append(0, model.times), 0.6)
    expected = 0.1**2 * ((edges[:-1] + edges[1:]) / 2 - 0.6)
    np.testing.assert_allclose(drift.reshape(-1, NAMES)[:, 2], expected, atol=1e-14)
    assert not loadings.reshape(-1, NAMES)[:, :2].any()


def test_rates_stay_positive_under_a_gaussian_volatility_that_dwarfs_them():
    model = lj.ForwardRates(surface(1e-4), lambda t, maturity, n, a: 1.0, 2.0)
    state = lj.simulate(model, [1.0], KEY, 200, 1 / 16).state[:, 0]
    assert (state > 0).all()
    # Four more defaults are too remote for v / P, so the rate of the fifth has not moved.
    np.testing.assert_array_equal(np.median(state[:, -1]), model.initial_state()[-1])
    with pytest.raises(lj.SolveError):
        lj.simulate(model, [2.5], KEY, 200, 1 / 16)


# A hidden default rate, low or high, of which Z is a noisy signal. Bayes' rule gives the surface.
LOW, HIGH, SIGNAL = 0.3, 1.5, 1.2


def chance_of_high(t, z, n):
    return jax.nn.sigmoid(z[0] + n * np.log(HIGH / LOW) - (HIGH - LOW) * t)


def filtered(z, maturity, n):
    return LOW + (HIGH - LOW) * chance_of_high(maturity, z, n)


@pytest.mark.slow
def test_a_filter_meets_the_drift_condition_and_prices_as_its_mixture():
    with warnings.catch_warnings():
        warnings.simplefilter("error", lj.LijaxWarning)
        model = lj.FactorSurface(
            pool(),
            filtered,
            [0.0],
            lambda t, z, n: [SIGNAL**2 * (chance_of_high(t, z, n) - 0.5)],
            lambda t, z, n: [SIGNAL],
        )
    assert abs(lj.drift_violation(model, MATURITIES, 1.0, 2, [0.4])).max() < 1e-6
    result = lj.price(model, forward(), curve(), method=lj.MonteCarlo(KEY, 4000))
    exact = np.mean(
        [lj.price(lj.Poisson(pool(), r), forward(), curve()).value for r in (LOW, HIGH)]
    )
    assert abs(result.value - exact) < 4 * result.standard_error


def moved(weights, z, maturity, n):
    return (2 + 0.5 * n) * (1 + weights[0] * z[0]) + weights[1] * z[0]


def still(t, z, n):
    return 0 * z


def constant(size, t, z, n):
    return size + 0 * z


def factor_model(weights, size):
    function, volatility = Partial(moved, np.array(weights)), Partial(constant, np.array(size))
    return lj.FactorSurface(pool(), function, [0.0], still, volatility)


@pytest.mark.parametrize(("weights", "sigma"), [([1.0, 0.0], 0.2), ([0.0, 1.0], 0.1)])
def test_random_scaling_and_shifting_are_flagged(weights, sigma):
    with pytest.warns(lj.LijaxWarning, match="breaks the drift condition"):
        model = factor_model(weights, 0.1)
    expected = -(sigma**2) * MATURITIES * np.exp(-2 * MATURITIES)  # Shi 4.19 and 4.25, times P
    np.testing.assert_allclose(lj.drift_violation(model, MATURITIES)[:, 0], expected, rtol=1e-9)


@pytest.mark.filterwarnings("error")
def test_a_static_surface_and_the_individual_spread_model_are_not_flagged():
    assert not lj.drift_violation(factor_model([1.0, 0.0], 0.0), MATURITIES).any()
    model = lj.IndividualSpread(surface(), 0.3, 0.5)
    assert abs(lj.drift_violation(model, MATURITIES, 0.5, 1, [0.2, 0.03])).max() < 1e-6


def test_the_surface_seen_from_a_state_matches_an_ode_solver():
    def field(t, law):
        decay = np.exp(-2.0 * (t - 1))
        rates = np.append(surface().rates[1], 0.0)
        flow = law * (rates + (COUNTS == 1) * decay * (0.4 + 0.1 * (1 - decay) / 2.0))
        return np.append(0.0, flow[:-1]) - flow

    exact = solve_ivp(field, (1, 3), np.eye(NAMES + 1)[1], rtol=1e-11, atol=1e-13).y[:, -1]
    chain = lj.IndividualSpread(surface(), 0.3, 2.0).chain_from(1.0, 1, np.array([0.4, 0.1]))
    np.testing.assert_allclose(lj.transition_matrix(chain, 1.0, 3.0)[1], exact, atol=1e-6)
    values = lj.backward_values(chain, COUNTS, [1.0], 3.0)
    assert values[0, 1] == pytest.approx(exact @ COUNTS, abs=1e-6)


def test_individual_spreads_keep_the_joint_law_of_the_count_until_the_floor_matters():
    def simulate(volatility):
        model = lj.IndividualSpread(surface(), volatility, 0.2)
        return lj.simulate(model, [1.0, 3.0], KEY, 100_000, 1 / 8).defaults

    first, second = np.asarray(simulate(0.25)).T
    law = np.asarray(lj.default_distribution(surface(), [1.0]))
    joint = law.T * np.asarray(lj.transition_matrix(surface(), 1.0, 3.0))
    early, late = np.nonzero(joint > 1e-3)
    seen = (first[:, None] == early) & (second[:, None] == late)
    assert errors(seen, joint[early, late]).max() < 4
    with pytest.raises(lj.SolveError, match="negative"):
        simulate(1.0)


def test_individual_spreads_keep_forwards_and_give_options_a_vega():
    options = [lj.TrancheOption(forward(), payer) for payer in (True, False)]

    def price(volatility):
        model = lj.IndividualSpread(surface(), volatility, 0.2)
        result = lj.price(model, options, curve(), method=lj.MonteCarlo(KEY, 8000, 1 / 16))
        return jnp.stack([result.value, result.standard_error])

    with_vega = jax.jit(lambda volatility: jax.jvp(price, (volatility,), (1.0,)))
    low, middle, high = np.array([with_vega(volatility) for volatility in (0.2, 0.25, 0.3)])
    (value, error), (vega, _) = middle
    static = np.asarray(lj.price(surface(), options, curve()).value)
    assert abs((value - static) @ [1, -1]) < 3 * error.sum()  # a payer less a receiver is the swap
    assert (value > static + 4 * error).all()
    # A default that a bump moves across expiry is noise in a difference, and cancels in a straddle.
    assert vega.sum() == pytest.approx((high[0, 0] - low[0, 0]).sum() / 0.1, rel=0.02)
    assert vega[0] == pytest.approx(vega[1], rel=0.05)  # the swap has none


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: lj.IndividualSpread(pool(), 0.1, 0.1), "local-intensity surface"),
        (lambda: lj.IndividualSpread(surface(), -0.1, 0.1), "volatility must be zero or more"),
        (lambda: lj.ForwardRates(surface(), 0.3, 2.0), "must be a function of"),
        (lambda: lj.ForwardRates(surface(), lambda *_: np.eye(2), 2.0), "number or a vector"),
        (lambda: lj.simulate(lj.ForwardRates(surface(), two_shocks, 2), [1], KEY, 10**7), "4 GB"),
        (lambda: lj.FactorSurface(pool(), filtered, [0.0], lambda *_: 0, still), "drift must"),
        (lambda: lj.drift_violation(surface(), [1.0]), "moving surface"),
        (lambda: lj.drift_violation(lj.IndividualSpread(surface(), 0, 0), [1], 2), "before the"),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises(lj.InputError, match=message):
        build()
