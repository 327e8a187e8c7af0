"""Compiling a small solve as one CPU kernel.

XLA runs each operation of a loop's body as a task of its own, and on small arrays scheduling them
costs more than their work. It can compile a loop whole, but chooses to only below a kilobyte or so.
An attribute on a call asks for that, and is attached here where it is known to be safe.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.core import eval_jaxpr
from jax.custom_batching import custom_vmap
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array, PyTree

from lijax.numerics.derivatives import FORWARD_ONLY, split_by_tangent

Flat = Callable[..., list[Array]]

# The operations that a kernel may hold, and their largest operand. A kernel cannot call a library,
# as a long sum, a product of matrices or a sort would; and it has one thread.
_LARGEST = {
    name: size
    for size, names in (
        (2047, "reduce_and reduce_max reduce_min reduce_or reduce_sum"),
        (2**16, "abs add add_any ceil div exp expm1 floor imag integer_pow max min mul neg pow"),
        (2**16, "real rem sign sqrt sub and not or select_n eq ge gt le le_to lt lt_to ne"),
        (2**16, "concatenate convert_element_type iota pad split stack transpose unstack"),
        (math.inf, "broadcast_in_dim dynamic_slice dynamic_update_slice reshape slice squeeze"),
        (math.inf, "closed_call cond custom_jvp_call custom_linear_solve custom_vmap_call jit"),
        (math.inf, "gather remat2 reshard scan stop_gradient while"),
        (math.inf, "optimization_barrier platform_index xla_metadata_value"),
    )
    for name in names.split()
}


def as_kernel(function: Callable[[], PyTree], has_rule: bool = False) -> PyTree:
    """`function()`, as one kernel if it is arithmetic on small arrays. A derivative is not.

    A caller that `has_rule` for every derivative is spared the layers that give those.
    """
    if _may_be_split():
        return function()
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()

    def plain(*args: Array) -> list[Array]:
        return eval_jaxpr(traced.jaxpr, args)

    is_small = not traced.effects and all(map(_fits, _equations(traced.jaxpr)))
    results = (_kernel(plain, has_rule) if is_small else plain)(*traced.consts)
    return jax.tree.structure(shapes).unflatten(results)


def largest_array(traced: Any) -> int:
    """The size of the largest array in the result of `jax.make_jaxpr`."""
    results = (x for equation in _equations(traced.jaxpr) for x in equation.outvars)
    return max([1, *(getattr(x.aval, "size", 1) for x in results)])


def _may_be_split() -> bool:
    """Whether XLA could share the work among devices, since a kernel cannot hold transfers."""
    mesh = jax.sharding.get_abstract_mesh()
    if mesh.axis_names:
        return set(mesh.manual_axes) != set(mesh.axis_names)
    return jax.device_count() > 1


def _equations(jaxpr: Any) -> Iterator[Any]:
    for equation in jaxpr.eqns:
        yield equation
        for value in equation.params.values():
            for inner in value if isinstance(value, tuple) else (value,):
                if hasattr(inner, "eqns"):
                    yield from _equations(inner)


def _fits(equation: Any) -> bool:
    largest = _LARGEST.get(equation.primitive.name, -1)
    sizes = (x.aval.size for x in equation.invars)
    return largest > 0 and all(isinstance(size, int) and size <= largest for size in sizes)


def _kernel(plain: Flat, has_rule: bool) -> Flat:
    """The function as a kernel. A batch of it is judged afresh, and its derivative is plain."""

    @custom_vmap
    def marked(*args: Array) -> list[Array]:
        return lax.platform_dependent(*args, cpu=lambda *args: _whole(plain, args), default=plain)

    @marked.def_vmap
    def _(_size: int, batched: list[bool], *args: Array) -> tuple[list[Array], list[bool]]:
        axes = tuple(0 if own else None for own in batched)
        results = as_kernel(lambda: jax.vmap(plain, axes)(*args), has_rule)
        return results, [True] * len(results)

    if has_rule:
        return marked

    def derivative(primals: Any, tangents: Any) -> Any:
        join, (_, fixed, moving), (_, moves) = split_by_tangent(((), primals), ((), tangents))
        return jax.jvp(lambda moving: plain(*join(fixed, moving)), (moving,), (moves,))

    def ruled(function: Flat) -> Flat:
        function = jax.custom_jvp(function)
        function.defjvp(derivative, symbolic_zeros=True)
        return function

    inner = ruled(lambda *args: marked(*args))
    # Reverse mode through an enclosing scan may inline a rule. The checkpoint keeps a second.
    return inner if FORWARD_ONLY.value else ruled(jax.checkpoint(inner, prevent_cse=False))


def _whole(plain: Flat, args: tuple[Array, ...]) -> list[Array]:
    # XLA aborts on a kernel with an argument that nothing reads. So an extra result reads each,
    # and a barrier hides which are constants, since it would read those from elsewhere.
    @jax.jit
    def kernel(present: list[Array]) -> tuple[list[Array], Array]:
        given = iter(present)
        filled = (next(given) if x.size else jnp.zeros(x.shape, x.dtype) for x in args)
        firsts = (_first(x) for x in present)
        return plain(*filled), sum(firsts, jnp.zeros(()))

    results = kernel(lax.optimization_barrier([x for x in args if x.size]))
    marked: Any = set_xla_metadata(results, xla_cpu_small_call=True, inlineable=False)
    return marked[0]


@jax.jit
def _first(values: Array) -> Array:
    return jnp.real(values[(0,) * values.ndim]).astype(float)
