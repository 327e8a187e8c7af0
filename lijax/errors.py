"""What lijax raises and warns."""

from collections.abc import Iterable


class InputError(ValueError):
    """An argument or a file is wrong. The message says what was found, where, and what to do."""


class SolveError(ArithmeticError):
    """A numerical method left the range in which its result can be trusted."""


class LijaxWarning(UserWarning):
    """The result stands, but there is something about it that its user should know."""


class MissingCapability(InputError):
    """A job needs something that the model cannot do. The message names both."""


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, for a message, and how many more there are."""
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + f" and {len(words) - most:,} more" * (len(words) > most)


def printable(text: str) -> str:
    """Users' text, with any control character spelled out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
