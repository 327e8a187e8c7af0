import numpy as np
import pytest

import lijax as lj

pytestmark = pytest.mark.small

POOL = lj.Pool(125, 0.4)
QUARTERS = np.arange(1, 21) / 4


@pytest.mark.parametrize(
    "parameters", [(1, 1, 1, 1, 0.5), (0.3, 0.2, 2, 4, 1.5), (9, 4, 0.5, 2, 0)]
)
def test_quarterly_projection_keeps_the_marginals(parameters):
    model = lj.Hawkes(POOL, *parameters)
    surface = lj.project(model, QUARTERS)
    exact = lj.default_distribution(model, QUARTERS)
    np.testing.assert_allclose(lj.default_distribution(surface, QUARTERS), exact, atol=1e-8)
    assert np.isfinite(surface.rates).all()


def test_mixed_poisson_projects_onto_its_formula():
    """Shi (3.27), with the figures of his Figure 3.3."""
    rates, weights, times = np.array([10.0, 20.0, 30.0]), np.array([0.2, 0.5, 0.3]), [0.1, 1.0]
    found = lj.projected_rates(lj.MixedPoisson(POOL, rates, weights), times)
    odds = weights * rates ** np.arange(125)[:, None] * np.exp(-np.outer(times, rates))[:, None]
    exact, seen = odds @ rates / odds.sum(axis=2), np.asarray(found.reliable)
    np.testing.assert_allclose(found.rates[seen], exact[seen], rtol=1e-5)
    assert 60 < seen.sum() < 100
    assert np.isfinite(found.rates).all()


def test_the_hawkes_surface_starts_as_a_line_from_any_state():
    """Shi's Lemma 3.5.1: each further default adds the jump in the intensity."""
    model = lj.Hawkes(POOL, 1.0, 1.0, 2.0, 1.5)
    later = {"start": 2.0, "defaults": 7, "state": 4.0}
    found, line = lj.projected_rates(model, [2.001], **later), 4.0 + 0.9 * np.arange(3)
    assert found.reliable[0, 7:10].all()
    np.testing.assert_allclose(found.rates[0, 7:10], line, rtol=3e-3)
    surface = lj.project(model, [2.001], **later)
    np.testing.assert_allclose(surface.rates[0, 7:10], line, rtol=3e-3)
    assert (surface.pool.defaults, float(surface.times[0])) == (7, pytest.approx(0.001))


def test_a_surface_seen_from_later_is_its_own_later_part():
    model = lj.LocalIntensity(lj.Pool(4, 0.4), [1.0, 2.0], [[1, 2, 3, 4], [5, 6, 7, 8]])
    np.testing.assert_allclose(lj.project(model, [1.5], start=1.0, defaults=2).rates[0, 2:], [7, 8])
    with pytest.raises(lj.InputError, match="no factors"):
        lj.project(model, [1.5], state=1.0)


def test_the_discrete_projection_keeps_the_marginals():
    rng = np.random.default_rng(0)
    law = np.outer([1, 0, 0], [0.3, 0.7])
    transitions = rng.dirichlet(np.ones(6), (4, 3, 2)).reshape(4, 3, 2, 3, 2)
    marginal = law.sum(axis=1)
    for step, projected in zip(transitions, lj.project_discrete(law, transitions), strict=True):
        law, marginal = np.einsum("xy,xyzw->zw", law, step), marginal @ np.asarray(projected)
        np.testing.assert_allclose(marginal, law.sum(axis=1), rtol=1e-13)
