"""A book under many scenarios."""

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple, overload

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from lijax.calibration.fit import Fit
from lijax.calibration.refit import Refit, ScenarioRefits, refit_on_device
from lijax.errors import InputError, SolveError, one_of, warn
from lijax.market.curve import DiscountCurve
from lijax.models.base import AbstractModel
from lijax.models.capabilities import Scalable
from lijax.numerics.checks import OUT_OF_RANGE, checked_type, require_known, require_x64
from lijax.numerics.eager import one_blas_thread
from lijax.pricing.batch import Progress, map_rows, require_same_job
from lijax.pricing.book import Book, listed
from lijax.pricing.monte_carlo import MonteCarlo
from lijax.pricing.price import check_contracts, checked_curve
from lijax.pricing.tranches import Tranches
from lijax.products.quotes import BASIS_POINT
from lijax.products.trade import Trade, signs
from lijax.products.tranche import AbstractContract, Tranche
from lijax.risk.book import BookResult, as_market, over_book
from lijax.risk.greeks import at_level, scaled
from lijax.risk.hedges import book_hedge, index_hedges
from lijax.risk.market import Market, SubBook
from lijax.risk.scenarios import Scenarios, Shifts

Status = Literal["done", "inexact", "invalid", "failed"]
Table = Float[np.ndarray, "scenario trade"]
# About what percentage of the work the refits are, for showing progress.
_REFITS_SHARE = 90
_EXCESSIVE = (
    "the index has moved further from its tranches than a basis can, so shift them together"
)


@dataclass(frozen=True)
class Revaluation:
    """Each trade in each scenario, to its holder. Amounts are in currency.

    Attributes:
        names: The scenarios.
        ids: The trades.
        notionals: Their notionals, all positive.
        base: Their clean values with nothing shifted.
        value: Their clean values in each scenario; NaN in one that is invalid or failed.
        status: `"done"`; `"inexact"` if valued by a refit that misses quotes which the fit met,
            or whose index basis is too large to be one; `"invalid"` if something is shifted out of
            its range; `"failed"` if a refit or a solve did.
        reasons: Why, for each scenario that is not done; else empty text.
        refit_error: The refit's largest miss of a quote, a decimal; None if the model was held.
        index_delta: With `risk`, the hedge ratio in the index, as in `RiskReport`. Both deltas are
            NaN where the index does not move.
        spread_delta: With `risk`, the change in value as all intensities scale enough to add 1 bp
            to the index on the trade's schedule.
        hedge: With `risk`, the index swap in which the book's delta is stated, as in `RiskReport`.
        book_delta: With `risk`, the notional of that swap which has the book's `spread_delta`.
    """

    names: tuple[str, ...]
    ids: tuple[str, ...]
    notionals: Float[np.ndarray, " trade"]
    base: Float[np.ndarray, " trade"]
    value: Table
    status: tuple[Status, ...]
    reasons: tuple[str, ...]
    refit_error: Float[np.ndarray, " scenario"] | None
    index_delta: Table | None
    spread_delta: Table | None
    hedge: Tranche | None
    book_delta: Float[np.ndarray, " scenario"] | None

    @property
    def pnl(self) -> Table:
        """Profit and loss: `value - base`."""
        return self.value - self.base[None, :]

    @property
    def ok(self) -> Bool[np.ndarray, " scenario"]:
        """Whether each scenario has values."""
        return np.isfinite(self.value[:, 0])


class _Job(NamedTuple):
    """What all scenarios share. `source` is a model or, if there are refits, their problem."""

    source: Any
    curve: DiscountCurve
    book: Book
    hedges: Tranches | None


