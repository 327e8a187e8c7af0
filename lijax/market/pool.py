"""Pools of reference names."""

from typing import Any, final

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from lijax.errors import InputError
from lijax.numerics.checks import (
    ABOVE_MINUS_ONE,
    BELOW_ONE,
    FRACTION,
    POSITIVE,
    Numbers,
    array,
    checked,
    concrete,
    increasing,
    is_traced,
    replaced,
    shaped,
    whole,
)
from lijax.registry import register

MOST_NAMES = 2000


@final
@register("pool")
class Pool(eqx.Module):
    """Names of equal notional.

    Default counts and strikes always refer to the original pool: one that has had 7 defaults
    starts at count 7.

    Attributes:
        names: The number of names at inception, including those that have since defaulted.
        recovery: The fraction of a name's notional that a default recovers.
        notional: The notional of each name.
        defaults: The number of defaults so far.
        realised_loss: What those defaults cost, as a fraction of the pool's original notional.
            By default they recovered what the pool says.
        tail_recovery: What the last name's default recovers, if not `recovery`, which is then the
            first's. Between them, recovery is linear in the number of defaults.
        index_basis: Rows of a maturity, and the relative amount by which the index's protection
            is then marked above the sum of its tranches'. It is linear between the rows and flat
            beyond them. `calibrate` sets it.
    """

    names: int = eqx.field(static=True)
    recovery: Float[Array, ""]
    notional: Float[Array, ""]
    defaults: int = eqx.field(static=True)
    realised_loss: Float[Array, ""]
    tail_recovery: Float[Array, ""] | None
    index_basis: Float[Array, "maturity 2"] | None
    # Set only for a summary of names that are not alike.
    _outstanding: Float[Array, ""] | None

    def __init__(
        self,
        names: int,
        recovery: Numbers,
        notional: Numbers = 1.0,
        defaults: int = 0,
        realised_loss: Numbers | None = None,
        *,
        tail_recovery: Numbers | None = None,
        index_basis: Numbers | None = None,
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
        self.tail_recovery = self.index_basis = None
        past = recovery
        if tail_recovery is not None:
            tail = checked("tail_recovery", tail_recovery, BELOW_ONE, ndim=0)
            self.tail_recovery = array("tail_recovery", tail)
            past = recovery + (tail - recovery) * (self.defaults - 1) / 2 / max(self.names - 1, 1)
        if index_basis is not None:
            rows = array("index_basis", index_basis, ABOVE_MINUS_ONE, ndim=2)
            self.index_basis = shaped("index_basis", rows, (len(rows), 2), "maturity, basis")
            if not is_traced(rows):
                increasing("the maturities of index_basis", np.asarray(rows)[:, 0])
        if realised_loss is None:
            realised_loss = defaulted * (1 - past)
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
        return replaced(self, realised_loss=loss, _outstanding=1 - loss - recovered)

    def recovery_of(self, default: Any) -> Array:
        """What the pool's nth default recovers, counting from 1."""
        if self.tail_recovery is None:
            return self.recovery
        share = (default - 1) / max(self.names - 1, 1)
        return self.recovery + (self.tail_recovery - self.recovery) * share

    def after_default(self, recovery: Numbers | None = None, count: int = 1) -> "Pool":
        """The pool once more names have defaulted, with this recovery or else with their own."""
        own = self.recovery_of(self.defaults + (count + 1) / 2)
        loss = (
            self.realised_loss + count * (1 - (own if recovery is None else recovery)) / self.names
        )
        terms = {"tail_recovery": self.tail_recovery, "index_basis": self.index_basis}
        return Pool(self.names, self.recovery, self.notional, self.defaults + count, loss, **terms)

    def further_loss(self, counts: Any) -> Array:
        """The loss from today to each default count, in notionals of one name."""
        recovery = self.recovery_of((self.defaults + 1 + counts) / 2)
        return (1 - recovery) * (counts - self.defaults).clip(0)

    def loss_by_count(self) -> Float[Array, " count"]:
        """The pool's loss at 0 to `names` defaults, as a fraction of its original notional."""
        return self.realised_loss + self._shares(self.further_loss(np.arange(self.names + 1.0)))

    def recovered_by_count(self) -> Float[Array, " count"]:
        """The pool's recovered notional at 0 to `names` defaults, likewise."""
        counts = np.arange(self.names + 1.0).clip(self.defaults)
        further = self.recovery_of((self.defaults + 1 + counts) / 2) * (counts - self.defaults)
        gone = self.defaults / self.names if self._outstanding is None else 1 - self._outstanding
        return gone - self.realised_loss + self._shares(further)

    def nominal_losses(self) -> Float[np.ndarray, " count"]:
        """`loss_by_count` at the nearest recovery that is a multiple of 5%.

        A fit places its knots by these. If they moved with a small change in recovery, the prices
        of a refit would jump.
        """
        pool = jax.device_get(self)
        shift = np.round(np.round(20 * pool.recovery) / 20 - pool.recovery, 12)
        return with_more_recovery(pool, shift).loss_by_count()

    def is_intact(self) -> bool:
        """Whether no name has left the pool."""
        return self.defaults == 0 and self._outstanding is None

    def _shares(self, names: Array) -> Array:
        """Notionals of one surviving name, as fractions of the original pool."""
        if self._outstanding is None:
            return names / self.names
        return names * self._outstanding / self.survivors


def with_more_recovery(tree: Any, shift: Numbers) -> Any:
    """A model, or anything else that holds pools, with each pool's recoveries raised by `shift`."""

    def raised(node: Any) -> Any:
        if not isinstance(node, Pool):
            return node
        if node.tail_recovery is not None:
            node = replaced(node, tail_recovery=node.tail_recovery + shift)
        return replaced(node, recovery=node.recovery + shift)

    return jax.tree.map(raised, tree, is_leaf=lambda node: isinstance(node, Pool))
