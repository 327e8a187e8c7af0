import functools

import jax
import numpy as np
import pytest
from scipy import stats

import lijax as lj
from tests.support import reference

FIVE, TIMES = lj.Schedule.regular(5.0), np.array([1.0, 4.0])
STRIKES = [(0.0, 0.1), (0.1, 0.3), (0.3, 1.0)]


def parent():
    counts = np.arange(24)
    return lj.LocalIntensity(lj.Pool(24, 0.4), [1.0], [(24 - counts) * (0.02 + 0.01 * counts)])


def children():
    return [lj.Pool(6, 0.3), lj.Pool(8, 0.4), lj.Pool(10, 0.4)]


def model(riskiness=(2.0, 1.0, 0.5), **options):
    return lj.MultiPortfolio(parent(), children(), riskiness, **options)


def priced(portfolio, contracts=None, **options):
    contracts = contracts or [lj.Tranche(a, b, FIVE, 0.02) for a, b in STRIKES]
    return lj.price(portfolio, contracts, lj.DiscountCurve.flat(0.03), **options)


def assert_within_noise(simulated, exact):
    assert (np.abs(simulated.value - exact.value) < 4 * simulated.standard_error).all()


@pytest.mark.parametrize("method", ["sweep", "lattice"])
def test_tranches_match_the_reference(method):
    rows, value = (
        reference("multi_portfolio")["tranches"],
        priced(model(method=method).select([0, 2])),
    )
    np.testing.assert_allclose(value.protection, [row["protection"] for row in rows], rtol=1e-10)
    np.testing.assert_allclose(value.annuity, [row["annuity"] for row in rows], rtol=1e-10)


def test_the_three_methods_agree_with_nesting_and_riskiness_by_count():
    def build(method):
        first, second, third = children()
        split = lj.Split([first, second], [np.linspace(3, 1, 14), 1.0], follows=[[0, 1], [1]])
        risks = [0.7, np.linspace(0.5, 4, 10)]
        return lj.MultiPortfolio(parent(), [split, third], risks, method=method)

    sweep, lattice = build("sweep"), build("lattice")
    np.testing.assert_allclose(sweep.joint_law(TIMES), lattice.joint_law(TIMES), atol=1e-13)
    exact = priced(sweep.select([1, 2]))
    np.testing.assert_allclose(priced(lattice.select([1, 2])).value, exact.value, atol=1e-12)
    assert_within_noise(priced(build("simulation").select([1, 2])), exact)


def test_riskiness_in_time_takes_the_lattice_or_else_simulation():
    risks, times = [[4.0, 0.5], [1.0, 1.0], [0.3, 2.0]], [1.6, 5.0]
    assert (model().method, model(risks, times=times).method) == ("sweep", "lattice")
    simulated = model(risks, times=times, method="simulation")
    assert_within_noise(
        priced(simulated.select([0])), priced(model(risks, times=times).select([0]))
    )
    hawkes = lj.Hawkes(lj.Pool(24, 0.4), 1, 1, 1, 1)
    assert lj.MultiPortfolio(hawkes, children(), risks, times).method == "simulation"


@pytest.mark.parametrize("name", ["hawkes", "bslp"])
def test_the_sweep_is_exact_under_a_stochastic_parent(name):
    if name == "hawkes":
        random = lj.Hawkes(lj.Pool(24, 0.4), 0.6, 0.6, 1.0, 1.0)
    else:
        random = lj.BSLP.from_local(parent(), 0.7, 0.5, 5.0, points=21)
    bespoke = lj.MultiPortfolio(random, children(), [2.0, 1.0, 0.5]).select([0, 2])
    assert_within_noise(priced(bespoke, method=lj.MonteCarlo(step=1 / 24)), priced(bespoke))


def test_equal_riskiness_is_hypergeometric_and_scales_the_intensity():
    total, counts = np.asarray(lj.default_distribution(parent(), TIMES)), np.arange(25)[:, None]
    exact = total @ stats.hypergeom.pmf(np.arange(9), 24, 8, counts)
    np.testing.assert_allclose(
        lj.default_distribution(model(None).select([1]), TIMES), exact, atol=1e-13
    )
    rates = lj.projected_rates(model(None).select([1]), [0.0]).rates
    assert rates[0, 0] == pytest.approx(8 * 0.02)


def test_one_child_is_the_parent_and_a_child_may_be_one_name():
    alone = lj.MultiPortfolio(parent(), [lj.Pool(24, 0.4)], [3.0])
    np.testing.assert_allclose(priced(alone.select([0])).value, priced(parent()).value, atol=1e-13)
    name = lj.MultiPortfolio(parent(), [lj.Pool(1, 0.4), lj.Pool(23, 0.4)]).select([0])
    index = [lj.Tranche.index(FIVE)]
    assert priced(name, index).par_spread[0] == pytest.approx(
        float(priced(parent(), index).par_spread[0])
    )


