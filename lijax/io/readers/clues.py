"""What gives away a column of recoveries, coupons and so on, whatever its header."""

import functools
import math
import re
from decimal import Decimal

from lijax.io.tables.cells import SCALES
from lijax.io.tables.unread import Clue, Unread, all_like, any_like, numbers_within
from lijax.market.tickers import read_ticker, ticker_in

_COUPONS_BP = (25, 100, 300, 500, 1000)
STANDARD_STRIKES_PCT = (0, 3, 6, 7, 9, 10, 12, 15, 20, 22, 25, 30, 35, 100)
_TENOR = r"\d+([.,]\d+)? ?(y|yrs?|years?)|(3|6|9|12|18|24|36|48|60|84|120) ?(m|mos?|months?)"
_DATE = r"\d{4}-?\d\d-?\d\d.*|\d\d?[-/. ]*(\d\d?|[a-z]{3,9})[-/. ]+\d{2,4}.*|[a-z]{3,9}\W*\d.*"
_KINDS = r".*(spread|sprd|upfront|price).*|px|puf|upf|uf|bps?|pts|points"
_RANGE = r"(.*\s)?\[?\d\d?(\.\d+)? ?%? ?(-|to) ?\d{1,3}(\.\d+)? ?%?]?(\s.*)?"
_INDEX = r".*\b(cdx|itraxx|itrx)(\b|_).*|(ig|hy|xo|xover|main)\W*s?\d\d?\b.*"
_SUB_INDEX = r"cross.?over|x.?over|hi.?vol|hvol|(sen|snr|sub)\w*\W*fin\w*|fin\w*\W*(sen|snr|sub)\w*"


def _are_recoveries(unread: Unread) -> bool:
    """Recoveries are mostly round percentages. So is much else, but seldom with a 40 among them."""
    is_bare = any(x > 1 and unit is None for x, unit in unread.amounts)
    values = [x * SCALES[unit or ("%" if is_bare else "decimal")] for x, unit in unread.amounts]
    usual = [x for x in values if Decimal("0.15") <= x <= Decimal("0.75") and 100 * x % 5 == 0]
    is_round = 2 * len(usual) > len(values) and all(0 <= x < 1 for x in values)
    return is_round and (not is_bare or Decimal("0.4") in usual)


def _are_unequal(unread: Unread) -> bool:
    values = [float(x) for x, _ in unread.amounts]
    return bool(values) and 0 <= min(values) < 0.98 * max(values)


def _are_shares(unread: Unread) -> bool:
    total = float(sum(x for x, _ in unread.amounts))
    return _are_unequal(unread) and any(math.isclose(total, x, rel_tol=2e-3) for x in (1, 100))


def _are_coupons(unread: Unread) -> bool:
    values = {x * SCALES[u or ("bp" if x >= 1 else "decimal")] * 10**4 for x, u in unread.amounts}
    return bool(values & {100, 500}) and values.issubset(_COUPONS_BP)


def _are_strikes(unread: Unread) -> bool:
    """Ranges such as 3-7%, or several of the standard strikes."""
    values = {x for x, _ in unread.amounts}
    is_standard = any(
        {scale * x for x in values}.issubset(STANDARD_STRIKES_PCT) for scale in (1, 100)
    )
    return any_like(_RANGE)(unread) or (is_standard and len(values - {0, 1}) > 1)


RECOVERY = Clue("recovery", r"recov|rcv|\b(rec|rr|r)\b", numbers_within(0, 100), _are_recoveries)
LOSS_GIVEN_DEFAULT = Clue("lgd", "lgd|loss given|severity", numbers_within(0, 100))
SERIES = Clue("series", r"\b(ser|srs|sr\b|s\b|roll|vintage)", numbers_within(1, 99))
WEIGHT = Clue(
    "weight", r"weigh|wg?ht|wgt|\b(wts?|w)\b|alloc|proportion|notional|nominal|exposure",
    _are_unequal, _are_shares,
)  # fmt: skip
COUPON = Clue(
    "coupon", r"coup|cpn|fixed|running|(deal|contract|trade|strike) (spread|sprd|rate)",
    numbers_within(0, 2000), _are_coupons,
)  # fmt: skip
TENOR = Clue(
    "tenor", r"tenor|matur|\b(tnr|term|mat|mty|end|years|yrs)\b",
    all_like(rf"{_TENOR}|{_DATE}|\d\d?([.,]\d+)?"), all_like(_TENOR),
)  # fmt: skip
ARE_KINDS = all_like(_KINDS)
QUOTE_KIND = Clue(
    "quote type", r"type|kind|conv|style|quot|\bunits?\b", any_like(_KINDS), ARE_KINDS
)
INDEX = Clue(
    "index",
    r"index|underl|name|security|ticker|instr|desc|\b(idx|ref)",
    lambda unread: any_like(_INDEX)(unread) or any(map(ticker_in, unread.words)),
    any_like(_INDEX),
)
STRIKES = Clue(
    "attach", r"\b(att|det|exh|subord|tranche|layer|(sub|lo|low|hi|high|lower|upper|k)\d?\b)",
    lambda unread: numbers_within(0, 100)(unread) or any_like(_RANGE)(unread), _are_strikes,
)  # fmt: skip


@functools.cache
def other_sub_index(families: frozenset[str]) -> Clue:
    """The clue to a column that names a sub-index, such as Crossover, which no row is read as."""

    def is_other(word: str) -> bool:
        named = {read_ticker(f"{brand} {word}").family for brand in ("itraxx", "cdx")}
        return bool(re.fullmatch(_SUB_INDEX, word)) and not named & families

    def names_one(unread: Unread) -> bool:
        return any(map(is_other, unread.words))

    return Clue("index", "sector|family|segment|index", names_one, names_one)
