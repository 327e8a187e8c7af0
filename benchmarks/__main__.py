"""Runs benchmarks, each in a process of its own so that none finds another's compiled code."""

import argparse
import os
import pkgutil
from functools import partial

from benchmarks import cases, table
from benchmarks.harness import ROOT, apart


def main() -> None:
    names = sorted(module.name for module in pkgutil.iter_modules(cases.__path__))
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(names)}; by default all")
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(names):
        parser.error(f"{name} is not one of {', '.join(names)}")

    os.environ.update(JAX_ENABLE_X64="1", JAX_ENABLE_COMPILATION_CACHE="0")
    print(*table.HEADER, sep="\n", flush=True)
    for name in arguments.names or names:
        rows = apart(partial(table.rows_of, name))
        print(*rows, sep="\n", flush=True)
        if arguments.write:
            table.write(ROOT / "docs" / "performance.md", {name: rows}, names)


if __name__ == "__main__":
    main()
