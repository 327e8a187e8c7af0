"""What every command runs within: its options, JAX's settings, warnings and the exit status."""

import dataclasses
import functools
import gc
import inspect
import os
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from importlib.metadata import version
from typing import Any

import typer

from lijax.cli.output import WARNINGS, note, patience, show_warning
from lijax.cli.plugins import Command
from lijax.errors import InputError, LijaxWarning, SolveError

FAILED, BAD_INPUT = 1, 2
# A program that has loaded JAX before the command line keeps its own cache, or none.
_OWNS_PROCESS = "jax" not in sys.modules
# Other commands spend far longer compiling than computing, and these flags halve that. XLA aborts
# on a flag that it does not know, so they are set only for the releases that have them.
_BATCHES = ("estimate", "revalue")
_QUICK_TO_COMPILE = (
    "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1 "
    # Several programs compile at once, so each is split among only some of the cores.
    f"--xla_cpu_parallel_codegen_split_count={max((os.cpu_count() or 1) // 2, 1)}"
)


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
        waiting = f"{name} is at work; it compiles on a first run, and later runs are quicker"
        with patience(waiting, time.process_time()) if _OWNS_PROCESS else nullcontext():
            raise typer.Exit(_guarded(functools.partial(function, **arguments), is_batch))

    flat = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flat]
    run.__signature__ = inspect.Signature(flat)  # pyright: ignore[reportAttributeAccessIssue]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    app.command(cls=Command)(run)
    return function


def _guarded(command: Callable[[], int], is_batch: bool) -> int:
    if _OWNS_PROCESS:
        gc.set_threshold(100_000)  # importing and tracing make many objects, and little garbage
        if not is_batch and version("jaxlib").startswith("0.10."):
            os.environ.setdefault("XLA_FLAGS", _QUICK_TO_COMPILE)
    import jax

    from lijax.cli.cache import compilation_cache
    from lijax.io.tables.naming import expecting_headers

    jax.config.update("jax_enable_x64", True)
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
