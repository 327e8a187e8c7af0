"""The chain on all the children's default counts, under a surface (Zhou 26)."""

import math
from typing import Any, final

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Scalar

from lijax.market.pool import Pool
from lijax.models.base import AbstractChain
from lijax.models.multi.split import lattice
from lijax.numerics.generators import Moves


@final
class Lattice(AbstractChain):
    """A chain with an axis for each child. Only sweeps and the dynamic products use it.

    Attributes:
        multi: The `MultiPortfolio`.
        portfolio: The portfolio whose loss it reports, if any.
    """

    multi: Any
    portfolio: Any

    @property
    def pool(self) -> Pool:
        return self.portfolio.pool

    @property
    def sizes(self) -> list[int]:
        """The length of each axis."""
        return [leaf.names + 1 for leaf in self.multi.split.leaves]

    def initial_law(self) -> Float[Array, "*child"]:
        return jnp.zeros(self.sizes).at[tuple(p.defaults for p in self.multi.split.leaves)].set(1.0)

    def breaks(self) -> Float[Array, " break"]:
        own = jnp.zeros(0) if self.multi.times is None else self.multi.times[:-1]
        return jnp.concatenate([self.multi.parent.breaks(), own])

    def advance(self, state: Array, start: Scalar, end: Scalar, backward: bool) -> Array:
        counts = lattice(self.sizes)
        chances = self.multi.split.chances(counts, (start + end) / 2)
        offsets = tuple(tuple(int(j == k) for j in range(len(counts))) for k in range(len(counts)))

        def equation(rates: Array) -> Moves:
            return Moves(
                tuple(rates[sum(counts)] * chance for chance in chances), offsets, backward
            )

        return self.multi.parent.solve(equation, state, start, end, backward)

    def amounts(self) -> tuple[Float[Array, "*child"], Float[Array, "*child"]]:
        counts = lattice(self.sizes)
        loss, recovered = self.portfolio.amounts([counts[k] for k in self.portfolio.members])
        return jnp.broadcast_to(loss, self.sizes), jnp.broadcast_to(recovered, self.sizes)

    def restarts(self, band: int) -> tuple[Array, Array, AbstractChain]:
        shape = [size if k in self.portfolio.members else 1 for k, size in enumerate(self.sizes)]
        copies = jnp.broadcast_to(jnp.arange(math.prod(shape)).reshape(shape), self.sizes)
        losses = self.amounts()[0][tuple(slice(size) for size in shape)]
        return copies, losses.reshape((-1,) + (1,) * len(shape)), self

    def lookup(
        self, table: Array, defaults: Int[Array, " path"], state: Float[Array, "path factor"]
    ) -> Float[Array, "*batch path"]:
        return table[..., *(state[:, k].astype(int) for k in range(len(self.sizes)))]
