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
from jaxtyping import Array, Float, Int, Real

from lijax.numerics.derivatives import FORWARD_ONLY, REVERSE_FIRST
from lijax.numerics.generators import Moves, shift
from lijax.numerics.kernel import as_kernel
from lijax.numerics.slices import put, row
from lijax.numerics.transpose import quickened
from lijax.numerics.uniformization import MOST_TERMS, exponential, pieces_of, term_count

Law = Float[Array, " count"]
ByBucket = Float[Array, "bucket count"]
ByInterval = Float[Array, "interval count"]
Lengths = Float[Array, " interval"]
Places = Real[Array, "2 interval"]
# At the times, and at the breaks. Apart, a batch of cotangents at the times need not be copied.
Laws = tuple[Float[Array, "time count"], Float[Array, "break count"]]
# The even terms of a series and the odd, each row a buffer.
Tape = tuple[Float[Array, "term count"], Float[Array, "term count"]]
# Buffers hold whole vectors of this many numbers, and one more of zeros beside their entries.
_LANES = 4


class _Interval(NamedTuple):
    """Each of its pieces has this `length`, and multiplies a law by `decay * exp(B)`, where B has
    `staying` on its diagonal and `leaving` below. The series of exp(B) needs so many `pairs` of
    terms. The law at its end is kept in `row`, and that at its start in `before`."""

    staying: Law
    leaving: Law
    length: Float[Array, ""]
    bucket: Int[Array, ""]
    before: Int[Array, ""]
    row: Int[Array, ""]
    pieces: Int[Array, ""]
    pairs: Int[Array, ""]
    decay: Float[Array, ""]


def birth_laws(
    rates: ByBucket, lengths: Lengths, places: Places, start: Law
) -> Float[Array, "time count"]:
    """The law at each time, from the rate out of each count in each bucket.

    The lengths and places of the intervals are as `sweep.buckets_of` gives them.
    """
    if FORWARD_ONLY.value:  # which then has one loop to compile for the law and all its tangents
        return _plainly(rates, lengths, places, start)[0]
    places = places.astype(float)  # `quickened` takes no integers
    solve = _reversible if REVERSE_FIRST.value else quickened(_forward, _plainly, _backward)
    return solve(rates, lengths, places, start)[0]


@jax.custom_vjp
def _reversible(rates: ByBucket, lengths: Lengths, places: Places, start: Law) -> Laws:
    return _forward(rates, lengths, places, start)


_reversible.defvjp(
    lambda *point: (ends := _forward(*point), (point, ends)),
    lambda kept, cotangents: _backward(*kept, cotangents),
)


def _plainly(rates: ByBucket, lengths: Lengths, places: Places, start: Law) -> Laws:
    def step(law: Law, jumps: Law) -> tuple[Law, Law]:
        law = exponential(Moves((jumps,), ((1,),)), law, jnp.ones(()))
        return law, law

    buckets, rows = places.astype(int)
    laws = lax.scan(step, start, rates[buckets] * lengths[:, None])[1]
    return _split(jnp.zeros_like(laws).at[rows].set(laws), rates)


def _split(laws: ByInterval, rates: ByBucket) -> Laws:
    times = len(laws) - (len(rates) - 1)
    return laws[:times], laws[times:]


def _widened(counts: Float[Array, "*interval count"]) -> Float[Array, "*interval lane"]:
    return jnp.pad(counts, [(0, 0)] * (counts.ndim - 1) + [(0, -counts.shape[-1] % _LANES)])


