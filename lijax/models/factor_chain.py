"""What all chains on a grid of default count and factor share."""

import abc
import dataclasses
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Scalar

from lijax.market.pool import Pool
from lijax.models.base import AbstractChain
from lijax.models.capabilities import Scalable
from lijax.models.paths import ROUNDING
from lijax.numerics import grid
from lijax.numerics.checks import Numbers, array
from lijax.numerics.grid import FactorMoves
from lijax.numerics.ode import propagate
from lijax.numerics.sweep import Times, breaks_of, piece_of

MOST_POINTS = 1001


class AbstractFactorChain(AbstractChain, Scalable):
    """A default count whose rate depends on one diffusing factor. States are [count, node]."""

    initial: eqx.AbstractVar[Float[Array, ""]]

    @abc.abstractmethod
    def nodes(self) -> Float[Array, " node"]:
        """The factor's values on the grid, increasing."""

    @abc.abstractmethod
    def moves(self, time: Float[Array, ""]) -> FactorMoves:
        """The generator at a time."""

    def initial_law(self) -> Float[Array, "count node"]:
        return self.law_at(self.pool.defaults, None)

    def law_at(self, count: int, state: Array | None) -> Float[Array, "count node"]:
        factor = grid.split(self.nodes(), self.initial if state is None else state)
        return jnp.outer(jax.nn.one_hot(count, self.pool.names + 1, dtype=float), factor)

    def checked_state(self, state: Numbers) -> Float[Array, ""]:
        return array("state", state, ndim=0)

    def advance(self, state: Array, start: Scalar, end: Scalar, backward: bool) -> Array:
        moves = dataclasses.replace(self.moves((start + end) / 2), backward=backward)
        within = jnp.where(end <= self.last_time() + ROUNDING, 1.0, jnp.nan)
        return within * propagate(moves, state, end - start)

    def cut(self, keep: Float[Array, "*batch count"]) -> "AbstractChain":
        return Altered(self, keep=keep[..., None])  # pyright: ignore[reportCallIssue]

    def scaled(self, times: Times, factors: Float[Array, " time"]) -> "Altered":
        return Altered(self, times, factors)  # pyright: ignore[reportArgumentType]

    def positive_part(self, values: Array) -> Array:
        return grid.positive_part(values)

    def positive_share(self, values: Array) -> Array:
        return grid.positive_share(values)

    def lookup(
        self, table: Array, defaults: Int[Array, " path"], state: Float[Array, "path factor"]
    ) -> Float[Array, "*batch path"]:
        nodes = self.nodes()
        points = jnp.clip(state[:, 0], nodes[0], nodes[-1])
        places, weights = grid.lagrange(nodes, jnp.searchsorted(nodes, points) - 2, 4, points)
        return jnp.einsum("...pk,pk->...p", table[..., defaults[:, None], places], weights)


def alive(pool: Pool) -> Float[Array, "count 1"]:
    """1 at each count from which a default can happen."""
    counts = jnp.arange(pool.names + 1)[:, None]
    return ((counts >= pool.defaults) & (counts < pool.names)).astype(float)


@final
class Altered(AbstractFactorChain):
    """A chain with its default rates scaled in buckets of time, or with some defaults cut."""

    base: AbstractFactorChain
    times: Float[Array, " bucket"] | None = None
    factors: Float[Array, " bucket"] | None = None
    keep: Float[Array, "*batch count 1"] | None = None

    @property
    def pool(self) -> Pool:
        return self.base.pool

    @property
    def initial(self) -> Float[Array, ""]:
        return self.base.initial

    def last_time(self) -> float:
        return self.base.last_time()

    def nodes(self) -> Float[Array, " node"]:
        return self.base.nodes()

    def breaks(self) -> Float[Array, " break"]:
        return jnp.concatenate([self.base.breaks(), breaks_of(self.times)])

    def moves(self, time: Float[Array, ""]) -> FactorMoves:
        moves: Any = self.base.moves(time)
        if self.times is not None and self.factors is not None:
            factor = self.factors[piece_of(self.times, time)]
            moves = dataclasses.replace(moves, events=factor * moves.events)
        return dataclasses.replace(moves, keep=self.keep)
