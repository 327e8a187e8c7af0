import jax
import jax.numpy as jnp
import numpy as np
import pytest

from lijax.numerics.loop import batch_max, repeat
from lijax.numerics.runge_kutta import integrate

pytestmark = pytest.mark.small


def body(i, x, a):
    return jnp.sin(a * x + 0.1 * i)


def looped(a, count):
    # Inside a scan, as the solvers are; 3 slots make reverse mode recompute.
    step = lambda x, _: (repeat(body, 3, count, x, a), None)  # noqa: E731
    return jax.lax.scan(step, 0.3 * a, length=2)[0]


def unrolled(a, count):
    x = 0.3 * a
    for i in [*range(count)] * 2:
        x = body(i, x, a)
    return x


@pytest.mark.parametrize(
    "transform",
    [
        lambda f: f,
        jax.grad,
        jax.jacfwd,
        jax.hessian,
        lambda f: jax.grad(jax.grad(f)),
        lambda f: jax.grad(jax.jacfwd(f)),
    ],
    ids=["value", "reverse", "forward", "hessian", "reverse-reverse", "reverse-forward"],
)
def test_a_run_time_count_matches_an_unrolled_loop(transform):
    compiled = jax.jit(transform(looped))
    for count in (0, 1, 3, 7):
        expected = transform(unrolled)(1.1, count)
        np.testing.assert_allclose(compiled(1.1, count), expected, rtol=1e-12)


def test_each_lane_of_a_batch_may_have_its_own_count():
    a, counts = jnp.array([0.9, 1.2]), jnp.array([2, 7])
    expected = [jax.grad(unrolled)(0.9, 2), jax.grad(unrolled)(1.2, 7)]
    np.testing.assert_allclose(jax.vmap(jax.grad(looped))(a, counts), expected, rtol=1e-12)


def test_batch_max_is_the_largest_over_nested_batches():
    counts = jnp.arange(6.0).reshape(2, 3)
    assert batch_max(2.0) == 2.0
    assert (jax.vmap(jax.vmap(batch_max))(counts) == 5).all()


@pytest.mark.small
def test_a_solve_within_a_scan_has_a_hessian():
    def decay(_, y, rate):
        return -rate * y

    def squared(rate):
        def step(y, _):
            return integrate(decay, y, rate, jnp.array(0.5), 2.0, 1e-10), None

        return jax.lax.scan(step, jnp.ones(1), length=2)[0][0] ** 2

    assert jax.hessian(squared)(0.3) == pytest.approx(4 * np.exp(-0.6), rel=1e-7)


def test_a_solve_that_fails_leaves_the_rest_of_its_batch_alone():
    def solve(start, length):  # y = 1 / (1 / start - t), which is infinite at 1 / start
        return integrate(lambda _, y, rate: rate * y**2, start[None], 1.0, length, 1.0, 1e-9)[0]

    starts, lengths = jnp.array([0.5, 2.0, 0.5]), jnp.array([1.0, 1.0, 0.0])
    values, growth = jax.vmap(jax.value_and_grad(solve, 1))(starts, lengths)
    assert np.isnan(values[1])
    np.testing.assert_allclose([values[::2], growth[::2]], [[1.0, 0.5], [1.0, 0.25]], rtol=1e-8)
