"""Times the same tasks in several environments and checkouts, in turn, against the first.

python -m benchmarks.releases PYTHON=CHECKOUT PYTHON=CHECKOUT[=portable] ...

`lijax risk` needs the real quotes, and is left out without them.
"""

import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median

from benchmarks.cases.startup import DATA, DAYS, arguments
from benchmarks.harness import ROOT, run_process

TURNS, RUNS = 15, 3


class Side:
    """An interpreter and a checkout, with a process that waits to time their tasks."""

    def __init__(self, argument: str) -> None:
        python, checkout, *portable = argument.split("=")
        self.python, self.checkout = Path(python).absolute(), Path(checkout).absolute()
        self.settings = {"PYTHONPATH": str(self.checkout), "JAX_ENABLE_X64": "1"}
        self.settings["LIJAX_PORTABLE"] = "1" if portable else "0"
        self.times: dict[str, list[float]] = defaultdict(list)
        self.child = subprocess.Popen(
            (self.python, ROOT / "benchmarks" / "releases_side.py"),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | self.settings,
        )
        self.name = self.child.stdout.readline().strip() + (", portable" if portable else "")

    def time(self, task: str) -> None:
        print(task, file=self.child.stdin, flush=True)
        self.times[task].append(float(self.child.stdout.readline()))

    def time_risk(self, models: Path) -> None:
        with tempfile.TemporaryDirectory() as cache:
            for when, day in DAYS.items():
                if not (model := models / f"{id(self)}-{day}.json").exists():
                    self._lijax("calibrate", day, model, "off")
                self.times[f"risk, {when}"].append(self._lijax("risk", day, model, cache))

    def _lijax(self, name: str, day: str, model: Path, cache: str) -> float:
        command = (self.python, "-m", "lijax", name, *arguments(name, day, model))
        settings = self.settings | {"LIJAX_CACHE": cache}
        return run_process(*command, folder=self.checkout, **settings).seconds


def main() -> None:
    sides = [*map(Side, sys.argv[1:])] or sys.exit(__doc__)
    for task in ("price", "gradient", "fit"):
        for side in sides * TURNS:
            side.time(task)
    for side in sides:
        side.child.communicate()
    with tempfile.TemporaryDirectory() as models:
        for side in sides * RUNS if DATA.exists() else ():
            side.time_risk(Path(models))
    first = {task: median(times) for task, times in sides[0].times.items()}
    print("", *first, sep=" | ")
    print(sides[0].name, *(f"{1e3 * time:.4g} ms" for time in first.values()), sep=" | ")
    for side in sides[1:]:
        print(side.name, *(f"{median(side.times[x]) / first[x]:.2f}" for x in first), sep=" | ")


if __name__ == "__main__":
    main()
