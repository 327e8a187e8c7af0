"""Users' own models and products on the command line. Importing this does not import JAX."""

import importlib
import runpy
from typing import Any

from typer.core import TyperCommand

from lijax.calibration.starts import model_names
from lijax.errors import InputError


class Command(TyperCommand):
    """A command whose help lists the models as it is shown, which is after any plugin loads."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        for option in (each for each in self.params if "--model" in each.opts):
            option.help = f"One of {', '.join(model_names())}."  # pyright: ignore[reportAttributeAccessIssue]
        super().format_help(ctx, formatter)


def load_plugin(name: str) -> None:
    """Runs a Python file, or imports a module, for the classes that it registers."""
    import jax

    jax.config.update("jax_enable_x64", True)
    try:
        runpy.run_path(name) if name.endswith(".py") else importlib.import_module(name)
    except (OSError, ImportError) as error:
        raise InputError(f"--plugin {name}: {error}") from None
