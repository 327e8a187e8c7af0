"""One computation over many rows of input: in chunks, on every device of every process."""

import hashlib
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Float, Int, PyTree

from lijax.errors import InputError
from lijax.numerics.kernel import largest_array
from lijax.numerics.loop import write

Progress = Callable[[int, int], None]

# The most rows in a chunk, and the most numbers in its largest array. A CPU is quickest while a
# chunk stays in cache; an accelerator needs a large one to be busy.
_CPU_CHUNK, _ACCELERATOR_CHUNK = (16, 2**19), (1024, 2**25)
# A step is up to this many chunks on each device, so long as that leaves steps to show progress by.
_DEEPEST, _LEAST_STEPS = 32, 20
_IN_FLIGHT = 3
_GATHERED_AT_ONCE = 2**22
_ROWS = PartitionSpec("rows")


def map_rows(
    function: Callable[[PyTree, PyTree], Array],
    shared: PyTree,
    rows: Callable[[Int[np.ndarray, " row"]], PyTree],
    count: int,
    progress: Progress | None = None,
    alone: bool = False,
) -> Float[np.ndarray, "row ..."]:
    """`function(shared, row)` for each of `count` rows. Every process gets them all.

    Args:
        function: A jitted function that gives one array.
        shared: What all rows have in common.
        rows: Gives the rows with these numbers, stacked. Each process asks only for its own, and
            for row 0.
        count: How many there are.
        progress: Called with about how many are done, and `count`.
        alone: Whether a CPU takes one row at a time, as suits a search: a chunk runs until its
            slowest row ends.
    """
    first = jax.tree.map(lambda leaf: leaf[0], rows(np.zeros(1, int)))
    traced = jax.make_jaxpr(function)(shared, first)
    shape, width = traced.out_avals[0].shape, _width(largest_array(traced))  # pyright: ignore[reportAttributeAccessIssue]
    width = 1 if alone and jax.default_backend() == "cpu" else width
    # Chunks hold the same rows however they are dealt, so no result depends on the hardware.
    chunks = np.arange(-(-count // width) * width).reshape(-1, width)
    processes = jax.process_count()
    own = chunks[jax.process_index() :: processes]
    results = np.full((-(-len(chunks) // processes) * width, *shape), np.nan)
    done = 0
    for block in _blocks(function, shared, rows, own, count):
        results[done : done + len(block)] = block
        done += len(block)
        if progress is not None:
            progress(count * done // (own.size or 1), count)
    return (results if processes == 1 else _gathered(results, width))[:count]


def require_same_job(*parts: PyTree) -> None:
    """Refuses to go on if another process was given other numbers, whose results would mix."""
    if jax.process_count() == 1:
        return
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(parts):
        digest.update(np.asarray(leaf).tobytes())
    digests = multihost_utils.process_allgather(np.frombuffer(digest.digest(), np.int32))
    if (differs := (digests != digests[0]).any(axis=1)).any():
        raise InputError(
            f"process {differs.argmax()} was given another model, book or scenarios than process "
            "0; give all the same, from one saved model"
        )


def _blocks(
    function: Callable[..., Array],
    shared: PyTree,
    rows: Callable[[np.ndarray], PyTree],
    chunks: Int[np.ndarray, "chunk row"],
    count: int,
) -> Iterator[np.ndarray]:
    """The chunks' results in order, from a few on each local device at a time."""
    devices = jax.local_devices()[: None if len(chunks) > 1 else 1]
    mesh, width = Mesh(np.array(devices), ("rows",)), chunks.shape[1]
    shared = jax.device_put(shared, NamedSharding(mesh, PartitionSpec()))
    depth = int(np.clip(len(chunks) // (len(devices) * _LEAST_STEPS), 1, _DEEPEST))
    # A step has room for the most chunks, so that its code serves any number of rows.
    places = np.arange(len(devices) * depth * width).reshape(len(devices), depth, width)
    room = np.pad(places, ((0, 0), (0, _DEEPEST - depth), (0, 0)))
    queue: deque[tuple[Any, int]] = deque()
    for start in range(0, chunks.size, places.size):
        numbers = chunks.ravel()[start : start + places.size]
        real = numbers[numbers < count]
        filled = np.minimum(room, real.size - 1)
        block = jax.tree.map(lambda leaf: leaf[filled], rows(real))  # noqa: B023
        queue.append((_step(function, mesh, depth, shared, block), numbers.size))
        last = start + places.size >= chunks.size
        while queue and (last or len(queue) >= _IN_FLIGHT or queue[0][0].is_ready()):
            result, length = queue.popleft()
            yield np.asarray(result)[:, :depth].reshape(-1, *result.shape[3:])[:length]


@partial(jax.jit, static_argnums=(0, 1))
def _step(
    function: Callable[..., Array], mesh: Mesh, depth: Any, shared: PyTree, block: PyTree
) -> Float[Array, "device chunk row ..."]:
    def on_device(depth: Array, shared: PyTree, block: PyTree) -> Array:
        def chunk(i: Any) -> Array:
            rows = jax.tree.map(lambda leaf: leaf[0, i], block)
            if len(jax.tree.leaves(rows)[0]) == 1:  # vmap would run both sides of every branch
                return function(shared, jax.tree.map(lambda leaf: leaf[0], rows))[None]
            return jax.vmap(function, (None, 0))(shared, rows)

        blank = jnp.zeros((_DEEPEST, *jax.eval_shape(chunk, 0).shape))
        return lax.fori_loop(0, depth, lambda i, done: write(done, chunk(i), i), blank)[None]

    specs = (PartitionSpec(), PartitionSpec(), _ROWS)
    everywhere = jax.shard_map(
        on_device, mesh=mesh, in_specs=specs, out_specs=_ROWS, check_vma=False
    )
    return everywhere(depth, shared, block)


def _width(largest: int | None) -> int:
    """The rows in a chunk: a power of two, from the largest array that one row needs, if known."""
    rows, numbers = _CPU_CHUNK if jax.default_backend() == "cpu" else _ACCELERATOR_CHUNK
    return min(rows, 1 << max((numbers // (largest or _CPU_CHUNK[1])).bit_length() - 1, 0))


def _gathered(own: Any, width: int) -> np.ndarray:
    """Every process's chunks, back in the order in which they were dealt."""
    chunks, processes = own.reshape(-1, width, *own.shape[1:]), jax.process_count()
    whole = np.empty((len(chunks), processes, *chunks.shape[1:]))
    step = max(1, _GATHERED_AT_ONCE // whole[0].size)
    for start in range(0, len(chunks), step):
        part = multihost_utils.process_allgather(chunks[start : start + step])
        whole[start : start + step] = np.swapaxes(part, 0, 1)
    return whole.reshape(-1, *own.shape[1:])