@overload
def revalue(
    market: Fit | AbstractModel,
    trades: Iterable[Trade | AbstractContract],
    curve: DiscountCurve | None = ...,
    *,
    scenarios: Scenarios,
    risk: bool = ...,
    refit: Literal["full", "none"] = ...,
    method: MonteCarlo | None = ...,
    progress: Progress | None = ...,
) -> Revaluation: ...
@overload
def revalue(
    market: Market,
    trades: Iterable[Trade | AbstractContract],
    *,
    scenarios: Scenarios | Sequence[Scenarios],
    risk: bool = ...,
    refit: Literal["full", "none"] = ...,
    method: MonteCarlo | None = ...,
    progress: Progress | None = ...,
) -> BookResult[Revaluation]: ...
def revalue(
    market: Market | Fit | AbstractModel,
    trades: Iterable[Trade | AbstractContract],
    curve: DiscountCurve | None = None,
    *,
    scenarios: Scenarios | Sequence[Scenarios],
    risk: bool = False,
    refit: Literal["full", "none"] = "full",
    method: MonteCarlo | None = None,
    progress: Progress | None = None,
) -> BookResult[Revaluation] | Revaluation:
    """Values a book in each scenario, in chunks that are shared among all of JAX's devices.

    A scenario that cannot be valued is marked and gives a `LijaxWarning`; the rest stand. Under
    `jax.distributed`, every process makes the same call and gets the whole result.

    Args:
        market: A `Market` or one fit, which is refitted to each scenario's quotes, rates and
            recovery; or a bare model, which is held. Shifts of parameters and of intensity come
            after any refit.
        trades: The book. A bare contract counts as 1 of notional, bought.
        curve: A model's discount curve. A fit has its own.
        scenarios: The shifts. A `Market` takes one set for all its fits, or one for each.
        risk: Whether to add each scenario's `index_delta` and `spread_delta`.
        refit: `"full"` calibrates a fit again in each scenario; `"none"` holds its model.
        method: As for `price`. Every scenario draws the same random numbers.
        progress: Called now and then with the number of scenarios done, and of all.

    Returns:
        Each trade's value and profit and loss in each scenario, and each scenario's status; for
        a `Market`, those of each sub-book in a `BookResult`.

    Examples:
        >>> model = lj.Poisson(lj.Pool(names=125, recovery=0.4), rate=1.0)
        >>> index = lj.Trade("index", lj.Tranche.index(lj.Schedule.regular(5.0), 0.01), 10e6)
        >>> wider = lj.Scenarios(intensity=[0.0, 0.1])
        >>> lj.revalue(model, [index], lj.DiscountCurve.flat(0.03), scenarios=wider).pnl.round(-3)
        array([[    0.],
               [23000.]])
    """
    require_x64()
    if method is not None:
        checked_type(method, MonteCarlo, "a MonteCarlo as its method")
    one_of("refit", refit, ("full", "none"))
    checked_type(market, Market | Fit | AbstractModel, "a Market, a Fit or a model")
    held, run = _trades(trades), partial(_revalued, risk=risk, refit=refit, method=method)
    if isinstance(market, AbstractModel):
        return run(None, market, checked_curve(curve), held, _each(scenarios, 1)[0], progress)
    whole = as_market(market)
    if curve is not None and any(curve is not fit.curve for fit in whole.fits):
        raise InputError("a Fit has its own curve, so give no other; scenarios can shift its rates")
    by_fit = _each(scenarios, len(whole.fits))

    def job(part: SubBook, progress: Progress | None) -> Revaluation:
        fit = part.fit
        return run(fit, fit.model, fit.curve, part.trades, by_fit[whole.number_of(fit)], progress)

    return over_book(market, held, job, progress)


def _each(scenarios: Any, count: int) -> Sequence[Scenarios]:
    """The scenarios of each of `count` fits."""
    by_fit = scenarios if isinstance(scenarios, list | tuple) else [scenarios] * count
    for own in by_fit:
        checked_type(own, Scenarios, "Scenarios as its scenarios")
    if len(by_fit) != count:
        raise InputError(f"there are {len(by_fit)} sets of scenarios for {count} fits")
    if any(own.names != by_fit[0].names for own in by_fit):
        raise InputError("every fit's scenarios must have the same names, in the same order")
    return by_fit


def _revalued(
    fit: Fit | None,
    model: AbstractModel,
    curve: DiscountCurve,
    held: list[Trade],
    scenarios: Scenarios,
    progress: Progress | None,
    *,
    risk: bool,
    refit: str,
    method: MonteCarlo | None,
) -> Revaluation:
    require_known("revalue", model, curve, held)
    contracts = listed([trade.contract for trade in held])
    check_contracts(model, contracts, [trade.id for trade in held], method is not None)
    if risk or scenarios.intensity is not None:
        model.require(Scalable, "a hedge ratio" if risk else "a shift of intensity")
    if refit == "none" and scenarios.quotes is not None:
        raise InputError(
            "a scenario shifts quotes, which a model that is not refitted would ignore"
        )
    quotes = None if fit is None else fit.quotes
    shifts = Shifts.of(scenarios, model, curve, quotes)
    faults = shifts.faults(model, curve, quotes)
    valid = np.setdiff1d(np.arange(len(scenarios)), list(faults))
    hedge = book_hedge(held, () if quotes is None else quotes.tranches, None) if risk else None
    contracts = _padded(contracts if hedge is None else [*contracts, hedge])
    hedges = index_hedges(contracts, None) if risk else None
    job = _Job(model, curve, Book.of(contracts, model.pool, method), hedges)
    require_same_job(fit, model, curve, job.book.stacks, job.book.order, hedges, shifts, refit)

    refitter = None
    if fit is not None and refit == "full" and any(x is not None for x in shifts[:3]):
        refitter = ScenarioRefits(fit)
        job = job._replace(source=refitter.problem.changed(targets=None))

    def report(first: int, share: int, done: int, count: int) -> None:
        if progress is not None:
            progress(
                len(scenarios) * (first * count + share * done) // (100 * count), len(scenarios)
            )

    # Row 0 is the base. An invalid scenario takes its place too, so that the rest keep theirs.
    def with_base(leaf: np.ndarray) -> np.ndarray:
        rows = np.zeros((len(leaf) + 1, *leaf.shape[1:]))
        rows[valid + 1] = leaf[valid]
        return rows

    count, lanes = len(scenarios) + 1, jax.tree.map(with_base, shifts)
    near, spent = None, 0
    with one_blas_thread(), ThreadPoolExecutor(jax.local_device_count()) as threads:
        if refitter is not None:
            rows, spent = partial(_chosen, lanes[:3]), _REFITS_SHARE
            shown = partial(report, 0, spent)
            near = map_rows(refit_on_device, refitter.solution, rows, count, shown, alone=True)
        rows = partial(_rows, (lanes, near), refitter, threads)
        found = map_rows(_figures, job, rows, count, partial(report, spent, 100 - spent))
    return _result(scenarios.names, held, found, faults, refitter is not None, hedge)


