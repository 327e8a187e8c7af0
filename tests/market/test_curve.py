import numpy as np
import pytest

import lijax as lj


def test_factors_are_log_linear_and_the_last_forward_runs_on():
    curve = lj.DiscountCurve.from_factors([1.0, 3.0], [0.98, 0.9])
    expected = [1, 0.98**0.5, 0.98, (0.98 * 0.9) ** 0.5, 0.9, 0.9 * 0.9 / 0.98]
    np.testing.assert_allclose(curve.discount([0, 0.5, 1, 2, 3, 5]), expected, rtol=1e-14)


def test_a_flat_curve_compounds_continuously():
    assert lj.DiscountCurve.flat(-0.005).discount(7.0) == pytest.approx(np.exp(0.035), rel=1e-14)


def test_bad_curves_are_refused():
    with pytest.raises(lj.InputError, match="times must increase, but 1 follows 2"):
        lj.DiscountCurve([2.0, 1.0], [0.01, 0.02])
    with pytest.raises(lj.InputError, match=r"factors\[1\] must be positive"):
        lj.DiscountCurve.from_factors([1.0, 2.0], [0.9, 0.0])


def test_a_curve_does_not_share_its_callers_array():
    arrays = [np.full(3, 0.01) for _ in range(50)]
    curves = [lj.DiscountCurve([1.0, 3.0, 5.0], rates) for rates in arrays]
    for rates in arrays:
        rates += 0.01
    assert all((np.asarray(curve.rates) == 0.01).all() for curve in curves)
