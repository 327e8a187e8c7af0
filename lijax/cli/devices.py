"""The cores and the processes that share a batch."""

import os
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import jax

from lijax.cli import output
from lijax.cli.options import Cluster
from lijax.errors import InputError, SolveError

# The seconds of silence after which a process counts as dead, and the others stop.
_HEARTBEAT = 30


def use_all_cores() -> None:
    """Makes each core a device, unless the user has said how many there are."""
    flags = os.environ.get("XLA_FLAGS", "")
    if jax.config.values["jax_num_cpu_devices"] < 0 and "host_platform_device_count" not in flags:
        has_affinity = hasattr(os, "sched_getaffinity")
        cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count()
        with suppress(RuntimeError):  # within a program that has started JAX, its devices stand
            jax.config.update("jax_num_cpu_devices", cores or 1)


@contextmanager
def joined(cluster: Cluster) -> Iterator[None]:
    """Runs as one process of a job. It ends only once every process has finished."""
    if cluster == Cluster():
        yield
        return
    address, count, number = cluster.coordinator, cluster.processes, cluster.process_id
    if address is None or count is None or number is None:
        raise InputError("give all of --coordinator, --processes and --process-id, or none")
    if not (match := re.fullmatch(r"\S+:(\d{1,5})", address)) or not 0 < int(match[1]) < 2**16:
        raise InputError(f"--coordinator {address} must be HOST:PORT, such as node0:8476")
    if number >= count:
        raise InputError(f"--process-id {number} must be below --processes {count}")
    # That service would catch the signal with which a scheduler ends a job.
    jax.config.update("jax_enable_preemption_service", False)
    with _output_to_errors():
        try:
            jax.distributed.initialize(
                address,
                count,
                number,
                cluster_detection_method="deactivate",
                coordinator_bind_address=os.environ.get("JAX_COORDINATOR_BIND_ADDRESS", address),
                heartbeat_timeout_seconds=_HEARTBEAT,
            )
            yield
            jax.distributed.shutdown()
        except BaseException as error:
            if isinstance(error, InputError | SolveError):
                output.note(f"error: {error}")
            elif isinstance(error, jax.errors.JaxRuntimeError | ValueError):
                output.note(f"error: the job failed, so nothing is written: {error}")
            else:
                traceback.print_exc()
            # An ordinary exit would wait for the others, while they waited for this one.
            sys.stderr.flush()
            os._exit(2 if isinstance(error, InputError) else 1)


@contextmanager
def _output_to_errors() -> Iterator[None]:
    """JAX's transport reports its connections on standard output, which is for the result."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
