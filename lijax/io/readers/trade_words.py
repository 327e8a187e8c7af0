"""What a book's words mean: its products, statuses and sides."""

import re
from collections.abc import Collection, Sequence
from typing import Literal

from lijax.errors import InputError, warn
from lijax.io.readers import clues, terms
from lijax.io.tables import Clue, Column, Row, Table, advice, plain
from lijax.io.tables.cells import meaning_of, squeezed
from lijax.io.tables.naming import IGNORE, if_renamed
from lijax.io.tables.unread import LIVE, all_like, any_like
from lijax.market.tickers import ticker_in

Side = Literal["buy", "sell"]

# Notionals whose signs give the sides. A positive one has bought protection, or has sold it.
SIGNED = (
    Column("protection_bought", "(net)?(protectionbought|boughtprotection)", noun="notional"),
    Column("protection_sold", "(net)?(protectionsold|soldprotection)", noun="notional"),
)
_PROTECTION = "(prot(ection)?)*"
_SIDES: dict[Side, str] = {
    "buy": f"{_PROTECTION}(buy|b|bought|buyer){_PROTECTION}|longprotection|shortrisk",
    "sell": f"{_PROTECTION}(sell|s|sold|seller){_PROTECTION}|shortprotection|longrisk",
}
_ENDED = (
    "cancell?ed|canc|cxl|terminated|matured|expired|closed|unwound|void(ed)?|deleted|rejected|"
    "dead|inactive"
)
_STATUS = Clue("status", "stat|life", any_like(_ENDED), any_like(_ENDED))
_DERIVED = r".*(tranche|option|swaption|forward|basket|single.?name|nth|ftd|lss).*|cds|cdo"
_PRODUCT = Clue(
    "product", "prod|instr|type|class|kind", any_like(_DERIVED), all_like(f"{_DERIVED}|.*index.*")
)
_NO_INDEX = re.compile(
    r"tranche|equity|mezz|\d ?%? ?- ?\d+ ?%|(^| )\d\d?-\d\d?0?( |$)|"
    r"payer|receiver|option|swaption|basket|\b(ftd|ntd|put|call)\b"
)
_SLICES = any_like(r"equity|(junior |senior )?mezz\w*|super.?senior")
_SLICE = Clue("tranche", "slice|layer|senior", _SLICES, _SLICES)
_ENTITY_HINTS = r"(ref\w*|underlying) (entity|ob\w+)|issuer|company|obligor|^name$"
_ENTITY = Clue("index", _ENTITY_HINTS, any_like(".+"))
_RIGHTS = "payer|receiver|call|put"
_OPTION = Clue("option", "opt|right", any_like(_RIGHTS), all_like(_RIGHTS))
# Words that every product here could carry.
_GENERIC = {"cds", "credit", "default", "swap", "synthetic", "standard", "european", "on"}
_SAME = {"cdx": "index", "itraxx": "index", "cdsi": "index", "cdi": "index", "swaption": "option"}
# Each product's words, in the order of the alphabet.
_PRODUCTS = {
    "index": "index",
    "tranche": "(index )?tranched?",
    "index_option": "(index )?option",
    "tranche_option": "(index )?option tranche",
    "forward_tranche": "forward (index )?tranche",
}


def is_live(row: Row) -> bool:
    """Whether the trade is to be valued. One that has ended is left out, with a warning."""
    if not row.has_column("status"):
        row.assume(_STATUS, "that every trade is live")
    if re.fullmatch(_ENDED, status := row.word("status", "live")):
        warn(f"{row.place}: left out, for its {row.cite('status')}")
        return False
    if not re.fullmatch(LIVE, status):
        remedy = f"if every trade is to be valued, give {advice(row.label('status'), IGNORE)}"
        raise row.fault("status", f"is neither live nor cancelled; {remedy}")
    return True


