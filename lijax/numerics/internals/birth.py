"""The laws of a pure birth chain, by uniformization, with the first derivative written out.

This is the solve that a surface's price and fit spend their time in. It sums the same series as
`uniformization.exponential`, but over all intervals in one kernel, and between two buffers, so
that no term is copied or padded.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from lijax.numerics.generators import Moves, shift
from lijax.numerics.internals.kernel import as_kernel
from lijax.numerics.internals.slices import put, row
from lijax.numerics.internals.transpose import quickened
from lijax.numerics.uniformization import MOST_TERMS, exponential, pieces_of, term_count

Law = Float[Array, " count"]
ByInterval = Float[Array, "interval count"]
# The even terms of a series and the odd, each row a buffer.
Tape = tuple[Float[Array, "term count"], Float[Array, "term count"]]
# Buffers hold whole vectors of this many numbers, and one more of zeros beside their entries.
_LANES = 4


class _Interval(NamedTuple):
    """Each of its pieces multiplies a law by `decay * exp(B)`, where B has `staying` on its
    diagonal and `leaving` below. The series of exp(B) needs so many `pairs` of terms."""

    pieces: Int[Array, ""]
    pairs: Int[Array, ""]
    decay: Float[Array, ""]
    staying: Law
    leaving: Law


def birth_laws(jumps: ByInterval, start: Law) -> ByInterval:
    """The law after each interval, given its length times the rate out of each count."""
    return quickened(_forward, _plainly, _backward)(jumps, start)


def _plainly(jumps: ByInterval, start: Law) -> ByInterval:
    def step(law: Law, rates: Law) -> tuple[Law, Law]:
        law = exponential(Moves((rates,), ((1,),)), law, jnp.ones(()))
        return law, law

    return lax.scan(step, start, jumps)[1]


def _widened(counts: Float[Array, "*interval count"]) -> Float[Array, "*interval lane"]:
    return jnp.pad(counts, [(0, 0)] * (counts.ndim - 1) + [(0, -counts.shape[-1] % _LANES)])


def _through(
    jumps: ByInterval, step: Callable[..., Any], first: Callable[[], Any], reverse: bool = False
) -> Any:
    """The vector and the table that lead the last of `carry = step(carry, place, interval)`.

    Steps use `row` and `put`, since a batched scan would transpose tables too large for a kernel.
    """
    bound, pieces, most, valid = pieces_of(jumps.max(axis=1))
    scalars = (pieces.astype(int), (term_count(most) + 1) // 2, jnp.exp(-bound) * valid, bound)
    size, jumps = jumps.shape[1], _widened(jumps)

    def scanned(carry: Any, each: Any) -> tuple[Any, None]:
        place, pieces, pairs, decay, bound = each
        leaving = row(jumps, place) * (1.0 / pieces)
        return step(carry, place, _Interval(pieces, pairs, decay, bound - leaving, leaving)), None

    each = (jnp.arange(len(jumps)), *scalars)
    ends = as_kernel(lambda: lax.scan(scanned, first(), each, reverse=reverse)[0][:2])
    return [end[..., :size] for end in ends]


@jax.jit
def _forward(jumps: ByInterval, start: Law) -> ByInterval:
    def step(carry: Any, place: Array, interval: _Interval) -> tuple[Law, ByInterval]:
        law = _advanced(interval, carry[0], interval.pieces)
        return law, put(carry[1], law[None], place, 0)

    start = _widened(start)
    return _through(jumps, step, lambda: (start, jnp.zeros((len(jumps), start.size))))[1]


def _advanced(interval: _Interval, law: Law, pieces: Array) -> Law:
    """The law after so many pieces, each by Horner's rule."""
    forward, terms = _forward_product(interval), 2 * interval.pairs

    def piece(_: Array, law: Law) -> Law:
        def pair(i: Array, buffers: Any) -> tuple[Array, Array]:
            other = put(buffers[1], law + forward(buffers[0]) * (1.0 / (terms - 2 * i)), _LANES)
            return put(
                buffers[0], law + forward(other) * (1.0 / (terms - 2 * i - 1)), _LANES
            ), other

        first = jnp.pad(law, (_LANES, 0))
        end = lax.fori_loop(0, interval.pairs, pair, (first, jnp.zeros_like(first)))[0]
        return interval.decay * end[_LANES:]

    return lax.fori_loop(0, pieces, piece, law)


