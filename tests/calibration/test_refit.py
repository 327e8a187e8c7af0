import jax
import numpy as np
import pytest

import lijax as lj
from tests.risk import small

pytestmark = [pytest.mark.small, pytest.mark.slow]
SHIFTS = np.array([[0.0, 0.0, 0.0], [0.01, 0.001, 0.0002], [-0.04, 0.004, 0.002]])
TRANCHE = lj.Tranche(0.05, 0.15, lj.Schedule.dated(small.DATE, "1Y"), 0.01)


def values():
    return np.array([quote.value for quote in small.fit().quotes])


def value(fit, quotes, rate=0.0):
    curve = lj.DiscountCurve(small.CURVE.times, small.CURVE.rates + rate)
    return lj.price(lj.refit(fit, quotes, curve), TRANCHE, curve).value


def test_a_batch_agrees_with_calibrating_each():
    ours = jax.jit(jax.vmap(value, (None, 0)))(small.fit(), values() + SHIFTS)
    fits = [lj.calibrate(small.POOL, small.quotes(x), small.CURVE) for x in SHIFTS]
    np.testing.assert_allclose(
        ours, [lj.price(x.model, TRANCHE, small.CURVE).value for x in fits], atol=2e-8
    )


def test_its_gradient_matches_differences_and_exports():
    gradient = jax.jit(jax.grad(lambda *point: value(small.fit(), *point), (0, 1)))
    by_quote, by_rate = gradient(values(), 0.0)
    np.testing.assert_allclose(1e-4 * by_quote, lj.quote_deltas(small.fit(), TRANCHE), rtol=1e-4)
    up, down = (value(small.fit(), values() + x, x) for x in (1e-5, -1e-5))
    assert by_quote.sum() + by_rate == pytest.approx(float(up - down) / 2e-5, rel=1e-3)
    assert (
        "callback"
        not in jax.export.export(gradient, platforms=["cuda"])(values(), 0.0).mlir_module()
    )


def test_bad_values_are_refused():
    with pytest.raises(lj.InputError, match="one a quote"):
        lj.refit(small.fit(), [0.1])
