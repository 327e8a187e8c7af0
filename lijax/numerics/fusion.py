"""Running a small loop as one CPU kernel."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend import core

# XLA's CPU runtime dispatches each operation of a loop on its own, which on small arrays takes as
# long as the work. It compiles its very smallest loops whole, marking them as `fused` does here.
# Its emitter for marked code fails on operations that are handed to a library, such as sums and
# matrix products, so the mark is used only on these primitives, and on the releases tested.
_TESTED = jax.__version_info__[:2] == (0, 10)
_PLAIN = frozenset(
    """abs add add_any and broadcast_in_dim concatenate convert_element_type copy custom_jvp_call
    div dynamic_slice dynamic_update_slice eq exp floor ge gt integer_pow jit le lt max min mul ne
    neg or pad rem remat2 reshape scan select_n sign slice split squeeze stack stop_gradient sub
    unstack while""".split()  # noqa: SIM905
)
_MOST_ELEMENTS = 2**17
_MOST_OPERATIONS = 200  # a longer kernel takes many seconds to compile


def fused(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)`, as one kernel if it is small and plain. Other back ends are unaffected."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
    small = all(leaf.size <= _MOST_ELEMENTS for leaf in jax.tree.leaves(shapes))
    mark = contextlib.nullcontext()
    names = list(_primitives(traced.jaxpr))
    if _TESTED and small and len(names) <= _MOST_OPERATIONS and _PLAIN.issuperset(names):
        mark = set_xla_metadata(xla_cpu_small_call="true", inlineable="false")
    with mark:
        results = jax.jit(core.jaxpr_as_fun(traced))(*jax.tree.leaves(args))
    return jax.tree.structure(shapes).unflatten(results)


def _primitives(jaxpr: core.Jaxpr) -> Iterator[str]:
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        for inner in core.jaxprs_in_params(equation.params):
            yield from _primitives(inner)
