import numpy as np

import lijax as lj
from lijax.cli.effort import is_brief
from lijax.numerics.programs import Program, kept_in
from lijax.numerics.store import Store
from lijax.pricing.book import Book, compiled_figures

CURVE, TRANCHE = lj.DiscountCurve.flat(0.03), lj.Tranche(0.05, 0.2, lj.Schedule.regular(3.0), 0.01)


def surface(names=12):
    return lj.LocalIntensity(lj.Pool(names, 0.4), [3.0], np.linspace(0.5, 2, names)[None])


def arguments(model, contracts=(TRANCHE,)):
    return Book.of(contracts, model.pool), model, CURVE


def test_only_a_few_calls_on_a_surface_and_a_small_book_are_brief():
    assert is_brief(compiled_figures, arguments(surface()))
    assert not is_brief(Program(Book.figures), arguments(surface()))
    option = lj.TrancheOption(lj.Tranche(0.05, 0.2, lj.Schedule.regular(3.0, start=1.0), 0.01))
    for heavy in (
        arguments(surface(1250)),
        arguments(surface(), [TRANCHE] * 10_000),
        arguments(surface(), [TRANCHE, option]),
        arguments(lj.Hawkes(lj.Pool(12, 0.4), 0.8, 0.5, 1.0, 1.2)),
    ):
        assert not is_brief(compiled_figures, heavy)


def test_an_unoptimised_program_gives_the_same_figures_when_it_is_built_and_loaded(tmp_path):
    expected = compiled_figures(*arguments(surface()))
    for _ in range(2):
        with kept_in(Store(tmp_path, "", is_brief)):
            found = compiled_figures(*arguments(surface()))
        np.testing.assert_allclose(found, expected, rtol=1e-13)
