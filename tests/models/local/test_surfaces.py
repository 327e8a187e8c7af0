import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, linalg, stats

import lijax as lj
from tests.models.catalogue import MODELS, NAMES, surface
from tests.support import reference

pytestmark = pytest.mark.small

TIMES = np.array([2.5, 0.0, 5.0, 1.0])


def herbertsson():
    jumps = [0.00164, 0.00845, 0.0145, 0.00864, 0.0124, 0.0514]
    return lj.Contagion(lj.Pool(125, 0.4), 0.0033, jumps, [6, 12, 18, 24, 45, 124])


def test_contagion_tranches_match_the_reference():
    rows, schedule = reference("contagion")["tranches"], lj.Schedule.regular(5.0)
    tranches = [lj.Tranche(r["attach"], r["detach"], schedule, 0.0, False) for r in rows]
    value = lj.price(herbertsson(), tranches, lj.DiscountCurve.flat(0.03))
    np.testing.assert_allclose(value.protection, [r["protection"] for r in rows], rtol=1e-9)
    np.testing.assert_allclose(value.annuity, [r["annuity"] for r in rows], rtol=1e-9)


def test_the_birth_process_is_negative_binomial():
    law = lj.default_distribution(lj.LinearCounterparty(lj.Pool(125, 0.4), 0.9, 0.4), [5.0])[0]
    exact = stats.nbinom(0.9 / 0.4, np.exp(-0.4 * 5))
    np.testing.assert_allclose(law, [*exact.pmf(np.arange(125)), exact.sf(124)], rtol=1e-10)


def test_a_table_matches_dense_matrix_exponentials():
    model = surface()

    def step(bucket, length):
        rates = np.where(np.arange(NAMES) >= 1, model.rates[bucket], 0)
        return linalg.expm(length * (np.diag(-np.append(rates, 0)) + np.diag(rates, 1)))

    exact = step(0, 0.1) @ step(1, 1.1) @ step(2, 3.3)
    np.testing.assert_allclose(lj.transition_matrix(model, 0.5, 5.0), exact, atol=1e-13)


@pytest.mark.parametrize("name", ["local", "smooth", "mixed"])
def test_the_forward_backward_call_and_put_equations_agree(name):
    model, counts = MODELS[name](), np.arange(NAMES + 1.0)
    payoffs = np.maximum(counts[:, None] - counts, 0)
    law = lj.default_distribution(model, TIMES)
    np.testing.assert_allclose(lj.count_calls(model, TIMES), law @ payoffs, atol=1e-9)
    np.testing.assert_allclose(lj.count_puts(model, TIMES), law @ payoffs.T, atol=1e-9)
    values = lj.backward_values(model, payoffs[:, 4], TIMES, 5.0)
    np.testing.assert_allclose((law * values).sum(axis=1), law[2] @ payoffs[:, 4], atol=1e-9)


def test_a_smooth_surface_matches_scipy():
    def rate(time, count):
        return (1 + 0.5 * jnp.sin(3 * time)) * (1 + 0.3 * count)

    def field(time, law):
        flow = np.append(rate(time, np.arange(10)), 0) * law
        return np.roll(flow, 1) - flow

    exact = integrate.solve_ivp(field, (0, 3), np.eye(11)[0], "DOP853", rtol=1e-12, atol=1e-14)
    law = lj.default_distribution(lj.SmoothIntensity(lj.Pool(10, 0.4), rate), [3.0])
    np.testing.assert_allclose(law[0], exact.y[:, -1], atol=1e-10)


@pytest.mark.parametrize("level", [-1.0, 1e7])
def test_a_negative_or_stiff_function_is_an_error(level):
    model = lj.SmoothIntensity(lj.Pool(10, 0.4), lambda time, count: level)
    with pytest.raises(lj.SolveError):
        lj.default_distribution(model, [3.0])


def test_the_convex_surface_follows_its_formula_and_its_linear_limit():
    pool, excess = lj.Pool(30, 0.4), np.maximum(np.arange(30) - 3, 0)
    convex = lj.ConvexCounterparty(pool, 2.0, 0.5, 0.025, 3.0).intensity(1.0)
    np.testing.assert_allclose(convex, 2 + 0.25 / 0.025 * np.expm1(0.05 * excess), rtol=1e-14)
    linear = lj.ConvexCounterparty(pool, 2.0, 0.5, 0.0, 3.0).intensity(1.0)
    np.testing.assert_allclose(linear, 2 + 0.5 * excess)


def test_contagion_may_change_with_time():
    model = lj.Contagion(lj.Pool(3, 0.4), [0.1, 0.2], [[1.0], [2.0]], [1], times=[1.0, 2.0])
    np.testing.assert_allclose(model.intensity(5.0), [0.6, 4.4, 2.2])


def test_a_bad_table_is_refused():
    pool = lj.Pool(3, 0.4)
    with pytest.raises(lj.InputError, match=r"rates\[0, 1\] must be zero or more, but is -1"):
        lj.LocalIntensity(pool, [1.0], [[1, -1, 1]])
    with pytest.raises(lj.InputError, match=r"shape \(1, 3\)"):
        lj.LocalIntensity(pool, [1.0], [[1, 1, 1, 1]])


def test_a_smooth_surface_has_the_right_slope_where_its_rate_is_zero():
    def survival(level):
        surface = lj.SmoothIntensity(lj.Pool(3, 0.4), lambda t, n: level * (1 + jnp.sin(10 * t)))
        return lj.default_distribution(surface, [5.0])[0, 0]

    assert jax.grad(survival)(0.0) == pytest.approx(-5 - (1 - np.cos(50)) / 10, rel=1e-7)


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [(lambda t, n: jnp.where(t < 0.7, 0.2, 1.5), 2.09), (lambda t, n: 1.5 * jnp.sqrt(t), 2**1.5)],
    ids=["jump", "root"],
)
def test_steps_shorten_where_a_function_is_not_smooth(rate, hazard):
    law = lj.default_distribution(lj.SmoothIntensity(lj.Pool(3, 0.4), rate), [2.0])
    assert law[0, 0] == pytest.approx(np.exp(-hazard), rel=1e-7)
