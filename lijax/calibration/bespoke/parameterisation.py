"""A bespoke's model in two stages: the parent and its indices, then each index's two halves."""

from typing import Any, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.calibration.bespoke.children import Child
from lijax.calibration.problem import AbstractParameterisation
from lijax.calibration.surface.correction import hats
from lijax.market.pool import Pool
from lijax.models.multi.model import MultiPortfolio, Selection
from lijax.models.multi.split import Split
from lijax.numerics.eager import block_diagonal
from lijax.numerics.least_squares import Matrix

# A child's weight is at least its share squared, whatever its riskiness. Riskiness on this scale
# makes that floor negligible, so that a flat model can start from a nested one's weights.
_FLAT_SCALE = 1e3


@final
class Parent(AbstractParameterisation):
    """A parent surface, and the log riskiness of each group: an index, or the outside names.

    Attributes:
        surface: The parent's parameterisation.
        pools: The groups.
        knots: For each, the counts of its own defaults between which its log riskiness is linear.
            A lone group has none.
    """

    is_surface = True
    surface: Any
    pools: tuple[Pool, ...]
    knots: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    @property
    def size(self) -> int:
        return self.surface.size + sum(map(len, self.knots))

    def model(self, point: Float[Array, " coordinate"]) -> MultiPortfolio:
        first, tables = self.surface.size, []
        parent: Any = self.surface.model(point[:first])
        for pool, knots in zip(self.pools, self.knots, strict=True):
            logs, first = point[first : first + len(knots)], first + len(knots)
            if len(knots) > 1:
                tables.append(jnp.exp(logs @ hats(np.arange(pool.names), knots)))
            else:
                tables.append(jnp.exp(logs.sum()))
        return MultiPortfolio(parent, self.pools, tables)

    def penalty(self) -> Matrix:
        """The parent's; riskiness's slope in the log of the count; and its overall level."""
        if len(self.pools) == 1:
            return self.surface.penalty()
        slopes = []
        for knots in self.knots:
            widths = np.diff(np.log(np.array(knots) - knots[0] + 2.0))[:, None]
            slopes.append(np.diff(np.eye(len(knots)), axis=0) / np.sqrt(widths))
        level = np.concatenate([np.eye(len(knots))[0] for knots in self.knots])
        rows = np.vstack([block_diagonal(*slopes), level])
        return block_diagonal(self.surface.penalty(), rows.T @ rows)


@final
class Bespoke(eqx.Module):
    """The second stage, which cuts each index into the names in the bespoke and the rest.

    Attributes:
        children: The children, group by group.
        owners: The group that each quote is on.
        flat: Whether all children are the parent's own (Zhou's method 2), or nested (method 1).
        tilts: One for each index that is cut in two. The half in the bespoke has riskiness
            exp(tilt) within its index, and the rest exp(-tilt).
    """

    children: tuple[Child, ...]
    owners: tuple[int, ...] = eqx.field(static=True)
    flat: bool = eqx.field(static=True)
    tilts: Float[Array, " tilt"]

    @property
    def labels(self) -> list[str]:
        """The groups' names."""
        return list(dict.fromkeys(child.index for child in self.children))

    @property
    def groups(self) -> list[tuple[int, ...]]:
        """The children of each group."""
        places = list(enumerate(self.children))
        return [tuple(k for k, child in places if child.index == label) for label in self.labels]

    def contrasts(self) -> Float[np.ndarray, "tilt child"]:
        """What takes the children's spreads to each cut index's inside less its rest."""
        unit = np.eye(len(self.children))
        rows = [unit[group[0]] - unit[group[1]] for group in self.groups if len(group) == 2]
        return np.reshape(rows, (len(rows), len(self.children)))

    def from_surface(self, outer: MultiPortfolio) -> Selection:
        """The bespoke's model, from the first stage's."""
        tilts, splits = iter(self.tilts), []
        for group in self.groups:
            logs = next(tilts) * jnp.array([1.0, -1.0]) if len(group) == 2 else jnp.zeros(1)
            splits.append(Split([self.children[k].pool for k in group], jnp.exp(logs)))
        if len(splits) == 1:
            multi = MultiPortfolio(outer.parent, splits[0].children, splits[0].riskiness)
        elif self.flat:
            multi = self._flattened(outer, splits)
        else:
            nested = [split if len(split.children) > 1 else split.children[0] for split in splits]
            multi = MultiPortfolio(outer.parent, nested, outer.riskiness)
        return multi.select([k for k, child in enumerate(self.children) if child.in_bespoke])

    def _flattened(self, outer: MultiPortfolio, splits: list[Split]) -> MultiPortfolio:
        """The flat model whose weights, at today's shares, are those of the nested one."""
        alive = outer.parent.pool.survivors
        tables: list[Any] = []
        for pool, risk, split in zip(outer.split.leaves, outer.riskiness, splits, strict=True):
            share = pool.survivors / alive
            weight = _FLAT_SCALE * share * (risk + share * (1 - risk))
            chances = split.chances([jnp.array(leaf.defaults) for leaf in split.leaves])
            for leaf, chance in zip(split.leaves, chances, strict=True):
                own = leaf.survivors / alive
                tables.append(weight * chance / (own * (1 - own)))
        follows = [group for group in self.groups for _ in group]
        pools = [child.pool for child in self.children]
        return MultiPortfolio(outer.parent, pools, tables, follows=follows)
