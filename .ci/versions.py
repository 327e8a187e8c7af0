"""Tests on the newest Python and JAX, and a short run at the lower bounds of the dependencies."""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EVERYWHERE = (
    "tests/test_docs.py::test_the_page_runs[README.md]",
    "tests/io/test_workbooks.py",
    "tests/market/test_calendars.py",
    "tests/cli/test_calibrate.py::test_an_optax_optimiser_reaches_the_same_fit[adam]",
    "tests/cli/test_program.py::test_help_imports_no_jax",
)
# The lower bound of JAX is the pinned release, on which `make test` has run these.
NEWEST = (
    "tests/numerics",
    "tests/models/test_conformance.py",
    "tests/pricing",
    "tests/calibration/test_calibrate.py",
    "tests/calibration/test_refit.py",
    "tests/risk",
    "tests/cli/test_cache.py",
    "tests/test_release_1.py",
)
RUNS_WITH = ("pytest", "pytest-xdist", "nbformat", "pandas", "QuantLib", "xlwt", "xlsxwriter")


def pythons() -> dict[int, Path]:
    """The interpreters on the path and in pyenv that run, by their minor version."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    folders = [*map(Path, os.get_exec_path()), *sorted(pyenv.glob("versions/*/bin"))]
    found = {}
    for path in (path for folder in folders for path in folder.glob("python3.*")):
        minor = re.fullmatch(r"python3\.(\d\d)", path.name)
        if (
            minor
            and not subprocess.run([path, "-c", "import ensurepip"], capture_output=True).returncode
        ):
            found[int(minor[1])] = path
    return found


def attempt(title: str, python: Path, pins: list[str], *more: tuple[str, ...]) -> bool:
    """Installs the checkout in a new environment, and runs the short tests and any more there."""
    with tempfile.TemporaryDirectory() as folder:
        own = Path(folder, "bin", "python")
        pytest = (own, "-m", "pytest", "-q", "-p", "no:cacheprovider", f"--basetemp={folder}/t")
        steps = (
            (python, "-m", "venv", folder),
            (own, "-m", "pip", "install", "--quiet", "--no-compile", ROOT, *RUNS_WITH, *pins),
            (own, "-c", "import jax, sys; print(sys.version.split()[0], 'JAX', jax.__version__)"),
            *((*pytest, *arguments) for arguments in (EVERYWHERE, *more)),
        )
        shown = [title]
        for step in steps:
            result = subprocess.run(step, cwd=ROOT, capture_output=True, text=True)
            shown.append(result.stdout.rstrip())
            if result.returncode:
                shown.append(result.stderr.rstrip())
                break
    print(*filter(None, shown), sep="\n", flush=True)
    return not result.returncode


def main() -> None:
    found, oldest = pythons(), int(PROJECT["requires-python"].removeprefix(">=3."))
    if oldest not in found or max(found) == oldest:
        versions = ", ".join(f"3.{minor}" for minor in sorted(found)) or "none"
        sys.exit(
            f"These runs need Python 3.{oldest} and a newer one, each with ensurepip, but the path "
            f"and pyenv have {versions}. Install what is missing."
        )
    bounds = [requirement.replace(">=", "==") for requirement in PROJECT["dependencies"]]
    more = ("-n", "2", "--dist", "worksteal", "-m", "not slow", *NEWEST)
    runs = [
        ("A newer Python, with unpinned dependencies", found[max(found)], [], more),
        ("The oldest Python, at the lower bounds", found[oldest], bounds),
    ]
    with ThreadPoolExecutor() as threads:
        sys.exit(not all(list(threads.map(lambda run: attempt(*run), runs))))


if __name__ == "__main__":
    main()
