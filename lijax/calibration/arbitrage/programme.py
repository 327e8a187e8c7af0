"""All arbitrage-free laws of the default count, as the feasible set of a linear programme."""

from collections.abc import Sequence

import jax
import numpy as np
import scipy
from jaxtyping import Float

from lijax.errors import SolveError
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.numerics.least_squares import Matrix, Vector
from lijax.pricing.tranches import Tranches, amounts_by_count
from lijax.products.tranche import Tranche, remaining_width


class Laws:
    """The legs of some tranches as linear functions of the tail probabilities of the count.

    The variables are P(N_t >= n) on the coupon dates. They lie in [0, 1], fall in n and rise in t,
    and every such table belongs to some model. Payoffs are linear between strikes, so only the
    counts beside a strike need a variable: that loses no price and shrinks the programme tenfold.
    A recovery that changes with the count bends the payoffs, and then every count has one.

    Attributes:
        times: The dates after today.
        counts: The further defaults that a law may hold, from 0 to all survivors.
        protection: A row a tranche: the coefficient of each variable, then a constant.
        annuity: Likewise.
    """

    def __init__(self, pool: Pool, tranches: Sequence[Tranche], curve: DiscountCurve) -> None:
        book, (pool, curve) = Tranches.of(tranches), jax.device_get((pool, curve))
        attach, detach = np.asarray(book.attach), np.asarray(book.detach)
        bottom = np.asarray(pool.loss_by_count())[pool.defaults :]
        top = 1 - np.asarray(pool.recovered_by_count())[pool.defaults :]
        strikes, counts = np.concatenate([attach, detach]), np.arange(pool.survivors + 1)
        kinks = np.append(np.interp(strikes, bottom, counts), np.interp(-strikes, -top, counts))
        beside = [[0, pool.survivors], np.floor(kinks + 1e-9), np.ceil(kinks - 1e-9)]
        linear = pool.tail_recovery is None
        self.counts = np.unique(np.concatenate(beside)).astype(int) if linear else counts

        amounts = np.array(amounts_by_count(pool, attach, detach))[:, pool.defaults + self.counts]
        times, first = np.unique(np.asarray(book.periods.times), return_index=True)
        self.times = times[1:]
        weights = np.asarray(book.periods.weights(curve))[:, first]
        amounts /= remaining_width(attach, detach, pool)
        self.protection = _linear(weights[0], amounts[0] * book.basis_factors(pool))
        self.annuity = _linear(weights[1], amounts[1])

    @property
    def size(self) -> int:
        """The number of variables."""
        return self.times.size * (self.counts.size - 1)

    def legs(self, tails: Vector) -> tuple[Vector, Vector]:
        """Protection and annuity under a law."""
        point = np.append(tails[: self.size], 1.0)
        return self.protection @ point, self.annuity @ point

    def minimise(self, costs: Vector, rows: Matrix, slack: Matrix | None = None) -> Vector | None:
        """The cheapest law, then slack, with `rows @ [law, 1] <= slack @ extra`; None if none.

        The extra variables are non-negative, and `costs` covers them too.
        """
        dates, levels = self.times.size, self.counts.size - 1
        in_count = scipy.sparse.kron(scipy.sparse.eye(dates), _differences(levels))
        in_time = scipy.sparse.kron(_differences(dates), scipy.sparse.eye(levels))
        order = scipy.sparse.vstack([in_count, -in_time])
        slack = np.zeros((len(rows), 0)) if slack is None else slack
        orderings = dates * (levels - 1) + (dates - 1) * levels
        spare = scipy.sparse.coo_array((orderings, slack.shape[1]))
        result = scipy.optimize.linprog(
            costs,
            A_ub=scipy.sparse.block_array(
                [[scipy.sparse.coo_array(rows[:, :-1]), -slack], [order, spare]]
            ),
            b_ub=np.concatenate([-rows[:, -1], np.zeros(orderings)]),
            bounds=[(0, 1)] * self.size + [(0, None)] * slack.shape[1],
            options={"primal_feasibility_tolerance": 1e-10},
        )
        if result.status not in (0, 2):
            raise SolveError(f"the linear programme failed: {result.message}")
        return result.x if result.status == 0 else None


def _linear(
    weights: Float[np.ndarray, "time tranche"], payoffs: Float[np.ndarray, "count tranche"]
) -> Matrix:
    """A leg's coefficient on each tail probability, and then its constant."""
    by_tail = np.einsum("tc,kc->ctk", weights[1:], np.diff(payoffs, axis=0))
    return np.column_stack([by_tail.reshape(len(by_tail), -1), weights.sum(axis=0) * payoffs[0]])


def _differences(size: int) -> "scipy.sparse.csr_array":
    return scipy.sparse.csr_array(np.diff(np.eye(size), axis=0))
