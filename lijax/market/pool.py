"""Pools of reference names."""

from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from lijax.errors import InputError
from lijax.numerics.checks import (
    BELOW_ONE,
    FRACTION,
    POSITIVE,
    Numbers,
    array,
    checked,
    concrete,
    whole,
)
from lijax.registry import register

MOST_NAMES = 2000


@final
@register("pool")
class Pool(eqx.Module):
    """Names of equal notional and recovery.

    Default counts and strikes always refer to the original pool: one that has had 7 defaults
    starts at count 7.

    Attributes:
        names: The number of names at inception, including those that have since defaulted.
        recovery: The fraction of a name's notional that a future default recovers.
        notional: The notional of each name.
        defaults: The number of defaults so far.
        realised_loss: What those defaults cost, as a fraction of the pool's original notional.
            By default they recovered `recovery`.
    """

    names: int = eqx.field(static=True)
    recovery: Float[Array, ""]
    notional: Float[Array, ""]
    defaults: int = eqx.field(static=True)
    realised_loss: Float[Array, ""]
    # Set only for a summary of names that are not alike.
    _outstanding: Float[Array, ""] | None

    def __init__(
        self,
        names: int,
        recovery: Numbers,
        notional: Numbers = 1.0,
        defaults: int = 0,
        realised_loss: Numbers | None = None,
    ) -> None:
        self._outstanding = None
        self.names = whole("names", names, least=1)
        self.defaults = whole("defaults", defaults)
        if self.names > MOST_NAMES:
            raise InputError(f"names is {names}, past the limit of {MOST_NAMES}")
        if self.defaults >= self.names:
            raise InputError(f"{defaults} defaults leave none of the pool's {names} names")
        recovery = checked("recovery", recovery, BELOW_ONE, ndim=0)
        defaulted = self.defaults / self.names
        if realised_loss is None:
            realised_loss = defaulted * (1 - recovery)
        self.recovery = array("recovery", recovery)
        self.notional = array("notional", notional, POSITIVE, ndim=0)
        self.realised_loss = array("realised_loss", realised_loss, FRACTION, ndim=0)
        known = concrete(self.realised_loss)
        if known is not None and known > defaulted + 1e-12:
            raise InputError(
                f"a realised loss of {known:.4%} is more than {defaults} defaults among "
                f"{names} names can cost, {defaulted:.4%}"
            )

    @property
    def survivors(self) -> int:
        """The number of names that can still default."""
        return self.names - self.defaults

    @property
    def outstanding(self) -> Float[Array, ""] | float:
        """The fraction of the original notional that can still default."""
        return self.survivors / self.names if self._outstanding is None else self._outstanding

    def with_past(self, loss: Float[Array, ""], recovered: Float[Array, ""]) -> "Pool":
        """The pool as a summary of unlike names, whose defaults lost and recovered these."""
        where, new = lambda p: (p.realised_loss, p._outstanding), (loss, 1 - loss - recovered)
        return eqx.tree_at(where, self, new, is_leaf=lambda node: node is None)

    def after_default(self, recovery: Numbers) -> "Pool":
        """The pool once one more name has defaulted, with this recovery."""
        loss = self.realised_loss + (1 - recovery) / self.names
        return Pool(self.names, self.recovery, self.notional, self.defaults + 1, loss)

    def loss_by_count(self) -> Float[Array, " count"]:
        """The pool's loss at 0 to `names` defaults, as a fraction of its original notional."""
        return self.realised_loss + self._further() * (1 - self.recovery)

    def recovered_by_count(self) -> Float[Array, " count"]:
        """The pool's recovered notional at 0 to `names` defaults, likewise."""
        return self.defaults / self.names - self.realised_loss + self._further() * self.recovery

    def _further(self) -> Float[Array, " count"]:
        return jnp.maximum(jnp.arange(self.names + 1.0) - self.defaults, 0) / self.names


def with_more_recovery(tree: Any, shift: Numbers) -> Any:
    """A model, or anything else that holds pools, with the recovery of each raised by `shift`."""

    def raised(node: Any) -> Any:
        if not isinstance(node, Pool):
            return node
        return eqx.tree_at(lambda pool: pool.recovery, node, node.recovery + shift)

    return jax.tree.map(raised, tree, is_leaf=lambda node: isinstance(node, Pool))
