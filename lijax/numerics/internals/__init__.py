"""All that leans on the internals of JAX and XLA, and the switch that keeps it out.

The modules here define primitives, whose rules change from one release of JAX to the next. They
are imported only on the releases in `TESTED`. On any other, or with LIJAX_PORTABLE=1, lijax uses
public interfaces alone, and gives the same numbers more slowly.
"""

import os
from collections.abc import Callable
from typing import Any

import jax
import jaxlib.version
from jaxtyping import PyTree

TESTED = ("0.10.2", "0.12.1")
TUNED = (
    jax.__version__ in TESTED
    and jaxlib.version.__version__ in TESTED
    and os.environ.get("LIJAX_PORTABLE", "0") in ("", "0")
)

if not TUNED:

    def as_kernel(function: Callable[[], PyTree]) -> PyTree:
        """`function()`."""
        return function()

    def largest_array(traced: Any) -> int | None:
        """None: no public interface gives the size of a computation's arrays."""
        return None

else:
    from lijax.numerics.internals.kernel import as_kernel as as_kernel
    from lijax.numerics.internals.kernel import largest_array as largest_array
