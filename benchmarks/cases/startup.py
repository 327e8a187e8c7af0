"""Whole commands on CDX IG 45, with an empty cache and on the next day, against starting JAX."""

import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import EXAMPLES, ROOT, Process, Result, Timing, run_lijax, start_of_jax

DATA = ROOT.parent / "shared" / "data"
NAMES = ("--constituents", DATA / "constituents" / "cdx-ig45-2025-11-19.csv")
DAYS = {"empty cache": "2025-11-19", "the next day": "2025-11-20"}
# For each command, the most that it may take on each of those days, in starts of JAX.
TARGETS = {"calibrate": (4, 2.5), "price": (2, 1.6), "risk": (10, 3.5)}
_RUNS = 5


def arguments(command: str, day: str, model: Path) -> tuple[str | Path, ...]:
    if command == "calibrate":
        return (DATA / "quotes" / f"cdx-ig45-{day}.csv", "--rate", "3.5%", *NAMES, "--out", model)
    return (model, EXAMPLES / "book.csv", *(NAMES if command == "risk" else ()))


def _timing(runs: list[Process]) -> Timing:
    return Timing([run.seconds for run in runs], memory=max(run.memory for run in runs))


def run() -> Iterator[Result]:
    if not DATA.exists():
        sys.exit(f"this benchmark needs the real quotes in {DATA}")
    starts, runs = [], defaultdict(list)
    for _ in range(_RUNS):
        with tempfile.TemporaryDirectory() as folder:
            for command in TARGETS:
                starts += start_of_jax(1).times
                for when, day in DAYS.items():
                    given = arguments(command, day, Path(folder, f"{day}.json"))
                    process = run_lijax(command, *given, cache=Path(folder, command))
                    runs[command, when].append(process)
    for command, targets in TARGETS.items():
        for when, most in zip(DAYS, targets, strict=True):
            task, ours = f"`lijax {command}`, {when}", _timing(runs[command, when])
            yield Result(task, ours, "Starting JAX", Timing(starts), within=most, most_memory=2e9)
