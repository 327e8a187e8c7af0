"""Printing: results to standard output, everything else to standard error."""

import json
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table
from rich.text import Text

from lijax.errors import printable

# A key of the rows, mapped to its heading and its format; text has the format "".
Columns = Mapping[str, tuple[str, str]]

# The warnings that the command has given so far.
WARNINGS: list[str] = []
_NEVER_CLIPPED = 10_000
_SECONDS_A_LINE, _A_MOMENT = 5.0, 3.0
# Set once a command has shown that it is at work.
_SHOWN = threading.Event()


def note(message: str) -> None:
    """A line on standard error."""
    Console(stderr=True).print(Text(printable(message)), soft_wrap=True)


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Prints a warning once, and keeps it for the page."""
    if str(message) not in WARNINGS:
        WARNINGS.append(str(message))
        note(f"warning: {message}")


def say(message: str) -> None:
    """A line of the result."""
    print(printable(message))


def print_json(document: Mapping[str, Any]) -> None:
    """The result as one JSON document."""
    print(json.dumps(document, indent=2, allow_nan=False))


def print_csv(rows: Sequence[Mapping[str, Any]]) -> None:
    """The result as CSV. It goes out as bytes, since Windows would add to a text's line ends."""
    from lijax.io.tables.spreadsheet import csv_text

    sys.stdout.flush()
    sys.stdout.buffer.write(csv_text(rows).encode())


def print_table(rows: Sequence[Mapping[str, Any]], columns: Columns, spaced: bool = True) -> None:
    """Rows as a table. No cell is ever clipped or read as markup.

    A blank line comes before it, and if it is `spaced`, after it too.
    """
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for heading, spec in columns.values():
        table.add_column(Text(heading), justify="right" if spec else "left")
    for row in rows:
        cells = (
            "" if row.get(key) is None else format(row[key], spec)
            for key, (_, spec) in columns.items()
        )
        table.add_row(*(Text(printable(cell)) for cell in cells))
    print()
    Console(width=_NEVER_CLIPPED).print(table)
    if spaced:
        print()


def patience(task: str, spent: float) -> AbstractContextManager:
    """Names the task if nothing shows progress within a moment, of which `spent` has gone."""
    _SHOWN.clear()
    return _after(_A_MOMENT - spent, lambda: _SHOWN.is_set() or note(task))


@contextmanager
def _after(seconds: float, action: Callable[[], Any]) -> Iterator[None]:
    """Takes the action if the block lasts that long."""
    timer = threading.Timer(seconds, action)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _console() -> Console:
    """Where progress is shown. On a terminal it is at once."""
    if (console := Console(stderr=True)).is_terminal:
        _SHOWN.set()
    return console


def _progress(line: str) -> None:
    _SHOWN.set()
    note(line)


@contextmanager
def working(task: str) -> Iterator[None]:
    """Shows a spinner on a terminal, and otherwise a line if the task takes more than a moment."""
    console = _console()
    line = nullcontext() if console.is_terminal else _after(_A_MOMENT, lambda: _progress(task))
    with line, console.status(task):
        yield


@contextmanager
def counting(task: str) -> Iterator[Callable[[int, int], None]]:
    """Shows how many are done: as a bar on a terminal, and otherwise as a line now and then."""
    console, last = _console(), time.monotonic()

    def line(done: int, total: int) -> None:
        nonlocal last
        if done == total or time.monotonic() > last + _SECONDS_A_LINE:
            last = time.monotonic()
            _progress(f"{done:,} of {total:,} {task}")

    if not console.is_terminal:
        yield line
        return
    columns = (MofNCompleteColumn(), *Progress.get_default_columns())
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        job = bar.add_task(task, total=None)
        yield lambda done, total: bar.update(job, completed=done, total=total)


@contextmanager
def fit_progress(
    task: str, unit: str = "bp", scale: float = 1e4, every: int = 25
) -> Iterator[Callable[[int, float], None]]:
    """Shows a search's progress: live on a terminal, and otherwise as a line `every` few steps."""
    console = _console()

    def line(step: int, error: float) -> str:
        return f"{task}: step {step}, largest error {scale * error:.4f} {unit}"

    if console.is_terminal:
        with console.status(f"{task}: compiling") as status:
            yield lambda step, error: status.update(line(step, error))
    else:
        yield lambda step, error: _progress(line(step, error)) if (step - 1) % every == 0 else None


@contextmanager
def progress(task: str) -> Iterator[Callable[[int, int], None]]:
    """Shows that a task is under way. Call what it yields with how many are done, and the total."""
    with counting(task) as count:
        yield count
