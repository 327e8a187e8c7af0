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
Tape = Float[Array, "term count"]
# Zeros beside a buffer's entries. One would do, and four keep the entries aligned in memory.
_MARGIN = 4


class _Interval(NamedTuple):
    """Each of its pieces multiplies a law by `decay * exp(B)`, where B is the generator plus
    `bound` times the identity."""

    pieces: Int[Array, ""]
    pairs: Int[Array, ""]
    decay: Float[Array, ""]
    bound: Float[Array, ""]
    leaving: Law


def birth_laws(jumps: ByInterval, start: Law) -> ByInterval:
    """The law after each interval, given its length times the rate out of each count."""
    return quickened(_forward, _plainly, _backward)(jumps, start)


def _plainly(jumps: ByInterval, start: Law) -> ByInterval:
    def step(law: Law, rates: Law) -> tuple[Law, Law]:
        law = exponential(Moves((rates,), ((1,),)), law, jnp.ones(()))
        return law, law

    return lax.scan(step, start, jumps)[1]


def _through(
    jumps: ByInterval, step: Callable[..., Any], first: Callable[[], Any], reverse: bool = False
) -> Any:
    """The vector and the table that lead the last of `carry = step(carry, place, interval)`.

    Steps use `row` and `put`, since a batched scan would transpose tables too large for a kernel.
    """
    bound, pieces, most, valid = pieces_of(jumps.max(axis=1))
    scalars = (pieces.astype(int), (term_count(most) + 1) // 2, jnp.exp(-bound) * valid, bound)

    def scanned(carry: Any, each: Any) -> tuple[Any, None]:
        place, pieces, pairs, decay, bound = each
        interval = _Interval(pieces, pairs, decay, bound, row(jumps, place) / pieces)
        return step(carry, place, interval), None

    each = (jnp.arange(len(jumps)), *scalars)
    return as_kernel(lambda: lax.scan(scanned, first(), each, reverse=reverse)[0][:2])


@jax.jit
def _forward(jumps: ByInterval, start: Law) -> ByInterval:
    def step(carry: Any, place: Array, interval: _Interval) -> tuple[Law, ByInterval]:
        law = _advanced(interval, carry[0], interval.pieces)
        return law, put(carry[1], law[None], place, 0)

    return _through(jumps, step, lambda: (start, jnp.zeros(jumps.shape)))[1]


def _advanced(interval: _Interval, law: Law, pieces: Array) -> Law:
    """The law after so many pieces, each by Horner's rule."""
    forward, terms = _forward_product(interval), 2 * interval.pairs

    def piece(_: Array, law: Law) -> Law:
        def term(i: Array, source: Array, target: Array, _: None) -> tuple[Array, None]:
            return put(target, law + forward(source) * (1.0 / (terms - i)), _MARGIN), None

        first = jnp.pad(law, (_MARGIN, 0))
        return interval.decay * _by_turns(term, interval.pairs, first, None)[0][_MARGIN:]

    return lax.fori_loop(0, pieces, piece, law)


@jax.jit
def _backward(point: Any, laws: ByInterval, cotangents: ByInterval) -> tuple[ByInterval, Law]:
    """The transpose of the derivative: the backward equation, met by the law's own terms."""
    (jumps, start), size = point, laws.shape[1]
    starts = jnp.vstack([start, laws[:-1]])

    def step(carry: Any, place: Array, interval: _Interval) -> tuple[Law, ByInterval, Tape]:
        (values, table, tape), law = carry, row(starts, place)

        def piece(i: Array, carry: Any) -> Any:
            values, slopes, tape = carry
            tape = _recorded(interval, _advanced(interval, law, interval.pieces - 1 - i), tape)
            return *_undone(interval, interval.decay * values, slopes, tape), tape

        first = (values + row(cotangents, place), jnp.zeros(size), tape)
        values, slopes, tape = lax.fori_loop(0, interval.pieces, piece, first)
        return values, put(table, slopes[None] / interval.pieces, place, 0), tape

    def first() -> tuple[Law, ByInterval, Tape]:
        return jnp.zeros(size), jnp.zeros(jumps.shape), jnp.zeros((MOST_TERMS + 1, size))

    values, table = _through(jumps, step, first, reverse=True)
    return table, values


def _recorded(interval: _Interval, law: Law, tape: Tape) -> Tape:
    """The tape with B^k law / k! in row k."""
    forward = _forward_product(interval)

    def term(i: Array, source: Array, target: Array, tape: Tape) -> tuple[Array, Tape]:
        target = put(target, forward(source) * (1.0 / (i + 1)), _MARGIN)
        return target, put(tape, target[None, _MARGIN:], i + 1, 0)

    first = jnp.pad(law, (_MARGIN, 0))
    return _by_turns(term, interval.pairs, first, put(tape, law[None], 0, 0))[1]


def _undone(interval: _Interval, values: Law, slopes: Law, tape: Tape) -> tuple[Law, Law]:
    """The values at a piece's start, and `slopes` plus their derivative in its jumps."""
    size, terms = values.size, 2 * interval.pairs

    def rise(buffer: Array) -> Law:
        return buffer[1 : size + 1] - buffer[:size]

    def gain(k: Array, buffer: Array) -> Law:
        return row(tape, k - 1) * jnp.where(k > 0, 1.0 / k, 0.0) * rise(buffer)

    def term(i: Array, source: Array, target: Array, slopes: Law) -> tuple[Array, Law]:
        moved = interval.bound * source[:size] + interval.leaving * rise(source)
        target = put(target, values + moved * (1.0 / (terms - i)), 0)
        return target, slopes + gain(terms - i - 1, target)

    first = jnp.pad(values, (0, 1 + -(size + 1) % _MARGIN))
    end, slopes = _by_turns(term, interval.pairs, first, slopes + gain(terms, first))
    return end[:size], slopes


def _forward_product(interval: _Interval) -> Callable[[Array], Law]:
    """B times the entries of a buffer."""
    staying, arriving = interval.bound - interval.leaving, shift(interval.leaving, (1,))
    return lambda buffer: staying * buffer[_MARGIN:] + arriving * buffer[_MARGIN - 1 : -1]


def _by_turns(term: Callable[..., Any], pairs: Array, first: Array, rest: Any) -> tuple[Array, Any]:
    """Repeats `target, rest = term(i, source, target, rest)`, and swaps the two buffers each time.

    If `rest` were made from the source, XLA would copy that before writing over it.
    """

    def pair(i: Array, carry: Any) -> Any:
        other, rest = term(2 * i, *carry)
        one, rest = term(2 * i + 1, other, carry[0], rest)
        return one, other, rest

    last, _, rest = lax.fori_loop(0, pairs, pair, (first, jnp.zeros_like(first), rest))
    return last, rest