def _trades(trades: Any) -> list[Trade]:
    given = trades if isinstance(trades, Iterable) else [trades]
    return [x if isinstance(x, Trade) else Trade(str(i), x) for i, x in enumerate(given)]


def _padded(contracts: list[AbstractContract]) -> list[AbstractContract]:
    """With a tranche repeated, so that books of about one size share compiled code."""
    plain = [contract for contract in contracts if isinstance(contract, Tranche)]
    step = max(8, 1 << max(len(plain).bit_length() - 3, 0))
    return contracts + plain[:1] * (-len(plain) % step)


def _chosen(lanes: Any, numbers: np.ndarray) -> Any:
    return jax.tree.map(lambda leaf: leaf[numbers], lanes)


def _rows(lanes: Any, refitter: ScenarioRefits | None, threads: Any, numbers: np.ndarray) -> Any:
    shifts, near = _chosen(lanes, numbers)
    if refitter is None:
        return numbers, shifts, None
    columns = ([None] * len(numbers) if x is None else x for x in (near, *shifts[:3]))
    refits = Refit(*map(np.array, zip(*threads.map(refitter, *columns), strict=True)))
    return numbers, shifts._replace(quotes=None), refits


@jax.jit
def _figures(job: _Job, row: tuple[Array, Shifts, Refit | None]) -> Float[Array, "figure _"]:
    """Values and any deltas, per unit of original notional; then four columns about the refit."""
    _, shifts, refit = row
    source, curve = shifts.recovered(job.source), shifts.curve(job.curve)
    model = shifts.moved(source if refit is None else source.model(refit.point))
    level = jnp.ones(()) if shifts.intensity is None else 1 + shifts.intensity
    if (hedges := job.hedges) is None:
        model = model if shifts.intensity is None else scaled(model, level)
        figures = job.book.values(model, curve)[None]
    else:
        values = partial(at_level, model, job.book, hedges, curve)
        (value, _, _), (slope, index, spread) = jax.jvp(values, (level,), (1.0,))
        figures = jnp.stack([value, slope / index, BASIS_POINT * slope / spread])
    notes = jnp.array((0, 1, 0, 0) if refit is None else refit[1:], float)
    return jnp.hstack([figures, jnp.broadcast_to(notes, (len(figures), 4))])


def _result(
    names: tuple[str, ...],
    trades: Sequence[Trade],
    found: Float[np.ndarray, "row figure _"],
    faults: dict[int, str],
    refitted: bool,
    hedge: Tranche | None,
) -> Revaluation:
    figures = found[:, :, : len(trades)]
    error, converged, inexact, excessive = found[1:, 0, -4:].T.copy()
    solved: Any = np.isfinite(figures[:, 0]).all(axis=1)
    if not solved[0]:
        raise SolveError(OUT_OF_RANGE)
    # Why each scenario is not done, if it is not. A later line overrules an earlier one.
    flaws: dict[Any, tuple[Status, str]] = dict.fromkeys(
        np.flatnonzero(excessive), ("inexact", _EXCESSIVE)
    )
    for i in np.flatnonzero(inexact):
        flaws[i] = (
            "inexact",
            f"the closest fit misses a quote by {error[i] / BASIS_POINT:.2f} bp",
        )
    flaws |= dict.fromkeys(np.flatnonzero(~solved[1:]), ("failed", OUT_OF_RANGE))
    flaws |= dict.fromkeys(np.flatnonzero(converged == 0), ("failed", "the refit did not converge"))
    flaws |= {i: ("invalid", reason) for i, reason in faults.items()}
    lost = [i for i, (status, _) in flaws.items() if status != "inexact"]
    figures[1:][lost] = error[lost] = np.nan
    if flaws:
        status, reason = flaws[min(flaws)]
        warn(
            f"{len(flaws):,} of {len(names):,} scenarios are marked, and {len(lost):,} of those "
            f"have no values. The first, {names[min(flaws)]!r}, is {status}: {reason}"
        )
    notionals = np.array([float(trade.notional) for trade in trades])
    side = signs(trades)
    figures *= np.stack([side * notionals, side, side * notionals])[: figures.shape[1]]
    status, reasons = zip(*(flaws.get(i, ("done", "")) for i in range(len(names))), strict=True)
    deltas: Any = (None,) * 4
    if hedge is not None:
        own_delta, own_slope = found[1:, 1:, len(trades)].T
        whole = figures[1:, 2].sum(axis=1) * own_delta / own_slope
        deltas = (figures[1:, 1], figures[1:, 2], hedge, whole)
    about = (names, tuple(trade.id for trade in trades), notionals, figures[0, 0], figures[1:, 0])
    return Revaluation(*about, status, reasons, error if refitted else None, *deltas)
