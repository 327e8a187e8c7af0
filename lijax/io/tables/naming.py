"""The words of a header, and the meaning that `--column` or `Dialect.columns` gives it."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

from lijax.errors import InputError, warn
from lijax.io.tables.cells import UNIT_WORDS, Cell, plain, shown

IGNORE = "ignore"
# The headers that have been named, and whether a file has had each.
_FOUND: ContextVar[dict[str, bool]] = ContextVar("found")


def advice(label: Cell, *targets: str) -> str:
    """The flags that give a header each of these meanings, for a message."""
    header = " ".join(str(label).split())[:80]
    return " or ".join(f'--column "{header}={target}"' for target in targets)


def if_renamed(column: str) -> str:
    """The end of a message about a column that is missing."""
    return f"if it has another header, give {advice('HEADER', less_unit(column))}"


def column_error(place: str, label: Cell, cause: str, *targets: str) -> InputError:
    """The refusal of a column that is not read, which the user may name or else ignore."""
    return InputError(
        f"{place}: column {shown(label)} {cause}; give {advice(label, *targets, IGNORE)}"
    )


def less_unit(name: str) -> str:
    """A column's name less its unit, so that a header that is given it keeps its own."""
    return re.sub("_(bp|pct)$", "", name)


def words_and_unit(label: Cell) -> tuple[list[str], str | None]:
    """`Deal Spread (bp)`, `deal_spread_bp` and `DealSpreadBp` each have two words and a unit."""
    text = plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(label)))
    words = re.findall(r"[^\W_]+|%", re.sub(r"\b000s?\b", " k", text.replace("basis points", "bp")))
    unit = UNIT_WORDS.get(words[-1]) if words else None
    if unit is not None:
        return words[: -2 if words[-2:-1] == ["in"] else -1], unit
    if match := re.fullmatch(r"(.{4,})(pct|bps?)", "".join(words)):
        return [*words[:-1], words[-1].removesuffix(match[2])], UNIT_WORDS[match[2]]
    return words, None


def stem_and_unit(label: Cell) -> tuple[str, str | None]:
    """`Attach (%)`, `attach_pct` and `AttachPct` are each `attach` and `%`."""
    words, unit = words_and_unit(label)
    return "".join(words), unit


def in_file(columns: Mapping[str, str], file: str) -> dict[str, str]:
    """The names as they apply to one file: `book.csv:Ref` is `Ref` in that file alone."""
    scope = re.split(r"[/\\]", file)[-1].casefold() + ":"
    own = {key[len(scope) :]: x for key, x in columns.items() if key.casefold().startswith(scope)}
    return dict(columns) | own


def meanings_in(row: list[Cell], columns: Mapping[str, str]) -> dict[int, str]:
    """The meanings that the user has given to a row's headers, by their positions."""
    meanings, found = {}, _FOUND.get({})
    for header, target in columns.items():
        positions = _positions(row, header)
        found[header] = found.get(header, False) or bool(positions)
        meanings |= dict.fromkeys(positions, target)
    return meanings


@contextmanager
def expecting_headers() -> Iterator[None]:
    """Warns of a header that was named, and that no file read within the block has."""
    token = _FOUND.set(found := {})
    try:
        yield
    finally:
        _FOUND.reset(token)
        for header, is_found in found.items():
            if not is_found and not found.get(header.partition(":")[2]):
                warn(f"--column names the header {header!r}, which is in no file that was read")


def _positions(row: list[Cell], header: str) -> list[int]:
    """Where a header is. Its unit may be left off, and `Spread#2` is the second `Spread`."""
    if exact := [i for i, cell in enumerate(row) if plain(cell) == plain(header)]:
        return exact
    if (nth := re.fullmatch(r"(.*)#([1-9]\d{0,3})", header)) is not None:
        return _positions(row, nth[1])[int(nth[2]) - 1 : int(nth[2])]
    stem, unit = stem_and_unit(header)
    texts = ((i, stem_and_unit(x)) for i, x in enumerate(row) if isinstance(x, str) and stem)
    return [i for i, own in texts if own[0] == stem and unit in (None, own[1])]
