"""Tags for users' own classes, which must differ from those of lijax's."""

import functools
import importlib
import pkgutil
import re
from collections.abc import Callable

import lijax.calibration.fit
import lijax.models
import lijax.products
from lijax import registry
from lijax.errors import InputError


def register(tag: str) -> Callable[[registry.Class], registry.Class]:
    """A class decorator that gives a model, a product or a part of one a stable tag.

    The class can then be saved and loaded. A model's tag serves as `--model`, and a product's in a
    book's `product` column. A file holds only the tag and the fields, so the module that defines
    the class must be imported before the file is loaded.

    Args:
        tag: Lower-case words joined by hyphens, such as `"all-or-nothing"`.

    Returns:
        The decorator, which gives the class back unchanged.

    Raises:
        InputError: Another class has the tag already.
    """
    if not isinstance(tag, str) or not re.fullmatch(r"[a-z0-9]+([-_.][a-z0-9]+)*", tag):
        raise InputError(f'register needs a tag, as in @register("my-model"), but got {tag!r}')
    load_built_in()
    return registry.register(tag)


@functools.cache
def load_built_in() -> None:
    """Imports every model and product, each of which registers itself."""
    for package in (lijax.models, lijax.products):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
