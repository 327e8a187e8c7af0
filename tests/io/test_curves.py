import io
import math

import numpy as np
import pytest

import lijax as lj
from tests.support import EXAMPLES


def read(text, date=None, **dialect):
    return lj.read_curve(io.StringIO(text), date, dialect=lj.Dialect(**dialect))


def test_the_example():
    curve = lj.read_curve(EXAMPLES / "curve.csv")
    assert curve.discount(5.0) == pytest.approx(math.exp(-0.041 * 5), rel=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        "years,rate\n2,0.03\n1,-0.005",
        "Tenor;Zero rate (%)\n12M;-0,5\n2Y;3",
        "time,zero_rate\n1,-50bp\n2,3%\n2,3%",
        f"t,DF\n0,1.0\n1,{math.exp(0.005)}\n2,{math.exp(-0.06)}",
        "date,rate_pct\n2026-01-01,-0.5\n2027-01-01,3",
        "date,tenor,rate_pct\n2026-01-01,1Y,-0.5\n2027-01-01,2Y,3",
        "date,tenor,rate_pct\n2025-01-01,1Y,-0.5\n2025-01-01,2Y,3\n2025-01-02,1Y,9",
    ],
)
def test_ways_to_write_one_curve(text):
    curve = read(text, "2025-01-01")
    np.testing.assert_allclose([curve.times, curve.rates], [[1, 2], [-0.005, 0.03]], rtol=1e-12)


def test_the_rate_unit_settles_unmarked_rates():
    assert read("years,rate\n1,0.2\n2,3", rate_unit="percent").rates.tolist() == [0.002, 0.03]
    assert read("years,rate\n1,0.3", rate_unit="decimal").rates.tolist() == [0.3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("years,rate\n1,0.1\n2,0.3", "row 3: rate 0.3 .*--rate-unit"),
        ("years,rate\n1,-0.5", "--rate-unit"),
        ("years,rate\n1,0.1\n2,0.2%", "row 2: .*--rate-unit"),
        ("years,rate_pct\n1,350", "beyond 100%"),
        ("date,rate\n2026-01-01,0.03", "--date"),
        ("years,rate\n-1,0.03", "before today"),
        ("tenor (m),rate\n6,0.03", "write tenors as 6M"),
        ("time,rate\n365,0.03", "365D"),
        ("tenor,rate\n1Y,0.03\n12M,0.04", "another value in row 2"),
        ("years,df\n0,0.9", "must be 1 today"),
        ("years,df\n0,1", "no point after today"),
        ("years,df\n1,0", "not positive"),
        ("years,df\n1,97", "beyond 100%"),
        ("type,tenor,rate\ndeposit,1M,0.003", "does not bootstrap"),
        ("Date,Tenor,OIS_Rate\n2025-11-19,1W,3.9", "does not bootstrap"),
        ("tenor,rate,compounding\n1Y,0.03,annual", "not continuous"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(lj.InputError, match=message):
        read(text)
