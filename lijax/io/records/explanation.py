"""An explanation of profit and loss as rows."""

from lijax.io.records.results import Row
from lijax.io.records.risk_tables import MONEY
from lijax.risk.explain import CAUSES, Explanation

_AMOUNTS = ("old_value", "new_value", "pnl", *CAUSES)
HEADINGS = {"pnl": "Profit and loss"} | {key: key.capitalize() for key in CAUSES}
COLUMNS = {"id": ("Trade", ""), **{key: (text, MONEY) for key, text in HEADINGS.items()}}


def explained_rows(result: Explanation) -> list[Row]:
    """A row a trade."""
    columns = (getattr(result, key).tolist() for key in _AMOUNTS)
    return [
        dict(zip(("id", *_AMOUNTS), row, strict=True))
        for row in zip(result.ids, *columns, strict=True)
    ]


def explained_total(result: Explanation) -> Row:
    """The whole book's."""
    return {key: float(getattr(result, key).sum()) for key in _AMOUNTS}
