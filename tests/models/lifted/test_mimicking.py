import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import lijax as lj
from tests.support import assert_derivative


def below(law):
    """The distribution function at the nodes."""
    return np.cumsum(law, axis=-1) - law / 2


def test_a_jump_diffusion_converges_to_its_closed_form_at_second_order():
    def error(points):
        x, jumps = np.linspace(-6, 6, points), np.arange(30)[:, None]
        law = lj.mimicking_law(x, [1.0, 0.0], 0.0, 0.3, lambda t, x: 0.2 + 0.4 * t, 0.8, [-0.4])
        assert law[1, points // 2] == pytest.approx(1)
        exact = stats.poisson.pmf(jumps, 0.8) * stats.norm.cdf(x, 0.3 - 0.4 * jumps, 0.4**0.5)
        return abs(below(law[0]) - exact.sum(axis=0)).max()

    assert error(241) < min(error(121) / 3.5, 3e-4)


def test_it_reproduces_a_simulated_stochastic_volatility_jump_diffusion():
    rng, paths, steps = np.random.default_rng(0), 200_000, 50
    nodes, bins = np.linspace(-6, 4, 251), np.linspace(-3, 1.5, 46)
    x, log_variance, local = np.zeros(paths), np.zeros(paths), []
    for _ in range(steps):
        variance, (own, shared) = 0.2 * np.exp(log_variance), rng.normal(size=(2, paths))
        jumps = rng.poisson(3 * variance / steps)
        moved = x - variance / (2 * steps) + np.sqrt(variance / steps) * shared
        moved += 0.2 * jumps - 0.7 * rng.binomial(jumps, 0.7)
        log_variance += -log_variance / steps + 1.2 * (0.7 * own - 0.7 * shared) / steps**0.5
        # E[variance | X], from both ends of the step.
        both = (np.append(x, moved), np.append(variance, 0.2 * np.exp(log_variance)))
        means = stats.binned_statistic(*both, bins=bins).statistic
        seen = np.isfinite(means)
        local.append(np.interp(nodes, (bins[:-1] + 0.05)[seen], means[seen]))
        x = moved

    def miss(table):
        def variance(t, _):
            return jnp.asarray(table)[(t * steps).astype(int).clip(0, steps - 1)]

        drift, rate = (lambda t, x: -variance(t, x) / 2), (lambda t, x: 3 * variance(t, x))
        law = lj.mimicking_law(nodes, [1.0], 0.0, drift, variance, rate, [-0.5, 0.2], [0.7, 0.3])
        return abs(below(law[0]) - np.searchsorted(np.sort(x), nodes) / paths).max()

    assert miss(np.array(local)) < 0.005
    assert miss(np.full((steps, nodes.size), 0.25)) > 0.02


def test_derivatives_match_finite_differences():
    nodes = np.linspace(-3, 3, 31)

    def moment(p):
        terms = (p[0], lambda t, x: -p[1] * x, p[2], p[3], p[4:])
        return lj.mimicking_law(nodes, [1.0], *terms, steps=4)[0] @ nodes**2

    assert_derivative(moment, np.array([0.13, 0.5, 0.4, 1.0, 0.33, -0.27]))


@pytest.mark.parametrize(
    ("terms", "error", "message"),
    [
        ((9.0, 0, 1), lj.InputError, "outside the nodes"),
        ((0.0, 0, -1), lj.InputError, "variance must be zero or more"),
        ((0.0, [0, 1], 1), lj.InputError, "drift must fit the shape"),
        ((0.0, 0, 1, 1.0), lj.InputError, "both jump_rate and jump_sizes"),
        ((0.0, 0, lambda t, x: x * t), lj.SolveError, "negative"),
        ((0.0, 0, 1, 1.0, [1, 2], [0.5, 0.6]), lj.SolveError, "sum to 1"),
    ],
)
def test_bad_input_is_refused(terms, error, message):
    with pytest.raises(error, match=message):
        lj.mimicking_law(np.linspace(-3, 3, 7), [1.0], *terms, steps=2)
