"""Deltas through a fit against bumping and calibrating again from nothing, for every `--model`."""

import numpy as np
import pytest

import lijax as lj
from lijax.calibration.starts import first_guesses
from lijax.cli.fitting import Search
from lijax.cli.inputs import Inputs
from lijax.cli.options import Copula, Lift, Prior, Reading
from lijax.cli.plugins import LIFTS, model_names
from lijax.pricing.book import Book
from lijax.registry import TYPES
from tests.calibration.support import real
from tests.support import EXAMPLES, cases

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::lijax.LijaxWarning")]
OWN = [x for x in model_names() if x not in TYPES or TYPES[x].__module__.startswith("lijax.")]


def fitted(model, pool, quotes, curve):
    lift = (
        Lift("40%", 20.0, 5.5) if model in LIFTS else Lift("40%") if model == "pedersen" else Lift()
    )
    search = Search(model, None, [], None, Prior(), lift, Copula())
    return search.fit(Inputs(quotes, pool, curve, "", [], None), Reading())


@pytest.mark.parametrize("name", ["itraxx-s8-2007-10-22", "itraxx-s42-2025-03-28"])
@pytest.mark.parametrize("model", cases(OWN, but=set(OWN) - {"linear"}))
def test_deltas_match_refitting_or_are_withheld(model, name):
    pool, quotes, curve = real(name)
    strikes = [(0, 1)] + [(0, 0.03), (0.04, 0.08), (0.1, 0.2)] * (model != "pedersen")
    book = [lj.Tranche(a, b, quotes[0].tranche.schedule, 0.01) for a, b in strikes]
    fit = fitted(model, pool, quotes, curve)
    slopes, place = fit.refitting().slopes(Book.of(book, pool)), min(2, len(fit.quotes) - 1)

    def value(quote, rate, recovery):
        moved = (lj.Pool(125, 0.4 + recovery), quotes.shifted(quote * np.eye(len(quotes))[place]))
        again = fitted(model, *moved, lj.DiscountCurve.flat(curve.rates[0] + rate))
        return np.asarray(lj.price(again.model, book, again.curve).value)

    figures = (slopes.quotes[:, place], slopes.rate, slopes.recovery)
    for slope, bump in zip(figures, np.diag([1e-4, 1e-4, 0.01]), strict=True):
        if (given := ~np.isnan(slope)).any():
            today = np.asarray(lj.price(fit.model, book, fit.curve).value)
            up, down = value(*bump) - today, today - value(*-bump)
            is_kinked = bool(bump[2]) & (np.abs(up - down) > 0.1 * np.abs(up))
            expected = np.where(is_kinked, up, (up + down) / 2)
            np.testing.assert_allclose(bump.sum() * slope[given], expected[given], 0.02, 3e-7)
        assert given.all() or slopes.doubt


@pytest.mark.slow
def test_a_parameter_at_its_bound_leaves_the_rate_and_recovery_deltas_right():
    quotes, curve = lj.read_quotes(EXAMPLES / "itraxx-2007-01-31.csv"), lj.DiscountCurve.flat(0.042)

    def refitted(rate=0.0, recovery=0.0):
        start = first_guesses()["hawkes"](lj.Pool(125, 0.4 + recovery), quotes)
        return lj.calibrate(start, quotes, lj.DiscountCurve.flat(curve.rates[0] + rate))

    def value(*bump):
        again = refitted(*bump)
        return float(lj.price(again.model, quotes.tranches[0], again.curve).value)

    fit = refitted()
    assert fit.model.initial < 1e-3
    slopes = fit.refitting().slopes(Book.of(quotes.tranches[:1], fit.model.pool))
    assert 1e-4 * slopes.rate[0] == pytest.approx((value(1e-4) - value(-1e-4)) / 2, rel=0.02)
    # The 12% strike is exactly 25 defaults, so the two sides of this recovery differ.
    assert 0.01 * slopes.recovery[0] == pytest.approx(value(0.0, 0.01) - value(), rel=0.02)
    assert 5e6 * 0.01 * abs(slopes.recovery[0]) == pytest.approx(52, rel=0.02)
