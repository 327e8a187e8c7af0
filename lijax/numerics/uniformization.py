"""Uniformization: the exact step of a Kolmogorov system. `solver.py` offers it to diffrax."""

import abc
from functools import partial
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from lijax.numerics.derivatives import FORWARD_ONLY, with_derivative_of
from lijax.numerics.loop import batch_max, repeat

# Horner's form grows to exp(jumps), so a step that expects more jumps than this is split.
_MOST_JUMPS_A_PIECE, MOST_TERMS = 200.0, 324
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


def kolmogorov(_time: Any, state: Array, generator: AbstractGenerator) -> Array:
    """dp/dt = A p for a law (Shi 3.7), and in time to maturity the same for a value (Shi 3.8)."""
    return generator(state)


def exponential(generator: AbstractGenerator, state: Array, length: Float[Array, ""]) -> Array:
    """exp(length * generator) applied to the state; NaN past `MOST_JUMPS` expected jumps."""
    jumps, pieces, most, valid = pieces_of(generator.bound() * length)
    slots = max(8, min(40, _TAPE_BYTES // (8 * state.size)))

    def term(i: Array, total: Array, fixed: Any) -> Array:
        start, generator, jumps, count = fixed
        return start + (jumps * total + kolmogorov(0.0, total, generator)) * (1.0 / (count - i))

    def piece(_: Array, start: Array, fixed: Any) -> Array:
        generator, jumps, count = fixed
        series = partial(repeat, term, slots, count, start, most=MOST_TERMS)
        end = series((start, *fixed))
        # With rates at the state's shape, their gradient needs no sum inside the loop.
        if _size(wide := generator.scaled(jnp.ones(start.shape))) > _size(generator):
            end = with_derivative_of(end, series((start, wide, jumps, count)))
        return jnp.exp(-jumps) * end

    def plain_piece(_: Array, start: Array) -> Array:
        end = lax.fori_loop(0, fixed[-1], lambda i, x: term(i, x, (start, *fixed)), start)
        return jnp.exp(-jumps) * end

    fixed = (generator.scaled(length / pieces), jumps, term_count(most))
    if FORWARD_ONLY.value:
        return lax.fori_loop(0, pieces.astype(int), plain_piece, state) * valid
    end = repeat(piece, 2, pieces.astype(int), state, fixed, int(MOST_JUMPS / _MOST_JUMPS_A_PIECE))
    return end * valid


def pieces_of(jumps: Array) -> tuple[Array, Array, Array, Array]:
    """Splits a step that expects so many jumps.

    Returns:
        The jumps in a piece; the number of pieces; the most jumps in a piece of any of a batch; and
        1, or NaN if the step is too long.
    """
    # The result does not depend on q, so neither do its derivatives.
    jumps = lax.stop_gradient(jumps)
    usable = jumps <= MOST_JUMPS
    jumps = jnp.where(usable, jumps, 0.0)
    most = batch_max(jumps)
    pieces = jnp.maximum(jnp.ceil(most / _MOST_JUMPS_A_PIECE), 1.0)
    return jumps / pieces, pieces, most / pieces, jnp.where(usable, 1.0, jnp.nan)


def term_count(jumps: Float[Array, ""]) -> Int[Array, ""]:
    """How many terms sum the series to rounding error, in a step that expects this many jumps."""
    # Two terms keep second derivatives right where the step or the rates are zero.
    return jnp.where(jumps > 0, jumps + 8 * jnp.sqrt(jumps) + 10, 2).astype(int)


def _size(generator: AbstractGenerator) -> int:
    return sum(jnp.size(leaf) for leaf in jax.tree.leaves(generator))
