"""The backtest of index hedges in docs/risk.md: `python -m benchmarks.hedging QUOTES=RATE ...`.

Give the days of one series, in order. Each quoted tranche of the maturity nearest to five years is
held from one day to the next, with and without the index hedge of the earlier day.
"""

import sys
import warnings
from itertools import pairwise

import jax
import numpy as np
from jaxtyping import Float

import lijax as lj
from benchmarks.left_out import read_market

DELTAS = ("index_delta", "market_delta")


def moves(old: lj.Fit, new: lj.Fit, tranches: list[lj.Tranche]) -> Float[np.ndarray, "3 tranche"]:
    """Each tranche's change in clean value: unhedged, and then with each kind of delta."""
    values = []
    for fit in (new, old):
        schedule = lj.Schedule.dated(fit.date, tranches[0].schedule.maturity_date)
        held = [lj.Tranche(x.attach, x.detach, schedule, x.coupon) for x in tranches]
        hedges = [lj.Tranche.index(schedule, x.coupon) for x in tranches]
        values.append(np.asarray(lj.price(fit.model, held + hedges, fit.curve).value))
    own, index = np.split(values[0] - values[1], 2)
    report = lj.risk_report(old, [lj.Trade(str(i), x) for i, x in enumerate(held)])
    return np.array([own, *(own - getattr(report, kind) * index for kind in DELTAS)])


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", lj.LijaxWarning)
    fits = [lj.calibrate(*read_market(x), index_basis=True) for x in sys.argv[1:]]
    quoted = [x for x in fits[0].quotes.tranches if not x.is_index]
    schedule = min((x.schedule for x in quoted), key=lambda x: abs(x.maturity - 5))
    tranches = [x for x in quoted if x.schedule == schedule]
    sizes = np.linalg.norm([moves(*pair, tranches) for pair in pairwise(fits)], axis=0)
    print(f"{len(fits)} dates", *(f"{100 * x.attach:g}-{100 * x.detach:g}%" for x in tranches))
    for kind, shares in zip(DELTAS, sizes[1:] / sizes[0], strict=True):
        print(f"`{kind}`", *(f"{share:.2f}" for share in shares), sep=" | ")


if __name__ == "__main__":
    main()
