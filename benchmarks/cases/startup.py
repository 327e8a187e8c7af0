"""A first `lijax calibrate`, with nothing compiled, against importing its dependencies."""

import json
import sys
from collections.abc import Iterator

from benchmarks.harness import EXAMPLES, Result, Timing, run_process

IMPORTS = "import diffrax, equinox, jax, optax, rich.table, scipy.optimize, typer"
COMMAND = ("calibrate", EXAMPLES / "itraxx-2007-01-31.csv", "--rate", "4.2%", "--json")


def run() -> Iterator[Result]:
    imports, fits = [], []
    for _ in range(3):
        imports.append(run_process(sys.executable, "-c", IMPORTS))
        fits.append(run_process(sys.executable, "-m", "lijax", *COMMAND))
    ours = Timing(
        [fit.seconds for fit in fits],
        error=json.loads(fits[0].output)["max_error_bp"],
        memory=max(fit.memory for fit in fits),
    )
    theirs = Timing([process.seconds for process in imports])
    task, against = "A first `lijax calibrate`", "Importing its dependencies"
    yield Result(task, ours, against, theirs, within=6, most_memory=1e9, error_unit="bp")
