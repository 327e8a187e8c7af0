"""Stable tags for classes. Saved files and the command line name a class only by its tag."""

import functools
import importlib
import pkgutil
import re
from collections.abc import Callable
from typing import TypeVar

from lijax.errors import InputError

Class = TypeVar("Class", bound=type)
TYPES: dict[str, type] = {}


def register(tag: str) -> Callable[[Class], Class]:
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

    def decorate(kind: Class) -> Class:
        if not hasattr(kind, "__dataclass_fields__"):
            raise InputError(f"{kind.__name__} must be a lijax model or product, or a dataclass")
        if not kind.__module__.startswith("lijax."):
            load_built_in()
        # A notebook defines a class anew each time that its cell runs.
        old = TYPES.get(tag, kind)
        if old is not kind and (
            old.__name__ != kind.__name__ or old.__module__.startswith("lijax.")
        ):
            raise InputError(f"the tag {tag!r} already belongs to {old.__name__}; choose another")
        TYPES[tag], _TAGS[kind] = kind, tag
        return kind

    return decorate


_TAGS: dict[type, str] = {}
tag_of = _TAGS.get


@functools.cache
def load_built_in() -> None:
    """Imports the modules in which lijax registers its own classes."""
    for name in ("lijax.models", "lijax.products"):
        for module in pkgutil.walk_packages(importlib.import_module(name).__path__, f"{name}."):
            importlib.import_module(module.name)
    importlib.import_module("lijax.calibration.calibrate")
