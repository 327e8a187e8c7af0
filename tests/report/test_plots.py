import io
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import lijax as lj
from tests.report import support


def test_errors_are_drawn_over_their_bid_and_ask():
    given = Figure().add_subplot()
    ax = lj.plot_fit_errors(support.fit(), ax=given)
    assert ax is given
    np.testing.assert_allclose(ax.lines[-1].get_xdata(), [30, -2])
    (band,) = ax.patches
    np.testing.assert_allclose([band.get_x(), band.get_width()], [-100, 300])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["5Y 0-10%", "5Y 20-30%"]


def test_a_poisson_loss_distribution_starts_at_the_realised_loss():
    model = lj.Poisson(lj.Pool(20, 0.4, defaults=2, realised_loss=0.05), 0.3)
    losses, chances = lj.plot_loss_distribution(model, 5.0).lines[0].get_data()
    np.testing.assert_allclose(losses, 5 + 3 * np.arange(19))
    exact = stats.poisson.pmf(np.arange(19), 1.5)
    np.testing.assert_allclose(np.ma.compressed(chances), exact[exact > 1e-6], rtol=1e-7)


def test_a_surface_is_blank_where_it_is_out_of_reach():
    cells = lj.plot_intensity(support.fit().model, 5.0).collections[0].get_array()
    np.testing.assert_allclose(cells.compressed(), 0.3)
    assert cells[:, 0].count() == (stats.poisson.pmf(np.arange(20), 0.3 / 16) > 1e-6).sum()


def test_independent_names_project_to_a_rate_in_proportion_to_the_survivors():
    model = lj.GaussianCopula(lj.Pool(5, 0.4), 0.05, 0.0)
    cells = lj.plot_intensity(model, 5.0).collections[0].get_array()
    np.testing.assert_allclose(cells[:, -1], 0.05 * np.arange(5, 0, -1), rtol=1e-4)


def test_base_correlation_is_in_percent():
    tranches = tuple(lj.Tranche(a, b, support.five_years()) for a, b in [(0, 0.03), (0.03, 1)])
    result = lj.ImpliedCorrelations(tranches, np.array([0.2, 0.5]), np.array([0.2, np.nan]), None)
    np.testing.assert_allclose(lj.plot_base_correlation(result).lines[0].get_xydata()[0], [3, 20])


def test_a_books_largest_hedges_come_first_and_names_are_not_mathematics():
    ax = lj.plot_name_deltas(support.risk_report(), most=2)
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], [8e5, 5e5])
    assert ax.get_yticklabels()[1].get_text() == support.NAMES[0]
    names = lj.NameDeltas(support.NAMES[:1], ("5Y",), np.ones(1), np.ones((1, 1)), None)
    lj.plot_name_deltas(names).figure.savefig(io.BytesIO(), format="png")


def test_wrong_arguments_are_named():
    for draw, words in [
        (
            lambda: lj.plot_fit_errors(support.fit(), ax=Figure()),
            "matplotlib axes as ax, but got Figure",
        ),
        (lambda: lj.plot_intensity(support.fit(), 5.0), "default count"),
        (lambda: lj.plot_intensity(support.fit().model, 0.0), "horizon"),
        (lambda: lj.plot_base_correlation([]), "no base correlation"),
        (lambda: lj.plot_name_deltas(support.fit()), "NameDeltas"),
    ]:
        with pytest.raises(lj.InputError, match=words):
            draw()


@pytest.mark.slow
def test_nothing_heavy_loads_before_it_is_used():
    code = (
        "import sys, lijax.cli.calibrate, lijax.report.risk, lijax.report.frames;"
        "assert not {'matplotlib', 'pandas', 'jinja2'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
