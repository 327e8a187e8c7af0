from itertools import pairwise

import pytest

import lijax as lj
from lijax.market.indices import standard_index


def test_past_defaults_erode_both_ends_of_the_structure():
    pool = lj.Pool(100, 0.4, defaults=7, realised_loss=7 * 0.2 / 100)
    schedule, strikes = lj.Schedule.regular(5.0), [0, 0.08, 0.15, 0.3, 1]
    widths = [100 * (b - a) * lj.Tranche(a, b, schedule).factor(pool) for a, b in pairwise(strikes)]
    assert widths == pytest.approx([6.6, 7, 15, 64.4])


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"names": 0}, "names must be a whole number"),
        ({"names": 12.5}, "names must be a whole number"),
        ({"names": 10**6}, "past the limit"),
        ({"recovery": 40}, "recovery must be a decimal"),
        ({"defaults": 125}, "leave none"),
        ({"defaults": 1, "realised_loss": 0.1}, "more than 1 defaults"),
    ],
)
def test_bad_pools_are_refused(terms, cause):
    with pytest.raises(lj.InputError, match=cause):
        lj.Pool(**{"names": 125, "recovery": 0.4, **terms})


def test_index_labels_are_recognised():
    assert standard_index("CDX.NA.HY.7") == "CDX.NA.HY"
    assert standard_index("iTraxx Europe S42") == "iTraxx Europe"
    assert standard_index("ITRAXX XOVER 40") == "iTraxx Crossover"
    assert standard_index("iTraxx Japan") is None
