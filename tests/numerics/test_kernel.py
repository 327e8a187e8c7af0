"""A kernel gives what plain code gives, also where XLA would have no use for an argument."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from lijax.numerics.kernel import as_kernel

REQUEST = "xla_cpu_small_call"


def solve(x, count, wrap=as_kernel):
    folded, idle, empty = jnp.ones(3).sum() * jnp.zeros(x.shape), 2 * x, jnp.zeros(0) * x[0]

    def step(_, carry):
        y, dead = carry
        return y * x + folded + y.max() + empty.sum(), dead + idle

    return wrap(lambda: lax.fori_loop(0, count, step, (x, idle)))[0]


@pytest.mark.parametrize(
    "transform",
    [
        lambda f: f,
        jax.jacfwd,
        lambda f: lambda x, n: jax.vmap(f)(jnp.stack([x, -x]), n + np.arange(2)),
    ],
    ids=["value", "derivative", "batch"],
)
def test_it_matches_plain_code(transform):
    x = jnp.linspace(0.1, 0.5, 300)
    expected = transform(lambda x, n: solve(x, n, lambda f: f()))(x, 3)
    np.testing.assert_allclose(jax.jit(transform(solve))(x, 3), expected, rtol=1e-13)


def test_only_a_small_solve_on_a_cpu_is_one_kernel():
    def lowered(size, platform):
        traced = jax.jit(solve).trace(jnp.ones(size), 3)
        return traced.lower(lowering_platforms=(platform,)).as_text()

    assert REQUEST in lowered(300, "cpu")
    assert REQUEST not in lowered(300, "cuda")
    assert REQUEST not in lowered(5000, "cpu")


def test_a_batch_that_is_too_large_for_a_kernel_is_not_one():
    batch = jax.jit(jax.vmap(solve, (0, None)))
    assert REQUEST in batch.lower(jnp.ones((3, 300)), 3).as_text()
    assert REQUEST not in batch.lower(jnp.ones((30, 300)), 3).as_text()


def test_a_kernel_that_one_derivative_passes_by_in_a_scan_has_the_next():
    def total(a, b, wrap):
        def step(y, _):
            return y * a + wrap(lambda: lax.scan(lambda x, _: (x * b, None), b, length=2)[0]), None

        return lax.scan(step, a, length=3)[0]

    ours, plain = (
        jax.jit(jax.grad(lambda b, wrap=wrap: jax.grad(total)(0.7, b, wrap)))(0.4)
        for wrap in (as_kernel, lambda f: f())
    )
    np.testing.assert_allclose(ours, plain, rtol=1e-13)
