"""A kernel gives what plain code gives, also where XLA would have no use for an argument."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from lijax.numerics.internals import TUNED, as_kernel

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

    assert (REQUEST in lowered(300, "cpu")) == TUNED
    assert REQUEST not in lowered(300, "cuda")
    assert REQUEST not in lowered(5000, "cpu")
    exported = jax.export.export(jax.jit(solve), platforms=["cpu"])(jnp.ones(300), 3)
    assert REQUEST not in exported.mlir_module()
