"""Laws of independent defaults, and their average over a Gaussian factor."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import erfc, ndtri
from jaxtyping import Array, Float, PyTree

from lijax.numerics.generators import shift
from lijax.numerics.kernel import as_kernel
from lijax.numerics.loop import batch_max, repeat
from lijax.numerics.quadrature import fast_length

REACH = 6.5  # the factor is beyond this with chance 1e-10
_NODES_A_ROUND = 12
_NAMES_A_PASS = 5


def thresholds(defaulted: Array) -> Array:
    """The normal quantiles of chances of default. Those of 0 and 1 are far out, but finite."""
    return ndtri(jnp.clip(defaulted, 1e-100, 1 - 1e-15))


def given_factor(threshold: Array, correlation: Array, factor: Array) -> Array:
    """A name's chance of default given the factor."""
    # The root of 0 has no derivative, though the average over the factor has one.
    loading = jnp.sqrt(correlation + 1e-14)
    scale = lax.rsqrt(2 * (1 - correlation))
    return erfc(scale * loading * factor - scale * threshold) / 2


def averaged(
    law: Callable[[Float[Array, "name lane"], PyTree], Float[Array, "amount lane"]],
    args: PyTree,
    defaulted: Float[Array, "row time"],
    correlation: Float[Array, ""],
    names: int,
) -> Float[Array, "time amount"]:
    """The mean over the factor of `law(chances, args)`."""
    rows, times = defaulted.shape

    def weighted(inputs: Any, nodes: Array, weights: Array) -> Array:
        threshold, correlation, args = inputs
        chances = given_factor(threshold[:, None, :], correlation, nodes[None, :, None])
        laws = law(chances.reshape(rows, -1), args).reshape(-1, nodes.size, times)
        return (laws * weights[None, :, None]).sum(axis=1)

    inputs = (thresholds(defaulted), correlation, args)
    return over_the_factor(weighted, inputs, correlation, names).T


def over_the_factor(
    weighted: Callable[..., PyTree],
    inputs: PyTree,
    correlation: Float[Array, ""],
    names: int,
    until: Float[Array, ""] | None = None,
) -> PyTree:
    """A mean by the trapezoid rule, of which `weighted(inputs, nodes, weights)` sums a few terms.

    The conditional law narrows as correlation and names grow, and the step narrows with it. Terms
    past `until` are known to vanish.
    """
    fixed, weighted = lax.stop_gradient(correlation), jax.jit(weighted)
    spacing = jnp.minimum(0.55, 1.6 * jnp.sqrt((1 - fixed) / (names * fixed + 1e-12)))
    valid = (fixed >= 0) & (fixed < 0.9995)
    rounds = batch_max(jnp.where(valid, jnp.ceil(2 * REACH / spacing / _NODES_A_ROUND), 0.0))
    spacing = 2 * REACH / jnp.maximum(rounds * _NODES_A_ROUND, 1.0)

    def terms(i: Any, fixed: Any) -> Any:
        inputs, spacing = fixed
        nodes = (i * _NODES_A_ROUND + jnp.arange(_NODES_A_ROUND) + 0.5) * spacing - REACH
        weights = jnp.exp(-(nodes**2) / 2)
        return weighted(inputs, nodes, weights), weights.sum()

    def add(i: Array, total: Any, fixed: Any) -> Any:
        return jax.tree.map(jnp.add, total, terms(i, fixed))

    start = jax.tree.map(jnp.zeros_like, jax.eval_shape(terms, 0, (inputs, spacing)))
    needed = rounds if until is None else jnp.ceil((until + REACH) / spacing / _NODES_A_ROUND)
    rounds = jnp.minimum(rounds, batch_max(needed))
    total, mass = repeat(add, 32, rounds.astype(int), start, (inputs, spacing), most=2048)
    if until is not None:
        mass = jnp.where(rounds > 0, np.sqrt(2 * np.pi) / spacing, jnp.nan)
    return jax.tree.map(lambda part: part / mass, total)


def binomial_given(
    names: int, chances: Float[Array, "1 lane"], _: None
) -> Float[Array, "count lane"]:
    """The law of the number of defaults among names that are alike."""
    counts, chances = np.arange(names + 1.0)[:, None], jnp.clip(chances, 1e-150, 1 - 1e-16)
    logs = counts * jnp.log(chances) + (names - counts) * jnp.log1p(-chances)
    return jnp.exp(log_ways(names)[:, None] + logs)


def log_ways(names: int) -> Float[np.ndarray, " count"]:
    """The logarithms of the binomial coefficients."""
    return np.append(0.0, np.cumsum(np.log(np.arange(names, 0, -1) / np.arange(1, names + 1))))


def count_given(chances: Float[Array, "name lane"], _: None) -> Float[Array, "count lane"]:
    """The law of the number of independent defaults.

    A few names are joined first and added in one pass, since passes over memory are the cost.
    """
    names, lanes = chances.shape
    groups = jnp.pad(chances, ((0, -names % _NAMES_A_PASS), (0, 0))).reshape(_NAMES_A_PASS, -1)
    taps = _joined(jnp.ones((1, groups.shape[1])), groups, lambda chance: (1 - chance, chance))
    taps = taps.reshape(len(taps), -1, lanes).swapaxes(0, 1)
    law = jnp.ones((1, lanes))
    for part in jnp.array_split(taps, min(len(taps), 3)):  # early passes need less room
        law = _joined(law, part, jnp.unstack)
    return law[: names + 1]


def _joined(
    law: Float[Array, "count lane"], rows: Array, law_of: Callable[[Array], Sequence[Array]]
) -> Float[Array, "more lane"]:
    """The law of a count plus one other for each row."""

    def join(law: Array, row: Array) -> tuple[Array, None]:
        return sum(shift(law, (k, 0)) * tap[None] for k, tap in enumerate(law_of(row))), None  # pyright: ignore[reportReturnType]

    room = len(rows) * (len(jax.eval_shape(law_of, rows[0])) - 1)
    return as_kernel(lambda: lax.scan(join, jnp.pad(law, ((0, room), (0, 0))), rows)[0])


def amount_given(
    size: int, chances: Float[Array, "name_outcome lane"], units: Float[Array, "name outcome"]
) -> Array:
    """The law on 0 to `size` - 1 of a sum to which each default adds the `units` of its outcome.

    Each of `chances` is that of an outcome or a later one. A fraction of a unit is split between
    the whole numbers beside it, so as to keep its mean.
    """
    points = fast_length(size)
    turns = -2j * np.pi * np.arange(points // 2 + 1)[None, None, :] / points
    whole = jnp.floor(lax.stop_gradient(units))[..., None]
    jumps = jnp.exp(whole * turns) * (1 + (units[..., None] - whole) * np.expm1(turns))

    # XLA would compute an exponential in the loop again for each lane, and is slow on complex sums.
    @jax.checkpoint
    def join(product: tuple[Array, Array], name: tuple[Array, Array, Array]) -> Any:
        real, imaginary = (
            sum(chance[:, None] * step[None, :] for chance, step in zip(name[0], part, strict=True))
            for part in name[1:]
        )
        x, y = product
        return (x * (1 + real) - y * imaginary, y * (1 + real) + x * imaginary), None

    steps = jnp.diff(jumps, axis=1, prepend=1.0 + 0j)
    ones = jnp.ones((chances.shape[1], turns.size))
    names = (chances.reshape(*units.shape, -1), steps.real, steps.imag)
    transform = lax.complex(*lax.scan(join, (ones, 0 * ones), names)[0])
    return jnp.fft.irfft(transform, points)[:, :size].T