def test_memory_is_estimated_before_it_is_allocated():
    large, pools = lj.Poisson(lj.Pool(600, 0.4), 3.0), [lj.Pool(100, 0.4)] * 6
    assert lj.MultiPortfolio(large, pools).method == "simulation"
    with pytest.raises(lj.InputError, match=r"sweep method would need about [\d,]+ GB"):
        lj.MultiPortfolio(large, pools, method="sweep")


def test_a_cdo_squared_agrees_with_simulation_and_with_one_inner_tranche_is_a_tranche():
    squared = lj.CDOSquared(model(), [[0, 1], [1, 2]], [[0.05, 0.2], [0.03, 0.1]])
    counts = np.asarray(lj.simulate(model(), [5.0], jax.random.key(0), 20_000).state[:, 0])
    inner = np.clip(counts @ [[0.7, 0], [0.6, 0.6], [0, 0.6]], [0.7, 0.54], [2.8, 1.8]) - [
        0.7,
        0.54,
    ]
    outer = np.clip(inner.sum(axis=1) / 3.36 - 0.1, 0, 0.5) / 0.5
    exact = lj.price(squared, lj.Tranche(0.1, 0.6, FIVE), lj.DiscountCurve.flat(0.0)).protection
    assert abs(outer.mean() - exact) < 4 * outer.std() / 20_000**0.5
    single = priced(
        lj.CDOSquared(model(), [[0, 2]], [[0.1, 0.9]]), [lj.Tranche(0.25, 1.0, FIVE, 0.02)]
    )
    plain = priced(model().select([0, 2]), [lj.Tranche(0.3, 0.9, FIVE, 0.02)])
    np.testing.assert_allclose(single.value, plain.value, atol=1e-13)


@pytest.mark.small
def test_forwards_and_options_agree_between_lattice_and_regression():
    later = lj.Schedule.regular(3.0, 2, start=1.0)
    forward, fixed = lj.ForwardTranche(0.05, 0.2, later, 0.16), lj.Tranche(0.05, 0.2, later, 0.22)
    contracts = [forward, lj.TrancheOption(forward), lj.TrancheOption(fixed, payer=False)]
    exact = priced(model().select([0]), contracts)
    assert not exact.standard_error.any()
    assert_within_noise(priced(model(method="simulation").select([0]), contracts), exact)


def test_simulated_derivatives_in_riskiness_are_unbiased():
    def value(risk, key, method):
        portfolio = model([risk, 1.0, 0.5], method=method).select([0])
        how = lj.MonteCarlo(key, 100_000) if method == "simulation" else None
        return priced(portfolio, [lj.Tranche.index(lj.Schedule.regular(2.0, 1))], method=how).value[
            0
        ]

    slopes = [
        jax.jacfwd(functools.partial(value, key=jax.random.key(0), method=m))(2.0)
        for m in ("sweep", "simulation")
    ]
    assert slopes[1] == pytest.approx(float(slopes[0]), rel=0.04)


def test_a_safer_name_lowers_the_subordination():
    pools = [lj.Pool(22, 0.4), lj.Pool(1, 0.4), lj.Pool(1, 0.4)]
    multi, tranche = lj.MultiPortfolio(parent(), pools, [1.0, 4.0, 0.3]), lj.Tranche(0.1, 0.2, FIVE)
    risky, safe = multi.select([0, 1]), multi.select([0, 2])
    moved, flat = lj.substitute(risky, safe, tranche), lj.DiscountCurve.flat(0.0)
    assert moved.attach < 0.1 < lj.substitute(safe, risky, tranche).attach
    assert moved.detach - moved.attach == pytest.approx(0.1)
    loss = float(lj.price(risky, tranche, flat).protection)
    assert lj.price(safe, moved, flat).protection == pytest.approx(loss, rel=1e-9)
    with pytest.raises(lj.InputError, match="change its width"):
        lj.substitute(risky, safe, lj.Tranche(0.0, 0.1, FIVE))


def test_bad_children_are_refused():
    with pytest.raises(lj.InputError, match=r"children have 14 names.*parent has 24"):
        lj.MultiPortfolio(parent(), children()[:2])
    with pytest.raises(lj.InputError, match=r"riskiness\[1\] has shape \(3,\)"):
        model([1.0, [1.0, 2.0, 3.0], 1.0])
    with pytest.raises(lj.InputError, match="distinct children from 0 to 2"):
        model().select([0, 3])
