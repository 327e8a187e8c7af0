"""Stable tags for classes. Saved files and the command line name a class only by its tag."""

from collections.abc import Callable
from typing import TypeVar

from lijax.errors import InputError

Class = TypeVar("Class", bound=type)
TYPES: dict[str, type] = {}
_TAGS: dict[type, str] = {}
tag_of = _TAGS.get


def register(tag: str) -> Callable[[Class], Class]:
    """A class decorator that enters the class under the tag. Users call `lijax.register`."""

    def decorate(kind: Class) -> Class:
        if not hasattr(kind, "__dataclass_fields__"):
            raise InputError(f"{kind.__name__} must be a lijax model or product, or a dataclass")
        # A notebook defines a class anew each time that its cell runs.
        old = TYPES.get(tag, kind)
        if old is not kind and (
            old.__name__ != kind.__name__ or old.__module__.startswith("lijax.")
        ):
            raise InputError(f"the tag {tag!r} already belongs to {old.__name__}; choose another")
        TYPES[tag], _TAGS[kind] = kind, tag
        return kind

    return decorate
