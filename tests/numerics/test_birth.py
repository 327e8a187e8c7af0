import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm

import lijax as lj
from lijax.numerics.internals import TUNED
from lijax.numerics.uniformization import exponential

pytestmark = [pytest.mark.small, pytest.mark.skipif(not TUNED, reason="only the tuned path has it")]
START = np.array([0.7, 0.3, 0.0, 0.0, 0.0])


def jumps(seed):
    """An ordinary interval, an empty one, and one that is split in three."""
    table = np.random.default_rng(seed).uniform(0.1, 2, (3, 5)) * [[1], [0], [1]]
    table[2, 3], table[:, -1] = 450, 0
    return table


def laws(table, start=START):
    from lijax.numerics.internals.birth import birth_laws

    return birth_laws(jnp.asarray(table), jnp.asarray(start))


def exact(table, law=START):
    return np.array([law := expm(np.diag(x[:-1], -1) - np.diag(x)) @ law for x in table])


def test_a_batch_matches_matrix_exponentials():
    tables = np.array([jumps(seed) / scale for seed, scale in enumerate((1, 10, 1000))])
    np.testing.assert_allclose(jax.vmap(laws)(tables), [*map(exact, tables)], atol=1e-13)


def test_both_modes_match_differences_in_the_rates_and_the_start():
    table, steps = jumps(0), 1e-5 * np.eye(15).reshape(15, 3, 5)
    differences = np.array([(exact(table + x) - exact(table - x)) / 2e-5 for x in steps])
    by_start = np.stack([exact(table, start) for start in np.eye(5)], axis=-1)
    for mode in (jax.jacfwd, jax.jacrev):
        found = jax.jit(mode(laws, (0, 1)))(table, START)
        np.testing.assert_allclose(
            found[0].reshape(15, 15).T, differences.reshape(15, 15), atol=1e-7
        )
        np.testing.assert_allclose(found[1], by_start, atol=1e-13)


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.grad], ids=["forward", "reverse"])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.grad], ids=["forward", "reverse"])
def test_second_derivatives_within_a_scan(outer, inner):
    table, direction = jumps(1), np.abs(jumps(2)[[0, 0, 0]])

    def ours(x):
        step = lambda law, _: (laws(table + x * direction, law)[-1], None)  # noqa: E731
        return jax.lax.scan(step, START, length=2)[0][1]

    at = [exact(np.tile(table + x * direction, (2, 1)))[-1, 1] for x in (-1e-4, 0, 1e-4)]
    assert jax.jit(outer(inner(ours)))(0.0) == pytest.approx(np.diff(at, 2)[0] / 1e-8, rel=1e-5)


def test_an_interval_that_is_too_long_spoils_itself_and_those_after():
    table = jumps(0)
    table[1, 0] = 1e6
    assert np.isfinite(laws(table)).all(axis=1).tolist() == [True, False, False]


def test_a_surface_with_a_solve_of_its_own_keeps_it():
    class Quadratic(lj.AbstractSurface):
        pool: lj.Pool

        def intensity(self, time):
            return jnp.full(1, 0.1 * time**2)

        def is_piecewise(self):
            return True

        def solve(self, equation, state, start, end, backward=False):
            return exponential(equation(jnp.array([0.1 / 3, 0])), state, end**3 - start**3)

    law = lj.default_distribution(Quadratic(lj.Pool(1, 0.4)), [3.0])
    assert law[0, 0] == pytest.approx(np.exp(-0.9))
