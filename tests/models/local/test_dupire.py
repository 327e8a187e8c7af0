import jax
import numpy as np
import pytest

import lijax as lj
from tests.models.catalogue import pool, surface
from tests.models.local.test_surfaces import herbertsson
from tests.support import assert_derivative

pytestmark = pytest.mark.small


@pytest.mark.parametrize("source", ["law", "calls"])
def test_a_surface_is_recovered(source):
    model = surface()
    law = lj.default_distribution(model, model.times)
    table = law if source == "law" else lj.count_calls(model, model.times)
    found = lj.dupire(model.pool, model.times, **{source: table})
    seen = np.asarray(law[:, :-1] > 1e-6)
    np.testing.assert_allclose(found.rates[seen], model.rates[seen], rtol=1e-6)
    assert seen.sum() > 35
    assert np.isfinite(found.rates).all()


def test_a_steep_surface_keeps_its_marginals_on_a_coarse_grid():
    times = np.array([0.25, 1.0, 5.0, 10.0])
    law = lj.default_distribution(herbertsson(), times)
    found = lj.dupire(lj.Pool(125, 0.4), times, law=law)
    np.testing.assert_allclose(lj.default_distribution(found, times), law, atol=1e-8)


def test_states_that_nothing_leaves_get_no_rate():
    model = lj.LocalIntensity(lj.Pool(4, 0.4), [1.0], [[2.0, 1.0, 0.0, 5.0]])
    found = lj.dupire(model.pool, [1.0], law=lj.default_distribution(model, [1.0]))
    np.testing.assert_allclose(found.rates[0, :3], [2, 1, 0], atol=1e-8)


def test_the_surface_is_differentiable_in_the_law():
    times = np.array([1.0, 2.0])

    def rates(weights):
        law = lj.default_distribution(lj.MixedPoisson(pool(), weights, [0.5, 0.5]), times)
        return lj.dupire(pool(), times, law=law).rates[:, 1:8]

    assert_derivative(rates, jax.numpy.array([0.5, 2.0]), step=1e-5)


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        ([[0.5, 0.6, -0.1], [0.2, 0.4, 0.4]], "negative chance of 2 defaults at 1 years"),
        ([[0.5, 0.3, 0.1], [0.2, 0.4, 0.4]], "do not sum to 1"),
        ([[0.5, 0.3, 0.2], [0.4, 0.5, 0.1]], "fall in the chance of 2 or more defaults at 2"),
    ],
)
def test_a_law_with_an_arbitrage_is_refused(law, cause):
    with pytest.raises(lj.InputError, match=cause):
        lj.dupire(lj.Pool(2, 0.4), [1.0, 2.0], law=law)


def test_simultaneous_defaults_are_reported():
    with pytest.warns(lj.LijaxWarning, match="arrive together"):
        lj.dupire(lj.Pool(2, 0.4), [1.0], law=[[0.5, 0.0, 0.5]])
