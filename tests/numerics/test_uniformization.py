import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, stats

import lijax as lj
from lijax.numerics.generators import Moves
from lijax.numerics.ode import propagate

pytestmark = pytest.mark.small

compiled = jax.jit(propagate)


def births(rates, backward=False):
    return Moves((jnp.append(rates, 0.0),), ((1,),), backward)


def dense(rates):
    return np.diag(-np.append(rates, 0.0)) + np.diag(rates, 1)


@pytest.mark.parametrize("top", [0.0, 0.01, 40.0, 5000.0])
def test_matches_the_matrix_exponential_at_any_rate(top):
    rng = np.random.default_rng(1)
    rates, state = top * rng.random(30) ** 4, rng.dirichlet(np.ones(31))
    exact = linalg.expm(0.7 * dense(rates))
    np.testing.assert_allclose(compiled(births(rates), state, 0.7), state @ exact, atol=1e-12)
    np.testing.assert_allclose(compiled(births(rates, True), state, 0.7), exact @ state, atol=1e-12)


def test_small_probabilities_keep_their_relative_accuracy():
    law = compiled(births(np.full(200, 100.0)), np.eye(201)[0], 1.0)
    np.testing.assert_allclose(law[:170], stats.poisson.pmf(np.arange(170), 100.0), rtol=1e-11)


@pytest.mark.slow
def test_the_derivative_in_time_is_right_at_time_zero():
    rates, state = np.array([1.0, 2.0, 3.0]), np.eye(4)[0]
    second = jax.hessian(lambda t: propagate(births(rates), state, t))(0.0)
    np.testing.assert_allclose(second, state @ dense(rates) @ dense(rates), atol=1e-13)


@pytest.mark.parametrize("rate", [1e9, np.inf, np.nan])
def test_a_rate_out_of_range_gives_nan(rate):
    assert np.isnan(compiled(births(np.full(3, rate)), np.eye(4)[0], 1.0)).all()


def solve(field, start, end, args=None, times=None):
    saveat = diffrax.SaveAt(t1=True) if times is None else diffrax.SaveAt(ts=times)
    problem = (diffrax.ODETerm(field), lj.Uniformization(), start, end, (end - start) / 2)
    return diffrax.diffeqsolve(*problem, jnp.eye(4)[1], args, saveat=saveat, throw=False)


@pytest.mark.slow
def test_it_solves_a_users_own_equation_also_between_its_steps():
    rates, times = np.array([1.0, 20.0, 3.0]), np.array([0.3, 1.0, 1.7])

    def laws(scale):
        return solve(lambda t, y, _: scale * y @ dense(rates), 0.0, 2.0, times=times).ys

    exact = np.array([linalg.expm(time * dense(rates))[1] for time in times])
    value, slope = laws(1.0), jax.jacrev(laws)(1.0)
    np.testing.assert_allclose(value, exact, atol=1e-13)
    np.testing.assert_allclose(slope, times[:, None] * exact @ dense(rates), atol=1e-12)


def test_it_solves_a_backward_equation_backward_in_time():
    matrix = dense(np.array([1.0, 2.0, 3.0]))
    values = solve(lambda t, v, _: -matrix @ v, 2.0, 0.0).ys[0]
    np.testing.assert_allclose(values, linalg.expm(2 * matrix)[:, 1], atol=1e-13)


@pytest.mark.parametrize(
    "field",
    [lambda t, y, _: -y * y, lambda t, y, _: -t * y, lambda t, y, _: y, lambda t, y, _: 1 - y],
    ids=["nonlinear", "changing", "growing", "inhomogeneous"],
)
def test_it_refuses_what_is_no_kolmogorov_equation(field):
    solution = solve(field, 0.0, 2.0)
    assert solution.result != diffrax.RESULTS.successful
    assert not np.isfinite(solution.ys).any()
