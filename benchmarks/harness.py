"""Timing and results. JAX loads only where it is used, since a child inherits peak memory."""

import multiprocessing
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = ROOT / "examples"
_MEMORY_UNIT = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class Timing:
    """One side of a comparison.

    Attributes:
        times: The seconds that each warm call took.
        error: The largest absolute error, in the unit that the result names.
        first: The seconds that the first call took, compilation included.
        memory: The peak resident bytes of its process.
    """

    times: Sequence[float]
    error: float | None = None
    first: float | None = None
    memory: int | None = None

    @property
    def median(self) -> float:
        return statistics.median(self.times)


@dataclass(frozen=True)
class Result:
    """A row of the table. Its target is a speed-up (`faster`) or a multiple (`within`)."""

    task: str
    lijax: Timing
    against: str
    baseline: Timing
    faster: float | None = None
    within: float | None = None
    most_memory: float | None = None
    error_unit: str = ""

    @property
    def cost(self) -> float:
        """lijax's time as a multiple of the baseline's."""
        return self.lijax.median / self.baseline.median

    @property
    def met(self) -> bool:
        memory = self.lijax.memory
        return (
            (self.faster is None or self.cost * self.faster <= 1)
            and (self.within is None or self.cost <= self.within)
            and (self.most_memory is None or (memory is not None and memory < self.most_memory))
        )


def repeat(call: Callable[[], Any], least: int = 5, seconds: float = 3.0) -> list[float]:
    """The times of at least `least` calls, and of as many more as fit in `seconds`."""
    times, deadline = [], time.perf_counter() + seconds
    while len(times) < least or time.perf_counter() < deadline:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return times


def measure(
    call: Callable[[], Any], error: Callable[[Any], float] | None = None, least: int = 5
) -> Timing:
    """Times a call until its JAX arrays are ready. `error` grades what it returns."""
    import jax

    start = time.perf_counter()
    value = jax.block_until_ready(call())
    first = time.perf_counter() - start
    times = repeat(lambda: jax.block_until_ready(call()), least)
    return Timing(times, None if error is None else float(error(value)), first)


def peak_memory() -> int:
    """This process's peak resident bytes so far."""
    if (status := Path("/proc/self/status")).exists():  # which, unlike rusage, is not inherited
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _MEMORY_UNIT


def apart(call: Callable[[], Any], cores: int | None = None) -> Any:
    """The result of a call in a new process; given `cores`, on that many, each a JAX device."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _confine, (cores,)) as child:
        return child.submit(call).result()


def _confine(cores: int | None) -> None:
    if cores is not None:
        allowed = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
        if len(allowed) < cores:
            raise RuntimeError(f"this benchmark needs Linux and {cores} core(s)")
        os.sched_setaffinity(0, allowed[:cores])
        os.environ["JAX_NUM_CPU_DEVICES"] = str(cores)


class Process(NamedTuple):
    """A finished process: its seconds, peak resident bytes and standard output."""

    seconds: float
    memory: int
    output: str


def run_process(*command: str | Path) -> Process:
    """Runs a command from the repository's root, and stops the benchmark if it fails."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        child = subprocess.Popen(command, stdout=output, stderr=errors, cwd=ROOT)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        child.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if child.returncode:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{errors.read()}")
        return Process(seconds, usage.ru_maxrss * _MEMORY_UNIT, output.read())
