"""Every command in the manual on its first run, and a few heavier ones, against starting JAX."""

import re
import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import EXAMPLES, ROOT, Process, Result, Timing, run_cold, start_of_jax

MOST_STARTS = 30
_OLD = "lijax calibrate examples/itraxx-2007-01-31.csv --rate 4.2%"
HEAVIER = [
    f"{_OLD} --model base-correlation --out base-correlation.json",
    "lijax risk base-correlation.json examples/book.csv --constituents examples/constituents.csv",
    f"{_OLD} --model bslp --volatility 70% --reversion 0.3 --out bslp.json",
    "lijax risk bslp.json examples/options.csv",
    f"{_OLD} --model hawkes --out hawkes.json",
    "lijax risk hawkes.json examples/book.csv",
    "lijax bespoke examples/bespoke-names.csv --maturity 5Y --rate 4.5% --method direct"
    " --index examples/cdx-ig-2007-01-31.csv --constituents examples/cdx-constituents.csv"
    " --index examples/itraxx-2007-01-31.csv --constituents examples/constituents.csv"
    " --out direct.json",
    "lijax risk direct.json examples/bespoke-book.csv",
]


def _in_the_manual() -> Iterator[tuple[str, list[str]]]:
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))):
        blocks = re.findall(r"^```sh\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
        lines = "".join(blocks).replace("\\\n", " ").splitlines()
        yield page.name, [line for line in lines if line.startswith("lijax ")]


def _run(lines: list[str], books: tuple[int, ...] = ()) -> Iterator[Process]:
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(EXAMPLES, Path(folder, "examples"))
        for size in books:
            Path(folder, f"{size}.csv").write_text(_book(size))
        for line in lines:
            process = run_cold(*shlex.split(line, comments=True)[1:], folder=folder)
            print(
                f"{process.seconds:6.1f} s, silent for {process.silence:4.1f}: {line}",
                file=sys.stderr,
            )
            yield process


def _book(size: int) -> str:
    """Tranches with their own strikes, on ten maturities."""
    rows = (
        f"t{i},tranche,{1 + i % 10}Y,{i % 191 / 10},{i % 191 / 10 + 1 + i % 17},100,1000000,buy"
        for i in range(size)
    )
    return "\n".join(["id,product,maturity,attach_pct,detach_pct,coupon_bp,notional,side", *rows])


def _timing(process: Process) -> Timing:
    return Timing([process.seconds], memory=process.memory)


def run() -> Iterator[Result]:
    start, found = start_of_jax(), []
    for page, lines in _in_the_manual():
        found += [(page, x.split()[1], y) for x, y in zip(lines, _run(lines), strict=True)]
    for word, measure in (("slowest", "seconds"), ("largest", "memory")):
        page, command, process = max(found, key=lambda x: getattr(x[2], measure))
        task = f"The manual's {word} first run: `{command}` in {page}"
        yield Result(
            task, _timing(process), "Starting JAX", start, within=MOST_STARTS, most_memory=2e9
        )
    silence = Timing([max(process.silence for *_, process in found)])
    yield Result("Their longest wait for a sign of progress", silence, "Starting JAX", start)
    for line, process in zip(HEAVIER, _run(HEAVIER), strict=True):
        model = re.findall(r"([\w-]+)\.json", line)[0]
        task = f"`{line.split()[1]}` under `{model}`, first run"
        yield Result(
            task, _timing(process), "Starting JAX", start, within=MOST_STARTS, most_memory=2e9
        )
    risk = "lijax risk model.json {}.csv --constituents examples/constituents.csv"
    lines = [f"{_OLD} --out model.json", risk.format(1000), risk.format(10000)]
    _, few, many = map(_timing, _run(lines, (1000, 10000)))
    yield Result(
        "`risk` on 10,000 trades, with names", many, "On 1,000", few, within=2, most_memory=2e9
    )
