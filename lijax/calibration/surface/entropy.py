"""The table of tail probabilities nearest to a prior, among those that meet linear conditions."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from lijax.numerics.least_squares import Matrix, Vector

_MOST_STEPS = 200
_TOLERANCE = 1e-4  # of the last relative step, which leaves an error of its square
_TO_BOUNDARY = 0.95


class Nearest(NamedTuple):
    """A table indexed [time, level], and whether the search for it converged."""

    tails: Matrix
    converged: bool


def nearest_tails(
    prior: Matrix,
    times: Vector,
    widths: Vector,
    rows: Any,  # sparse, like the gaps; pyright takes minutes to follow those through a loop
    values: Vector,
    softness: float,
    start: Matrix,
    most_jumps: float,
) -> Nearest:
    """Minimises relative entropy plus |rows @ tails - values|^2 / (2 softness).

    A table is free of arbitrage when its gaps are positive: those between levels, which are
    probabilities, and those between dates, which are flows. The entropy is the sum over gaps s of
    w log(w / s) - w + s, with w the prior's. It is convex and infinite at s = 0, so the minimum is
    unique and strictly inside. Probabilities are averaged over time, and flows are summed over the
    `widths` counts of each level. The method is primal-dual Newton; zero `softness` is an equality.

    Defaults come one at a time, so a flow needs some probability in each count that it crosses.
    Probabilities are taken net of that, at a rate of `most_jumps` a period.
    """
    dates, levels = prior.shape
    plain, gaps = _gaps(dates, widths, np.inf), _gaps(dates, widths, most_jumps)
    certain = np.append(np.tile(np.eye(1, levels + 1)[0], dates), np.zeros(prior.size))
    shares = np.diff(times, prepend=0.0) / times[-1]
    costs = np.append(np.repeat(shares, levels + 1), np.tile(widths, dates))
    weights = costs * (plain @ prior.ravel() + certain)

    tails = start.ravel()
    # Gaps are carried beside the table, since a difference would lose the small ones to rounding.
    slack, unmet = plain @ tails + certain, (gaps - plain) @ tails
    duals, multipliers = weights / slack, np.zeros(values.size)
    for _ in range(_MOST_STEPS):
        slope = gaps.T @ (costs - (weights - duals * unmet) / slack) + rows.T @ multipliers
        miss = rows @ tails - values - softness * multipliers
        curvature = gaps.T @ scipy.sparse.diags_array(duals / slack) @ gaps
        step, turn = _newton_step(curvature, rows, softness, slope, miss)
        change = (gaps @ step + unmet) / slack
        dual_change = weights / (slack * duals) - 1 - change
        length = _TO_BOUNDARY / max(_TO_BOUNDARY, -change.min())
        dual_length = _TO_BOUNDARY / max(_TO_BOUNDARY, -dual_change.min())
        tails, slack = tails + length * step, slack * (1 + length * change)
        unmet *= 1 - length
        duals, multipliers = duals * (1 + dual_length * dual_change), multipliers + length * turn
        if max(np.abs(change).max(), np.abs(dual_change).max()) < _TOLERANCE:
            return Nearest(tails.reshape(prior.shape), True)
    return Nearest(tails.reshape(prior.shape), False)


def _newton_step(curvature: Any, rows: Any, softness: float, slope: Any, miss: Any) -> Any:
    """The changes in the table and in the multipliers, from a system scaled to a unit diagonal."""
    scale = scipy.sparse.diags_array(curvature.diagonal() ** -0.5)
    norms = ((rows @ scale) ** 2).sum(axis=1) + softness
    scale = scipy.sparse.diags_array(np.append(scale.diagonal(), norms**-0.5))
    system = scipy.sparse.block_array(
        [[curvature, rows.T], [rows, -softness * scipy.sparse.eye(miss.size)]]
    )
    factors = scipy.sparse.linalg.splu(scipy.sparse.csc_array(scale @ system @ scale))
    return np.split(-scale @ factors.solve(scale @ np.append(slope, miss)), [slope.size])


def _gaps(dates: int, widths: Vector, most_jumps: float) -> Any:
    """The map from a table to its probabilities, less what is in transit, and then its flows."""
    levels = widths.size
    above, below = np.eye(levels + 1, levels), np.eye(levels + 1, levels, k=-1)
    rises = np.eye(dates) - np.eye(dates, k=-1)
    transit = (above * (widths + 1) + below * (widths - 1)) / (2 * most_jumps)

    def product(left: Matrix, right: Matrix) -> "scipy.sparse.csr_array":
        return scipy.sparse.csr_array(
            scipy.sparse.kron(scipy.sparse.csr_array(left), right, format="csr")
        )

    chances = product(np.eye(dates), below - above) - product(rises, transit)
    return scipy.sparse.csr_array(scipy.sparse.vstack([chances, product(rises, np.eye(levels))]))
