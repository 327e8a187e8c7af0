"""Compiling a small solve as one CPU kernel.

XLA runs each operation of a loop's body as a task of its own, and on small arrays scheduling them
costs more than their work. It can compile a loop whole, but chooses to only below a kilobyte or so.
This primitive asks for that where it is known to be safe, and is otherwise a plain call.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Primitive, jaxpr_as_fun, subjaxprs
from jax.interpreters import ad, batching, mlir
from jax.interpreters import partial_eval as pe
from jaxtyping import Array, PyTree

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
        (math.inf, "closed_call cond custom_jvp_call custom_vmap_call jit kernel remat2 scan"),
        (math.inf, "gather put reshard row stop_gradient while"),
    )
    for name in names.split()
}


def as_kernel(function: Callable[[], PyTree]) -> PyTree:
    """`function()`, as one kernel if it is arithmetic on small arrays. A derivative is not."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()
    open_, tree = traced.jaxpr, jax.tree.structure(shapes)
    if traced.effects:
        return tree.unflatten(jaxpr_as_fun(traced)())
    names = open_.debug_info.with_unknown_names()
    jaxpr = ClosedJaxpr(open_.replace(constvars=[], invars=open_.constvars, debug_info=names), [])
    return tree.unflatten(_primitive.bind(*traced.consts, jaxpr=jaxpr))


def largest_array(traced: Any) -> int | None:
    """The size of the largest array in the result of `jax.make_jaxpr`."""

    def largest(jaxpr: Jaxpr) -> int:
        sizes = (getattr(x.aval, "size", 1) for equation in jaxpr.eqns for x in equation.outvars)
        return max([1, *sizes, *map(largest, subjaxprs(jaxpr))])

    return largest(traced.jaxpr)


def _call(*args: Array, jaxpr: ClosedJaxpr) -> list[Array]:
    return jaxpr_as_fun(jaxpr)(*args)


def _jvp(primals: Sequence[Array], tangents: Sequence[Any], *, jaxpr: ClosedJaxpr) -> Any:
    moving = {i: t for i, t in enumerate(tangents) if not isinstance(t, ad.Zero)}

    def call(moved: dict[int, Array]) -> list[Array]:
        return _call(*(moved.get(i, x) for i, x in enumerate(primals)), jaxpr=jaxpr)

    return jax.jvp(call, ({i: primals[i] for i in moving},), (moving,))


def _batch(args: Sequence[Array], axes: Sequence[int | None], *, jaxpr: ClosedJaxpr) -> Any:
    results = as_kernel(lambda: jax.vmap(jaxpr_as_fun(jaxpr), tuple(axes))(*args))
    return results, [0] * len(results)


def _pruned(wanted: list[bool], *rest: Any) -> tuple[list[bool], JaxprEqn | None]:
    """Drops what is not wanted, as XLA cannot across a kernel's edge."""
    equation = rest[-1]  # JAX 0.12 first passes which references are live, and a kernel has none
    if not any(wanted):
        return [False] * len(equation.invars), None
    jaxpr, needed = pe.dce_jaxpr(equation.params["jaxpr"].jaxpr, wanted)
    return needed, equation.replace(
        invars=[x for x, kept in zip(equation.invars, needed, strict=True) if kept],
        outvars=[x for x, kept in zip(equation.outvars, wanted, strict=True) if kept],
        params={"jaxpr": ClosedJaxpr(jaxpr, [])},
    )


def _expanded(*args: Array, jaxpr: ClosedJaxpr) -> list[Array]:
    """JAX 0.12 expands its composite operations before lowering, and asks this of each call."""
    return _primitive.bind(*args, jaxpr=pe.lower_jaxpr2(jaxpr))  # pyright: ignore[reportAttributeAccessIssue]


def _lower_for_cpu(context: Any, *args: Any, jaxpr: ClosedJaxpr) -> Any:
    # Between devices the partitioner may add transfers, unless this is within a `shard_map`.
    axes = context.module_context.axis_context
    if hasattr(axes, "manual_axes"):
        alone = set(axes.manual_axes) == set(axes.mesh.axis_names)
    else:
        alone = getattr(axes, "num_devices", None) == 1
    # An export may be partitioned later, or run by another version.
    here = not context.module_context.lowering_parameters.for_export
    whole = alone and here and _is_plain(jaxpr.jaxpr)
    return mlir.lower_fun(_whole if whole else _call)(context, *args, jaxpr=jaxpr)


def _whole(*args: Array, jaxpr: ClosedJaxpr) -> list[Array]:
    # XLA aborts on a kernel with an argument that nothing reads. So an extra result reads each,
    # and a barrier hides which are constants, since it would read those from elsewhere.
    @jax.jit
    def kernel(present: list[Array]) -> tuple[list[Array], Array]:
        given = iter(present)
        filled = (next(given) if x.size else jnp.zeros_like(x) for x in args)
        firsts = (jnp.real(x[(0,) * x.ndim]).astype(float) for x in present)
        return _call(*filled, jaxpr=jaxpr), sum(firsts, jnp.zeros(()))

    results = kernel(lax.optimization_barrier([x for x in args if x.size]))
    marked: Any = set_xla_metadata(results, xla_cpu_small_call=True, inlineable=False)
    return marked[0]


def _is_plain(jaxpr: Jaxpr) -> bool:
    def fits(equation: Any) -> bool:
        sizes = [x.aval.size for x in equation.invars]
        largest = _LARGEST.get(equation.primitive.name, -1)
        return largest > 0 and all(isinstance(n, int) and n <= largest for n in sizes)

    return all(map(fits, jaxpr.eqns)) and all(map(_is_plain, subjaxprs(jaxpr)))


_primitive = Primitive("kernel")
_primitive.multiple_results = True
_primitive.def_impl(_call)
_primitive.def_abstract_eval(lambda *_, jaxpr: jaxpr.out_avals)
_primitive.to_lojax = _expanded
ad.primitive_jvps[_primitive] = _jvp
batching.primitive_batchers[_primitive] = _batch
pe.dce_rules[_primitive] = _pruned
mlir.register_lowering(_primitive, mlir.lower_fun(_call))
mlir.register_lowering(_primitive, _lower_for_cpu, platform="cpu")
