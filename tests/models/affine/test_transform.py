import numpy as np
import pytest
from scipy import integrate

import lijax as lj
from tests.models.catalogue import two_factor

pytestmark = pytest.mark.small

POOL = lj.Pool(125, 0.4)
TIMES = np.array([0.3, 2.0, 5.0])
POINTS = np.array([-0.3, 2j, -0.1 + 0.5j])


def test_the_birth_transform_matches_its_closed_form():
    z, growth = np.exp(POINTS), np.exp(0.7 * 0.6 * TIMES)[:, None]
    exact = (z + growth * (1 - z)) ** (-1.3 / (0.7 * 0.6))
    np.testing.assert_allclose(lj.Birth(POOL, 1.3, 0.7).transform(TIMES, POINTS), exact, atol=1e-9)


def test_a_level_in_time_and_a_later_state_match_scipy():
    loss = lj.DiscreteLoss([0.25, 1.0], [0.7, 0.3])
    model = lj.Hawkes(POOL, 1.0, [0.5, 3.0], 1.5, 0.8, 0.6, loss=loss, times=[1.2, 4.0])

    def exact(maturity, u):
        def field(time, y):
            jump = np.exp(-0.2 + (0.8 * y[1] + u) * np.array([0.25, 1.0])) @ [0.7, 0.3]
            level = 0.5 if time < 1.2 else 3.0
            return [-1.5 * level * y[1], 1.5 * y[1] - 0.18 * y[1] ** 2 - jump + 1]

        path = integrate.solve_ivp(field, (maturity, 0.2), [0j, 0j], rtol=1e-12, atol=1e-13)
        return np.exp(path.y[0, -1] + 2.5 * path.y[1, -1])

    values = model.transform(TIMES, -0.2, POINTS, start=0.2, state=2.5)
    np.testing.assert_allclose(values, [[exact(t, u) for u in POINTS] for t in TIMES], atol=1e-9)


def test_a_gaussian_short_rate_gives_vasiceks_bond():
    model = lj.AffineProcess(
        POOL, [0.02], [[0.3 * 0.05, -0.3]], [1.0, 0.0], covariance=[[[4e-4, 0]]], short_rate=[0, 1]
    )
    b = -np.expm1(-0.3 * TIMES) / 0.3
    exact = np.exp((0.05 - 4e-4 / 0.18) * (b - TIMES) - 4e-4 * b**2 / 1.2 - 0.02 * b)
    np.testing.assert_allclose(model.transform(TIMES), exact, rtol=1e-9)


def test_moments_are_the_derivatives_of_the_transform():
    model = two_factor()
    plain = lj.AffineProcess(
        *(model.pool, model.initial, model.drift, model.intensity),
        **{k: getattr(model, k) for k in ("covariance", "feedback", "jump_rates", "jump_means")},
    )
    logs = np.log(plain.transform(TIMES, 1e-4j * np.array([1.0])))[:, 0]
    moments = model.moments(TIMES)
    np.testing.assert_allclose(moments.mean[:, 0], logs.imag / 1e-4, rtol=1e-5)
    np.testing.assert_allclose(moments.covariance[:, 0, 0], -2 * logs.real / 1e-8, rtol=1e-4)
    np.testing.assert_allclose(moments.mean[:, 1], 0.63 * moments.mean[:, 0], rtol=1e-12)


def test_the_birth_moments_match_their_closed_form():
    moments, growth = lj.Birth(POOL, 1.3, 0.5).moments(TIMES), np.exp(0.3 * TIMES)
    np.testing.assert_allclose(moments.mean[:, 0], 1.3 / 0.3 * (growth - 1), rtol=1e-9)
    np.testing.assert_allclose(moments.covariance[:, 0, 0], moments.mean[:, 0] * growth, rtol=1e-9)


def test_an_infinite_transform_is_an_error():
    with pytest.raises(lj.SolveError, match="infinite"):
        lj.Birth(POOL, 1.3, 0.7).transform(TIMES, np.ones(3))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: lj.Hawkes(POOL, 1, 1, -1, 1), "reversion must be zero or more"),
        (lambda: lj.Hawkes(POOL, 1, [1, 2], 1, 1), "one a bucket of times"),
        (lambda: lj.Hawkes(POOL, 1, 1, 1, 1, loss=0.6), "set the pool's recovery"),
        (lambda: lj.DiscreteLoss([0.4, 60], [0.5, 0.5]), r"values\[1\] must be a decimal"),
        (lambda: lj.DiscreteLoss([0.4, 0.6], [0.5, 0.6]), "sum to 1"),
        (lambda: lj.UniformLoss(0.6, 0.4), "not above"),
        (lambda: lj.AffineProcess(POOL, [1.0], [[1.0]], [0, 1]), r"drift must have shape \(1, 2\)"),
        (lambda: lj.AffineProcess(POOL, [1], [[1, 0]], [0, 1], covariance=[[[-1, 0]]]), "semidef"),
        (lambda: lj.Birth(POOL, 1, 1).transform([1.0], start=2.0), "before the start"),
    ],
)
def test_bad_arguments_are_refused(build, cause):
    with pytest.raises(lj.InputError, match=cause):
        build()


def test_strong_feedback_is_solved_over_one_long_interval():
    # The intensity stays at its level until the first default.
    law = lj.default_distribution(lj.Hawkes(POOL, 0.05, 0.05, 10.0, 20.0), [10.0])
    assert law[0, 0] == pytest.approx(np.exp(-0.5), rel=1e-9)
