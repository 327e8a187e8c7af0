import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm

import lijax as lj
from lijax.numerics.birth import birth_laws
from lijax.numerics.derivatives import reverse_first
from lijax.numerics.sweep import buckets_of
from lijax.numerics.uniformization import exponential

pytestmark = pytest.mark.small
START = np.array([0.7, 0.3, 0.0, 0.0, 0.0])


def jumps(seed):
    """An ordinary interval, an empty one, and one that is split in three."""
    table = np.random.default_rng(seed).uniform(0.1, 2, (3, 5)) * [[1], [0], [1]]
    table[2, 3], table[:, -1] = 450, 0
    return table


def laws(table, start=START):
    middles, lengths, places = buckets_of(jnp.array([2.0, 1.0]), jnp.arange(4.0))
    return birth_laws(jnp.asarray(table)[middles.astype(int)], lengths, places, jnp.array(start))[
        1:
    ]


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


def test_a_hessian_is_the_same_when_reverse_mode_is_promised_first():
    hessian = jax.hessian(lambda table: laws(table)[-1, 1])
    promised = jax.jit(lambda table: reverse_first(hessian, table))(jumps(0))
    np.testing.assert_allclose(promised, jax.jit(hessian)(jumps(0)), atol=1e-13)


def test_a_broken_promise_of_reverse_mode_costs_only_time():
    slopes = jax.jacfwd(lambda table: laws(table)[-1, 1])
    np.testing.assert_allclose(reverse_first(slopes, jumps(0)), slopes(jumps(0)), atol=1e-13)


def test_an_interval_that_is_too_long_spoils_itself_and_those_after():
    table = jumps(0)
    table[1, 0] = 1e6
    assert np.isfinite(laws(table)).all(axis=1).tolist() == [True, False, False]


def test_a_batch_with_its_own_times_and_breaks_matches_the_general_sweep():
    random, pool = np.random.default_rng(0), lj.Pool(6, 0.4, defaults=1)
    ends = np.array([[0.5, 1.0, 2.0], [1.2, 4.0, 5.0], [0.1, 0.2, 0.3]])
    times = np.array([[0.0, 0.7, 1.5], [0.3, 1.2, 3.0], [0.15, 0.15, 2.0]])
    rates, weights = random.uniform(0.1, 3, (3, 3, 6)), random.normal(size=(3, 7))

    def tuned(model, times):
        return model.count_law(times)

    def general(model, times):
        return model.sweep(model.initial_law(), times, lambda law, _: (law, law))[1]

    def slopes(solve):
        def value(ends, rates, times):
            return (weights * solve(lj.LocalIntensity(pool, ends, rates), times)).sum()

        return jax.jit(jax.vmap(jax.value_and_grad(value, (0, 1, 2))))(ends, rates, times)

    for ours, theirs in zip(*(jax.tree.leaves(slopes(x)) for x in (tuned, general)), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)


def test_a_junior_tranche_is_the_same_when_the_tail_is_solved_too():
    """Alone, its solve stops past its strike, which here is a whole number of defaults."""
    schedule, curve = lj.Schedule.regular(2.0), lj.DiscountCurve.flat(0.03)
    rates = np.random.default_rng(0).uniform(0.5, 4, (2, 8))

    def slopes(*others):
        def value(rates, recovery, detach):
            model = lj.LocalIntensity(lj.Pool(8, recovery, defaults=1), [0.6, 2.0], rates)
            return lj.price(model, [lj.Tranche(0.1, detach, schedule, 0.05), *others], curve).value[
                0
            ]

        return jax.tree.leaves(jax.jit(jax.value_and_grad(value, (0, 1, 2)))(rates, 0.5, 0.25))

    for alone, beside in zip(slopes(), slopes(lj.Tranche.index(schedule)), strict=True):
        np.testing.assert_allclose(alone, beside, atol=1e-13)


def test_a_tail_that_cannot_be_solved_fails_a_junior_tranche_too():
    model = lj.LocalIntensity(lj.Pool(4, 0.4), [1.0], [[1.0, 1.0, 1.0, 1e9]])
    with pytest.raises(lj.SolveError):
        lj.price(model, lj.Tranche(0, 0.1, lj.Schedule.regular(1.0)), lj.DiscountCurve.flat(0.0))


def test_the_law_takes_times_out_of_order():
    model = lj.LocalIntensity(lj.Pool(1, 0.4), [0.5, 1.0, 3.0], [[1.0], [2.0], [3.0]])
    law = jax.jit(model.count_law)(np.array([0, 1.5, 0.7, 2.0]))
    np.testing.assert_allclose(-np.log(law[:, 0]), [0, 3, 0.9, 4.5], atol=1e-12)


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
