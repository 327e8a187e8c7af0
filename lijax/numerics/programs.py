"""`jax.jit` for the programs that a command may keep from one run to the next."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax

# Only the command line sets this. A library's caller gets plain `jax.jit`.
_store: Any = None


class Program:
    """A jitted function of positional arguments, of which those at `static` are static.

    One that is `seldom` called is called only a few times by a command, and never in a search.
    """

    def __init__(
        self, function: Callable[..., Any], static: tuple[int, ...] = (), seldom: bool = False
    ) -> None:
        functools.update_wrapper(self, function)
        self.function, self.static, self.seldom = function, static, seldom
        self.name = f"{function.__module__}.{function.__qualname__}"
        self.jitted = jax.jit(function, static_argnums=static)

    def __call__(self, *arguments: Any) -> Any:
        return self.jitted(*arguments) if _store is None else _store.call(self, arguments)

    def prepare(self, *arguments: Any) -> None:
        """Says that a call with arguments of these shapes is coming, so that it may compile now."""
        if _store is not None:
            _store.prepare(self, arguments)


@contextmanager
def kept_in(store: Any) -> Iterator[None]:
    """Within this, programs are compiled by the store."""
    global _store
    _store, before = store, _store
    try:
        yield
    finally:
        _store = before
