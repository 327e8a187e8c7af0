"""A model once one name has defaulted, with the other names' default risk unchanged."""

from typing import Any, final

import jax
import jax.numpy as jnp

from lijax.errors import MissingCapability
from lijax.market.pool import Pool
from lijax.models.base import AbstractModel, loses_by_count
from lijax.models.capabilities import Capped, Caps, HasChain, RandomRate, Removable, Solvable
from lijax.numerics.checks import replaced
from lijax.numerics.sweep import Times


def without_a_name(model: Any, recovery: float) -> AbstractModel:
    """The model without a typical name, which has just defaulted with this recovery.

    A model that does not know its names keeps its defaults, and each of them becomes smaller by the
    share of the pool that has gone. That keeps every expected loss, but not the lumpiness.
    """
    if model.can(Removable):
        return model.without(None, recovery)
    pool = model.pool
    share = pool.outstanding / pool.survivors
    loss = pool.realised_loss + share * (1 - recovery)
    smaller = pool.with_past(loss, 1 - pool.outstanding + share - loss)
    nodes = jax.tree.leaves(model, lambda node: isinstance(node, Pool))
    if loses_by_count(model) and model.can(HasChain) and any(node is pool for node in nodes):
        return replaced(model, pool=smaller)
    if model.can(RandomRate) or not model.can(Solvable):
        raise MissingCapability(f"a name cannot be taken out of this {type(model).__name__}")
    return _Shrunk(model, smaller)  # pyright: ignore[reportCallIssue]


@final
class _Shrunk(AbstractModel):
    """The further losses and recoveries of `whole`, scaled to what `pool` has left."""

    whole: AbstractModel
    pool: Pool

    def last_time(self) -> float:
        return self.whole.last_time()

    def capped(self, times: Times, loss_caps: Caps, recovery_caps: Caps) -> Capped:
        old, new = (
            jnp.array([pool.realised_loss, 1 - pool.outstanding - pool.realised_loss])[:, None]
            for pool in (self.whole.pool, self.pool)
        )
        caps, scale = jnp.stack([loss_caps, recovery_caps]), self.pool.outstanding
        scale = scale / self.whole.pool.outstanding
        wider = (old + jnp.maximum(caps - new, 0.0) / scale).clip(0.0, 1.0)
        further = jnp.stack(self.whole.capped(times, *wider)) - old[:, None]
        lost, recovered = jnp.minimum(caps, new)[:, None] + scale * further
        return lost, recovered
