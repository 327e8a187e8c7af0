"""The law of the default count at five years' coupon dates, against SciPy's `solve_ivp`."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

import lijax as lj
from benchmarks import market
from benchmarks.harness import Result, Timing, apart, measure

TIMES = np.array(market.SCHEDULE.times[1:])
# lijax is exact to rounding, which solve_ivp cannot be asked for; this is near the best it does.
ACCURACY = 1e-12
TOLERANCES = np.logspace(-8, -13, 11)


def _slope(_: float, law: np.ndarray, rates: np.ndarray) -> np.ndarray:
    flow = rates * law
    change = -flow
    change[1:] += flow[:-1]
    return change


def _scipy_law(model: lj.LocalIntensity, method: str, tolerance: float) -> np.ndarray:
    """Restarts at each bucket, so that the solver never meets a jump in the rates."""
    law, laws = np.eye(model.pool.names + 1)[0], []
    options = {"method": method, "rtol": tolerance, "atol": tolerance / 100}
    for start, end, rates in market.pieces(model, TIMES):
        inside = TIMES[(start < TIMES) & (end >= TIMES)]
        stops = np.union1d(inside, end)
        path = solve_ivp(_slope, (start, end), law, t_eval=stops, args=(rates,), **options).y.T
        laws += list(path[: inside.size])
        law = path[-1]
    return np.array(laws)


def _compare() -> tuple[Timing, dict[str, Timing]]:
    model = market.fitted_surface()
    ours_call = partial(lj.default_distribution, model, TIMES)
    exact = market.exact_law(model, TIMES)

    def error(law: np.ndarray) -> float:
        return np.abs(np.asarray(law) - exact).max()

    ours, theirs = measure(ours_call, error), {}
    for method in ("RK45", "DOP853", "LSODA"):
        calls = (partial(_scipy_law, model, method, tolerance) for tolerance in TOLERANCES)
        if loosest := next((call for call in calls if error(call()) <= ACCURACY), None):
            theirs[method] = measure(loosest, error)
    return ours, theirs


def run() -> Iterator[Result]:
    ours, theirs = apart(_compare, cores=1)
    fastest = min(theirs, key=lambda method: theirs[method].median)
    for method in dict.fromkeys(["RK45", fastest]):
        task, against = "Forward solve, 5y, one core each", f"`solve_ivp`, {method}"
        yield Result(task, ours, against, theirs[method], faster=50)
    ours, theirs = _compare()
    yield Result("The same, on any core", ours, "`solve_ivp`, RK45", theirs["RK45"], faster=50)