def _through(
    point: Any, step: Callable[..., Any], first: Callable[[], Any], reverse: bool = False
) -> list[Array]:
    """All but the last of the final `carry = step(carry, interval)`.

    Steps use `row` and `put`, since a batched scan would transpose tables too large for a kernel.
    """
    rates, lengths, places, _ = point
    table = _widened(rates)

    def plan() -> tuple[Array, ...]:
        buckets, rows = places.astype(int)
        bound, pieces, most, valid = pieces_of(rates.max(axis=1)[buckets] * lengths)
        series = (pieces.astype(int), (term_count(most) + 1) // 2, jnp.exp(-bound) * valid)
        return bound, lengths / pieces, buckets, jnp.roll(rows, 1), rows, *series

    def scanned(carry: Any, each: Any) -> tuple[Any, None]:
        bound, length, bucket, *rest = each
        leaving = row(table, bucket) * length
        return step(carry, _Interval(bound - leaving, leaving, length, bucket, *rest)), None

    each = as_kernel(plan)
    ends = as_kernel(lambda: lax.scan(scanned, first(), each, reverse=reverse)[0][:-1])
    return [end[..., : rates.shape[1]] for end in ends]


@jax.jit
def _forward(rates: ByBucket, lengths: Lengths, places: Places, start: Law) -> Laws:
    def step(carry: Any, interval: _Interval) -> tuple[ByInterval, Law]:
        law = _advanced(interval, carry[1], interval.pieces)
        return put(carry[0], law[None], interval.row, 0), law

    def first() -> tuple[ByInterval, Law]:
        law = _widened(start)
        return jnp.zeros((lengths.size, law.size)), law

    return _split(_through((rates, lengths, places, start), step, first)[0], rates)


def _advanced(interval: _Interval, law: Law, pieces: Array) -> Law:
    """The law after so many pieces, each by Horner's rule in B^2, which reads fewer numbers."""
    staying, arriving = interval.staying, shift(interval.leaving, (1,))
    square = (
        staying**2,
        arriving * (staying + shift(staying, (1,))),
        arriving * shift(arriving, (1,)),
    )
    rounds, size = (interval.pairs + 1) // 2, law.size

    def piece(_: Array, law: Law) -> Law:
        first = jnp.pad(law, (_LANES, 0))
        once = _forward_product(interval)(first)

        def pair(k: Array, source: Array, target: Array) -> Array:
            a, b, c = (x * source[_LANES - i :][:size] for i, x in enumerate(square))
            return put(target, law + (once + (a + b + c) * (1.0 / k)) * (1.0 / (k - 1)), _LANES)

        def both(i: Array, buffers: Any) -> tuple[Array, Array]:
            other = pair(4 * (rounds - i), *buffers)
            return pair(4 * (rounds - i) - 2, other, buffers[0]), other

        end = lax.fori_loop(0, rounds, both, (first, jnp.zeros_like(first)))[0]
        return interval.decay * end[_LANES:]

    return lax.fori_loop(0, pieces, piece, law)


@jax.jit
def _backward(point: Any, ends: Laws, cotangents: Laws) -> tuple[Array, ...]:
    """The transpose of the derivative: the backward equation, met by the law's own terms.

    A rate's derivative needs only the rise in value from its count to the next, and the rises obey
    an equation of their own.
    """
    rates, _, places, start = point
    (buckets, rows), laws = places.astype(int), jnp.vstack(ends)
    # The last interval's end starts none, so its row holds the start of the first.
    starts = _widened(jnp.where((jnp.arange(rows.size) == rows[-1])[:, None], start[None], laws))
    size, times = starts.shape[1], len(ends[0])

    def added(place: Array) -> Law:
        values = row(cotangents[0], jnp.minimum(place, times - 1))
        if len(cotangents[1]):
            at_break = row(cotangents[1], jnp.maximum(place - times, 0))
            values = jnp.where(place < times, values, at_break)
        return _widened(jnp.diff(values, append=0.0))

    def step(carry: Any, interval: _Interval) -> tuple[Law, ByBucket, ByInterval, Tape]:
        (rises, table, at_ends, tape), law = carry, row(starts, interval.before)

        def piece(i: Array, carry: Any) -> Any:
            rises, gradient, tape = carry
            tape = _recorded(interval, _advanced(interval, law, interval.pieces - 1 - i), tape)
            return *_undone(interval, interval.decay * rises, gradient, tape), tape

        rises += added(interval.row)
        at_ends = put(at_ends, rises[None], interval.row, 0)
        first = (rises, jnp.zeros(size), tape)
        rises, gradient, tape = lax.fori_loop(0, interval.pieces, piece, first)
        gradient = row(table, interval.bucket) + gradient * interval.length
        return rises, put(table, gradient[None], interval.bucket, 0), at_ends, tape

    def first() -> tuple[Law, ByBucket, ByInterval, Tape]:
        half = jnp.zeros((MOST_TERMS // 2 + 1, size + 2 * _LANES))
        return jnp.zeros(size), jnp.zeros((len(rates), size)), jnp.zeros(starts.shape), (half, half)

    rises, table, at_ends = _through(point, step, first, reverse=True)
    by_length = ((laws * at_ends)[rows] * rates[buckets]).sum(axis=1)
    return table, by_length, jnp.zeros_like(places), -lax.cumsum(rises, reverse=True)


def _recorded(interval: _Interval, law: Law, tape: Tape) -> Tape:
    """The tape whose term k is B^k law / (k + 1)!."""
    forward = _forward_product(interval)

    def pair(i: Array, tape: Tape) -> Tape:
        odd = put(tape[1], forward(row(tape[0], i))[None] * (1.0 / (2 * i + 2)), i, _LANES)
        return put(tape[0], forward(row(odd, i))[None] * (1.0 / (2 * i + 3)), i + 1, _LANES), odd

    return lax.fori_loop(0, interval.pairs, pair, (put(tape[0], law[None], 0, _LANES), tape[1]))


def _undone(interval: _Interval, rises: Law, gradient: Law, tape: Tape) -> tuple[Law, Law]:
    """The rises at a piece's start, and `gradient` plus the values' derivative in its jumps."""
    size, following = rises.size, shift(interval.leaving, (-1,))

    def term(k: Array, source: Array, target: Array) -> Array:
        moved = interval.staying * source[:size] + following * source[1 : size + 1]
        return put(target, rises + moved * (1.0 / k), 0)

    # It reads the whole buffer, since XLA would copy out a slice that `term` reads too.
    def gain(half: Array, place: Array, buffer: Array) -> Array:
        return row(half, jnp.maximum(place, 0))[_LANES:] * buffer

    # Both gains come after both terms, or XLA would copy a buffer before writing over it.
    def pair(i: Array, carry: Any) -> Any:
        left = interval.pairs - i
        other = term(2 * left, *carry[:2])
        # From JAX 0.11, XLA copies out each slice of a buffer that it sees being written over.
        one = term(2 * left - 1, other, lax.optimization_barrier(carry[0]))
        gained = gain(tape[0], left - 1, other) + gain(tape[1], left - 2, one) * (left > 1)
        return one, other, carry[2] + gained

    first = jnp.pad(rises, (0, _LANES))
    gradient = jnp.pad(gradient, (0, _LANES)) + gain(tape[1], interval.pairs - 1, first)
    end, _, gradient = lax.fori_loop(
        0, interval.pairs, pair, (first, jnp.zeros_like(first), gradient)
    )
    return end[:size], gradient[:size]


def _forward_product(interval: _Interval) -> Callable[[Array], Law]:
    """B times the entries of a buffer."""
    arriving = shift(interval.leaving, (1,))
    own, below = (slice(start, start + arriving.size) for start in (_LANES, _LANES - 1))
    return lambda buffer: interval.staying * buffer[own] + arriving * buffer[below]
