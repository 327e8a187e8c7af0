"""What every command runs within: its options, settings, warnings, Ctrl-C and exit status."""

import dataclasses
import functools
import gc
import inspect
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import typer

from lijax.cli.output import WARNINGS, Progress, note, show_warning
from lijax.cli.plugins import Command
from lijax.errors import InputError, LijaxWarning, SolveError
from lijax.io.atomic import DRAFTS

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_PATIENT_SECONDS = 3.0
# A program that has loaded JAX before the command line keeps its own cache, or none.
_OWNS_PROCESS = "jax" not in sys.modules
# These run long enough to repay XLA's full optimisation, and may use several devices.
_BATCHES = ("estimate", "revalue")


def add_command(app: typer.Typer, function: Callable[..., int]) -> Callable[..., int]:
    """Registers a command. An argument that is a dataclass becomes one option a field."""
    signature = inspect.signature(function)
    groups: dict[str, Any] = {
        name: parameter.annotation
        for name, parameter in signature.parameters.items()
        if dataclasses.is_dataclass(parameter.annotation)
    }
    flat = [parameter for name, parameter in signature.parameters.items() if name not in groups]
    for group in groups.values():
        flat += inspect.signature(group).parameters.values()

    @functools.wraps(function)
    def run(**arguments: Any) -> None:
        for name, group in groups.items():
            fields = dataclasses.fields(group)
            arguments[name] = group(**{field.name: arguments.pop(field.name) for field in fields})
        name = function.__name__
        is_batch = name in _BATCHES or arguments.get("all_dates", False)
        raise typer.Exit(_guarded(functools.partial(function, **arguments), name, is_batch))

    flat = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flat]
    run.__signature__ = inspect.Signature(flat)  # pyright: ignore[reportAttributeAccessIssue]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    app.command(cls=Command)(run)
    return function


def _guarded(command: Callable[[], int], name: str, is_batch: bool) -> int:
    if _OWNS_PROCESS:
        gc.set_threshold(100_000)  # importing and tracing make many objects, and little garbage
    import jax

    from lijax.cli.cache import compilation_cache
    from lijax.io.tables.naming import expecting_headers

    jax.config.update("jax_enable_x64", True)
    if _OWNS_PROCESS:
        # JAX calls this as it starts to trace, lower or compile each program.
        jax.monitoring.register_scalar_listener(lambda *_, **__: _explain_a_long_silence(name))
    with warnings.catch_warnings():
        warnings.simplefilter("default", LijaxWarning)
        WARNINGS.clear()
        warnings.showwarning = show_warning
        try:
            cache = compilation_cache(not is_batch) if _OWNS_PROCESS else nullcontext()
            with cache, expecting_headers():
                return command()
        except (InputError, SolveError) as error:
            note(f"error: {error}")
            return BAD_INPUT if isinstance(error, InputError) else FAILED


def _explain_a_long_silence(name: str) -> None:
    if not Progress.has_shown and time.process_time() > _PATIENT_SECONDS:
        Progress.has_shown = True
        note(f"{name} is at work; it compiles on a first run, and later runs are quicker")


def stop_on_interrupt() -> None:
    """Ends the process at once, since an exception is lost if it is raised in a callback."""

    def stop(*_: Any) -> None:
        for draft in list(DRAFTS):
            draft.unlink(missing_ok=True)
        if os.isatty(2):
            os.write(2, b"\x1b[?25h")  # shows the cursor, which a progress bar hides
        os.write(2, b"\ninterrupted\n")
        os._exit(INTERRUPTED)

    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, stop)
