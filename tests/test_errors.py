import io

import pytest

import lijax as lj


@pytest.mark.parametrize("read", ["read_quotes", "read_quotes_by_date"])
def test_a_warning_names_the_line_that_called_lijax_however_deep_it_arises(read):
    text = "date,maturity,tranche,spread_bp,colour\n2025-03-28,5,3-6%,50,red"
    with pytest.warns(lj.LijaxWarning, match="colour") as caught:
        getattr(lj, read)(io.StringIO(text))
    assert [warning.filename for warning in caught] == [__file__]
