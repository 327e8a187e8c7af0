"""A book's row as a contract."""

import dataclasses
import datetime as dt
import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from lijax.io.readers import option_terms, terms
from lijax.io.readers.option_terms import RIGHTS, is_payer
from lijax.io.tables import Column, Row
from lijax.market.indices import IndexName
from lijax.market.schedule import Schedule
from lijax.products.dynamic import ForwardTranche, LeveragedSuperSenior, NthToDefault, TrancheOption
from lijax.products.index_option import IndexOption
from lijax.products.tranche import AbstractContract, Tranche
from lijax.registry import TYPES

_USUAL_FIELDS = ("schedule", "coupon", "attach", "detach")
_EXTRAS = (
    Column("start", "(start|expiry|expiration|exercise|forwardstart)(date|years)?", "date"),
    option_terms.OPTION,
    *option_terms.CALLS,
    *option_terms.STRIKES,
    Column("trade_factor", "(trade|traded|original)(index)?factor"),
    Column("trade_loss_pct", "tradeloss", unit="%"),
    Column("reset", "reset(strikes?)?|strikereset", "text"),
    Column("front_end", "frontend(protection)?|fep", "text"),
    Column("leverage", "leverage"),
    Column("loss_trigger_pct", "losstrigger", unit="%"),
    Column("spread_trigger_bp", "spreadtrigger", unit="bp"),
    Column("rank", "rank|nth"),
)


class Product(NamedTuple):
    """How to build a contract from its row, schedule, coupon and index; and its own columns."""

    build: Callable[[Row, Schedule, float, IndexName], AbstractContract]
    columns: tuple[str, ...] = ()
    needs_start: bool = False


def known_products() -> dict[str, Product]:
    """The products by name. The columns of a registered one are its fields."""
    found = dict(_PRODUCTS)
    for tag, kind in TYPES.items():
        if issubclass(kind, AbstractContract) and kind is not IndexOption:
            own = tuple(x.name for x in dataclasses.fields(kind) if x.name not in _USUAL_FIELDS)
            found.setdefault(re.sub("[ -]", "_", tag), Product(partial(_registered, kind), own))
    return found


def extra_columns(products: dict[str, Product]) -> list[Column]:
    """The columns that only some products have."""
    names = {name for product in products.values() for name in product.columns}
    names -= {"product_right", *(column.name for column in _EXTRAS)}
    return [*_EXTRAS, *(Column(name, name.replace("_", "").lower()) for name in sorted(names))]


def contract_of(
    row: Row, today: dt.date | None, index: IndexName, products: dict[str, Product]
) -> AbstractContract:
    """The row's contract. A term that its product does not have is an error, never ignored."""
    name = re.sub("[ -]", "_", row.word("product"))
    if (product := products.get(name)) is None:
        raise row.fault("product", f"is not one of {', '.join(products)}")
    others = (x for other in products.values() for x in other.columns if x not in product.columns)
    if column := row.first(*others):
        raise row.fault(column, f"is no term of the product {name}")
    if product.needs_start and "start" not in row:
        raise row.fault("product", "needs a start: its expiry, as a date or a tenor")
    if row.first(*RIGHTS) and "start" in row:
        option_terms.name_expiry_day(row)
    option_terms.name_strike_kind(row, index)
    return product.build(
        row, terms.schedule_of(row, today, index), row.fraction("coupon_bp"), index
    )


def _is_yes(row: Row, column: str, default: bool) -> bool:
    answers = {True: "yes|y|true|1", False: "no|n|false|0"}
    return row.choice(column, answers, "must be yes or no") if column in row else default


def _refuse_strikes(row: Row, cause: str) -> None:
    if terms.any_strikes(row) != terms.WHOLE_POOL:
        raise row.error(cause)


def _tranche(row: Row, schedule: Schedule, coupon: float, _: IndexName) -> Tranche:
    return Tranche(*terms.strikes_of(row), schedule, coupon)


def _index(row: Row, schedule: Schedule, coupon: float, _: IndexName) -> Tranche:
    _refuse_strikes(row, "an index has strikes of 0 and 100%, or none; is this a tranche?")
    return Tranche.index(schedule, coupon)


def _forward(row: Row, schedule: Schedule, coupon: float, _: IndexName) -> ForwardTranche:
    return ForwardTranche(*terms.strikes_of(row), schedule, coupon)


def _tranche_option(row: Row, *usual: Any) -> TrancheOption:
    swap = _forward(row, *usual) if _is_yes(row, "reset", False) else _tranche(row, *usual)
    return TrancheOption(swap, is_payer(row), _is_yes(row, "front_end", False))


def _index_option(row: Row, *usual: Any) -> IndexOption:
    _refuse_strikes(row, "an index option is on 0 to 100%; is this a tranche_option?")
    if not row.first("strike_bp", "strike_price"):
        raise row.error(
            "an index option needs one strike: strike_bp or strike_price. One to enter the index "
            "at its coupon is a tranche_option from 0 to 100%, with a front_end of yes"
        )
    if not _is_yes(row, "front_end", True):
        raise row.error("an index option always has front-end protection")
    return option_terms.index_option(row, *usual)


def _leveraged(row: Row, *usual: Any) -> LeveragedSuperSenior:
    columns = ("loss_trigger_pct", "spread_trigger_bp")
    triggers = [row.fraction(column) if column in row else None for column in columns]
    return LeveragedSuperSenior(_tranche(row, *usual), row.money("leverage"), *triggers)


def _basket(row: Row, schedule: Schedule, coupon: float, _: IndexName) -> NthToDefault:
    _refuse_strikes(row, "a basket has a rank, and no strikes")
    if (rank := row.money("rank")) != int(rank):
        raise row.fault("rank", "is not a whole number")
    return NthToDefault(int(rank), schedule, coupon)


def _registered(kind: Any, row: Row, schedule: Schedule, coupon: float, _: IndexName) -> Any:
    fields = {field.name: field for field in dataclasses.fields(kind)}
    if "attach" not in fields:
        _refuse_strikes(row, f"{row.cite('product')} has no strikes")
    usual = (schedule, coupon, *(terms.strikes_of(row) if "attach" in fields else terms.WHOLE_POOL))
    given = {key: x for key, x in zip(_USUAL_FIELDS, usual, strict=True) if key in fields}
    for name, field in fields.items():
        if name not in given and (name in row or field.default is dataclasses.MISSING):
            number = row.money(name)
            given[name] = int(number) if field.type is int and number.is_integer() else number
    return kind(**given)


_INDEX_OPTION = ("strike_bp", "strike_price", "trade_factor", "trade_loss_pct")
_PRODUCTS = {
    "tranche": Product(_tranche),
    "index": Product(_index),
    "forward_tranche": Product(_forward, needs_start=True),
    "tranche_option": Product(_tranche_option, (*RIGHTS, "reset", "front_end"), needs_start=True),
    "index_option": Product(
        _index_option, (*RIGHTS, "front_end", *_INDEX_OPTION), needs_start=True
    ),
    "leveraged_super_senior": Product(
        _leveraged, ("leverage", "loss_trigger_pct", "spread_trigger_bp")
    ),
    "nth_to_default": Product(_basket, ("rank",)),
}
