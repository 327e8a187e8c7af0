import datetime as dt
import io

import numpy as np
import pytest

import lijax as lj
from tests.risk import small

DAYS = [dt.date(2025, 3, 28) + dt.timedelta(days) for days in (0, 3, 4)]


def test_each_date_is_fitted_as_if_alone_and_a_bad_one_is_marked():
    lines = [small.HEADER, *(f"{day},X,{row}" for day in DAYS[::-1] for row in small.ROWS)]
    quotes, seen = lj.read_quotes_by_date(io.StringIO("\n".join(lines))), []

    def curve(day):
        if day == DAYS[1]:
            raise lj.InputError("there is no curve")
        return small.CURVE

    with pytest.warns(lj.LijaxWarning, match="1 of 3 dates .* 2025-03-31: there is no curve"):
        result = lj.calibrate_by_date(small.POOL, quotes, curve, progress=lambda *x: seen.append(x))
    assert seen == [(1, 3), (2, 3), (3, 3)]
    assert list(result.fits) == DAYS[::2]
    alone = lj.calibrate(small.POOL, small.quotes(date=DAYS[2]), small.CURVE)
    np.testing.assert_allclose(result.fits[DAYS[2]].model.rates, alone.model.rates, rtol=1e-6)
    frame = lj.to_frame(result)
    assert frame["status"].tolist() == ["done", "invalid", "done"]
    assert (frame["max_error_bp"] < 0.01).tolist() == [True, False, True]


def test_a_search_that_stops_short_has_failed():
    far = lj.LinearCounterparty(small.POOL, 9.0, 0.01)
    with pytest.warns(lj.LijaxWarning, match="did not converge"):
        result = lj.calibrate_by_date(far, {DAYS[0]: small.quotes()}, small.CURVE, max_steps=1)
    assert (result.fits, result.status) == ({}, {DAYS[0]: "failed"})


def test_a_fault_of_the_call_is_an_error():
    with pytest.raises(lj.InputError, match="cannot freeze"):
        lj.calibrate_by_date(small.POOL, {DAYS[0]: small.quotes()}, small.CURVE, frozen="rates")
    with pytest.raises(lj.InputError, match="given for 2025-03-31 are of 2025-03-28"):
        lj.calibrate_by_date(small.POOL, {DAYS[1]: small.quotes()}, small.CURVE)
