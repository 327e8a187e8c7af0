"""Checks at the boundary, in plain Python, on whichever values are not being traced."""

import cmath
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, Float

from lijax.errors import InputError, SolveError

# A number, a nested sequence of numbers, or an array from NumPy or JAX.
Numbers = Any
Module = TypeVar("Module")
Shape = tuple[int, ...]
_POLL_SECONDS = 5e-4
OUT_OF_RANGE = (
    "the model could not be solved to full accuracy: its default rates are negative, not finite, "
    "or far too large over this horizon. Check its parameters"
)


@dataclass(frozen=True)
class Range:
    """The finite numbers that an argument may take."""

    wording: str
    holds: Callable[[np.ndarray], Any]


FINITE = Range("finite", np.isfinite)
POSITIVE = Range("positive", lambda x: x > 0)
NON_NEGATIVE = Range("zero or more", lambda x: x >= 0)
FRACTION = Range("a decimal from 0 to 1", lambda x: (x >= 0) & (x <= 1))
BELOW_ONE = Range("a decimal, at least 0 and below 1", lambda x: (x >= 0) & (x < 1))
ABOVE_MINUS_ONE = Range("above -1", lambda x: x > -1)
CORRELATION = Range("from -1 to 1", lambda x: abs(x) <= 1)
SIMPLEX = Range(
    "one of non-negative weights that sum to 1",
    lambda x: (x >= 0) & (abs(x.sum(axis=-1, keepdims=True) - 1) < 1e-9),
)


def require_x64() -> None:
    """Refuse to work in single precision, in which senior tranches are rounding noise."""
    if not jax.config.read("jax_enable_x64"):
        raise RuntimeError(
            "lijax needs 64-bit floats. Before creating any array, run: "
            'jax.config.update("jax_enable_x64", True)'
        )


def is_traced(tree: Any) -> bool:
    """Whether a JAX transformation hides the value of any leaf."""
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(tree))


def require_known(job: str, *trees: Any) -> None:
    """Refuses to run a job of the host's under a transformation, or in single precision."""
    require_x64()
    if is_traced(trees):
        raise InputError(f"{job} runs outside jit, vmap and grad")


def replaced(module: Module, **fields: Any) -> Module:
    """The module with new values in these fields, which its constructor does not check."""
    where = lambda old: [getattr(old, name) for name in fields]  # noqa: E731
    return eqx.tree_at(where, module, [*fields.values()], is_leaf=lambda node: node is None)


def namespace(*trees: Any) -> Any:
    """NumPy if no leaf is a JAX array, and otherwise `jax.numpy`.

    Outside `jit`, JAX compiles each operation on each new shape, which small sums do not repay.
    """
    return jnp if any(isinstance(leaf, Array) for leaf in jax.tree.leaves(trees)) else np


def concrete(value: Numbers) -> np.ndarray | None:
    """The value as a NumPy array, or None while it is being traced."""
    return None if is_traced(value) else np.asarray(value, dtype=float)


def checked(name: str, value: Numbers, within: Range = FINITE, ndim: int | None = None) -> Any:
    """The value in 64-bit floats, once its rank and, unless traced, its range are checked.

    A known value comes back as a NumPy array, which costs no transfer to a device.
    """
    try:
        known = concrete(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numeric, but is {value!r}") from None
    if known is None:
        require_x64()
    result = jnp.asarray(value, dtype=float) if known is None else known
    if ndim is not None and result.ndim != ndim:
        wanted = "a single number" if ndim == 0 else f"an array of {ndim} dimension(s)"
        raise InputError(f"{name} must be {wanted}, but has shape {result.shape}")
    if known is not None:
        bad = ~(np.isfinite(known) & within.holds(known))
        if bad.any():
            place = tuple(int(i) for i in np.argwhere(bad)[0])
            label = f"{name}{list(place)}" if place else name
            raise InputError(f"{label} must be {within.wording}, but is {known[place]:g}")
    return result


def array(name: str, value: Numbers, within: Range = FINITE, ndim: int | None = None) -> Array:
    """Like `checked`, as a JAX array. A known value stays known even inside `jit`."""
    require_x64()
    result = checked(name, value, within, ndim)
    if isinstance(value, Array) and value.dtype == float and not jax.typeof(value).weak_type:
        return value
    with jax.ensure_compile_time_eval():
        # A copy, since a device may share a NumPy array's memory. `jnp.array` would compile.
        return result if isinstance(result, Array) else jax.device_put(np.array(result))


def increasing(name: str, value: Numbers, within: Range = POSITIVE) -> Array:
    """A non-empty, strictly increasing vector."""
    result = array(name, value, within, ndim=1)
    known = concrete(result)
    if result.size == 0:
        raise InputError(f"{name} is empty; give at least one value")
    if known is not None and (np.diff(known) <= 0).any():
        i = int(np.argmax(np.diff(known) <= 0))
        raise InputError(f"{name} must increase, but {known[i + 1]:g} follows {known[i]:g}")
    return result


def checked_buckets(times: Numbers | None) -> tuple[Array | None, Shape]:
    """The ends of any buckets of time, and the shape of an array with one number a bucket."""
    ends = None if times is None else increasing("times", times)
    return ends, () if ends is None else ends.shape


def shaped(name: str, value: Array, shape: Shape, axes: str) -> Array:
    """The array, if it has the given shape; `axes` says what the axes mean."""
    if value.shape != shape:
        raise InputError(f"{name} must have shape {shape} ({axes}), but has {value.shape}")
    return value


def sized(name: str, value: Numbers, shape: Shape, axes: str, within: Range = FINITE) -> Array:
    """An `array` that is `shaped`."""
    return shaped(name, array(name, value, within), shape, axes)


def whole(name: str, value: Any, least: int = 0) -> int:
    """An integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, but is {value!r}")
    return int(value)


def checked_type(value: Any, kind: Any, wording: str) -> None:
    """Refuses a value that is not of the type `kind`, which `wording` describes."""
    if not isinstance(value, kind):
        raise InputError(f"this needs {wording}, but got {type(value).__name__}")


def checked_times(times: Numbers) -> Float[Array, " time"]:
    """A vector of times from today, in any order."""
    require_x64()
    return checked("times", times, NON_NEGATIVE, ndim=1)


def checked_span(start: Numbers, times: Numbers) -> tuple[Float[Array, ""], Float[Array, " time"]]:
    """A start, and a vector of times that are not before it."""
    start, times = checked("start", start, NON_NEGATIVE, ndim=0), checked_times(times)
    if not is_traced((start, times)) and (times < start).any():
        raise InputError(f"time {times.min():g} is before the start {start:g}")
    return start, times


def solved(result: Any, problem: str) -> Any:
    """The result of a solve. A failed one holds NaN, which is an error wherever it can be seen."""
    leaves = jax.tree.leaves(result)
    if not is_traced(leaves):
        if leaves and isinstance(leaves[0], Array) and hasattr(os, "sched_yield"):
            _poll(leaves[0])
        if not all(map(_is_finite, map(np.asarray, leaves))):
            raise SolveError(problem)
    return result


def _is_finite(values: np.ndarray) -> bool:
    if values.size <= 64:  # NumPy would take longer to start than Python does to finish
        return all(map(cmath.isfinite, values.flat))
    return bool(np.isfinite(values).all())


def _poll(result: Any) -> None:
    """Waits a moment without sleeping, since a small solve is over before a core could wake."""
    deadline = time.perf_counter() + _POLL_SECONDS
    while not result.is_ready() and time.perf_counter() < deadline:
        os.sched_yield()
