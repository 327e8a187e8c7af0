import jax
import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from lijax.numerics import kalman
from tests.support import assert_derivative

pytestmark = pytest.mark.small

DATES, QUOTES = 7, 3
SQUARE = np.array([[2, 3], [3, 4]])


def case(level=20.0, feedback=0.0):
    """Uneven steps and missing quotes. With no feedback, and far from zero, it is Gaussian."""
    random = np.random.default_rng(1)
    steps = np.zeros((DATES, 3, 5))
    steps[:, 0] = np.array([level / 2, level / 2, 1.0, 0.3, 0.8]) * random.uniform(
        0.9, 1, (DATES, 1)
    )
    steps[:, 1:, :2] = random.uniform(0.1, 0.4, (DATES, 2, 2))
    steps[:, 1:, 2:] = feedback * np.array([[1.0, 0.1, 0.1], [0.1, 0.1, 1.0]])
    slopes = random.normal(size=(2, DATES, QUOTES))
    excess = level * slopes.sum(0) + random.normal(size=(DATES, QUOTES))
    precision = random.uniform(1, 9, (DATES, QUOTES))
    precision[2], precision[4, 1:] = 0, 0
    return steps, kalman.Observations(excess, tuple(slopes), precision)


@jax.jit
def run(steps, seen):
    filtered = kalman.kalman_filter(steps, seen)
    predicted = kalman.predictions(filtered, steps)
    total = kalman.log_likelihoods(predicted, seen).sum()
    return total, filtered, kalman.smooth(filtered, steps), kalman.innovations(predicted, seen)


def test_matches_a_dense_gaussian_calculation():
    steps, seen = case()
    flow, shocks = np.eye(2 * DATES), np.zeros((2 * DATES, 2 * DATES))
    design = np.zeros((DATES, QUOTES, 2 * DATES))
    for k in range(DATES):
        now = slice(2 * k, 2 * k + 2)
        shocks[now, now], design[k, :, now] = steps[k, 0][SQUARE], np.array(seen.loadings)[:, k].T
        if k:
            flow[now] += steps[k, 1:, :2].T @ flow[2 * k - 2 : 2 * k]
    there = seen.precision > 0
    mean, prior, design = flow @ steps[:, 0, :2].ravel(), flow @ shocks @ flow.T, design[there]
    variance = design @ prior @ design.T + np.diag(1 / seen.precision[there])
    gain, miss = prior @ design.T @ np.linalg.inv(variance), seen.excess[there] - design @ mean

    total, filtered, smoothed, (errors, variances) = jax.device_get(run(steps, seen))
    dense = multivariate_normal.logpdf(miss, cov=variance)
    np.testing.assert_allclose(total, dense, rtol=1e-11)
    one_by_one = norm.logpdf(errors, scale=np.sqrt(variances))[there].sum()
    np.testing.assert_allclose(one_by_one, dense, rtol=1e-11)
    np.testing.assert_allclose(smoothed.ravel(), mean + gain @ miss, rtol=1e-11)
    posterior = prior - gain @ design @ prior
    np.testing.assert_allclose(filtered[-1][SQUARE], posterior[-2:, -2:], rtol=1e-9)


def test_factors_stay_non_negative():
    _, filtered, smoothed, _ = jax.device_get(run(*case(level=0.0, feedback=0.2)))
    assert filtered[:, :2].min() == 0
    assert smoothed.min() >= 0


def test_gradient():
    assert_derivative(lambda point: run(*point)[0], case(feedback=0.2))
