"""Whether a column of volatilities is of the spread or of the price, and in which unit."""

import statistics
from collections.abc import Mapping

from lijax.errors import InputError
from lijax.io.readers.levels import annuity
from lijax.io.tables import Column, Row
from lijax.products.index_option import LEAST_SPREAD_VOLATILITY, IndexOption

_VOLATILITY = "(mid)?(lognormal|implied|impl|black)?{}vol(atility|atilities|s)?(mid)?"
VOLATILITIES = (
    Column("volatility", _VOLATILITY.format("") + "|iv", noun="vol"),
    Column("spread_volatility", _VOLATILITY.format("(spread|sprd|spd)"), noun="vol"),
    Column("price_volatility", _VOLATILITY.format("(price|prc|px)"), noun="vol"),
)
# A spread's volatility: a file's median in most markets, and in any; and that of a single strike.
_USUAL, _RARE, _POSSIBLE = (0.15, 1.5), (LEAST_SPREAD_VOLATILITY, 5.0), (0.05, 20.0)
_TYPICAL_DECAY = 0.08


def volatilities_in(options: Mapping[Row, IndexOption]) -> dict[Row, dict[str, float]]:
    """Each row's volatilities, as arguments of `OptionQuote`."""
    found: dict[Row, dict[str, float]] = {row: {} for row in options}
    for column in (column.name for column in VOLATILITIES):
        if not (
            ratios := {row: _price_per_spread(x) for row, x in options.items() if column in row}
        ):
            continue
        is_price, unit = _reading(column, ratios)
        for row, ratio in ratios.items():
            value = row.fraction(column, unit)
            if not _POSSIBLE[0] <= value / (ratio if is_price else 1) <= _POSSIBLE[1]:
                raise _impossible(row, column, value, is_price)
            found[row]["price_volatility" if is_price else "volatility"] = value
    return found


def _price_per_spread(option: IndexOption) -> float:
    """Roughly, the price's volatility over the spread's: the protection leg over the price."""
    level = annuity(_TYPICAL_DECAY, option.schedule.maturity - option.schedule.start)
    if option.strike_price is None:
        return float(option.strike or 0) * level
    price = float(option.strike_price)
    return max(1 - price + float(option.coupon) * level, 0.005) / price


def _reading(column: str, ratios: Mapping[Row, float]) -> tuple[bool, str]:
    """Whether the column is of the price, and the unit of its bare numbers: the one that fits."""
    first, amounts = next(iter(ratios)), {row: row.amount(column) for row in ratios}
    kinds = [column == "price_volatility"]
    if column == "volatility" and "strike_price" in first and "price_volatility" not in first:
        kinds.append(True)
    units = ["%"] if all(amount.unit for amount in amounts.values()) else ["%", "decimal"]
    levels = {
        (is_price, unit): statistics.median(
            amount.scaled(unit) / (ratios[row] if is_price else 1)
            for row, amount in amounts.items()
        )
        for is_price in kinds
        for unit in units
    }
    for low, high in (_USUAL, _RARE):
        fitting = [reading for reading, level in levels.items() if low <= level <= high]
        if len(fitting) > 1:
            cause = "could be the volatility of the spread or of the price"
            raise first.fault(column, cause, "spread_volatility", "price_volatility")
        if fitting:
            return fitting[0]
    raise _impossible(first, column, first.fraction(column, "%"), kinds[0])


def _impossible(row: Row, column: str, value: float, is_price: bool) -> InputError:
    own, other = ("price", "spread") if is_price else ("spread", "price")
    cause = f"would be {100 * value:g}%, which is no volatility of an index's {own}"
    cause += f"; check its unit, or whether it is that of the {other}"
    return row.fault(column, cause, f"{other}_volatility")
