"""Files of scenarios."""

import datetime as dt
import re
import unicodedata
from itertools import compress
from typing import Any, overload

import numpy as np

from lijax.calibration.fit import Fit
from lijax.errors import InputError, listing, warn
from lijax.io.readers import terms
from lijax.io.tables import Column, Dialect, Row, Source, Table, plain, read_table, shown
from lijax.io.tables.cells import meaning_of
from lijax.io.tables.naming import column_error, stem_and_unit
from lijax.market.dates import years_between
from lijax.numerics.checks import checked_type
from lijax.risk.market import Market
from lijax.risk.scenarios import Scenarios, shiftable

_COLUMNS = (
    Column("scenario", "scenario(id|name)?|name|id", "text"),
    Column("target", "target|riskfactor|variable", "text"),
    terms.MATURITY,
    *terms.STRIKES,
    Column("shift", "shift|shock|bump|change"),
    Column("multiplier", "multiplier|multiple|factor|scale"),
)
_NEEDS = (("scenario",), ("target",), ("shift", "multiplier"))
_SAMPLE = "scenario,target,shift / wider,spreads,10bp"
_TARGETS = {
    "spreads": "spreads?",
    "upfronts": "upfronts?",
    "rates": "(zero |interest )?rates?|curve",
    "recovery": "recovery( rate)?",
    "intensity": "intensity|intensities",
}
# Columns that describe a scenario, and so cannot confine it to a part of the market.
_REMARK = re.compile(
    r"(scenario)?(comments?|notes?|remarks?|desc(ription)?|narrative|probability|likelihood|"
    r"severity|author|owner|source|created|updated|date|id|no|number)|scenarioname|row|unnamed0"
)
_PARAMETER = re.compile(r"(?:model\.)?([\w.]+) ?(?:\[(\d{1,9}(?:, ?\d{1,9})*)\])?")
# Years within which a maturity names a pillar of the curve, whose dates roll to business days.
_NEAR_PILLAR = 0.02


@overload
def read_scenarios(source: Source, fit: Fit, *, dialect: Dialect | None = None) -> Scenarios: ...
@overload
def read_scenarios(
    source: Source, fit: Market, *, dialect: Dialect | None = None
) -> tuple[Scenarios, ...]: ...
def read_scenarios(source: Source, fit: Fit | Market, *, dialect: Dialect | None = None) -> Any:
    """Reads scenarios from a text file, a workbook or a data frame, as shifts of a fit.

    The columns are `scenario,target,shift,multiplier`, and optionally `maturity`, `attach_pct` and
    `detach_pct`, which narrow the target. A target is `spreads`, `upfronts`, `rates`, `recovery`,
    `intensity` or a parameter. Rows of one scenario add up, each being measured from the fit.

    Args:
        source: A path, an open file or a data frame.
        fit: The fit whose quotes, curve and parameters the file refers to, or a `Market`. A row
            then shifts each fit that has what it names, and is an error only if none has.
        dialect: Settles whatever the file leaves ambiguous.

    Returns:
        The scenarios, for `revalue`. For a market, those of each of its fits.

    Raises:
        InputError: The file cannot be read. The message names the row and the cause.
    """
    checked_type(fit, Fit | Market, "the Fit that calibrate gives, or a Market")
    table = read_table(source, _COLUMNS, _NEEDS, dialect, _SAMPLE)
    _refuse_narrowing(table)
    names = _names(table)
    shifts = [_Shifts(own, names) for own in (fit.fits if isinstance(fit, Market) else [fit])]
    for row in table.rows:
        errors = []
        for own in shifts:
            try:
                own.add(row)
            except InputError as error:
                errors.append(error)
        if len(errors) == len(shifts):
            raise errors[0]
    scenarios = tuple(own.scenarios() for own in shifts)
    return scenarios if isinstance(fit, Market) else scenarios[0]