@jax.jit
def _backward(point: Any, laws: ByInterval, cotangents: ByInterval) -> tuple[ByInterval, Law]:
    """The transpose of the derivative: the backward equation, met by the law's own terms.

    A rate's slope needs only the rise in value from its count to the next, and the rises obey an
    equation of their own.
    """
    jumps, start = point
    starts = _widened(jnp.vstack([start, laws[:-1]]))
    added, size = _widened(jnp.diff(cotangents, axis=1, append=0.0)), starts.shape[1]

    def step(carry: Any, place: Array, interval: _Interval) -> tuple[Law, ByInterval, Tape]:
        (rises, table, tape), law = carry, row(starts, place)

        def piece(i: Array, carry: Any) -> Any:
            rises, slopes, tape = carry
            tape = _recorded(interval, _advanced(interval, law, interval.pieces - 1 - i), tape)
            return *_undone(interval, interval.decay * rises, slopes, tape), tape

        first = (rises + row(added, place), jnp.zeros(size), tape)
        rises, slopes, tape = lax.fori_loop(0, interval.pieces, piece, first)
        return rises, put(table, slopes[None] * (1.0 / interval.pieces), place, 0), tape

    def first() -> tuple[Law, ByInterval, Tape]:
        half = jnp.zeros((MOST_TERMS // 2 + 1, _LANES + size))
        return jnp.zeros(size), jnp.zeros(starts.shape), (half, half)

    rises, table = _through(jumps, step, first, reverse=True)
    return table, -lax.cumsum(rises, reverse=True)


def _recorded(interval: _Interval, law: Law, tape: Tape) -> Tape:
    """The tape whose term k is B^k law / (k + 1)!."""
    forward = _forward_product(interval)

    def pair(i: Array, tape: Tape) -> Tape:
        odd = put(tape[1], forward(row(tape[0], i))[None] * (1.0 / (2 * i + 2)), i, _LANES)
        return put(tape[0], forward(row(odd, i))[None] * (1.0 / (2 * i + 3)), i + 1, _LANES), odd

    return lax.fori_loop(0, interval.pairs, pair, (put(tape[0], law[None], 0, _LANES), tape[1]))


def _undone(interval: _Interval, rises: Law, slopes: Law, tape: Tape) -> tuple[Law, Law]:
    """The rises at a piece's start, and `slopes` plus the values' derivative in its jumps."""
    size, following = rises.size, shift(interval.leaving, (-1,))

    def term(k: Array, source: Array, target: Array) -> Array:
        moved = interval.staying * source[:size] + following * source[1 : size + 1]
        return put(target, rises + moved * (1.0 / k), 0)

    def gain(half: Array, place: Array, buffer: Array) -> Law:
        return row(half, jnp.maximum(place, 0))[_LANES:] * buffer[:size]

    # Both gains come after both terms, or XLA would copy a buffer before writing over it.
    def pair(i: Array, carry: Any) -> Any:
        left = interval.pairs - i
        other = term(2 * left, *carry[:2])
        one = term(2 * left - 1, other, carry[0])
        gained = gain(tape[0], left - 1, other) + gain(tape[1], left - 2, one) * (left > 1)
        return one, other, carry[2] + gained

    first = jnp.pad(rises, (0, _LANES))
    slopes += gain(tape[1], interval.pairs - 1, first)
    end, _, slopes = lax.fori_loop(0, interval.pairs, pair, (first, jnp.zeros_like(first), slopes))
    return end[:size], slopes


def _forward_product(interval: _Interval) -> Callable[[Array], Law]:
    """B times the entries of a buffer."""
    arriving = shift(interval.leaving, (1,))
    return lambda buffer: interval.staying * buffer[_LANES:] + arriving * buffer[_LANES - 1 : -1]
