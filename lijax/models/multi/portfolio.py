"""What all portfolios made of a multi-portfolio model's children share."""

import abc
import math
from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from lijax.errors import InputError
from lijax.market.pool import Pool
from lijax.models.base import AbstractChain, AbstractCountModel
from lijax.models.capabilities import Capped, Caps, HasChain, Scalable, Simulable, Solvable
from lijax.models.multi.lattice import Lattice
from lijax.models.paths import SLOTS, Paths, log_where, on_dates
from lijax.numerics.checks import replaced
from lijax.numerics.loop import batch_max, repeat
from lijax.numerics.sweep import Times, breaks_of


class AbstractPortfolio(AbstractCountModel):
    """A sum of tranches on unions of children. Its default count is that of all their names."""

    multi: eqx.AbstractVar[Any]  # the MultiPortfolio, which is itself a portfolio

    @abc.abstractmethod
    def pieces(self) -> list[tuple[tuple[int, ...], Any, Any]]:
        """Each tranche's children and strikes."""

    def with_multi(self, multi: Any) -> Self:
        """The same portfolio in another model."""
        return replaced(self, multi=multi)

    @property
    def members(self) -> tuple[int, ...]:
        """The children that the portfolio depends on."""
        return tuple(sorted({k for children, _, _ in self.pieces() for k in children}))

    @property
    def pool(self) -> Pool:
        pools = [self.multi.split.leaves[k] for k in self.members]
        with jax.ensure_compile_time_eval():
            sizes = jnp.array([pool.names * pool.notional for pool in pools])
            recovery = sizes @ jnp.array([pool.recovery for pool in pools]) / sizes.sum()
            names, defaults = sum(p.names for p in pools), sum(p.defaults for p in pools)
            pool = Pool(names, recovery, sizes.sum() / names, defaults)
            if defaults == 0:
                return pool
            loss, recovered = self.amounts([pool.defaults for pool in pools])
            return pool.with_past(loss, recovered)

    def amounts(self, counts: Sequence[Any]) -> tuple[Array, Array]:
        """The loss and the recovered notional, as fractions, at the members' default counts."""
        pools, count = self.multi.split.leaves, dict(zip(self.members, counts, strict=True))
        size = [pool.names * pool.notional for pool in pools]
        lost: Any = 0.0
        recovered, notional = lost, lost
        for children, attach, detach in self.pieces():
            whole = sum(size[k] for k in children)
            bottom = sum(size[k] * pools[k].loss_by_count()[count[k]] for k in children)
            top = sum(size[k] * pools[k].recovered_by_count()[count[k]] for k in children)
            if isinstance(attach, float):  # a whole union, which has no strike to put a kink at 0
                lost, recovered, notional = lost + bottom, recovered + top, notional + whole
                continue
            low, high = attach * whole, detach * whole
            lost = lost + jnp.clip(bottom, low, high) - low
            recovered = recovered + high - jnp.clip(whole - top, low, high)
            notional = notional + high - low
        return lost / notional, recovered / notional

    def capped(self, times: Times, loss_caps: Caps, recovery_caps: Caps) -> Capped:
        def payoff(counts: list[Array], row: tuple[Array, Array]) -> Array:
            return jnp.minimum(jnp.where(row[0], *self.amounts(counts)), row[1])

        caps = jnp.concatenate([loss_caps, recovery_caps])
        means = self.multi.expect(
            times, self.members, payoff, (np.arange(caps.size) < loss_caps.size, caps)
        )
        return means[:, : loss_caps.size], means[:, loss_caps.size :]

    def count_law(self, times: Float[Array, " time"]) -> Float[Array, "time count"]:
        if len(self.members) == len(self.multi.split.leaves):
            return self.multi.parent.count_law(times)
        totals = jnp.arange(self.pool.names + 1)
        return self.multi.expect(times, self.members, lambda m, n: 1.0 * (sum(m) == n), totals)

    def paths(self, key: PRNGKeyArray, times: Times, count: int, step: Scalar) -> Paths:
        """Paths whose state is each child's count, then the parent's own factors.

        The parent's defaults are drawn first, and then the child of each (Zhou 2.3.1). Within a
        bucket of riskiness only the order of defaults matters, so this adds no error.
        """
        multi, (first, second) = self.multi, jax.random.split(key)
        split = multi.split
        breaks = jnp.minimum(breaks_of(split.times), times[-1])
        order = jnp.argsort(knots := jnp.concatenate([times, breaks]))
        knots = knots[order]
        parent = multi.parent.paths(first, knots, count, step)

        def share_out(carry: Any, row: Any) -> Any:
            total, time, key = row
            rounds = jnp.max(total - sum(carry[0])).astype(int)
            carry = repeat(_next_child, SLOTS, batch_max(rounds), carry, (split, total, time, key))
            return carry, carry

        today = ([jnp.full(count, float(leaf.defaults)) for leaf in split.leaves], jnp.zeros(count))
        middles = (knots + jnp.append(0.0, knots[:-1])) / 2
        rows = (parent.defaults.T, middles, jax.random.split(second, knots.size))
        counts, likelihood = jax.tree.map(jnp.transpose, lax.scan(share_out, today, rows)[1])
        counts = lax.stop_gradient(counts)
        own = [counts[k].astype(int) for k in self.members]
        loss, recovered = self.amounts(own)
        valid = jnp.where(parent.defaults < 0, jnp.nan, 1.0)
        paths = Paths(
            times=knots,
            defaults=jnp.where(parent.defaults < 0, -1, sum(own)),
            loss=valid * loss,
            recovered=valid * recovered,
            state=jnp.concatenate([jnp.stack(counts, axis=2), parent.state], axis=2),
            discount=parent.discount,
            weight=parent.weight * jnp.exp(likelihood - lax.stop_gradient(likelihood)),
        )
        return on_dates(paths, jnp.argsort(order)[: times.size])

    def can(self, capability: type) -> bool:
        if capability in (Scalable, Simulable):
            return self.multi.parent.can(capability)
        if capability is HasChain:
            copies = math.prod(self.multi.split.sizes[k] for k in self.members)
            return self.can(Solvable) and self.multi.has_lattice(copies)
        return (
            self.multi.method != "simulation" if capability is Solvable else super().can(capability)
        )

    def last_time(self) -> float:
        return self.multi.parent.last_time()

    def as_chain(self, horizon: Float[Array, ""]) -> AbstractChain:
        return Lattice(self.multi, self)  # pyright: ignore[reportCallIssue]

    def scaled(self, times: Times, factors: Float[Array, " time"]) -> Self:
        return self._with_parent(self.multi.parent.scaled(times, factors))

    def refreshed(self) -> Self:
        return self._with_parent(self.multi.parent.refreshed())

    def after_default(self) -> Self:
        """The portfolio after a default in the member whose names are the likeliest to have one."""
        split = self.multi.split
        chances = split.chances([jnp.array(leaf.defaults) for leaf in split.leaves])
        child = max(self.members, key=lambda k: float(chances[k]) / split.leaves[k].survivors)
        pool = split.leaves[child]
        if pool.survivors == 1:
            raise InputError(f"child {child} has one name left, so no jump to default is given")
        multi = eqx.tree_at(
            lambda m: (m.parent, jax.tree.leaves(m.children, lambda x: isinstance(x, Pool))[child]),
            self.multi,
            (self.multi.parent.after_default(), pool.after_default()),
        )
        return self.with_multi(multi)

    def _with_parent(self, parent: Any) -> Self:
        return self.with_multi(replaced(self.multi, parent=parent))


def _next_child(i: Array, carry: Any, args: Any) -> Any:
    (counts, likelihood), (split, total, time, key) = carry, args
    whole = [lax.stop_gradient(count).astype(int) for count in counts]
    chances, waiting = jnp.stack(split.chances(whole, time)), sum(whole) < total
    edges = jnp.cumsum(lax.stop_gradient(chances), axis=0)
    draw = jax.random.uniform(jax.random.fold_in(key, i), total.shape) * edges[-1]
    child = (edges[:-1] <= draw[None, :]).sum(axis=0)
    likelihood += log_where(waiting, jnp.take_along_axis(chances, child[None, :], axis=0)[0])
    return [count + (waiting & (child == k)) for k, count in enumerate(counts)], likelihood
