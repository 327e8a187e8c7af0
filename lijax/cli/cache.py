"""The user's private cache of compiled code. Whoever can write to it can run code as that user."""

import os
import stat
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax
import platformdirs

from lijax.errors import LijaxWarning

VARIABLE = "LIJAX_CACHE"
MOST_BYTES = 500_000_000
# How JAX's warnings of an entry that it cannot read, or cannot write, end their first phrase.
_TROUBLE = "persistent compilation cache entry"


@contextmanager
def compilation_cache() -> Iterator[None]:
    """Keeps what JAX compiles for later runs, unless JAX has been told of a cache already."""
    chosen = os.environ.get(VARIABLE)
    folder = None
    if chosen == "off":
        jax.config.update("jax_enable_compilation_cache", False)
    elif jax.config.values["jax_enable_compilation_cache"] and (
        chosen or not jax.config.values["jax_compilation_cache_dir"]
    ):
        folder = private_folder(chosen or platformdirs.user_cache_dir("lijax", appauthor=False))
    if folder is None:
        yield
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_compilation_cache_max_size", MOST_BYTES)
    # A command compiles dozens of small functions, which add up.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    with _mended(folder):
        yield


def private_folder(path: str | os.PathLike[str]) -> Path | None:
    """A folder of compiled code within `path`; or None, with a warning, if others could get in."""
    try:
        home = Path(path).expanduser().resolve()
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        if (fault := _exposure(home)) is None:
            # Its own folder, since JAX deletes old files and `path` may hold others.
            (home / "compiled").mkdir(mode=0o700, exist_ok=True)
            if (fault := _exposure(folder := (home / "compiled").resolve())) is None:
                return folder
    except (OSError, RuntimeError) as error:
        fault = getattr(error, "strerror", None) or str(error)
    message = f"not caching compiled code in {path}: {fault}. Set {VARIABLE} to a folder, or to off"
    warnings.warn(message, LijaxWarning, stacklevel=2)
    return None


def _exposure(folder: Path) -> str | None:
    if not hasattr(os, "geteuid"):  # Windows has no modes, and keeps a profile private itself
        return None
    status = folder.stat()
    if status.st_uid != os.geteuid():
        return "it belongs to another user"
    if (mode := stat.S_IMODE(status.st_mode) & 0o777) != 0o700:
        return f"its mode is {mode:o}, not 700"
    for parent in folder.parents:
        status = parent.stat()
        is_open = status.st_mode & stat.S_IWOTH and not status.st_mode & stat.S_ISVTX
        if is_open or status.st_uid not in (0, os.geteuid()):
            return f"another user could replace it, through {parent}"
    return None


@contextmanager
def _mended(folder: Path) -> Iterator[None]:
    """Empties a cache that a killed run or a full disk has damaged, as JAX never would."""
    show, damaged = warnings.showwarning, []

    def watch(message: Any, *details: Any, **named: Any) -> None:
        if _TROUBLE in str(message):
            damaged.append(message)
        else:
            show(message, *details, **named)

    with warnings.catch_warnings():
        warnings.showwarning = watch
        try:
            yield
        finally:
            warnings.showwarning = show
            if damaged:
                for entry in (*folder.glob("*-cache"), *folder.glob("*-atime")):
                    with suppress(OSError):
                        entry.unlink()
                message = f"emptied the cache in {folder}, which could not be read or written"
                warnings.warn(message, LijaxWarning, stacklevel=2)
