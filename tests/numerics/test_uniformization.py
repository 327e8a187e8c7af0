import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, stats

from lijax.numerics.generators import Moves
from lijax.numerics.uniformization import Uniformization, propagate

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


def test_the_derivative_in_time_is_right_at_time_zero():
    rates, state = np.array([1.0, 2.0, 3.0]), np.eye(4)[0]
    second = jax.hessian(lambda t: propagate(births(rates), state, t))(0.0)
    np.testing.assert_allclose(second, state @ dense(rates) @ dense(rates), atol=1e-13)


@pytest.mark.parametrize("rate", [1e9, np.inf, np.nan])
def test_a_rate_out_of_range_gives_nan(rate):
    assert np.isnan(compiled(births(np.full(3, rate)), np.eye(4)[0], 1.0)).all()


def test_it_runs_in_diffeqsolve():
    rates = np.array([1.0, 2.0, 3.0])
    term = diffrax.ODETerm(lambda t, y, generator: generator(y))
    solution = diffrax.diffeqsolve(term, Uniformization(), 0, 2, 0.5, jnp.eye(4)[0], births(rates))
    np.testing.assert_allclose(solution.ys[0], linalg.expm(2 * dense(rates))[0], atol=1e-14)
