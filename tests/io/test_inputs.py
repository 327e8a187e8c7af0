"""Python makes the command line's choices of pool, curve and settlement."""

import datetime as dt
import io

import pytest

import lijax as lj
from lijax.io.readers.inputs import read_inputs

pytestmark = pytest.mark.small


def read(header, cells, curve=0.03, **terms):
    file = io.StringIO(f"date,index,tenor,{header}\n2025-05-14,{cells}")
    return read_inputs(file, curve, **terms)


@pytest.mark.parametrize(
    ("header", "cells", "terms", "expected"),
    [
        ("spread", "CDX HY 44,5Y,340", {}, (100, 0.3, ["names", "recovery"])),
        ("spread", "My basket,5Y,340", {}, (125, 0.4, ["names", "recovery"])),
        ("spread,recovery", "CDX HY 44,5Y,340,25%", {}, (100, 0.25, ["names"])),
        ("spread,recovery", "CDX HY 44,5Y,340,25%", {"recovery": 0, "names": 90}, (90, 0, [])),
    ],
)
def test_an_argument_outweighs_the_file_and_the_file_the_index(header, cells, terms, expected):
    inputs = read(header, cells, **terms)
    assert (inputs.pool.names, float(inputs.pool.recovery), inputs.assumed) == expected


def test_past_defaults_are_not_guessed():
    with pytest.raises(lj.InputError, match="has had 1 credit event"):
        read("spread", "CDX HY 44 V2,5Y,340")
    assert "realised_loss" in read("spread", "CDX HY 44 V2,5Y,340", defaults=1).assumed
    with pytest.raises(lj.InputError, match="depend on what its defaults cost"):
        read("tranche,spread", "CDX HY 44 V2,5Y,15-25,400", defaults=1)


@pytest.mark.parametrize(
    ("own", "days", "later"), [(None, None, 5), (None, 0, 0), (1, None, 1), (1, 2, 2), (1, 0, 0)]
)
def test_the_argument_or_the_curve_or_the_market_gives_the_settlement(own, days, later):
    curve = lj.DiscountCurve([1.0], [0.03], settlement=own and own / 365)
    inputs = read("quoted spread", "CDX IG 44,5Y,56", curve, settlement_days=days)
    assert inputs.curve.settlement == later / 365
    assert inputs.settlement == (dt.date(2025, 5, 14 + later) if later else None)
