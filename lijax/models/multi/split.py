"""How a portfolio's defaults are shared among its children (Zhou 2.4)."""

import math
from collections.abc import Callable, Sequence
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from lijax.errors import InputError
from lijax.market.pool import Pool
from lijax.numerics.checks import NON_NEGATIVE, Numbers, array, checked_buckets, whole
from lijax.numerics.sweep import piece_of
from lijax.registry import register

# From a table over some leaves' default counts to its mean given each total count.
Conditioner = Callable[[Float[Array, "*leaf"]], Float[Array, " total"]]


@final
@register("split")
class Split(eqx.Module):
    """Children, and the chance C_k that the next default among them falls in child k.

        C_k is proportional to x_k g_k,   g_k = riskiness_k + x_k (1 - riskiness_k)

    where x_k is the child's share of the surviving names. With all riskiness 1, C_k is x_k.

    Attributes:
        children: Each is a `Pool`, or a `Split` that shares out its own defaults in turn.
        riskiness: For each child a number, or one for each of its default counts before the last.
            With `times`, each has a first axis of buckets.
        times: The ends of buckets of time, if riskiness changes. The last runs on.
        follows: For each child, the children whose total count its riskiness is indexed by; by
            default its own.
    """

    children: tuple["Pool | Split", ...]
    riskiness: tuple[Float[Array, "*bucket_count"], ...]
    times: Float[Array, " bucket"] | None
    follows: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    def __init__(
        self,
        children: Sequence["Pool | Split"],
        riskiness: Numbers | None = None,
        times: Numbers | None = None,
        follows: Sequence[Sequence[int]] | None = None,
    ) -> None:
        self.children = tuple(children)
        count = len(self.children)
        if not count or not all(isinstance(child, Pool | Split) for child in self.children):
            raise InputError("children must be one or more pools")
        if any(isinstance(child, Split) and child.times is not None for child in self.children):
            raise InputError("only the outermost riskiness may change with time")
        self.times, buckets = checked_buckets(times)
        riskiness = [jnp.ones(buckets)] * count if riskiness is None else riskiness
        follows = [[k] for k in range(count)] if follows is None else follows
        if not hasattr(riskiness, "__len__") or not len(riskiness) == len(follows) == count:  # pyright: ignore[reportArgumentType]
            raise InputError(f"riskiness and follows need one entry for each of {count} children")
        self.follows = tuple(checked_members(group, count) for group in follows)
        self.riskiness = tuple(
            array(f"riskiness[{k}]", riskiness[k], NON_NEGATIVE)  # pyright: ignore[reportOptionalSubscript]
            for k in range(count)
        )
        for k, table in enumerate(self.riskiness):
            by_count = (*buckets, sum(self.children[j].names for j in self.follows[k]))
            if table.shape not in (buckets, by_count):
                raise InputError(
                    f"riskiness[{k}] has shape {table.shape}, not {buckets} or {by_count}"
                )

    @property
    def leaves(self) -> tuple[Pool, ...]:
        """The pools, in order."""
        return tuple(leaf for child in self.children for leaf in _leaves(child))

    @property
    def sizes(self) -> list[int]:
        """How many default counts each leaf can have, which is its axis of the lattice."""
        return [leaf.names + 1 for leaf in self.leaves]

    @property
    def names(self) -> int:
        """The number of names at inception."""
        return sum(leaf.names for leaf in self.leaves)

    @property
    def defaults(self) -> int:
        """The number of past defaults."""
        return sum(leaf.defaults for leaf in self.leaves)

    def chances(self, counts: Sequence[Array], time: Any = 0.0) -> list[Array]:
        """The chance that each leaf has the next default, at counts that broadcast together."""
        groups = [[counts[i] for i in span] for span in self._spans()]
        own = [sum(group) for group in groups]
        left = [jnp.maximum(c.names - n, 0) for c, n in zip(self.children, own, strict=True)]
        risks = self._risks([sum(own[j] for j in group) for group in self.follows], time)
        weights = _weights_of(risks, left, self.names - sum(own))
        total = sum(weights)
        scale = 1 / jnp.where(total > 0, total, 1.0)
        return [
            scale * weight * inner
            for child, group, weight in zip(self.children, groups, weights, strict=True)
            for inner in (child.chances(group) if isinstance(child, Split) else [1.0])
        ]

    def sweep_cells(self) -> int:
        """The most cells that a slice of the sweep holds, here or in a child."""
        sizes = [child.names + 1 for child in self.children]
        inner = [child.sweep_cells() for child in self.children if isinstance(child, Split)]
        return max([math.prod(sizes) // max(sizes), *inner])

    def conditioner(self, members: Sequence[int]) -> Conditioner:
        """Averages a table over the counts of some leaves, in order, given the total count.

        With riskiness constant in time, which child defaults does not depend on when. So under any
        parent, the counts given their total have the law of a chain with one step a default.
        """
        inside = [[i - span.start for i in members if i in span] for span in self._spans()]
        involved = [k for k, own in enumerate(inside) if own]
        inner = {
            k: child.conditioner(inside[k])
            for k in involved
            if isinstance(child := self.children[k], Split)
        }
        outer = self._among(involved)

        def conditioned(table: Array) -> Array:
            for axis, k in enumerate(involved):
                if k in inner:  # its leaves' axes become one, of its own total
                    function = inner[k]
                    for _ in range(table.ndim - axis - len(inside[k])):
                        function = jax.vmap(function, -1, -1)
                    for _ in range(axis):
                        function = jax.vmap(function)
                    table = function(table)
            return outer(table)

        return conditioned

    def _spans(self) -> list[range]:
        spans, first = [], 0
        for child in self.children:
            spans.append(range(first, first := first + len(_leaves(child))))
        return spans

    def _risks(self, followed: Sequence[Any], time: Any) -> list[Array]:
        """Each child's riskiness, given the count that it follows."""
        tables = self.riskiness
        if self.times is not None:
            tables = [table[piece_of(self.times, time)] for table in tables]
        pairs = zip(tables, followed, strict=True)
        return [jnp.take(x, count, mode="clip") if x.ndim else x for x, count in pairs]

    def _among(self, involved: list[int]) -> Conditioner:
        """The conditioner for a table over the counts of some children."""
        sizes = [child.names + 1 for child in self.children]
        # One child's count follows from the total, so the sweep leaves its axis out.
        last = max(range(len(sizes)), key=lambda k: (sizes[k], k not in involved))
        axes = [k for k in range(len(sizes)) if k != last]
        grids = lattice([sizes[k] for k in axes])
        summed = tuple(i for i, k in enumerate(axes) if k not in involved and last not in involved)

        def weights_at(grids: list[Array], total: Array) -> list[Array]:
            counts = [*grids[:last], total - sum(grids), *grids[last:]]
            left = [jnp.maximum(size - 1.0 - n, 0) for size, n in zip(sizes, counts, strict=True)]
            # Written this way, a riskiness is looked up on only the axes that it depends on.
            followed = [
                total - sum(counts[j] for j in axes if j not in group)
                if last in group
                else sum(counts[j] for j in group)
                for group in self.follows
            ]
            return _weights_of(self._risks(followed, 0.0), left, self.names - total)

        @jax.checkpoint
        def step(law: Array, total: Array) -> tuple[Array, Array]:
            whole = sum(weights := weights_at(grids, total))
            flow = law / jnp.where(whole > 0, whole, 1.0)
            # XLA vectorises slices of one padded array, and not a shift of each product.
            flow = lax.optimization_barrier(lax.pad(flow, 0.0, [(1, 0, 0)] * flow.ndim))
            here = [slice(1, None)] * flow.ndim
            moved = weights[last] * flow[*here]
            for i, k in enumerate(axes):
                before = weights_at([*grids[:i], grids[i] - 1, *grids[i + 1 :]], total)
                moved += before[k] * flow[*here[:i], :-1, *here[i + 1 :]]
            return moved, law.sum(axis=summed)

        start = jnp.zeros([sizes[k] for k in axes])
        start = start.at[tuple(self.children[k].defaults for k in axes)].set(1.0)
        laws = lax.scan(step, start, jnp.arange(self.defaults, self.names + 1))[1]
        laws = jnp.pad(laws, [(self.defaults, 0)] + [(0, 0)] * (laws.ndim - 1))
        if last not in involved:
            return lambda table: jnp.tensordot(laws, table, table.ndim)

        counts = lattice(sizes)
        total = sum(counts)
        passes = laws[(total, *counts[:last], *counts[last + 1 :])]
        shape = [size if k in involved else 1 for k, size in enumerate(sizes)]
        return lambda table: jax.ops.segment_sum(
            (passes * table.reshape(shape)).ravel(), jnp.ravel(total), self.names + 1
        )


def _weights_of(risks: Sequence[Array], left: Sequence[Array], alive: Any) -> list[Array]:
    shares = [own * (1.0 / jnp.maximum(alive, 1)) for own in left]
    return [x * (risk + x * (1 - risk)) for x, risk in zip(shares, risks, strict=True)]


def lattice(sizes: Sequence[int]) -> list[Array]:
    """Each axis's indices, shaped to broadcast with the others."""
    return jnp.meshgrid(*map(jnp.arange, sizes), indexing="ij", sparse=True)


def checked_members(members: Any, count: int) -> tuple[int, ...]:
    """Distinct positions among `count` children, sorted."""
    if not hasattr(members, "__iter__"):
        raise InputError(
            f"children are chosen by a list of positions, such as [0], not {members!r}"
        )
    chosen = [whole("a child's position", member) for member in members]
    if not chosen or len(set(chosen)) < len(chosen) or max(chosen) >= count:
        raise InputError(f"choose distinct children from 0 to {count - 1}, not {chosen}")
    return tuple(sorted(chosen))


def _leaves(child: "Pool | Split") -> tuple[Pool, ...]:
    return child.leaves if isinstance(child, Split) else (child,)
