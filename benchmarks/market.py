"""The market that benchmarks share, and independent values to check lijax against."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import jax
import numpy as np
from scipy.linalg import expm

import lijax as lj
from benchmarks.harness import EXAMPLES, ROOT, Process, Side, Timing, in_turn, run_process

RATE = 0.042
POOL = lj.Pool(names=125, recovery=0.4)
CURVE = lj.DiscountCurve.flat(RATE)
QUOTES = lj.read_quotes(EXAMPLES / "itraxx-2007-01-31.csv")
SCHEDULE = lj.Schedule.dated("2007-01-31", "5Y")
TRANCHES = [
    lj.Tranche(attach, detach, SCHEDULE, coupon=0.01)
    for attach, detach in pairwise((0.0, 0.03, 0.06, 0.09, 0.12, 0.22, 1.0))
]


def fitted_surface() -> lj.LocalIntensity:
    """The default fit to the quotes. What it compiled is dropped, so later first calls are cold."""
    model = lj.calibrate(POOL, QUOTES, CURVE).model
    jax.clear_caches()
    return model


def book(size: int) -> list[lj.Tranche]:
    """Tranches with random strikes, on ten maturities."""
    schedules = [lj.Schedule.dated("2007-01-31", f"{years}Y") for years in range(1, 11)]
    lows, widths = np.random.default_rng(0).uniform(0.01, 0.2, (2, size))
    return [lj.Tranche(a, a + widths[i], schedules[i % 10], 0.01) for i, a in enumerate(lows)]


def scenarios(count: int) -> lj.Scenarios:
    """Random shifts of intensity, rates and recovery."""
    level, rates, recovery = np.random.default_rng(0).uniform(-1, 1, (3, count))
    return lj.Scenarios(intensity=0.5 * level, rates=0.01 * rates, recovery=0.1 * recovery)


def peer(name: str, script: str, *arguments: str | Path) -> tuple[dict, Process]:
    """What a script prints in another library's environment, and its process."""
    process = run_process(*_command(name, script), *arguments)
    return json.loads(process.output.splitlines()[-1]), process


def beside_financepy(
    call: Callable[[], Any], error: Callable[[Any], float] | None = None
) -> list[Timing]:
    """Times a call and FinancePy's six tranches, in turn."""
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    ours = Side(call, error)
    with subprocess.Popen(_command("financepy", "tranches"), cwd=ROOT, **pipes) as child:

        def theirs() -> Timing:
            with suppress(BrokenPipeError):
                print(file=child.stdin, flush=True)
            line = next((x for x in child.stdout if x.startswith("{")), None)
            return Timing(**json.loads(line or sys.exit("FinancePy's process failed")))

        theirs()  # which waits for it to start
        return in_turn(ours, theirs)


def _command(name: str, script: str) -> list[str | Path]:
    variable = f"{name.upper()}_PYTHON"
    python = Path(os.environ.get(variable) or ROOT / f".venv-{name}/bin/python")
    if not python.exists():
        sys.exit(f"there is no {python}: run `make bench`, or set {variable}")
    return [python.absolute(), "-m", f"benchmarks.{name}_{script}"]


def pieces(
    model: lj.LocalIntensity, times: np.ndarray
) -> Iterator[tuple[float, float, np.ndarray]]:
    """Up to the last time, each bucket's start, end, and rate out of every count."""
    start = 0.0
    ends = np.minimum([*np.asarray(model.times)[:-1], np.inf], times[-1])
    for end, rates in zip(ends, np.asarray(model.rates), strict=True):
        if end > start:
            yield start, end, np.append(rates, 0.0)
        start = end


def generator(rates: np.ndarray) -> np.ndarray:
    """The dense matrix of the forward equation."""
    return np.diag(rates[:-1], -1) - np.diag(rates)


def exact_law(model: lj.LocalIntensity, times: np.ndarray) -> np.ndarray:
    """The law of the default count at increasing times after today, by matrix exponentials."""
    law, laws = np.eye(POOL.names + 1)[0], []
    for start, end, rates in pieces(model, times):
        inside = times[(start < times) & (times <= end)]
        laws += [expm((time - start) * generator(rates)) @ law for time in inside]
        law = expm((end - start) * generator(rates)) @ law
    return np.array(laws)


def exact_par_spreads(model: lj.LocalIntensity) -> np.ndarray:
    """The six tranches' par spreads from `exact_law`."""
    return par_spreads(exact_law(model, np.array(SCHEDULE.times[1:])))


def par_spreads(later: np.ndarray) -> np.ndarray:
    """The six tranches' par spreads, from the law of the count on their coupon dates."""
    times, law = np.array(SCHEDULE.times), np.vstack([np.eye(POOL.names + 1)[0], later])
    defaulted, recovery = np.linspace(0, 1, POOL.names + 1), float(POOL.recovery)
    discount, paid = np.exp(-RATE * times), np.exp(-RATE * np.array(SCHEDULE.payments))
    spreads = []
    for tranche in TRANCHES:
        low, high = float(tranche.attach), float(tranche.detach)
        bottom = law @ np.clip((1 - recovery) * defaulted, low, high)
        left = law @ np.clip(1 - recovery * defaulted, low, high) - bottom
        protection = (discount[:-1] + discount[1:]) / 2 @ np.diff(bottom)
        earned = np.array(SCHEDULE.accruals) * (left[:-1] + left[1:]) / 2
        earned[0] += SCHEDULE.accrued * (left[0] - left[1]) / 2
        spreads.append(protection / (paid @ earned - SCHEDULE.accrued * left[0]))
    return np.array(spreads)
