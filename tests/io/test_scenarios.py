import io

import numpy as np
import pytest

import lijax as lj
from tests.risk import small

HEADER = "scenario,target,maturity,attach_pct,detach_pct,shift,multiplier"


def read(*lines):
    quotes = small.quotes()
    quotes.append(lj.Quote(quotes[0].tranche, 0.9, "price"))
    model = lj.MixedPoisson(small.POOL, [0.1, 0.5], [0.7, 0.3])
    fit = lj.Fit(model, lj.Quotes(quotes), small.CURVE, np.zeros(4), True, True)
    return lj.read_scenarios(io.StringIO("\n".join(lines)), fit)


def test_rows_add_up_by_scenario():
    found = read(
        HEADER,
        "007,Spreads,,,,,1.5",
        "007,upfronts,,,,0,",
        "b,upfronts,,,,2%,",
        "007,spread,2Y,20,40,10bp,",
        "b,rates,,,,1%,",
        "b,rates,3Y,,,-25bp,",
        "c,upfronts,,,,,2",
        "c,recovery,,,,,0.5",
        "c,intensity,,,,20%,",
        "c,model.rates[1],,,,0.25,",
    )
    assert found.names == ("007", "b", "c")
    quotes = [[0, 0.006, 0.002, 0], [0.02, 0, 0, -0.02], [0.09, 0, 0, -0.1]]
    np.testing.assert_allclose(found.quotes, quotes)
    np.testing.assert_allclose(found.rates, [[0, 0], [0.01, 0.0075], [0, 0]])
    np.testing.assert_allclose([found.recovery, found.intensity], [[0, 0, -0.2], [0, 0, 0.2]])
    np.testing.assert_allclose(found.parameters["rates"], [[0, 0], [0, 0], [0, 0.25]])


def test_a_header_gives_the_unit():
    found = read("Name;Risk factor;Shock (bp)", "up;rates;12,5")
    np.testing.assert_allclose(found.rates, [[0.00125, 0.00125]])
    assert found.quotes is None


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,spreads,,,,10,", "has no unit"),
        ("a,spreads,,,,,20%", "must be a plain number"),
        ("a,spreads,,,,20%,", "write 2000bp, or the multiplier 1.2"),
        ("a,spreads,,,,1bp,2", "either a shift or a multiplier"),
        ("a,spreads,5Y,,,1bp,", "no quoted spreads with maturity 5Y"),
        ("a,rates,2Y,,,1bp,", "no pillar of the curve: 1, 3 years"),
        ("a,recovery,2Y,,,1%,", "takes no maturity"),
        ("a,sprads,,,,1bp,", "not one of spreads, .*weights"),
        ("a,weights[2],,,,0.1,", "outside its shape"),
        (",rates,,,,1bp,", "scenario is blank"),
    ],
)
def test_a_bad_row_is_named(row, message):
    with pytest.raises(lj.InputError, match=f"row 2: .*{message}"):
        read(HEADER, row)


@pytest.mark.filterwarnings("ignore:.*unknown column")
@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("name", "Ford Motor Co"),
        ("sector", "Autos"),
        ("Rating", "BBB"),
        ("ticker", "F"),
        ("index", "CDX IG 45"),
        ("Bucket", "4"),
        ("", "Ford Motor Co"),
    ],
)
def test_a_shift_of_part_of_the_market_is_refused(header, cell):
    with pytest.raises(lj.InputError, match=f"'{cell}', but a scenario moves the whole market"):
        read(f"scenario,target,{header},multiplier", "all,spreads,,1.1", f"ford,spreads,{cell},1.5")


def test_remarks_and_blank_columns_confine_nothing():
    found = read("scenario,target,name,sector,comment,multiplier", "a,upfronts,,All,as 2008,1.5")
    np.testing.assert_array_equal(found.quotes, read(HEADER, "a,upfronts,,,,,1.5").quotes)


def test_names_that_differ_only_in_case_are_refused():
    with pytest.raises(lj.InputError, match="row 3: scenario Wider is nearly 'wider'"):
        read(HEADER, "wider,spreads,,,,1bp,", "Wider,upfronts,,,,1%,")


def test_a_name_is_one_scenario_in_either_form_of_unicode():
    found = read(HEADER, "\u00e9t\u00e9,spreads,,,,1bp,", "e\u0301te\u0301,upfronts,,,,1%,")
    assert found.names == ("\u00e9t\u00e9",)


def test_in_a_market_a_row_shifts_each_fit_that_has_what_it_names():
    def fit(index, quotes):
        model = lj.MixedPoisson(small.POOL, [0.1, 0.5], [0.7, 0.3])
        errors = np.zeros(len(quotes))
        return lj.Fit(model, lj.Quotes(quotes, index), small.CURVE, errors, True, True)

    def shifts(*rows):
        return lj.read_scenarios(io.StringIO("\n".join([HEADER, *rows])), market)

    swap = lj.Tranche.index(small.quotes()[1].tranche.schedule, 0.0)
    market = lj.Market([fit("A", small.quotes()), fit("B", [lj.Quote(swap, 0.01, "spread")])])
    tranches, index = shifts("a,spreads,,,,,1.5", "a,upfronts,,,,4%,")
    np.testing.assert_allclose(tranches.quotes, [[0.04, 0.006, 0.001]])
    np.testing.assert_allclose(index.quotes, [[0.005]])
    assert shifts("a,upfronts,,,,4%,")[1].quotes is None
    with pytest.raises(lj.InputError, match="row 2: spreads would leave the quotes"):
        shifts("a,spreads,,,,,1.5")
    with pytest.raises(lj.InputError, match="row 2: the fit has no quoted spreads with maturity"):
        shifts("a,spreads,9Y,,,1bp,")
