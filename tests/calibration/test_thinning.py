import jax
import numpy as np
import pytest

import lijax as lj
from tests.models.catalogue import surface
from tests.support import assert_derivative

pytestmark = pytest.mark.small

TIMES = np.array([1.0, 3.0])
FRACTIONS = np.array([[0.05, 0.2], [0.3, 0.0]])


def test_the_published_hawkes_figures():
    loss = lj.DiscreteLoss([0.4, 0.6, 0.8, 1.0], [0.25] * 4)
    model = lj.Hawkes(lj.Pool(125, 0.4), 1, 1, 1, 1, loss=loss)
    for survival, figure in (("exact", 0.399487), ("paper", 0.368477)):
        value = lj.thinned_survival(model, [5.0], [[0.1]], survival=survival)
        assert value[0, 0] == pytest.approx(figure, abs=1e-6)


@pytest.mark.parametrize("build", [surface, lambda: lj.Hawkes(lj.Pool(60, 0.4), 1, 1, 1, 0.8)])
def test_survival_matches_simulation(build):
    model = build()
    counts = np.asarray(lj.simulate(model, TIMES, jax.random.key(0), 20_000).defaults)
    counts = np.diff(counts, axis=1, prepend=model.pool.defaults)
    spared = np.cumprod((1 - FRACTIONS) ** counts[:, None], axis=2)
    miss = spared.mean(axis=0) - lj.thinned_survival(model, TIMES, FRACTIONS)
    assert (np.abs(miss) < 4 * spared.std(axis=0) / np.sqrt(20_000)).all()


def test_the_papers_formula_agrees_on_a_surface_and_its_affine_twin():
    pool = lj.Pool(125, 0.4)
    twins = (lj.LinearCounterparty(pool, 1.0, 0.3), lj.Birth(pool, 1.0, 0.5))
    local, affine = (lj.thinned_survival(m, TIMES, FRACTIONS, survival="paper") for m in twins)
    np.testing.assert_allclose(local, affine, atol=1e-8)


def test_fractions_match_the_curves_and_are_differentiable():
    hazards = np.array([[0.02, 0.05], [0.2, 0.1], [0.01, 0.0]])
    curves = lj.SurvivalCurve(TIMES, hazards)
    thinning = lj.thin(surface(), curves)
    survival = lj.thinned_survival(surface(), TIMES, thinning.fractions)
    np.testing.assert_allclose(survival, curves.survival(TIMES), atol=1e-12)
    assert_derivative(lambda h: lj.thin(surface(), lj.SurvivalCurve(TIMES, h)).fractions, hazards)


def test_a_poisson_pool_shared_equally_has_no_basis():
    thinning = lj.thin(
        lj.Poisson(lj.Pool(50, 0.4), 1.0), lj.SurvivalCurve(TIMES, np.full((50, 2), 0.02))
    )
    np.testing.assert_allclose(thinning.basis, 0, atol=1e-12)


def test_a_name_riskier_than_the_pool_is_reported():
    curves = lj.SurvivalCurve(TIMES, [[0.02, 0.05], [0.2, 9.0], [0.01, 0.0]])
    with pytest.warns(lj.LijaxWarning, match=r"too few defaults to match the curve of name 1\."):
        assert lj.thin(surface(), curves).errors[1, 1] > 1e-3
