"""Whether any model can fit a set of quotes, and if none can, which must move."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from jaxtyping import ArrayLike

from lijax.calibration.arbitrage.programme import Laws
from lijax.calibration.targets import Targets
from lijax.errors import warn
from lijax.market.curve import DiscountCurve
from lijax.market.pool import Pool
from lijax.models.base import checked_pool
from lijax.numerics.least_squares import Matrix, Vector
from lijax.pricing.price import check_alive, checked_curve
from lijax.pricing.quoted import as_upfronts, settled_upfronts
from lijax.products.quotes import BASIS_POINT, Quote, Quotes
from lijax.products.tranche import Tranche

_NEGLIGIBLE = 1e-4 * BASIS_POINT


@dataclass(frozen=True)
class ArbitrageCheck:
    """The result of `check`.

    Attributes:
        consistent: Whether some model lies within every bid and ask, or within 0.5 bp of each quote
            that has none.
        moves: What to add to each quote (to both its sides), in its own unit, for some model to fit
            exactly. Their absolute sum is the least possible. All zero if consistent.
        quotes: The quotes that were checked, with any quoted spread as its upfront.
    """

    consistent: bool
    moves: Vector
    quotes: Quotes

    @property
    def conflicts(self) -> list[tuple[Quote, float]]:
        """The quotes that must move, each with its move."""
        return [(q, float(move)) for q, move in zip(self.quotes, self.moves, strict=True) if move]


def check(pool: Pool, quotes: Iterable[Quote], curve: DiscountCurve) -> ArbitrageCheck:
    """Looks for arbitrage among quotes, over all models with the pool's recoveries.

    The legs of a tranche are linear in the law of the default count, so one linear programme
    settles whether any model lies within every bid and ask, or within 0.5 bp of a quote that has
    none.

    Args:
        pool: The names.
        quotes: One day's quotes on the pool.
        curve: The discount curve.

    Returns:
        Whether the quotes are consistent, and if not, the least moves that would make them so.

    Examples:
        >>> schedule = lj.Schedule.regular(5.0)
        >>> junior = lj.Quote(lj.Tranche(0.03, 0.06, schedule), 0.0100)
        >>> senior = lj.Quote(lj.Tranche(0.06, 0.09, schedule), 0.0120)
        >>> lj.check(lj.Pool(125, 0.4), [junior, senior], lj.DiscountCurve.flat(0.03)).consistent
        False
    """
    quotes, curve = settled_upfronts(quotes, checked_pool(pool), checked_curve(curve))
    check_alive(quotes.tranches, pool)
    laws, targets = Laws(pool, quotes.tranches, curve), Targets(quotes)
    low, high = np.asarray(targets.low), np.asarray(targets.high)
    if not least_moves(laws, targets, low, high).any():
        return ArbitrageCheck(True, np.zeros(len(quotes)), quotes)
    return ArbitrageCheck(False, least_moves(laws, targets, *sides(quotes)), quotes)


def least_miss(pool: Pool, quotes: Iterable[Quote], curve: DiscountCurve) -> float:
    """The least by which any model misses the quotes in all, beyond any bids and asks."""
    quotes = as_upfronts(quotes, pool, curve)
    moves = least_moves(Laws(pool, quotes.tranches, curve), Targets(quotes), *sides(quotes))
    return float(np.abs(moves).sum())


def consistency(pool: Pool, quotes: Quotes, curve: DiscountCurve, errors: ArrayLike) -> bool:
    """Whether quotes that a fit missed by `errors` are consistent. Warns its caller if not."""
    is_tranche = np.array([isinstance(each, Tranche) for each in quotes.tranches])
    if not is_tranche.any():  # the programme knows only tranches
        return True
    quotes, errors = Quotes(itertools.compress(quotes, is_tranche)), np.asarray(errors)[is_tranche]
    if Targets(quotes).excess(errors).max() <= 0:
        return True
    result = check(pool, quotes, curve)
    if not result.consistent:
        warn(conflict(result, pool))
    return result.consistent


def conflict(result: ArbitrageCheck, pool: Pool) -> str:
    """What to tell the user of a fit to quotes that conflict."""
    quote, move = max(result.conflicts, key=lambda conflict: abs(conflict[1]))
    return (
        f"the quotes conflict, so this is the closest fit. For any model to fit, they must move by "
        f"{np.abs(result.moves).sum() / BASIS_POINT:.2f} bp in all, most of all {quote} by "
        f"{move / BASIS_POINT:+.2f} bp; `check` lists them{remedy(result, pool)}"
    )


def remedy(result: ArbitrageCheck, pool: Pool) -> str:
    """A sentence on the assumption that may be at fault, after a full stop; or nothing."""
    most = float(pool.loss_by_count()[-1])
    for quote, _ in result.conflicts:
        if quote.tranche.attach >= most - 1e-12:
            return (
                f". At this recovery the pool can lose only {100 * most:.4g}%, so {quote} has no "
                "risk; let recovery fall with the defaults, by --tail-recovery or tail_recovery"
            )
    return ""


def sides(quotes: Quotes) -> tuple[Vector, Vector]:
    """Bids and asks, with the mid for both where there are none."""
    pairs = [(q.value, q.value) if q.bid is None else (q.bid, q.ask) for q in quotes]
    low, high = np.array(pairs, dtype=float).T
    return low, high


def band_rows(laws: Laws, targets: Targets, low: Vector, high: Vector, annuity: Vector) -> Matrix:
    """Rows that are at most zero when each quote is below `high`, then when it is above `low`.

    They are in basis points, for a spread as nearly as `annuity` is that of the law.
    """
    size = targets.values.size
    spread, price = np.asarray(targets.is_spread), np.asarray(targets.is_price)

    def excess(level: Vector) -> Matrix:
        coupon = np.where(spread, level, targets.book.coupon)
        rows = laws.protection[:size] - coupon[:, None] * laws.annuity[:size]
        rows[:, -1] -= np.where(spread, 0.0, np.where(price, 1 - level, level))
        return rows * (np.where(price, -1, 1) / np.where(spread, annuity, 1) / BASIS_POINT)[:, None]

    return np.vstack([excess(high), -excess(low)])


def least_moves(laws: Laws, targets: Targets, low: Vector, high: Vector) -> Vector:
    """The shifts of the bands [low, high], least in total, that let one law lie within them all.

    The quotes are the first tranches of `laws`.
    """
    size = low.size
    costs = np.concatenate([np.zeros(laws.size), np.ones(2 * size)])
    annuity, moves = laws.annuity[:size, -1], np.zeros(size)
    # A spread's miss is its upfront's over an annuity, which a first solve supplies to the second.
    for _ in range(2):
        tails = laws.minimise(costs, band_rows(laws, targets, low, high, annuity), np.eye(2 * size))
        assert tails is not None  # slack makes every law feasible
        protection, annuity = (leg[:size] for leg in laws.legs(tails))
        annuity = annuity.clip(1e-6)
        fitted = np.asarray(targets.quoted(protection, annuity))  # pyright: ignore[reportArgumentType]
        moves = fitted - fitted.clip(low, high)
        moves[np.abs(moves) < _NEGLIGIBLE] = 0.0
        if not moves.any():
            break
    return moves
