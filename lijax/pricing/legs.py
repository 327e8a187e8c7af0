"""The protection and premium legs, which are linear in a tranche's expected loss and notional."""

import functools
from collections.abc import Sequence
from typing import Any, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.market.schedule import Schedule
from lijax.numerics.checks import is_traced, namespace
from lijax.pricing.induction import Flows
from lijax.products.tranche import Premium

Terms = tuple[tuple[Schedule, Premium], ...]


@final
class Periods(eqx.Module):
    """The schedules of many contracts, laid on one time grid.

    Sizes are padded with empty periods, so that books of similar length share compiled code.

    Attributes:
        times: Today and every period's edges, sorted.
        edges: Where each contract's periods begin and end in `times`.
        payments: When each coupon is paid.
        opening: The accrual fraction earned on the notional outstanding as each period begins.
        closing: That earned on the notional outstanding as it ends.
        accrued: The accrued that is paid back as protection starts.
        early: The weight of a period's first date in discounting its losses.
    """

    times: Float[Array, " time"]
    edges: Int[Array, "contract edge"]
    payments: Float[Array, "contract period"]
    opening: Float[Array, "contract period"]
    closing: Float[Array, "contract period"]
    accrued: Float[Array, " contract"]
    early: Float[Array, " contract"]

    def maturities(self) -> Float[Array, " contract"]:
        """When each contract ends."""
        return namespace(self).asarray(self.times)[self.edges[:, -1]]

    def legs(
        self, curve: DiscountCurve, loss: Array, outstanding: Array
    ) -> tuple[Float[Array, " contract"], Float[Array, " contract"]]:
        """Protection and annuity, from expected loss and notional indexed [time, contract]."""
        flows, own = self.flows(curve), (self.edges, np.arange(self.accrued.size)[:, None])
        per_loss, per_notional = (flows.begin + flows.end).swapaxes(0, 1)
        return (per_loss * loss[own]).sum(axis=1), (per_notional * outstanding[own]).sum(axis=1)

    def timing(
        self, curve: DiscountCurve, loss: Array, shed: Array
    ) -> tuple[Float[Array, " contract"], Float[Array, " contract"]]:
        """What a random short rate adds, from its covariance with loss and with shed notional.

        The legs discount an amount from a date next to the one that fixes it, and that changes its
        expectation by the covariance times the delay. The error is second order in the period.
        """
        contracts = jnp.arange(self.accrued.size)[:, None]
        times = jnp.asarray(self.times)[self.edges]
        lengths, discount = jnp.diff(times, axis=1), curve.discount(times)
        loss, shed = discount * loss[self.edges, contracts], shed[self.edges, contracts]
        protection = lengths * (loss[:, :-1] + loss[:, 1:]) / 2
        annuity = discount[:, 1:] * self.opening * lengths * shed[:, :-1]
        return protection.sum(axis=1), annuity.sum(axis=1)

    def flows(self, curve: DiscountCurve) -> Flows:
        """The legs as weights on each contract's own dates, with a first axis of contracts."""
        xp = namespace(self, curve)
        times = xp.asarray(self.times)[self.edges]
        discount, paid = curve.discount(times), curve.discount(self.payments)
        middle = discount[:, 1:] - self.early[:, None] * xp.diff(discount, axis=1)
        none = xp.zeros((len(times), 1))
        rebate = -self.accrued[:, None] * discount[:, :1]
        begin = [xp.hstack([-middle, none]), xp.hstack([paid * self.opening, none])]
        end = [xp.hstack([none, middle]), xp.hstack([rebate, paid * self.closing])]
        return Flows(times, discount, xp.stack(begin, axis=1), xp.stack(end, axis=1))

    def weights(self, curve: DiscountCurve) -> Float[Array, "2 time contract"]:
        """What the legs gain from a unit of expected loss, and of notional, at each time."""
        flows, xp = self.flows(curve), namespace(self, curve)
        places = self.edges[:, :, None] == np.arange(self.times.size)[None, None, :]
        return xp.transpose((flows.begin + flows.end) @ (1.0 * places), (1, 2, 0))


def basis_factors(pool: Pool, maturities: Any, attach: Any = 0.0, detach: Any = 1.0) -> Any:
    """The factor on each protection leg: 1, or for an index 1 plus the pool's index basis."""
    xp = namespace(pool, maturities, attach, detach)
    if pool.index_basis is None:
        return xp.ones(xp.shape(maturities))
    basis = xp.interp(maturities, *pool.index_basis.T)
    return 1 + xp.where((attach == 0) & (detach == 1), basis, 0.0)


def distinct_rows(keys: Sequence[Any]) -> tuple[tuple[Any, ...], Any]:
    """The distinct keys, in order of first appearance, and the row of each key among them."""
    rows = {key: row for row, key in enumerate(dict.fromkeys(keys))}
    return tuple(rows), np.array([rows[key] for key in keys])


@functools.lru_cache(maxsize=64)
def lay_out_distinct(terms: Terms) -> tuple[Periods, Int[Array, " contract"]] | None:
    """The periods of a large book's few distinct terms, and each contract's row; else None."""
    distinct, rows = distinct_rows(terms)
    size = max(16, 1 << (len(distinct) - 1).bit_length())
    if len(terms) < 4 * size:
        return None
    return lay_out((*distinct, *terms[: size - len(distinct)])), rows


@functools.lru_cache(maxsize=64)
def lay_out(terms: Terms) -> Periods:
    """The periods of contracts, each given by its schedule and its kind of premium."""
    distinct, rows = distinct_rows(terms)
    times = np.unique([0.0, *(time for schedule, _ in distinct for time in schedule.times)])
    width = _padded(max(len(schedule.payments) for schedule, _ in distinct))

    def row(schedule: Schedule, premium: Premium) -> tuple[Any, ...]:
        spare = (0, width - len(schedule.payments))
        accruals = np.pad(schedule.accruals, spare)
        opening = np.zeros(width)
        if premium == "accrued":
            opening += accruals / 2
            opening[0] += schedule.accrued / 2  # what has accrued already is earned for certain
        edges = np.pad(np.searchsorted(times, schedule.times), spare, "edge")
        payments, early = np.pad(schedule.payments, spare, "edge"), 0.5
        if premium == "in advance":
            payments, opening, early = np.pad(schedule.times[:-1], spare, "edge"), accruals, 0.0
        return edges, payments, opening, accruals - opening, schedule.accrued, early

    columns = zip(*(row(*term) for term in distinct), strict=True)
    grid: Any = np.pad(times, (0, _padded(times.size - 1) + 1 - times.size), "edge")
    return Periods(grid, *(np.array(column)[rows] for column in columns))  # pyright: ignore[reportArgumentType]


def _padded(size: int) -> int:
    return -(-size // 4) * 4


def stacked(values: Sequence[Any]) -> Any:
    """Scalars as a vector, built on the host unless one of them is traced."""
    is_known = all(type(value) is np.ndarray for value in values) or not is_traced(values)
    return np.array(values, dtype=float) if is_known else jnp.stack(values)
