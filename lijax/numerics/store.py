"""Executables on disk, found by their function and the shapes of its arguments.

JAX's own cache finds an executable by its traced and lowered code, which takes most of a repeated
command's time to make. Here the key is the function's name, so the caller must give an `edition`
that changes with anything else that could change the code.
"""

import hashlib
import io
import os
import pickle
import tempfile
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from lijax.numerics import linalg
from lijax.numerics.checks import is_traced
from lijax.numerics.derivatives import FORWARD_ONLY, REVERSE_FIRST
from lijax.numerics.ode import chosen_method
from lijax.numerics.programs import Program

SUFFIX = ".program"
# A command spends far longer compiling than computing, and these options nearly halve that.
_QUICK_TO_COMPILE = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_enable_tiling_propagation": False,
    # Several programs compile at once, so each is split among only some of the cores.
    "xla_cpu_parallel_codegen_split_count": max((os.cpu_count() or 1) // 2, 1),
}
_UNOPTIMISED = {"xla_backend_optimization_level": 0}
Executable = Callable[..., Any]


class Store:
    """Compiles each program once for the CPU, on whichever thread first asks for it, and keeps it.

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
        if is_traced(leaves) or _has_settings():
            return program.jitted(*arguments)
        return self._executable(program, arguments, leaves, tree)(*leaves)

    def prepare(self, program: Program, arguments: tuple[Any, ...]) -> None:
        """Compiles on another thread. Any error is raised by the call that follows."""

        def work() -> None:
            with suppress(Exception):
                self._executable(program, arguments, *_flattened(program, arguments))

        if not _has_settings():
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
                    options = _QUICK_TO_COMPILE
                    if self.is_brief(program, arguments):
                        options = options | _UNOPTIMISED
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


def _has_settings() -> bool:
    """Whether a setting changes what is traced. Only `jax.jit` keys its code on those."""
    return chosen_method() is not None or FORWARD_ONLY.value or REVERSE_FIRST.value


def _compiled(lowered: Any, options: dict[str, Any]) -> Any:
    """The program compiled with those of the options that this release of XLA has."""
    try:
        return lowered.compile(options)
    except RuntimeError as error:
        known = {name: value for name, value in options.items() if name not in str(error)}
        if known == options:
            raise
        return _compiled(lowered, known)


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

    # An executable that JAX has loaded from its own cache loses its code when it is saved again.
    # A name that is never repeated is never found there.
    flat.__name__ = program.name.rpartition(".")[2] + (f"_{uuid.uuid4().hex}" if path else "")
    lowered = jax.jit(flat).lower(*leaves)
    compiled = _compiled(lowered, options)
    if path is not None:
        with suppress(OSError, pickle.PicklingError, ValueError):
            calls_lapack = "lapack_" in lowered.as_text()
            _write(path, pickle.dumps((serialize(compiled)[0], results[0], calls_lapack)))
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
        payload, results, calls_lapack = pickle.loads(content[32:])
        if calls_lapack:  # whose routines are set up by lowering a call to one
            jax.jit(linalg.solve).lower(np.eye(2), np.ones(2))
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
