from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize

from lijax.numerics.least_squares import LeastSquares, levenberg_marquardt, penalty_weight

SETTINGS = {"damping": 1.0, "tolerance": 1e-14, "max_steps": 100}


def problem(residuals, jacobian, coordinates, penalty=0.0, regularisation=1.0):
    size = residuals(np.zeros(coordinates)).size
    matrix = penalty * np.eye(coordinates)
    return LeastSquares(
        size, residuals, lambda x: (residuals(x), jacobian(x)), matrix, regularisation
    )


def test_follows_rosenbrocks_valley():
    valley = problem(
        lambda x: np.array([100 * (x[1] - x[0] ** 2), 1 - x[0]]),
        lambda x: np.array([[-200 * x[0], 100], [-1, 0]]),
        2,
    )
    minimum = levenberg_marquardt(valley, np.array([-1.2, 1.0]), **SETTINGS)
    np.testing.assert_allclose(minimum.point, 1.0, atol=1e-8)


def test_a_linear_problem_gives_the_ridge_solution():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(3, 5)), rng.normal(size=3)
    linear = problem(lambda x: a @ x - b, lambda x: a, 5, 1.0, 0.1)
    minimum = levenberg_marquardt(linear, np.zeros(5), **SETTINGS)
    ridge = penalty_weight(0.1, minimum.residuals) * np.eye(5)
    np.testing.assert_allclose(minimum.point, np.linalg.solve(a.T @ a + ridge, a.T @ b), atol=1e-6)


def test_a_start_that_is_not_finite_is_no_minimum():
    lost = problem(lambda x: x * np.nan, lambda x: np.eye(1), 1, 1.0)
    assert levenberg_marquardt(lost, np.ones(1), **SETTINGS).remaining == np.inf


def test_a_jump_in_the_residuals_is_not_taken_for_rounding():
    jumping = problem(
        lambda x: np.array([x[0] - 1, 1 + 100 * (x[0] > 0.5)]), lambda x: np.eye(2, 1), 1
    )
    minimum = levenberg_marquardt(jumping, np.zeros(1), **SETTINGS | {"max_steps": 400})
    np.testing.assert_allclose(minimum.residuals, [-0.5, 1], atol=1e-6)


def test_a_rough_search_takes_fewer_jacobians_and_a_fine_one_goes_on_to_the_same_minimum():
    rng, counts = np.random.default_rng(0), []
    a, b = rng.normal(size=(3, 6)), rng.normal(size=3)

    def search(start, **settings):
        counts.append(0)

        def jacobian(x):
            counts[-1] += 1
            return a * np.exp(x)

        curved = problem(lambda x: a @ np.expm1(x) - b / 3, jacobian, 6, 1.0, 0.01)
        return levenberg_marquardt(curved, start, **SETTINGS | settings)

    search(np.zeros(6), tolerance=1e-3)
    rough = search(np.zeros(6), tolerance=1e-3, reach=0.15)
    np.testing.assert_allclose(search(rough).point, search(np.zeros(6)).point, atol=1e-7)
    assert counts[1] < counts[0]


def test_damping_that_rounding_swallows_is_raised():
    for scale, seed in product((1e5, 1e6), range(40)):
        rng = np.random.default_rng(seed)
        slope = scale * rng.standard_normal((2, 4))
        wanted = slope @ (0.3 * rng.standard_normal(4))
        steep = problem(
            lambda x, slope=slope, wanted=wanted: slope @ x - wanted,
            lambda _, slope=slope: slope,
            4,
            1.0,
            5e-6,
        )
        minimum = levenberg_marquardt(steep, np.zeros(4), **SETTINGS | {"damping": 5e-5})
        assert minimum.remaining >= 0
        assert np.abs(minimum.residuals).max() < 1e-2


@pytest.mark.parametrize("is_pulled", [False, True])
def test_a_batch_of_traced_searches_ends_where_scipy_does(is_pulled):
    rng = np.random.default_rng(1)
    a, targets = rng.normal(size=(3, 6)), rng.normal(size=(4, 3)) / 3

    def curved(b, xp):
        def pulled(x, v):
            return a @ xp.expm1(x) - b, (v @ a) * xp.exp(x)

        plain = problem(lambda x: a @ xp.expm1(x) - b, lambda x: a * xp.exp(x)[None], 6, 1.0, 0.01)
        return plain._replace(pulled=pulled if is_pulled else None)

    def search(b):
        return levenberg_marquardt(curved(b, jnp), 0 * (b @ a), **SETTINGS).point

    for b, point in zip(targets, jax.jit(jax.vmap(search))(targets), strict=True):
        own = curved(b, np)
        expected = minimize(
            lambda x, own=own: 1e4 * own.objective(x, own.residuals(x)), np.zeros(6), tol=1e-10
        )
        np.testing.assert_allclose(point, expected.x, atol=1e-5)
