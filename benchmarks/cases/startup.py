"""Whole commands, with an empty cache and on the next day's quotes, against starting JAX."""

import os
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import EXAMPLES, Process, Result, Timing, run_process

START = "import jax; jax.numpy.zeros(1)"
DAYS = {"empty cache": "2025-03-28", "the next day": "2025-03-31"}
# For each command, the most that it may take on each of those days, in starts of JAX.
TARGETS = {"calibrate": (4, 2.5), "price": (2, 1.6), "risk": (10, 3.5)}


def _arguments(command: str, day: str, model: Path) -> tuple[str | Path, ...]:
    if command == "calibrate":
        return (EXAMPLES / f"itraxx-{day}.csv", "--rate", "2.4%", "--index-basis", "--out", model)
    names = ("--constituents", EXAMPLES / "constituents-2025.csv") * (command == "risk")
    return (model, EXAMPLES / "book-2025.csv", *names)


def _timing(runs: list[Process]) -> Timing:
    return Timing([run.seconds for run in runs], memory=max(run.memory for run in runs))


def run() -> Iterator[Result]:
    starts, runs = [], defaultdict(list)
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "1"
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            for command in TARGETS:
                starts.append(run_process(sys.executable, "-c", START).seconds)
                os.environ["LIJAX_CACHE"] = str(Path(folder, command))
                for when, day in DAYS.items():
                    arguments = _arguments(command, day, Path(folder, f"{day}.json"))
                    process = run_process(sys.executable, "-m", "lijax", command, *arguments)
                    runs[command, when].append(process)
    for command, targets in TARGETS.items():
        for when, most in zip(DAYS, targets, strict=True):
            task, ours = f"`lijax {command}`, {when}", _timing(runs[command, when])
            yield Result(task, ours, "Starting JAX", Timing(starts), within=most, most_memory=2e9)
