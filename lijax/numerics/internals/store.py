"""Executables on disk, found by their function and the shapes of its arguments.

JAX's own cache finds an executable by its traced and lowered code, which takes most of a repeated
command's time to make. Here the key is the function's name, so the caller must give an `edition`
that changes with anything else that could change the code.
"""

import hashlib
import io
import math
import os
import pickle
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
from jax._src.config import persistent_cache_min_compile_time_secs
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from lijax.numerics.checks import is_traced
from lijax.numerics.programs import Program

SUFFIX = ".program"
_UNOPTIMISED = {"xla_backend_optimization_level": 0}
Executable = Callable[..., Any]


class Store:
    """Compiles each program once, on whichever thread first asks for it, and keeps it.

    Args:
        folder: Where to keep them, which only the user may write to; or None, to keep none.
        edition: Stands for the source, the libraries, the settings and the processor.
        is_brief: Whether to leave a program unoptimised, by the types and shapes of its arguments.
    """

    def __init__(
        self,
        folder: Path | None,
        edition: str,
        is_brief: Callable[[Program, tuple[Any, ...]], bool] = lambda *_: False,
    ) -> None:
        self.folder, self.edition, self.is_brief = folder, edition, is_brief
        self._known: dict[Any, Future] = {}
        self._lock = threading.Lock()
        self._threads: list[threading.Thread] = []

    def call(self, program: Program, arguments: tuple[Any, ...]) -> Any:
        """The program's result."""
        leaves, tree = _flattened(program, arguments)
        if is_traced(leaves):
            return program.jitted(*arguments)
        return self._executable(program, arguments, leaves, tree)(*leaves)

    def prepare(self, program: Program, arguments: tuple[Any, ...]) -> None:
        """Compiles on another thread. Any error is raised by the call that follows."""

        def work() -> None:
            with suppress(Exception):
                self._executable(program, arguments, *_flattened(program, arguments))

        self._threads.append(thread := threading.Thread(target=work, daemon=True))
        thread.start()

    def close(self) -> None:
        """Waits for the compilations that are under way, which Python could not end safely."""
        for thread in self._threads:
            thread.join()

    def _executable(self, program: Program, arguments: Any, leaves: Any, tree: Any) -> Executable:
        kinds = tuple((x.shape, str(x.dtype), x.weak_type) for x in map(jax.typeof, leaves))
        static = tuple(arguments[place] for place in program.static)
        with self._lock:
            is_first = (key := (program, static, tree, kinds)) not in self._known
            future = self._known.setdefault(key, Future())
        if is_first:
            try:
                path = self._path((program.name, static, kinds, tree.unflatten(range(len(kinds)))))
                if (found := _loaded(path, len(leaves))) is None:
                    options = _UNOPTIMISED if self.is_brief(program, arguments) else None
                    found = _built(path, program, static, leaves, tree, options)
                future.set_result(found)
            except BaseException as error:
                future.set_exception(error)
        return future.result()

    def _path(self, description: Any) -> Path | None:
        """None for arguments that hold a class from outside lijax, whose code may have changed."""
        if self.folder is None:
            return None
        text = io.BytesIO(self.edition.encode())
        text.seek(0, io.SEEK_END)
        try:
            _OwnClasses(text).dump(description)
        except (pickle.PicklingError, AttributeError, TypeError):
            return None
        return self.folder / (hashlib.sha256(text.getvalue()).hexdigest() + SUFFIX)


def _flattened(program: Program, arguments: tuple[Any, ...]) -> tuple[list[Any], Any]:
    return jax.tree.flatten([x for place, x in enumerate(arguments) if place not in program.static])


class _OwnClasses(pickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast = True  # so that equal things give equal bytes, whichever are the same object

    def reducer_override(self, thing: Any) -> Any:
        package = getattr(thing, "__module__", "").partition(".")[0] if callable(thing) else "lijax"
        if package not in ("lijax", "builtins", "copyreg", "datetime", "equinox", "numpy"):
            raise pickle.PicklingError(package)
        return NotImplemented


def _built(
    path: Path | None, program: Program, static: Any, leaves: Any, tree: Any, options: Any
) -> Executable:
    results = []

    def flat(*leaves: Any) -> list[Any]:
        arguments = tree.unflatten(leaves)
        for place, value in zip(program.static, static, strict=True):
            arguments.insert(place, value)
        outputs, shape = jax.tree.flatten(program.function(*arguments))
        results.append(shape.unflatten(range(len(outputs))))
        return outputs

    flat.__name__ = "_".join([program.name.rpartition(".")[2], *([path.stem[:16]] if path else [])])
    lowered = jax.jit(flat).lower(*leaves)
    # LAPACK's routines are set up by lowering a call to one, which a loaded program would skip.
    if path is None or "lapack_" in lowered.as_text():
        return _with_results(lowered.compile(options), results[0])
    # An executable that JAX has loaded from its own cache loses its code when it is saved again.
    # So this one is kept out of that cache, and its name is its own.
    with persistent_cache_min_compile_time_secs(math.inf):
        compiled = lowered.compile(options)
    with suppress(OSError, pickle.PicklingError, ValueError):
        _write(path, pickle.dumps((serialize(compiled)[0], results[0])))
    return _with_results(compiled, results[0])


def _write(path: Path, content: bytes) -> None:
    with tempfile.NamedTemporaryFile(dir=path.parent, suffix=SUFFIX, delete=False) as file:
        file.write(_checksum(path, content) + content)
    os.replace(file.name, path)


def _loaded(path: Path | None, arguments: int) -> Executable | None:
    """None if the file is absent or damaged, and it is then written again."""
    try:
        content = b"" if path is None else path.read_bytes()
        if path is None or content[:32] != _checksum(path, content[32:]):
            return None
        os.utime(path)
        payload, results = pickle.loads(content[32:])
        trees = (((0,) * arguments, {}), jax.tree.leaves(results))
        return _with_results(
            deserialize_and_load(payload, *map(jax.tree.structure, trees)), results
        )
    except (OSError, RuntimeError):
        return None


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _with_results(compiled: Any, results: Any) -> Executable:
    tree = jax.tree.structure(results)
    return lambda *leaves: tree.unflatten(compiled(*leaves))
