"""The room that a fit leaves between an index and the sum of its tranches."""

import dataclasses
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lijax.market.pool import Pool
from lijax.numerics.checks import is_traced, replaced
from lijax.numerics.least_squares import Matrix, Vector
from lijax.numerics.modules import FastModule
from lijax.products.quotes import BASIS_POINT, Quotes
from lijax.products.tranche import Tranche, spans

# What the square of a slack costs, beside the surface's penalty: so little that the surface is not
# bent to take it up, or so much that there is none.
SOFT, HARD = 30.0, 1e9
# The miss, in basis points or bid-ask spreads, that one unit of slack allows.
_MISS = 20.0
# At a miss of 0.5 a quote leaves the market, and the fit bends time to meet it.
_NEARLY_TOO_WIDE = 0.4
# A difference is no basis if it is above both this share of the index's spread and this spread.
# CDX IG 45 shows up to 23% at five years and beyond, and 7 bp, which is 44%, at one.
_WIDEST_SHARE, _WIDEST_SPREAD = 0.25, 10 * BASIS_POINT


@final
class Slack(FastModule):
    """The last coordinates of a point: one for each index that is quoted beside tranches.

    An index and a full capital structure are nearly the same contract. Only an extreme timing of
    defaults can reconcile quotes of the two that differ, so the fit is allowed not to.

    Attributes:
        maturities: Those of the indices.
        costs: The penalty on the square of each coordinate.
        shares: How each is shared among the quotes as a miss. If None, the model carries it as its
            index basis, and it is the log of the factor on the index's protection.
    """

    maturities: Float[Array, " index"]
    costs: Float[Array, " index"]
    shares: Float[Array, "index quote"] | None

    @classmethod
    def none(cls) -> "Slack":
        """No slack at all."""
        return cls(np.zeros(0), np.zeros(0), None)  # pyright: ignore[reportArgumentType]

    @classmethod
    def of(cls, quotes: Quotes, pool: Pool, as_basis: bool) -> "Slack":
        """Soft where the tranches take every loss that the pool can have, and hard elsewhere."""
        groups, losses = _groups(quotes), jax.device_get(pool).loss_by_count()
        costs = [
            SOFT if spans([quotes[i].tranche for i in tranches], losses[0], losses[-1]) else HARD
            for _, tranches in groups.values()
        ]
        shares: Any = None if as_basis or not groups else _shares(quotes, with_tranche=False)
        return cls(np.array([*groups], float), np.array(costs, float), shares)  # pyright: ignore[reportArgumentType]

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return self.costs.size

    def penalty(self) -> Matrix:
        """The matrix of the penalty on those coordinates."""
        return (jnp if is_traced(self) else np).diag(self.costs)  # pyright: ignore[reportReturnType]

    def log_basis(self, point: Any) -> Any:
        """The coordinates, if they are an index basis."""
        return point[point.size - self.size :] if self.shares is None else point[:0]

    def carried_by(self, model: Any, point: Array) -> Any:
        """The model with its index basis, if there is one."""
        if not (logs := self.log_basis(point)).size:
            return model
        basis = jnp.stack([self.maturities, jnp.expm1(logs)], axis=1)
        return replaced(model, pool=replaced(model.pool, index_basis=basis))

    def allowance(self, point: Any) -> Any:
        """The weighted errors that the slack accounts for, which are then no residual."""
        return 0.0 if self.shares is None else _MISS * point[-self.size :] @ self.shares

    def is_strained(self, point: Vector) -> bool:
        """Whether it is a miss that is nearly too wide, or that a tranche has had to share."""
        if self.shares is None:
            return False
        is_shared = (np.count_nonzero(self.shares, axis=1) > 1).any()
        return bool(is_shared or np.abs(self.allowance(point)).max() > _NEARLY_TOO_WIDE)

    def costing(self, costs: Any) -> "Slack":
        """The slack with other penalties."""
        return dataclasses.replace(self, costs=np.minimum(costs, HARD))

    def shared(self, quotes: Quotes) -> "Slack":
        """The slack of which the widest tranche takes half."""
        return dataclasses.replace(self, shares=_shares(quotes, with_tranche=True))


def excessive_basis(quotes: Quotes, log_basis: Vector) -> str | None:
    """Describes the first index that is too far from its tranches for a basis, if there is one."""
    shares = -np.expm1(-log_basis)
    if not (np.abs(shares) > _WIDEST_SHARE).any():
        return None
    for (indices, _), share in zip(_groups(quotes).values(), shares, strict=True):
        index = quotes[indices[0]]
        spread = index.running + index.upfront / index.tranche.schedule.maturity
        if abs(share) > _WIDEST_SHARE and abs(share * spread) > _WIDEST_SPREAD:
            return (
                f"the tranches add up to {1 - share:.0%} of the index's spread at "
                f"{index.maturity}, and that gap is too large to be a basis"
            )
    return None


def _groups(quotes: Quotes) -> dict[float, tuple[list[int], list[int]]]:
    """For each maturity that has both: the positions of its index quotes, and of its tranches."""
    groups: dict[float, tuple[list[int], list[int]]] = {}
    for i, tranche in sorted(enumerate(quotes.tranches), key=lambda row: row[1].schedule.maturity):
        if isinstance(tranche, Tranche):
            groups.setdefault(tranche.schedule.maturity, ([], []))[not tranche.is_index].append(i)
    return {maturity: group for maturity, group in groups.items() if all(group)}


def _shares(quotes: Quotes, with_tranche: bool) -> Float[np.ndarray, "index quote"]:
    signs = np.array([-1.0 if quote.unit == "price" else 1.0 for quote in quotes])
    widths = np.array([tranche.detach - tranche.attach for tranche in quotes.tranches])
    rows = []
    for indices, tranches in _groups(quotes).values():
        rows.append(np.isin(np.arange(len(quotes)), indices) * signs)
        if with_tranche:
            widest = tranches[int(widths[tranches].argmax())]
            rows[-1][widest] = -signs[widest]
    return np.array(rows)
