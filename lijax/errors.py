"""What lijax raises and warns."""

import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

_BETWEEN = ("lijax", "contextlib", "equinox", "jax")


class InputError(ValueError):
    """An argument or a file is wrong. The message says what was found, where, and what to do."""


class SolveError(ArithmeticError):
    """A numerical method left the range in which its result can be trusted."""


class LijaxWarning(UserWarning):
    """The result stands, but there is something about it that its user should know."""


class MissingCapability(InputError):
    """A job needs something that the model cannot do. The message names both."""


def warn(message: str) -> None:
    """Gives a `LijaxWarning`, from the line that called into lijax."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _BETWEEN:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LijaxWarning, stacklevel=level)


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Puts the place before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def one_of(name: str, value: object, choices: Collection[str]) -> None:
    """Refuses a value that is not among the choices."""
    if value not in tuple(choices):
        wanted = " or ".join(choices) if len(choices) == 2 else f"one of {', '.join(choices)}"
        raise InputError(f"{name} must be {wanted}, but is {value!r}")


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, for a message, and how many more there are."""
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + f" and {len(words) - most:,} more" * (len(words) > most)


def printable(text: str) -> str:
    """Users' text, with any control character spelled out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
