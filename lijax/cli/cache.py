"""The user's private cache of compiled code. Whoever can write to it can run code as that user."""

import hashlib
import os
import platform
import stat
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from importlib.metadata import version
from itertools import accumulate
from pathlib import Path
from typing import Any

import jax
import platformdirs

import lijax
from lijax.errors import warn
from lijax.numerics.programs import kept_in

VARIABLE = "LIJAX_CACHE"
MOST_BYTES = 500_000_000
_SETTINGS = ("JAX_", "XLA_", "EQX_", "LIJAX_PORTABLE")
# How JAX's warnings of an entry that it cannot read, or cannot write, end their first phrase.
_TROUBLE = "persistent compilation cache entry"


@contextmanager
def compilation_cache(whole: bool = True) -> Iterator[None]:
    """Keeps what JAX compiles for later runs, unless JAX has been told of a cache already.

    A job on several devices must not ask for `whole` programs, which would start JAX too soon.
    """
    chosen = os.environ.get(VARIABLE)
    folder = None
    if chosen == "off":
        jax.config.update("jax_enable_compilation_cache", False)
    elif jax.config.values["jax_enable_compilation_cache"] and (
        chosen or not jax.config.values["jax_compilation_cache_dir"]
    ):
        folder = private_folder(chosen or platformdirs.user_cache_dir("lijax", appauthor=False))
    with _programs(folder) if whole else nullcontext(), _compiled_by_jax(folder):
        yield


@contextmanager
def _programs(folder: Path | None) -> Iterator[None]:
    """Keeps whole programs too, so that a later run need not trace them."""
    if jax.default_backend() != "cpu" or jax.device_count() > 1:
        yield
        return
    from lijax.cli.effort import is_brief
    from lijax.numerics.store import SUFFIX, Store

    store = Store(folder, "" if folder is None else _edition(), is_brief)
    with kept_in(store):
        try:
            yield
        except Exception:
            store.close()
            raise
    store.close()
    with suppress(OSError):
        files = [(x.stat(), x) for x in folder.glob(f"*{SUFFIX}")] if folder else []
        files.sort(key=lambda pair: -pair[0].st_mtime)
        for total, (_, file) in zip(accumulate(x.st_size for x, _ in files), files, strict=True):
            if total > MOST_BYTES:
                file.unlink()


def _edition() -> str:
    """All that could change a compiled program, besides its function and its arguments' shapes."""
    source = hashlib.sha256()
    for path in sorted(Path(lijax.__file__).parent.rglob("*.py")):
        source.update(path.read_bytes())
    processor = platform.machine()
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        processor += next((x for x in lines if x.startswith(("flags", "Features"))), "")
    settings = sorted(x for x in os.environ.items() if x[0].startswith(_SETTINGS))
    packages = [version(name) for name in ("diffrax", "equinox", "jax", "jaxlib", "numpy", "scipy")]
    return repr((source.hexdigest(), platform.node(), processor, sys.version, settings, packages))


@contextmanager
def _compiled_by_jax(folder: Path | None) -> Iterator[None]:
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
    warn(f"not caching compiled code in {path}: {fault}. Set {VARIABLE} to a folder, or to off")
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
                warn(f"emptied the cache in {folder}, which could not be read or written")
