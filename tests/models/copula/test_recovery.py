from itertools import pairwise

import numpy as np
import pytest
from scipy.special import ndtri

import lijax as lj
from tests.cli.support import QUOTE_HEADER, document

CURVE = lj.DiscountCurve.flat(0.04)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:arbitrage")
@pytest.mark.parametrize(
    ("random", "expected"),
    [(False, [2925736, 423200, -113430, -388792]), (True, [2703050, 337580, -153839, -373094])],
)
def test_the_open_source_risk_engines_tranches(random, expected):
    """Its values for 10 million, from version 1.8.17 on a fine grid."""
    strikes, schedule = [0.03, 0.07, 0.15, 1.0], lj.Schedule.dated("2025-02-10", "2029-12-20")
    hazards, law = 0.002 * 10 ** (np.arange(125) / 124), lj.RandomRecovery() if random else None
    model = lj.BaseCorrelation(
        lj.Pool(125, 0.4), hazards, strikes, [0.47, 0.57, 0.69, 1], random_recovery=law
    )
    book = [lj.Tranche(a, b, schedule, 0.01) for a, b in pairwise([0, *strikes])]
    np.testing.assert_allclose(1e7 * lj.price(model, book, CURVE).value, expected, atol=500)


@pytest.mark.small
def test_random_recovery_matches_simulated_latent_variables():
    rng, hazards, caps = np.random.default_rng(0), np.linspace(0.05, 0.3, 8), np.array([0.1, 0.3])
    latent = np.sqrt(0.4) * rng.normal(size=(400_000, 1)) + np.sqrt(0.6) * rng.normal(
        size=(400_000, 8)
    )
    depth = sum(latent < ndtri(-np.expm1(-2 * hazards) * share) for share in (1.0, 0.5, 0.2))
    law = lj.RandomRecovery([0.6, 0.3, 0.05], [0.5, 0.3, 0.2])
    ours = lj.GaussianCopula(lj.Pool(8, 0.4), hazards, 0.4, random_recovery=law).capped(
        np.array([0.0, 2.0]), caps, caps
    )
    for found, amounts in zip(ours, ([0, 0.4, 0.7, 0.95], [0, 0.6, 0.3, 0.05]), strict=True):
        sampled = np.minimum(np.array(amounts)[depth].mean(axis=1)[:, None], caps).mean(axis=0)
        np.testing.assert_allclose(found[1], sampled, atol=6e-4)
    with pytest.raises(lj.InputError, match=r"mean is 40.0000%, but the pool's recovery is 30"):
        lj.GaussianCopula(lj.Pool(8, 0.3), 0.1, 0.4, random_recovery=law)


@pytest.mark.small
def test_each_maturity_has_its_own_correlations_and_the_quick_path_is_exact():
    pool, correlations = lj.Pool(40, 0.4, defaults=1), [0.0, 1e-4, 0.5, 0.99]
    model = lj.BaseCorrelation(
        pool, 0.02, [0.1], np.transpose([correlations]), maturities=[1, 2, 3, 4]
    )
    book = [lj.Tranche(0.03, 0.1, lj.Schedule.regular(years), 0.01) for years in (1, 2, 3, 4)]
    each = [
        lj.price(lj.GaussianCopula(pool, np.full(39, 0.02), x), book, CURVE).value
        for x in correlations
    ]
    np.testing.assert_allclose(lj.price(model, book, CURVE).value, np.diag(each), atol=1e-8)


@pytest.mark.small
@pytest.mark.slow
def test_published_correlations_are_used_on_names_that_are_scaled_to_the_index(tmp_path):
    files = {
        "q.csv": f"{QUOTE_HEADER}\n2025-02-10,x,1Y,0,100,,90\n2025-02-10,x,2Y,0,100,,150",
        "c.csv": "maturity,detach_pct,base_correlation\n1Y,10,0.3\n2Y,10,0.4",
        "n.csv": "name,1Y,3Y\n" + "\n".join(f"N{i},{50 * i},{70 * i}" for i in range(1, 7)),
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    flags = (
        "--correlations",
        tmp_path / "c.csv",
        "--constituents",
        tmp_path / "n.csv",
        "--out",
        tmp_path / "m.json",
    )
    market = (
        "--rate",
        "4%",
        "--names",
        6,
        "--model",
        "base-correlation",
        "--random-recovery",
        "standard",
    )
    assert document("calibrate", tmp_path / "q.csv", *market, *flags)["max_error_bp"] < 1e-3
    model = lj.load(tmp_path / "m.json").model
    assert (model.correlations.tolist(), model.random_recovery.values.size) == ([[0.3], [0.4]], 3)
    assert model.hazard[5, 0] / model.hazard[0, 0] == pytest.approx(6, rel=1e-3)
