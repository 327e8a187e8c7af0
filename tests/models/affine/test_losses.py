import jax
import numpy as np
import pytest
from scipy import integrate, stats

import lijax as lj
from tests.support import assert_derivative


@pytest.mark.parametrize(
    ("build", "law"),
    [
        (lambda: lj.BetaLoss(2.0, 3.0), stats.beta(2, 3)),
        (lambda: lj.BetaLoss(0.2, 0.4), stats.beta(0.2, 0.4)),
        (lambda: lj.BetaLoss(60.0, 40.0), stats.beta(60, 40)),
        (lambda: lj.UniformLoss(0.31, 0.87), stats.uniform(0.31, 0.56)),
    ],
)
def test_the_lattice_keeps_the_capped_mean_at_every_multiple(build, law):
    chances, multiples = np.asarray(build().lattice()), np.arange(41) / 40
    for cap in multiples[[1, 13, 24, 40]]:
        low, high = law.support()
        exact = min(cap, low) + integrate.quad(law.sf, low, np.clip(cap, low, high))[0]
        assert chances @ np.minimum(multiples, cap) == pytest.approx(exact, abs=1e-8)
    assert 0 < chances @ multiples**2 - law.moment(2) < 1 / 80**2


def test_discrete_losses_take_the_coarsest_exact_lattice():
    assert lj.DiscreteLoss([0.4, 0.6, 0.8, 1.0], [0.25] * 4).steps == 5
    assert lj.DiscreteLoss([0.37, 0.6], [0.5, 0.5]).steps == 100
    odd = lj.DiscreteLoss([0.123456], [1.0])
    assert odd.lattice() @ np.arange(41) / 40 == pytest.approx(0.123456, rel=1e-14)


def test_beta_shapes_are_differentiable():
    assert_derivative(lambda ab: lj.BetaLoss(*ab).lattice(), jax.numpy.array([0.7, 3.0]))
