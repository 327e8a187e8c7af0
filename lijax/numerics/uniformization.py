"""Uniformization, as a diffrax solver: the exact step of a Kolmogorov system."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, Self, final

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from lijax.numerics.loop import batch_max, repeat
from lijax.numerics.transpose import with_derivative_of

# Horner's form grows to exp(jumps), so a step that expects more jumps than this is split.
_MOST_JUMPS_A_PIECE = 200.0
# Past this a step would be too slow to be meant; it gives NaN.
MOST_JUMPS = 2e4
_TAPE_BYTES = 2**26


class AbstractGenerator(eqx.Module):
    """The matrix A of a linear system y' = A y, applied without being formed."""

    @abc.abstractmethod
    def __call__(self, state: Float[Array, "*state"]) -> Float[Array, "*state"]:
        """A times the state."""

    @abc.abstractmethod
    def scaled(self, factor: Array) -> Self:
        """A times a number. Given that number at the state's shape, the rates take that shape."""

    @abc.abstractmethod
    def bound(self) -> Float[Array, ""]:
        """At least the largest rate at which any state is left."""


def _vector_field(_time: Any, state: Array, generator: AbstractGenerator) -> Array:
    return generator(state)


_TERM = diffrax.ODETerm(_vector_field)


@final
class Uniformization(diffrax.AbstractSolver):
    """Steps y' = A y to rounding error, where `args` is the generator A, constant over the step.

    With q at least the largest rate and B = I + A / q,

        exp(hA) y = exp(-qh) sum_k (qh B)^k y / k!

    Every term is non-negative, so small probabilities keep their relative accuracy. The number of
    terms follows qh at run time: no bound on the rates is needed when compiling.
    """

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.LocalLinearInterpolation

    def init(self, terms: Any, t0: Any, t1: Any, y0: Array, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Array, args: Any) -> Array:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Array, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[Array, None, dict[str, Any], None, Any]:
        length = jnp.asarray(terms.contr(t0, t1))
        # The result does not depend on q, so neither do its derivatives.
        jumps = lax.stop_gradient(args.bound() * length)
        usable = jumps <= MOST_JUMPS
        jumps = jnp.where(usable, jumps, 0.0)
        most = batch_max(jumps)
        pieces = jnp.maximum(jnp.ceil(most / _MOST_JUMPS_A_PIECE), 1.0)
        count = term_count(most / pieces)
        slots = max(8, min(40, _TAPE_BYTES // (8 * y0.size)))
        dynamic, static = eqx.partition(terms, eqx.is_array)

        def term(i: Array, total: Array, fixed: Any) -> Array:
            start, (dynamic, time, generator, jumps, count) = fixed
            change = eqx.combine(dynamic, static).vf(time, total, generator)
            return start + (jumps * total + change) * (1.0 / (count - i))

        def piece(_: Array, start: Array, fixed: Any) -> Array:
            dynamic, time, generator, jumps, count = fixed
            end = repeat(term, slots, count, start, (start, fixed))
            # With rates at the state's shape, their gradient needs no sum inside the loop.
            if _size(wide := generator.scaled(jnp.ones(start.shape))) > _size(generator):
                fixed = (start, (dynamic, time, wide, jumps, count))
                end = with_derivative_of(end, repeat(term, slots, count, start, fixed))
            return jnp.exp(-jumps) * end

        fixed = (dynamic, t0, args.scaled(length / pieces), jumps / pieces, count)
        y1 = repeat(piece, 2, pieces.astype(int), y0, fixed)
        y1 = y1 * jnp.where(usable, 1.0, jnp.nan)
        result = diffrax.RESULTS.where(
            usable, diffrax.RESULTS.successful, diffrax.RESULTS.max_steps_reached
        )
        return y1, None, {"y0": y0, "y1": y1}, None, result


def term_count(jumps: Float[Array, ""]) -> Int[Array, ""]:
    """How many terms sum the series to rounding error, in a step that expects this many jumps."""
    # Two terms keep second derivatives right where the step or the rates are zero.
    return jnp.where(jumps > 0, jumps + 8 * jnp.sqrt(jumps) + 10, 2).astype(int)


def _size(generator: AbstractGenerator) -> int:
    return sum(jnp.size(leaf) for leaf in jax.tree.leaves(generator))


def propagate(generator: AbstractGenerator, state: Array, length: Float[Array, ""]) -> Array:
    """exp(length * generator) applied to the state; NaN past `MOST_JUMPS` expected jumps."""
    return Uniformization().step(_TERM, 0.0, length, state, generator, None, False)[0]
