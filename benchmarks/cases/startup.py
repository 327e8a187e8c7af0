"""`lijax calibrate` with an empty cache and with a full one, against importing its dependencies."""

import json
import os
import sys
import tempfile
from collections.abc import Iterator

from benchmarks.harness import EXAMPLES, Process, Result, Timing, run_process

IMPORTS = "import diffrax, equinox, jax, optax, rich.table, scipy.optimize, typer"
COMMAND = ("calibrate", EXAMPLES / "itraxx-2007-01-31.csv", "--rate", "4.2%", "--json")


def _timing(runs: list[Process]) -> Timing:
    error, memory = json.loads(runs[0].output)["max_error_bp"], max(run.memory for run in runs)
    return Timing([run.seconds for run in runs], error, memory=memory)


def run() -> Iterator[Result]:
    imports, firsts, repeats = [], [], []
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "1"
    for _ in range(3):
        with tempfile.TemporaryDirectory() as os.environ["LIJAX_CACHE"]:
            imports.append(run_process(sys.executable, "-c", IMPORTS))
            for runs in (firsts, repeats):
                runs.append(run_process(sys.executable, "-m", "lijax", *COMMAND))
    theirs = ("Importing its dependencies", Timing([process.seconds for process in imports]))
    task = "A first `lijax calibrate`"
    yield Result(task, _timing(firsts), *theirs, within=6, most_memory=1e9, error_unit="bp")
    yield Result("A repeated one", _timing(repeats), *theirs, within=2.5, error_unit="bp")
