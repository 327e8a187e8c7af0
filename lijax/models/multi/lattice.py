"""The chain on all the children's default counts, under a surface (Zhou 26)."""

import math
from typing import Any, final

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Scalar

from lijax.market.pool import Pool
from lijax.models.base import AbstractChain
from lijax.models.multi.split import lattice
from lijax.numerics.generators import Moves
from lijax.numerics.sweep import breaks_of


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

    def initial_law(self) -> Float[Array, "*child"]:
        split = self.multi.split
        return jnp.zeros(split.sizes).at[tuple(leaf.defaults for leaf in split.leaves)].set(1.0)

    def breaks(self) -> Float[Array, " break"]:
        return jnp.concatenate([self.multi.parent.breaks(), breaks_of(self.multi.times)])

    def advance(self, state: Array, start: Scalar, end: Scalar, backward: bool) -> Array:
        counts = lattice(self.multi.split.sizes)
        chances = self.multi.split.chances(counts, (start + end) / 2)
        offsets = tuple(tuple(int(j == k) for j in range(len(counts))) for k in range(len(counts)))

        def equation(rates: Array) -> Moves:
            return Moves(
                tuple(rates[sum(counts)] * chance for chance in chances), offsets, backward
            )

        return self.multi.parent.solve(equation, state, start, end, backward)

    def amounts(self) -> tuple[Float[Array, "*child"], Float[Array, "*child"]]:
        counts = lattice(sizes := self.multi.split.sizes)
        loss, recovered = self.portfolio.amounts([counts[k] for k in self.portfolio.members])
        return jnp.broadcast_to(loss, sizes), jnp.broadcast_to(recovered, sizes)

    def restarts(self, band: int) -> tuple[Array, Array, AbstractChain]:
        sizes = self.multi.split.sizes
        shape = [size if k in self.portfolio.members else 1 for k, size in enumerate(sizes)]
        copies = jnp.broadcast_to(jnp.arange(math.prod(shape)).reshape(shape), sizes)
        losses = self.amounts()[0][tuple(slice(size) for size in shape)]
        return copies, losses.reshape((-1,) + (1,) * len(shape)), self

    def lookup(
        self, table: Array, defaults: Int[Array, " path"], state: Float[Array, "path factor"]
    ) -> Float[Array, "*batch path"]:
        return table[..., *(state[:, k].astype(int) for k in range(len(self.multi.split.sizes)))]
