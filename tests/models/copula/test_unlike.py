from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lijax as lj

pytestmark = pytest.mark.small
CURVE, SCHEDULE = lj.DiscountCurve.flat(0.03), lj.Schedule.regular(2.0)
HAZARDS = np.random.default_rng(0).uniform(0.005, 0.2, 19)


@pytest.mark.parametrize("tail", [None, 0.1])
def test_one_correlation_is_the_gaussian_copula_at_every_strike(tail):
    pool = lj.Pool(20, 0.4, defaults=1, tail_recovery=tail)
    strikes = [(0, 0.07), (0.07, 0.3), (0.3, 0.8), (0.5, 1), (0, 1)]
    book = [lj.Tranche(a, b, SCHEDULE, 0.01) for a, b in strikes]
    ours = lj.price(lj.BaseCorrelation(pool, HAZARDS, [0.1], [0.6]), book, CURVE).value
    whole = lj.price(lj.GaussianCopula(pool, HAZARDS, 0.6), book, CURVE).value
    np.testing.assert_allclose(ours, whole, atol=1e-9)


def test_the_factors_that_are_skipped_hold_no_loss_on_drawn_pools():
    rng, pool = np.random.default_rng(1), lj.Pool(40, 0.4, defaults=2)
    times, caps = np.array([0, 0.25, 3, 10]), np.array([0.031, 0.05, 0.08, 0.2, 0.45, 0.59])

    @jax.jit
    def gap(hazards, correlation):
        ours = lj.BaseCorrelation(pool, hazards, [0.1], correlation[None])
        whole = lj.GaussianCopula(pool, hazards, correlation)
        return jnp.subtract(*(jnp.stack(x.capped(times, caps, caps / 2)) for x in (ours, whole)))

    for correlation in np.array([0.0, 0.02, 0.3, 0.7, 0.95, 0.999]):
        for level, scatter in product((1e-4, 0.01, 0.3), (0.1, 2.0)):
            assert abs(gap(level * rng.lognormal(0, scatter, 38), correlation)).max() < 2e-10


def test_a_name_that_hardly_defaults_has_the_gaussian_copulas_derivative():
    pool, times, caps = lj.Pool(20, 0.4, defaults=1), np.array([5.0]), np.array([0.1, 0.3])
    hazards = np.append([0.0, 1e-13, 1e-10, 1e-7], HAZARDS[4:])

    @jax.jit
    @jax.jacfwd
    def gap(hazards, correlation):
        ours = lj.BaseCorrelation(pool, hazards, [0.1], correlation[None])
        whole = lj.GaussianCopula(pool, hazards, correlation)
        return ours.capped(times, caps, caps)[0] - whole.capped(times, caps, caps)[0]

    for correlation in np.array([0.3, 0.9]):
        assert abs(gap(hazards, correlation)).max() < 0.005 * 5 * 0.6 / 20


def test_its_derivatives_match_differences():
    def value(x):
        pool, hazards = lj.Pool(19, 0.4 + x[0]), HAZARDS + x[1] * np.arange(19) / 19
        model = lj.BaseCorrelation(pool, hazards, [0.1, 0.3], np.array([0.3, 0.6]) + x[2:4])
        return lj.price(model, lj.Tranche(0.11, 0.28 + x[4], SCHEDULE, 0.01), CURVE).value

    plain = jax.jit(value)
    differences = [(plain(x) - plain(-x)) / 2e-5 for x in 1e-5 * np.eye(5)]
    np.testing.assert_allclose(jax.jit(jax.grad(value))(np.zeros(5)), differences, rtol=1e-6)


def test_a_strike_on_a_whole_number_of_defaults_has_the_mean_of_its_two_slopes():
    model = lj.BaseCorrelation(lj.Pool(16, 0.5), HAZARDS[:16], [0.1], [0.3])
    lost = jax.jit(
        lambda cap: model.capped(np.array([0.0, 5.0]), cap[None], 0 * cap[None])[0][1, 0]
    )
    np.testing.assert_allclose(jax.grad(lost)(0.25), (lost(0.2501) - lost(0.2499)) / 2e-4, 1e-6)


def test_the_highest_correlation_is_taken_as_a_percentage_rounds_it():
    assert lj.BaseCorrelation(lj.Pool(5, 0.4), 0.01, [0.1], [99.9 / 100]).correlations[0] > 0.999
