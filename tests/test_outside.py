"""A user's own model and products pass through every job, with no edit to lijax."""

import json
import os
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest

import lijax as lj
from tests.cli.support import BOOK_HEADER, QUOTE_HEADER
from tests.models.catalogue import EVERY
from tests.outside import CommonShock, Digital, LossNote
from tests.support import ROOT

pytestmark = pytest.mark.small

POOL, CURVE, SCHEDULE = lj.Pool(10, 0.4), lj.DiscountCurve.flat(0.0), lj.Schedule.regular(5.0)
DIGITAL = Digital(SCHEDULE, 0.0, 3)
INDEX = lj.Trade("index", lj.Tranche.index(SCHEDULE, 0.01), 1e6)


@pytest.fixture(scope="module")
def fit():
    return lj.calibrate(
        CommonShock(POOL, jnp.array(0.1)), [lj.Quote(DIGITAL, 0.2, "upfront")], CURVE
    )


def test_they_price_and_calibrate(fit):
    assert fit.converged
    assert fit.model.hazard == pytest.approx(-np.log(0.8) / 5)
    book = [DIGITAL, INDEX.contract, LossNote(0.0, 0.5, SCHEDULE, 0.0)]
    protection = lj.price(fit.model, book, CURVE).protection
    np.testing.assert_allclose(protection, [0.2, 0.12, 0.1], rtol=1e-6)


def test_they_are_saved_and_loaded(fit, tmp_path):
    lj.save(fit, tmp_path / "fit.json")
    loaded = lj.load(tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text())["model"]["type"] == "common-shock"
    assert (type(loaded.model), loaded.model.hazard) == (CommonShock, fit.model.hazard)
    assert (type(loaded.quotes[0].tranche), loaded.quotes[0].tranche.count) == (Digital, 3)


def test_they_have_risk_and_scenarios(fit):
    trades = [lj.Trade("digital", DIGITAL, 1e6), INDEX]
    with pytest.warns(lj.LijaxWarning, match="digital does not define paid_at_default"):
        report = lj.risk_report(fit, trades)
    assert report.quote_deltas[0, 0] == pytest.approx(100)
    assert report.index_delta == pytest.approx([1 / 0.6, 1])
    assert np.isnan(report.jump_to_default).tolist() == [True, False]
    shifts = lj.Scenarios(quotes=[0.1, 0.0], intensity=[0.0, 1.0])
    values = lj.revalue(fit, trades, scenarios=shifts).value[:, 0]
    np.testing.assert_allclose(values, [0.3e6, 0.36e6], rtol=1e-6)


def test_a_missing_capability_is_named_with_its_trade(fit):
    option = lj.TrancheOption(lj.Tranche.index(lj.Schedule.regular(5.0, start=1.0), 0.01))
    with pytest.raises(lj.MissingCapability, match=r"'opt-7' needs .*HasChain or Simulable"):
        lj.risk_report(fit, [INDEX, lj.Trade("opt-7", option)])
    with pytest.raises(lj.MissingCapability, match="CommonShock cannot be simulated"):
        lj.price(fit.model, INDEX.contract, CURVE, method=lj.MonteCarlo())


@pytest.mark.slow
def test_the_risk_report_gives_the_rows_that_it_can():
    model = EVERY["market"]()
    quote = lj.Quote(INDEX.contract, lj.price(model, INDEX.contract, CURVE).par_spread)
    with pytest.warns(lj.LijaxWarning, match="^no "):
        report = lj.risk_report(
            lj.Fit(model, lj.Quotes([quote]), CURVE, np.zeros(1), True, True), [INDEX]
        )
    assert "Scalable" in report.withheld["index_delta"]
    assert all(np.isnan(getattr(report, measure)).all() for measure in report.withheld)
    assert 300 < report.quote_deltas[0, 0] < 500


def test_a_tag_has_one_owner():
    with pytest.raises(lj.InputError, match="'hawkes' already belongs to Hawkes"):
        lj.register("hawkes")(LossNote)
    with pytest.raises(lj.InputError, match="needs a tag"):
        lj.register(LossNote)


@pytest.mark.slow
def test_the_command_line_takes_them_as_a_plugin(tmp_path):
    def lijax(*words, plugin=("--plugin", ROOT / "tests" / "outside.py")):
        command = (sys.executable, "-m", "lijax", *plugin, *words)
        environment = os.environ | {"COLUMNS": "400"}
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    (tmp_path / "q.csv").write_text(f"{QUOTE_HEADER}\n2026-03-20,x,5Y,0,100,,60\n")
    (tmp_path / "b.csv").write_text(f"{BOOK_HEADER},count\nd,digital,5Y,,,0,1e6,buy,3\n")
    assert "common-shock" in lijax("calibrate", "--help").stdout
    lijax("calibrate", "q.csv", "--rate", "0", "--model", "common-shock", "--out", "m.json")
    value = json.loads(lijax("price", "m.json", "b.csv", "--json").stdout)["book"]["value"]
    assert value == pytest.approx(1e6 * -np.expm1(-0.01 * 365 / 360 * 5.255), rel=2e-3)
    refusal = lijax("price", "m.json", "b.csv", plugin=())
    assert (refusal.returncode, "--plugin" in refusal.stderr) == (2, True)


class Forgetful(lj.AbstractCountModel):
    """Every name defaults at once. It ignores past defaults, and has no derivative at time 0."""

    pool: lj.Pool
    hazard: float = lj.parameter("positive")

    def count_law(self, times):
        gone = -jnp.expm1(-jnp.sqrt(self.hazard * times))
        law = jnp.zeros((times.size, self.pool.names + 1))
        return law.at[:, 0].set(1 - gone).at[:, -1].set(gone)


def test_the_usual_mistakes_in_a_model_are_named():
    index, curve = lj.Tranche.index(lj.Schedule.regular(2.0)), lj.DiscountCurve.flat(0.0)
    with pytest.raises(lj.InputError, match=r"start the count at pool\.defaults"):
        lj.price(Forgetful(lj.Pool(10, 0.4, defaults=1), jnp.array(0.1)), index, curve)
    with pytest.warns(lj.LijaxWarning, match="derivatives of the model's prices are not finite"):
        fit = lj.calibrate(
            Forgetful(lj.Pool(10, 0.4), jnp.array(0.1)), [lj.Quote(index, 0.01)], curve
        )
    assert not fit.converged
