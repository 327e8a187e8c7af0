"""The paths interface, and surfaces against their own Kolmogorov equations."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy import stats

import lijax as lj
from lijax.models.paths import Tally, draw_defaults
from tests.models.catalogue import MODELS, NAMES, pool, surface

KEY = jax.random.key(0)
PATHS = 20_000
TIMES = np.array([0.5, 1.0, 2.0])


def assert_mean(samples, expected):
    """The mean over the first axis is within four standard errors."""
    samples = np.asarray(samples)
    error = samples.std(axis=0) / np.sqrt(len(samples))
    np.testing.assert_array_less(np.abs(samples.mean(axis=0) - expected), 4 * error + 1e-8)


def assert_law(defaults, law):
    """Each cumulative chance is inside the exact binomial band of four standard errors."""
    seen = (np.asarray(defaults)[..., None] <= np.arange(law.shape[-1])).sum(axis=0)
    chance = np.clip(np.cumsum(law, axis=-1), 0, 1)
    low, high = stats.binom.interval(1 - 2 * stats.norm.sf(4), len(defaults), chance)
    assert ((low <= seen) & (seen <= high)).all()


def assert_gradient(model, step):
    """Derivatives of capped losses, each time's with its own weight, match the exact ones."""
    flat, unravel = ravel_pytree(model)
    direction = np.random.default_rng(0).uniform(0.5, 1.5, flat.shape) * np.asarray(flat)
    caps = jnp.array([0.15])

    def sampled(size):
        paths = lj.simulate(unravel(flat + size * direction), TIMES, KEY, PATHS, step)
        return paths.weight * jnp.minimum(paths.loss, caps[0])

    @jax.jit
    def exact(size):
        return unravel(flat + size * direction).capped(jnp.append(0, TIMES), caps, caps)[0][1:, 0]

    forward = jax.jit(jax.jacfwd(sampled))(0.0)
    assert_mean(forward, (exact(1e-4) - exact(-1e-4)) / 2e-4)
    reverse = jax.jit(jax.grad(lambda size: sampled(size).mean()))(0.0)
    np.testing.assert_allclose(reverse, forward.mean(), rtol=1e-9)


def assert_exports(model):
    def value(model):
        paths = lj.simulate(model, TIMES, KEY, 8)
        return jnp.mean(paths.weight * paths.loss)

    function = jax.jit(lambda model: jax.tree.leaves(jax.value_and_grad(value)(model)))
    assert "callback" not in jax.export.export(function, platforms=["cuda"])(model).mlir_module()


@pytest.mark.parametrize("name", ["local", "contagion", "mixed", "smooth"])
def test_a_surface_agrees_with_its_law(name):
    model = MODELS[name]()
    paths = lj.simulate(model, TIMES, KEY, PATHS, 1 / 16)
    assert_law(paths.defaults, lj.default_distribution(model, TIMES))
    np.testing.assert_allclose(paths.loss, model.pool.loss_by_count()[paths.defaults])
    np.testing.assert_allclose(paths.recovered, model.pool.recovered_by_count()[paths.defaults])
    assert paths.state.shape == (PATHS, TIMES.size, 0)
    assert (paths.weight == 1).all()
    assert (paths.discount == 1).all()


def test_fast_rates_give_a_poisson_count_that_stops_at_the_last_name():
    model = lj.LocalIntensity(pool(), [0.01, 0.02, 1.0], np.outer([1e3, 0, 500], np.ones(NAMES)))
    defaults = lj.simulate(model, [0.005, 0.03, 5.0], KEY, PATHS).defaults
    law = stats.poisson.pmf(np.arange(NAMES) - 1, np.array([[5.0], [15.0]]))
    assert_law(defaults[:, :2], law)
    assert (defaults[:, 2] == NAMES).all()


def test_paths_have_the_right_joint_law_across_times():
    model = surface()
    defaults = lj.simulate(model, TIMES, KEY, PATHS).defaults
    assert_law(defaults[defaults[:, 0] == 2, 2], lj.transition_matrix(model, 0.5, 2.0)[2])


def test_times_come_in_any_order_and_an_exact_model_ignores_the_step():
    ordered = lj.simulate(surface(), TIMES, KEY, PATHS)
    shuffled = lj.simulate(surface(), TIMES[::-1], jax.random.PRNGKey(0), PATHS, step=1e-9)
    np.testing.assert_array_equal(shuffled.times, TIMES[::-1])
    np.testing.assert_array_equal(shuffled.defaults, ordered.defaults[:, ::-1])


def test_the_event_loop_takes_a_rate_for_each_path():
    scales = jax.random.exponential(KEY, (PATHS,))
    start = Tally(jnp.zeros(PATHS), jnp.zeros(PATHS))
    tally = draw_defaults(lambda _, scales: scales, scales, jax.random.key(1), start, 2.0)
    assert_law(tally.defaults, stats.geom.pmf(np.arange(15) + 1, 1 / 3))


@pytest.mark.parametrize("name", ["local", "smooth"])
@pytest.mark.small
def test_the_weight_gives_the_exact_gradient(name):
    assert_gradient(MODELS[name](), 1 / 16)


def test_the_weight_gives_second_derivatives_and_batches():
    def square(rate):
        paths = lj.simulate(lj.Poisson(pool(), rate), [1.0], KEY, PATHS)
        return (paths.weight * (paths.defaults - 1) ** 2)[:, 0]

    curvature = jax.jit(jax.vmap(jax.jacfwd(jax.jacfwd(square))))(jnp.array([0.5, 2.0]))
    assert_mean(curvature.T, 2.0)


def test_a_gradient_exports_for_cuda():
    assert_exports(MODELS["smooth"]())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": 3}, "needs a model"),
        ({"times": [1.0, -1.0]}, r"times\[1\] must be zero or more"),
        ({"key": 0}, "key must be one random key"),
        ({"paths": 0}, "paths must be a whole number"),
        ({"step": 0.0}, "step must be positive"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(lj.InputError, match=message):
        lj.simulate(**{"model": surface(), "times": TIMES, "key": KEY, **change})


def test_a_model_without_paths_says_so():
    class Safe(lj.AbstractModel):
        pool: lj.Pool

        def capped(self, times, loss_caps, recovery_caps):
            return (jnp.zeros((times.size, loss_caps.size)),) * 2

    with pytest.raises(lj.InputError, match="Safe cannot be simulated"):
        lj.simulate(Safe(pool()), TIMES, KEY)


def test_a_negative_rate_or_a_tiny_step_fails():
    negative = eqx.tree_at(lambda model: model.rates, surface(), replace_fn=jnp.negative)
    with pytest.raises(lj.SolveError, match="negative"):
        lj.simulate(negative, TIMES, KEY, PATHS)
    with pytest.raises(lj.SolveError, match="the step"):
        lj.simulate(MODELS["smooth"](), TIMES, KEY, PATHS, 1e-9)
    paths = jax.jit(lambda model: lj.simulate(model, TIMES, KEY, 4))(negative)
    assert np.isnan(paths.loss).all()
    assert (paths.defaults == -1).all()
