"""A diffusion on a grid of nodes, as a Markov chain."""

import dataclasses
from typing import final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from lijax.numerics.generators import shift, stretched, trailing
from lijax.numerics.uniformization import AbstractGenerator


def neighbour_rates(
    nodes: Float[Array, " node"],
    drift: Float[Array, "*row node"],
    variance: Float[Array, "*row node"],
) -> tuple[Float[Array, "*row node"], Float[Array, "*row node"]]:
    """The rates of moving to the next node up and down, with no flux through either end.

    They match the drift and the variance, which is second order in the spacing. Where the drift is
    too strong for that to leave both rates positive, the variance is raised just enough.
    """
    drift, variance = jnp.broadcast_arrays(drift, variance)
    gaps = jnp.diff(nodes)
    above, below = (
        trailing(g, drift) for g in (jnp.append(gaps, gaps[-1]), jnp.append(gaps[0], gaps))
    )
    variance = jnp.maximum(variance, jnp.maximum(drift * above, -drift * below))
    up = (variance + drift * below) / (above * (above + below))
    down = (variance - drift * above) / (below * (above + below))
    # At an end only one move is left, and it keeps any drift into the grid.
    up = up.at[..., 0].set(jnp.maximum(drift[..., 0], 0) / gaps[0]).at[..., -1].set(0.0)
    down = down.at[..., -1].set(jnp.maximum(-drift[..., -1], 0) / gaps[-1]).at[..., 0].set(0.0)
    return up, down


def split(
    nodes: Float[Array, " node"], points: Float[Array, "*point"]
) -> Float[Array, "*point node"]:
    """Each point as a law on its two nearest nodes, with the same mean; or else at an end."""
    points = points[..., None]
    passed = jnp.clip(
        (points - trailing(nodes[:-1], points)) / trailing(jnp.diff(nodes), points), 0, 1
    )
    return -jnp.diff(passed, prepend=1.0, append=0.0)


def lagrange(
    nodes: Float[Array, " node"],
    first: Int[Array, "*point"],
    width: int,
    points: Float[Array, "*point"],
) -> tuple[Int[Array, "*point width"], Float[Array, "*point width"]]:
    """For each point, `width` nodes from its `first`, and their weights in Lagrange's polynomial.

    Near an end of the grid, the nodes are the first or the last `width`.
    """
    places = jnp.clip(first, 0, nodes.size - width)[..., None] + trailing(
        jnp.arange(width), first[..., None]
    )
    node, other = nodes[places][..., None], nodes[places][..., None, :]
    own = trailing(jnp.eye(width, dtype=bool), node)
    ratios = (points[..., None, None] - other) / jnp.where(own, 1.0, node - other)
    return places, jnp.where(own, 1.0, ratios).prod(axis=-1)


def fewest_steps(values: Float[np.ndarray, " value"], most: int) -> int | None:
    """The least k up to `most` for which the values are all multiples of 1 / k, if there is one."""
    multiples = np.outer(np.arange(1, most + 1), values)
    exact = np.abs(multiples - multiples.round()).max(axis=1) < 1e-9
    return int(exact.argmax()) + 1 if exact.any() else None


def _cells_from_zero(values: Array) -> tuple[Array, Array]:
    """How many cells each value is above zero, from -1 to 1; and the change across its cell."""
    change = jnp.abs(jnp.asarray(jnp.gradient(values, axis=-1))) + 1e-100
    # Where the values are flat, dividing by the change would blow up rounding in a derivative.
    is_near = jnp.abs(values) < change
    return jnp.where(is_near, values / jnp.where(is_near, change, 1.0), jnp.sign(values)), change


def positive_part(values: Float[Array, "*row node"]) -> Float[Array, "*row node"]:
    """max(values, 0), corrected beside the kink so that a sum over nodes has no error from it.

    The correction is Euler and Maclaurin's. It is the same for `-values`, so parity is exact.
    """
    signed, change = _cells_from_zero(values)
    cells = jnp.abs(signed)
    correction = jnp.maximum(0.5 - cells, 0) ** 2 / 2 - (1 - cells) / 24
    return jnp.maximum(values, 0) + change * correction


def positive_share(values: Float[Array, "*row node"]) -> Float[Array, "*row node"]:
    """The part of each node's cell in which the values are positive."""
    return 0.5 + jnp.clip(_cells_from_zero(values)[0], -0.5, 0.5)


@final
class FactorMoves(AbstractGenerator):
    """A count that rises by one, beside a factor that moves between neighbouring nodes.

    Attributes:
        events: The rate at which the count rises.
        up: The rate at which the factor moves to the next node.
        down: That at which it moves to the one before.
        jump: Where an event takes the factor from each node, if it moves it.
        keep: Going backward, 0 at each count whose events lead to a value of 0, and otherwise 1.
        backward: Whether to act on values or on laws.
        leaps: A generator of further moves of the factor, between any nodes and at every count.
        leap_bound: What those add to `bound`.
    """

    events: Float[Array, "count node"]
    up: Float[Array, "count node"]
    down: Float[Array, "count node"]
    jump: Float[Array, "node node"] | None = None
    keep: Float[Array, "*batch count 1"] | None = None
    backward: bool = eqx.field(static=True, default=False)
    leaps: Float[Array, "node node"] | None = None
    leap_bound: Float[Array, ""] | float = 0.0

    def __call__(
        self, state: Float[Array, "*batch count node"]
    ) -> Float[Array, "*batch count node"]:
        events, up, down = (trailing(rates, state) for rates in (self.events, self.up, self.down))
        if self.backward:
            after = shift(state if self.jump is None else state @ self.jump.T, (-1, 0))
            after = after if self.keep is None else after * trailing(self.keep, state)
            change = events * (after - state) + up * (shift(state, (-1,)) - state)
            change += down * (shift(state, (1,)) - state)
            return change if self.leaps is None else change + state @ self.leaps.T
        arrived = events * state if self.jump is None else (events * state) @ self.jump
        change = shift(arrived, (1, 0)) + shift(up * state, (1,)) + shift(down * state, (-1,))
        change -= (events + up + down) * state
        return change if self.leaps is None else change + state @ self.leaps

    def scaled(self, factor: Array) -> "FactorMoves":
        events, up, down = (stretched(r, factor) for r in (self.events, self.up, self.down))
        number = factor.ravel()[0]
        leaps = None if self.leaps is None else number * self.leaps
        return dataclasses.replace(
            self, events=events, up=up, down=down, leaps=leaps, leap_bound=number * self.leap_bound
        )

    def bound(self) -> Float[Array, ""]:
        return jnp.max(self.events + self.up + self.down) + self.leap_bound