def _names(table: Table) -> list[str]:
    """The scenarios' names. Each row is given its own in one form of Unicode."""
    spellings: dict[str, str] = {}
    for row in table.rows:
        row.put("scenario", name := unicodedata.normalize("NFC", row.text("scenario")))
        if (first := spellings.setdefault(plain(name).rstrip("."), name)) != name:
            remedy = "spell them alike if they are one scenario, and otherwise rename one"
            raise row.fault("scenario", f"is nearly {shown(first)}; {remedy}")
    return list(spellings.values())


def _refuse_narrowing(table: Table) -> None:
    """A shift moves the whole market, so no column may seem to confine it to a name or a sector."""
    for unread in table.unread:
        is_count = unread.label.startswith("#") and all(map(str.isdigit, unread.words))
        is_whole = unread.words <= {"all", "any", "*"}
        if not (is_count or is_whole or _REMARK.fullmatch(stem_and_unit(unread.label)[0])):
            raise column_error(
                table.name,
                unread.label,
                f"holds {shown(unread.cells[0])}, but a scenario moves the whole market, and "
                "cannot be confined to a name, a sector or a rating, so it can only be a remark",
            )


class _Shifts:
    """One fit's numbers, and what the rows so far add to them in each scenario."""

    def __init__(self, fit: Fit, names: list[str]) -> None:
        self.fit, self.places = fit, {name: place for place, name in enumerate(names)}
        self.pillars, self.rates = np.asarray(fit.curve.times), np.asarray(fit.curve.rates)
        self.recovery, self.index = float(fit.model.mean_recovery()), fit.index_of_tenors()
        self.parameters = {name: np.asarray(x) for name, x in shiftable(fit.model).items()}
        self.is_spread = np.array([quote.is_spread for quote in fit.quotes])
        self.is_price = np.array([quote.unit == "price" for quote in fit.quotes])
        self.values = np.array([quote.value for quote in fit.quotes])
        self.terms = np.array(
            [(t.schedule.maturity, t.attach, t.detach) for t in fit.quotes.tranches], float
        )
        self.sums: dict[str, Any] = {}
        # The upfronts that each scenario names, and those beside the spreads that each row moves.
        self.named = np.zeros((len(names), self.values.size), bool)
        self.beside: dict[Row, np.ndarray] = {}

    def add(self, row: Row) -> None:
        """Adds the row's change to its scenario."""
        target = meaning_of(plain(row["target"]), _TARGETS)
        if target in ("spreads", "upfronts"):
            target, change = "quotes", self._quotes(row, target)
        elif row.first(*terms.STRIKE_NAMES):
            raise row.fault("target", "takes no strikes")
        elif target == "rates":
            change = _change(row, self.rates) * self._pillars(row)
        elif "maturity" in row:
            raise row.fault("target", "takes no maturity")
        elif target is None:
            target, change = self._parameter(row)
        else:
            change = _change(row, self.recovery if target == "recovery" else 1.0)
        if target not in self.sums:
            self.sums[target] = np.zeros((len(self.places), *np.shape(change)))
        self.sums[target][self.places[row.text("scenario")]] += change

    def scenarios(self) -> Scenarios:
        """The sums, unless one moves spreads while tranches that trade upfront stand still."""
        for row, upfronts in self.beside.items():
            if (held := upfronts & ~self.named[self.places[row.text("scenario")]]).any():
                raise row.error(
                    "spreads would leave the quotes that are upfronts or prices where they are "
                    f"({listing(compress(self.fit.quotes, held))}). Give the scenario a row for "
                    "upfronts too, with a shift of 0 if you mean to hold them"
                )
        is_tranche = (self.terms[:, 1:] != (0, 1)).any(axis=1)
        if (quotes := self.sums.get("quotes")) is not None and is_tranche.any():
            is_alone = quotes.any(axis=1) & ~quotes[:, is_tranche].any(axis=1)
            if is_alone.any():
                warn(
                    f"{listing(compress(self.places, is_alone))} moves the index and holds every "
                    "tranche at its quote, which is a change of basis and not a wider or tighter "
                    "market"
                )
        own = [key for key in self.sums if key.startswith("model.")]
        parameters = {key.removeprefix("model."): self.sums.pop(key) for key in own}
        return Scenarios(**self.sums, parameters=parameters, names=self.places)

    def _quotes(self, row: Row, target: str) -> np.ndarray:
        if target == "spreads" and "shift" in row and row.amount("shift").unit == "%":
            size = row.fraction("shift")
            remedy = f"write {1e4 * size:g}bp, or the multiplier {1 + size:g}"
            raise row.fault(
                "shift", f"could be added to the spreads or be a part of them; {remedy}"
            )
        chosen, has_strikes = np.ones(self.values.size, bool), row.first(*terms.STRIKE_NAMES)
        if "maturity" in row:
            years = terms.schedule_of(row, self.fit.date, self.index).maturity
            chosen &= np.abs(self.terms[:, 0] - years) < 1e-9
        if has_strikes:
            chosen &= (np.abs(self.terms[:, 1:] - terms.strikes_of(row)) < 1e-9).all(axis=1)
        # A price is 1 less an upfront, so it moves the other way.
        change = _change(row, np.where(self.is_price, 1 - self.values, self.values))
        if target == "upfronts":
            self.named[self.places[row.text("scenario")]] |= chosen & ~self.is_spread
        elif not has_strikes and change.any():
            self.beside[row] = chosen & ~self.is_spread
        chosen &= self.is_spread == (target == "spreads")
        if not chosen.any():
            given = [row.cite(x) for x in ("maturity", *terms.STRIKE_NAMES) if x in row]
            where = f" with {', '.join(given)}" if given else ""
            raise row.error(f"the fit has no quoted {target}{where}")
        return np.where(self.is_price, -change, change) * chosen

    def _pillars(self, row: Row) -> np.ndarray:
        if "maturity" not in row:
            return np.ones(self.pillars.size)
        if self.pillars.size == 1:
            raise row.error(f"the fit's curve is flat, so leave out {row.cite('maturity')}")
        term = row.term("maturity")
        if isinstance(term, dt.date):
            if self.fit.date is None:
                raise row.fault("maturity", "is a date, but the fit has none")
            term = years_between(self.fit.date, term)
        gaps = np.abs(self.pillars - term)
        if gaps.min() > _NEAR_PILLAR * (1 + term / 10):
            known = ", ".join(f"{time:.3g}" for time in self.pillars)
            raise row.fault("maturity", f"is no pillar of the curve: {known} years")
        return np.eye(gaps.size)[gaps.argmin()]

    def _parameter(self, row: Row) -> tuple[str, np.ndarray]:
        match = _PARAMETER.fullmatch(row.word("target"))
        if match is None or match[1] not in self.parameters:
            raise row.fault("target", f"is not one of {', '.join([*_TARGETS, *self.parameters])}")
        values = self.parameters[match[1]]
        chosen = np.zeros(values.shape)
        try:
            chosen[tuple(map(int, match[2].split(","))) if match[2] else ...] = 1.0
        except IndexError:
            raise row.fault("target", f"is outside its shape {values.shape}") from None
        return f"model.{match[1]}", _change(row, values, needs_unit=False) * chosen


def _change(row: Row, values: Any, needs_unit: bool = True) -> Any:
    """What the row adds to these values."""
    if ("shift" in row) == ("multiplier" in row):
        raise row.error("give either a shift or a multiplier")
    if "multiplier" in row:
        if row.amount("multiplier").unit not in (None, "decimal"):
            raise row.fault("multiplier", "must be a plain number, such as 1.2")
        return values * (row.fraction("multiplier") - 1)
    if needs_unit and row.amount("shift").unit is None and row.fraction("shift"):
        remedy = "write it as 10bp or 1%, or end the header in _bp, _pct or _decimal"
        raise row.fault("shift", f"has no unit; {remedy}")
    return np.full(np.shape(values), row.fraction("shift"))