def name_product(row: Row, products: Collection[str], extras: Sequence[Column]) -> None:
    """Writes the row's product under the name that lijax has for it."""
    if row.has_column("product"):
        if re.sub("[ -]", "_", plain(row["product"])) not in products:
            row.put("product", _spelt_out(row))
        return
    if column := row.first(*(column.name for column in extras if column.name != "start")):
        raise row.fault(column, f"needs a column product; {if_renamed('product')}")
    product = "tranche" if row.first(*terms.STRIKE_NAMES) else "index"
    row.assume(_PRODUCT, f"the product {product}")
    row.assume(_OPTION, "that no trade is an option")
    if not row.has_column(*terms.STRIKE_NAMES):
        _check_whole_index(row)
    row.put("product", product)


def _check_whole_index(row: Row) -> None:
    """A book with neither products nor strikes holds indices, unless something says otherwise."""
    for clue in (clues.STRIKES, _SLICE):
        row.assume(clue, "the whole index")
    if not (is_named := terms.index_label(row)):
        row.assume(_ENTITY, "an index, and not a single name,")
    for column in (column for column in ("id", "label") if column in row):
        is_subject = re.search("ticker|security", plain(row.label(column)))
        is_unknown = is_subject and not is_named and not ticker_in(row.text(column))
        if is_unknown or _NO_INDEX.search(row.word(column)):
            raise row.fault(
                column,
                "could be a tranche, an option or a single name, and there is no column product, "
                f"and none of strikes; add one, or name it as in {advice('HEADER', 'attach')}",
            )


def _spelt_out(row: Row) -> str:
    """The product that words such as `CDS Index` or `Payer swaption` name, in any order."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=CDS)(?=[A-Z][a-z])", " ", row.text("product"))
    written: list[str] = re.findall(r"[^\W_]+", plain(spaced))
    words = {_SAME.get(word, word) for word in written} - _GENERIC
    if len(rights := words & {"payer", "receiver"}) == 1:
        words = words - rights | {"option"}
        row.put("product_right", rights.pop(), row.headings["product"])
    if words == {"option"} and terms.any_strikes(row) != terms.WHOLE_POOL:
        return "tranche_option"
    return meaning_of(" ".join(sorted(words)), _PRODUCTS) or row.text("product")


def sides_of(table: Table, rows: Sequence[Row]) -> dict[Row, Side]:
    """Each row's side: from its column, which signs must agree with, or from a signed header."""
    signed = [column.name for column in SIGNED if column.name in table.headings]
    if signed and not {"notional", "side"} <= table.headings.keys():
        return {row: _signed_side(row, signed) for row in rows}
    sizes = {row: row.money("notional") for row in rows}
    if "side" not in table.headings:
        flags = advice(table.headings["notional"].label, *(column.name for column in SIGNED))
        raise InputError(
            f"{table.name}: there is no column side; {if_renamed('side')}. If the signs give the "
            f"sides, say what a positive notional is with {flags}"
        )
    sides: dict[Row, Side] = {row: _side(row) for row in rows}
    negative = [row for row in rows if sizes[row] < 0]
    positive = {sides[row] for row in rows if sizes[row] > 0}
    if negative and (not positive or any(sides[row] in positive for row in negative)):
        raise negative[0].fault("notional", "is negative; the side gives the direction")
    return sides


def _signed_side(row: Row, columns: Sequence[str]) -> Side:
    column, *others = [c for c in columns if c in row and row.money(c)] or columns[:1]
    if others:
        raise row.fault(column, f"and {row.cite(others[0])} are two trades; part them")
    side = "buy" if (row.money(column) >= 0) == (column == "protection_bought") else "sell"
    if "side" in row and _side(row) != side:
        raise row.fault(column, f"contradicts {row.cite('side')}")
    row.move(column, "notional")
    return side


def _side(row: Row) -> Side:
    if (side := meaning_of(word := squeezed(row["side"]), _SIDES)) is None:
        reason = ", as it could be of risk or of protection" if word in ("long", "short") else ""
        raise row.fault("side", f"must be buy or sell (protection){reason}")
    return side
