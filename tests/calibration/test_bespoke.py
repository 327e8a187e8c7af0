import functools

import numpy as np
import pytest

import lijax as lj
from lijax.calibration.deltas import refitted_deltas
from lijax.pricing.book import Book
from tests.calibration.support import generated
from tests.support import cases

pytestmark = [
    pytest.mark.small,
    pytest.mark.filterwarnings("ignore:these quotes are nearly redundant"),
]

CURVE = lj.DiscountCurve.flat(0.03)
POOL = lj.Pool(12, 0.4)
FIVE = lj.Schedule.regular(5.0)
TRANCHE = lj.Tranche(0.1, 0.25, FIVE, 0.01)
NAMES = [f"{letter}{i}" for letter in "ab" for i in range(6)]


def constituents(letter, level, count=12, bump=0.0):
    """The first six names are the riskier."""
    spreads = level * np.linspace(1.4, 0.6, count)
    spreads[:6] += bump
    return lj.Constituents([f"{letter}{i}" for i in range(count)], [FIVE], spreads[:, None])


@functools.cache
def quotes(base, slope):
    return generated(lj.LinearCounterparty(POOL, base, slope), CURVE, (0, 0.1, 0.2))


def markets(quote_bump=0.0, child_bump=0.0):
    second = list(quotes(0.12, 0.12))
    second[1] = lj.Quote(second[1].tranche, second[1].value + quote_bump)
    return [
        (POOL, quotes(0.2, 0.1), constituents("a", 0.012, bump=child_bump)),
        (POOL, second, constituents("b", 0.008)),
    ]


def fitted(case, curve=CURVE, quote_bump=0.0, child_bump=0.0):
    both = markets(quote_bump, child_bump)
    if case == "enlargement":
        others = constituents("a", 0.012, 6, child_bump)
        return lj.calibrate_bespoke(NAMES, both[1:], curve, others=others)
    if case == "thinning":
        index = (POOL, both[1][1], constituents("b", 0.008, bump=child_bump))
        return lj.calibrate_bespoke(NAMES[6:], [index], curve)
    return lj.calibrate_bespoke(NAMES, both, curve, method=case)


fit_of = functools.cache(fitted)
every_case = pytest.mark.parametrize("case", ["thinning", "enlargement", "direct"])


def spread(fit, children, tranche=lj.Tranche.index(FIVE)):  # noqa: B008
    return float(lj.price(fit.model.multi.select(children), tranche, CURVE).par_spread)


@every_case
def test_the_model_reprices_the_quotes_and_the_children_up_to_the_basis(case):
    fit = fit_of(case)
    assert fit.converged
    assert fit.consistent
    assert np.abs(fit.errors).max() < 1e-6
    if case == "direct":
        quoted = float(fit.quotes[1].value + fit.errors[1])
        assert spread(fit, [0, 1], fit.quotes[1].tranche) == pytest.approx(quoted, abs=1e-12)
    first, second, *rest = fit.children
    assert spread(fit, [0]) == pytest.approx(float(first.spreads[0] - first.basis[0]), abs=1e-12)
    assert float(first.basis[0]) == pytest.approx(float(second.basis[0]), abs=2e-8)
    assert [child.in_bespoke for child in fit.children] == [True, False, True, False][
        : 2 + len(rest)
    ]
    if case == "enlargement":
        assert rest[0].index == "others"
        assert spread(fit, [2]) == pytest.approx(float(rest[0].spreads[0]), abs=1e-6)


def test_thinning_leaves_the_index_fit_untouched():
    fit = fit_of("thinning")
    plain = lj.calibrate(POOL, fit.quotes, CURVE, index_basis=False)
    np.testing.assert_allclose(fit.model.multi.parent.rates, plain.model.rates, rtol=1e-13)
    bottom_up = lj.index_spread(constituents("b", 0.008).select(NAMES[6:]), FIVE, CURVE)
    assert fit.children[0].spreads[0] == bottom_up


def test_the_direct_model_is_flat_and_prices_near_the_nested_one():
    nested, flat = fit_of("two-stage").model, fit_of("direct").model
    assert (len(nested.multi.children), len(flat.multi.children)) == (2, 4)
    one, other = (float(lj.price(model, TRANCHE, CURVE).par_spread) for model in (nested, flat))
    assert one == pytest.approx(other, rel=0.05)


@pytest.mark.parametrize("case", cases(["enlargement", "direct"], slow=["direct"]))
def test_deltas_of_a_saved_fit_match_bumping_and_refitting(case, tmp_path):
    lj.save(fit_of(case), tmp_path / "fit.json")
    fit = lj.load(tmp_path / "fit.json")
    slopes = refitted_deltas(fit, Book.of([TRANCHE], fit.model.pool))

    def refits(**bumps):
        return [fitted(case, **{k: s * x for k, x in bumps.items()}) for s in (1, -1)]

    def change(up, down):
        return np.subtract(*(float(lj.price(f.model, TRANCHE, f.curve).value) for f in (up, down)))

    bumped = change(*refits(quote_bump=5e-5))
    np.testing.assert_allclose(lj.quote_deltas(fit, TRANCHE)[-2], bumped, rtol=5e-3)
    up, down = refits(child_bump=5e-5)
    k = 2 if case == "enlargement" else 0
    moved = up.children[k].spreads[0] - down.children[k].spreads[0]
    np.testing.assert_allclose(slopes.children[0, k] * moved, change(up, down), rtol=5e-3)
    up, down = (fitted(case, lj.DiscountCurve.flat(rate)) for rate in (0.0305, 0.0295))
    # The rate delta holds the children's spreads, which a refit finds again with new annuities.
    moved = [a.spreads[0] - b.spreads[0] for a, b in zip(up.children, down.children, strict=True)]
    expected = 1e-3 * slopes.rate[0] + slopes.children[0] @ np.array(moved)
    np.testing.assert_allclose(expected, change(up, down), rtol=5e-3)


def test_bad_input_is_named():
    first, second = markets()
    for names, indices, words in [
        (["a0", "z9"], [first], "'z9' is in the bespoke but in no index"),
        (["a0", "a0"], [first], "names has 'a0' 2 times"),
        (["a0"], [first, first], "'a0', .* and 7 more are in both indices"),
        (["a0"], [(lj.Pool(13, 0.4), *first[1:])], "13 surviving names, but 12"),
        (["a0"], [first, second, first], "one or two"),
        (["a0"], [first[:2]], r"indices\[0\]"),
        ("a0", [first], "list of one or more strings"),
    ]:
        with pytest.raises(lj.InputError, match=words):
            lj.calibrate_bespoke(names, indices, CURVE)


def test_children_further_apart_than_the_index_allows_are_refused():
    index = (POOL, quotes(0.12, 0.12), constituents("b", 0.008, bump=0.1))
    with pytest.raises(lj.SolveError, match="further apart"):
        lj.calibrate_bespoke(NAMES[6:], [index], CURVE)
