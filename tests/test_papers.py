"""Where lijax disagrees with a paper's text, against a simulation that uses nothing of lijax.

Errais et al. say of their figures 8 and 9 that the equity spread falls with the feedback and rises
with the reversion. With the captions' inputs it does the reverse, and their text holds only if the
expected loss is held. `notebooks/7-papers.ipynb` draws both readings.
"""

import numpy as np
import pytest

import lijax as lj

pytestmark = pytest.mark.small

NAMES, DETACH, RATE, YEARS = 125, 0.03, 0.05, 5
LOSSES = [0.4, 0.6, 0.8, 1.0]
# Each (reversion, feedback) has more contagion than the one before.
SWEEPS = {
    "figure 8": [(5.0, 0.5), (1.0, 0.5), (0.1, 0.5)],
    "figure 9": [(1.0, 0.0), (1.0, 0.5), (1.0, 2.0)],
}


def simulated_equity(level, reversion, feedback, paths=50_000):
    """The par spread of their (9) and its standard error, from default times drawn by thinning."""
    random, dates, width = np.random.default_rng(0), np.arange(1, 4 * YEARS + 1) / 4, DETACH * NAMES
    coupons = 0.25 * np.exp(-RATE * dates)
    time, excess, lost, protection = np.zeros((4, paths))
    annuity = np.full(paths, coupons.sum())
    live = np.arange(paths)
    while live.size:
        bound = level + excess[live]  # until the next default, the intensity only decays
        wait = random.exponential(1 / bound)
        time[live] += wait
        excess[live] *= np.exp(-reversion * wait)
        accepted = random.uniform(0, bound) < level + excess[live]
        loss = np.where(accepted & (time[live] < YEARS), random.choice(LOSSES, live.size), 0.0)
        paid = np.minimum(loss, width - lost[live]) / width
        protection[live] += paid * np.exp(-RATE * time[live])
        annuity[live] -= paid * ((dates > time[live, None]) @ coupons)
        excess[live] += feedback * loss
        lost[live] += loss
        live = live[(time[live] < YEARS) & (lost[live] < width)]
    spread = protection.mean() / annuity.mean()
    return spread, np.std(protection - spread * annuity) / annuity.mean() / np.sqrt(paths)


def priced_equity(level, reversion, feedback):
    loss = lj.DiscreteLoss(LOSSES, [0.25] * 4)
    model = lj.Hawkes(lj.Pool(NAMES, 0.3), level, level, reversion, feedback, loss=loss)
    tranche = lj.Tranche(0.0, DETACH, lj.Schedule.regular(YEARS), accrual_on_default=False)
    return float(lj.price(model, tranche, lj.DiscountCurve.flat(RATE)).par_spread)


def expected_defaults(reversion, feedback):
    """At a level of 1, in closed form. They are proportional to the level."""
    growth = feedback * np.mean(LOSSES)
    decay = reversion - growth
    return YEARS + growth * (YEARS + np.expm1(-decay * YEARS) / decay) / decay


@pytest.mark.parametrize("figure", SWEEPS)
@pytest.mark.parametrize(
    ("loss_held", "direction"), [(False, 1), (True, -1)], ids=["as captioned", "loss held"]
)
def test_contagion_widens_the_equity_unless_the_expected_loss_is_held(figure, loss_held, direction):
    def level(contagion):
        return expected_defaults(1.0, 0.5) / expected_defaults(*contagion) if loss_held else 1.0

    cases = [(level(contagion), *contagion) for contagion in SWEEPS[figure]]
    simulated, errors = np.transpose([simulated_equity(*case) for case in cases])
    priced = np.array([priced_equity(*case) for case in cases])
    assert (np.abs(priced - simulated) < 4 * errors).all()
    assert (direction * np.diff(simulated) > 10 * (errors[1:] + errors[:-1])).all()
