from itertools import product

import numpy as np

from lijax.numerics.least_squares import levenberg_marquardt

SETTINGS = {"damping": 1.0, "tolerance": 1e-14, "max_steps": 100}


def test_follows_rosenbrocks_valley():
    minimum = levenberg_marquardt(
        lambda x: np.array([100 * (x[1] - x[0] ** 2), 1 - x[0]]),
        lambda x: np.array([[-200 * x[0], 100], [-1, 0]]),
        lambda r: np.zeros((2, 2)),
        np.array([-1.2, 1.0]),
        **SETTINGS,
    )
    np.testing.assert_allclose(minimum.point, 1.0, atol=1e-8)


def test_a_linear_problem_gives_the_ridge_solution():
    rng = np.random.default_rng(0)
    a, b, ridge = rng.normal(size=(3, 5)), rng.normal(size=3), 0.1 * np.eye(5)
    minimum = levenberg_marquardt(
        lambda x: a @ x - b, lambda x: a, lambda r: ridge, np.zeros(5), **SETTINGS
    )
    np.testing.assert_allclose(minimum.point, np.linalg.solve(a.T @ a + ridge, a.T @ b), atol=1e-6)


def test_a_start_that_is_not_finite_is_no_minimum():
    minimum = levenberg_marquardt(
        lambda x: x * np.nan, lambda x: np.eye(1), lambda r: np.eye(1), np.ones(1), **SETTINGS
    )
    assert minimum.remaining == np.inf


def test_a_jump_in_the_residuals_is_not_taken_for_rounding():
    minimum = levenberg_marquardt(
        lambda x: np.array([x[0] - 1, 1 + 100 * (x[0] > 0.5)]),
        lambda x: np.array([[1.0], [0.0]]),
        lambda r: np.zeros((1, 1)),
        np.zeros(1),
        damping=1.0,
        tolerance=1e-14,
        max_steps=400,
    )
    np.testing.assert_allclose(minimum.residuals, [-0.5, 1], atol=1e-6)


def test_a_rough_search_takes_fewer_jacobians_and_a_fine_one_goes_on_to_the_same_minimum():
    rng, counts = np.random.default_rng(0), []
    a, b = rng.normal(size=(3, 6)), rng.normal(size=3)

    def search(start, **settings):
        counts.append(0)

        def jacobian(x):
            counts[-1] += 1
            return a * np.exp(x)

        problem = (lambda x: a @ np.expm1(x) - b / 3, jacobian, lambda r: 0.01 * np.eye(6))
        return levenberg_marquardt(*problem, start, **SETTINGS | settings)

    search(np.zeros(6), tolerance=1e-3)
    rough = search(np.zeros(6), tolerance=1e-3, reach=0.15)
    np.testing.assert_allclose(search(rough).point, search(np.zeros(6)).point, atol=1e-7)
    assert counts[1] < counts[0]


def test_damping_that_rounding_swallows_is_raised():
    for scale, seed in product((1e5, 1e6), range(40)):
        rng = np.random.default_rng(seed)
        slope = scale * rng.standard_normal((2, 4))
        wanted = slope @ (0.3 * rng.standard_normal(4))
        minimum = levenberg_marquardt(
            lambda x, slope=slope, wanted=wanted: slope @ x - wanted,
            lambda _, slope=slope: slope,
            lambda _: 5e-6 * np.eye(4),
            np.zeros(4),
            **SETTINGS | {"damping": 5e-5},
        )
        assert minimum.remaining >= 0
        assert np.abs(minimum.residuals).max() < 1e-2
