"""Results as pandas data frames."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lijax.calibration.arbitrage.bounds import Bounds
from lijax.calibration.arbitrage.check import ArbitrageCheck
from lijax.calibration.by_date import FitsByDate
from lijax.calibration.correlation import ImpliedCorrelations
from lijax.calibration.estimation.result import Estimate
from lijax.calibration.fit import Fit
from lijax.calibration.options.calibrate import OptionFit
from lijax.calibration.validation.validate import Validation
from lijax.errors import InputError
from lijax.io.records import (
    constituent_rows,
    fit_rows,
    position_rows,
    quote_file_rows,
    quote_row,
    terms_row,
)
from lijax.market.constituents import Constituents
from lijax.pricing.valuation import Valuation
from lijax.products.quotes import BASIS_POINT, Quotes
from lijax.products.trade import Trade
from lijax.report.calibration import dates_document
from lijax.report.document import Row
from lijax.report.estimate import estimate_document
from lijax.report.explanation import explained_rows
from lijax.report.prices import price_rows
from lijax.report.revaluation import revaluation_columns
from lijax.report.risk import risk_rows
from lijax.report.smile import option_rows
from lijax.report.validation import left_out_rows
from lijax.risk.book import BookResult
from lijax.risk.explain import Explanation
from lijax.risk.names import NameDeltas
from lijax.risk.options import OptionGreeks
from lijax.risk.prices import Prices
from lijax.risk.report import RiskReport
from lijax.risk.revalue import Revaluation

if TYPE_CHECKING:
    import pandas


def to_frame(result: Any) -> "pandas.DataFrame":
    """A result as a data frame. A column is in the unit that its name ends in, or else a decimal.

    It needs pandas.

    Args:
        result: `Quotes`, `Constituents` or a sequence of `Trade`, whose frames their readers
            accept; or a `Fit`, `Valuation`, `ArbitrageCheck`, `Bounds`, `ImpliedCorrelations`,
            `NameDeltas`, `RiskReport`, `Explanation`, `Revaluation`, `OptionFit`, `OptionGreeks`,
            `FitsByDate`, `Validation`, `Estimate`, `Prices` or `BookResult`.

    Returns:
        The frame, with a row for each quote, trade, name or parameter.

    Examples:
        >>> lj.to_frame(lj.read_quotes("examples/itraxx-2025-03-28.csv"))["detach_pct"].tolist()
        [100.0, 3.0, 6.0, 12.0, 100.0]
    """
    try:
        import pandas
    except ImportError:
        raise ImportError("to_frame needs pandas; install it with `pip install pandas`") from None
    if isinstance(result, BookResult):
        frames = (
            to_frame(own).assign(index_name=part.fit.quotes.index, currency=part.currency)
            for part, own in result
        )
        return pandas.concat(frames, ignore_index=True)
    if isinstance(result, Revaluation):
        return pandas.DataFrame(revaluation_columns(result))
    frame = pandas.DataFrame(_rows(result))
    is_input = isinstance(result, Quotes | Constituents | tuple | list) and not hasattr(
        result, "_fields"
    )
    return frame.dropna(axis="columns", how="all") if is_input else frame


def _rows(result: Any) -> Sequence[Row]:
    match result:
        case Quotes():
            return quote_file_rows(result)
        case Constituents():
            return constituent_rows(result)
        case [*trades] if trades and all(isinstance(trade, Trade) for trade in trades):
            return position_rows(trades)
        case Fit():
            return fit_rows(result)
        case Valuation():
            return _across(**{f.name: getattr(result, f.name) for f in dataclasses.fields(result)})
        case ArbitrageCheck():
            moves = zip(result.quotes, result.moves / BASIS_POINT, strict=True)
            return [{**quote_row(quote), "move_bp": move} for quote, move in moves]
        case Bounds():
            return _across(low_bp=result.low / BASIS_POINT, high_bp=result.high / BASIS_POINT)
        case ImpliedCorrelations():
            rows = zip(result.tranches, result.compound, result.base, strict=True)
            return [{**terms_row(t), "compound": own, "base": base} for t, own, base in rows]
        case NameDeltas():
            return _name_rows(result)
        case RiskReport():
            rows = zip(risk_rows(result), result.notionals, strict=True)
            return [{"id": row["id"], "notional": size, **row} for row, size in rows]
        case Prices():
            return price_rows(result)
        case Explanation():
            return explained_rows(result)
        case OptionFit():
            return option_rows(result)
        case OptionGreeks():
            return _across(**result._asdict())
        case Validation():
            return left_out_rows(result)
        case FitsByDate():
            return dates_document(result, {}).tables()[0].rows
        case Estimate():
            return estimate_document(result).tables()[0].rows
    raise InputError(
        "to_frame takes Quotes, Constituents, one or more Trades in a sequence, a Fit, Valuation, "
        "ArbitrageCheck, Bounds, ImpliedCorrelations, NameDeltas, RiskReport, Revaluation, "
        "Explanation, Prices, BookResult, OptionFit, OptionGreeks, "
        f"FitsByDate, Validation or Estimate, not {type(result).__name__}"
    )


def _across(**columns: Any) -> list[Row]:
    """A row for each entry of arrays of one length."""
    arrays = [np.atleast_1d(np.asarray(column)) for column in columns.values()]
    if arrays[0].ndim > 1:
        raise InputError(f"a frame holds one list of contracts, but these are {arrays[0].shape}")
    return [dict(zip(columns, row, strict=True)) for row in zip(*arrays, strict=True)]


def _name_rows(result: NameDeltas) -> list[Row]:
    deltas = np.atleast_2d(np.asarray(result.deltas))
    ladders = np.asarray(result.by_tenor).reshape(*deltas.shape, -1)
    columns = [f"delta_{tenor}" for tenor in result.tenors]
    return [
        {
            **({"contract": contract} if result.deltas.ndim > 1 else {}),
            "name": result.names[name],
            "delta": delta,
            **dict(zip(columns, ladders[contract, name], strict=True)),
        }
        for (contract, name), delta in np.ndenumerate(deltas)
    ]
