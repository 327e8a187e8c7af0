"""Notes, warnings and progress, which go to standard error."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import rich.progress
from rich.console import Console
from rich.text import Text

from lijax.errors import printable

# The warnings that the command has given so far.
WARNINGS: list[str] = []
_SECONDS_A_LINE = 5.0
_STDERR = Console(stderr=True)


def note(message: str) -> None:
    """A line on standard error."""
    _STDERR.print(Text(printable(message)), soft_wrap=True)


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Prints a warning once, and keeps it for the page."""
    if str(message) not in WARNINGS:
        WARNINGS.append(str(message))
        note(f"warning: {message}")


class Progress:
    """Tells of a task: on a terminal as a live bar, and elsewhere as a line now and then."""

    # Whether any task has shown yet that the command is at work.
    has_shown = False

    def __init__(self, task: str, bar: rich.progress.Progress, unit: str, scale: float) -> None:
        self._task, self._bar, self._unit, self._scale = task, bar, unit, scale
        self._job, self._last_line = bar.add_task(task, total=None), time.monotonic()

    def __call__(self, done: int, total: int) -> None:
        """So many are done, of so many."""
        line = f"{done:,} of {total:,} {self._task}"
        self._show(line, is_due=done == total, completed=done, total=total)

    def step(self, step: int, error: float) -> None:
        """A search has taken a step, and has this largest error as a decimal."""
        line = f"{self._task}: step {step}, largest error {self._scale * error:.4f} {self._unit}"
        self._show(line, is_due=step == 1)

    def _show(self, line: str, is_due: bool, **counts: Any) -> None:
        if _STDERR.is_terminal:
            self._bar.update(self._job, description=line, **counts)
        elif is_due or time.monotonic() > self._last_line + _SECONDS_A_LINE:
            self._last_line, Progress.has_shown = time.monotonic(), True
            note(line)


@contextmanager
def progress(task: str, *, unit: str = "bp", scale: float = 1e4) -> Iterator[Progress]:
    """Shows that a task is under way. A search's errors are shown times `scale`, in `unit`."""
    bar = rich.progress.Progress(
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(bar_width=20),
        rich.progress.TimeElapsedColumn(),
        rich.progress.TimeRemainingColumn(),
        console=_STDERR,
        transient=True,
        redirect_stdout=False,
    )
    Progress.has_shown |= _STDERR.is_terminal
    with bar if _STDERR.is_terminal else nullcontext():
        yield Progress(task, bar, unit, scale)
