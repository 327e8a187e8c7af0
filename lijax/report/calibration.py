"""The documents of fits to quotes: on one date, on many, and of a bespoke portfolio."""

import datetime as dt
from collections.abc import Sequence

from lijax.calibration.bespoke.children import OTHERS, Child
from lijax.calibration.by_date import FitsByDate
from lijax.calibration.correlation import implied_correlations
from lijax.calibration.fit import Fit
from lijax.calibration.options.calibrate import OptionFit
from lijax.errors import InputError
from lijax.io.records import terms_row
from lijax.models.base import AbstractCountModel
from lijax.models.capabilities import IndexOnly
from lijax.products.quotes import BASIS_POINT
from lijax.report import fits, plots
from lijax.report.document import Column, Document, Row, Section, Table
from lijax.report.smile import smile_section

_BASIS = {
    "maturity": Column("Maturity"),
    "basis_bp": Column("Index less its tranches, bp", "+z.2f"),
}
_CORRELATIONS = {
    **fits.TERMS,
    "compound": Column("Compound, %", ".2f"),
    "base": Column("Base, %", ".2f"),
}
_DATES = {
    "date": Column("Date"),
    "status": Column("Status"),
    "consistent": Column("Consistent"),
    "max_error_bp": Column("Largest error, bp", ".4f"),
}
_CHILDREN = {
    "child": Column("Child"),
    "names": Column("Names", "d"),
    "recovery": Column("Recovery", ".1%"),
    "maturity": Column("Maturity"),
    "spread_bp": Column("Names' spread, bp", ".4f"),
    "model_bp": Column("Model, bp", ".4f"),
    "basis_bp": Column("Basis, bp", "+z.4f"),
}
_MATCHED = (
    "Each child's first maturity is matched, up to a basis that its index's children share. "
    f"A child has its index's recovery, and the {OTHERS} have their mean."
)


def calibration_document(fit: Fit, about: Row, smile: OptionFit | None = None) -> Document:
    """A fit, with any `smile` that it was also fitted to.

    `about` has the fields that describe the model and the market. Its `assumed` names those of
    them that nobody gave.
    """
    source, sentence = fit.term_structure() or (None, None)
    assumed = [*about.get("assumed", ()), *(["term_structure"] if source == "assumed" else [])]
    basis = _basis_rows(fit)
    sections = [
        fits.quotes_section(fit),
        Section("Index basis", [Table(basis, _BASIS)] if fit.has_index_basis() else []),
        fits.parameters_section(fit),
        *([] if smile is None else [smile_section(smile)]),
    ]
    verdict = fits.verdict(fit)
    if fit.consistent and fits.largest_error(fit) > 1:
        verdict = f"{verdict.removesuffix('.')}, so another model would fit them better."

    def appendix() -> list[Section]:
        has_tranches = not fit.model.can(IndexOnly)
        pictures = [*_model_sections(fit), _correlation_section(fit)] if has_tranches else []
        return [*pictures, fits.market_section(fit, assumed), fits.conventions_section(fit)]

    prior = {"assumed": assumed, "term_structure": source, "index_basis": basis}
    return Document(
        f"Calibration: {fits.subject(fit)}",
        sections,
        context=[sentence] if sentence else [],
        verdict=verdict,
        appendix=appendix,
        fields=_outcome(fit) | about | prior,
    )


def _outcome(fit: Fit) -> Row:
    worst = fits.largest_error(fit)
    return {"converged": fit.converged, "consistent": fit.consistent, "max_error_bp": worst}


def _basis_rows(fit: Fit) -> list[Row]:
    """By maturity, the quoted index less the one that the tranches add up to."""
    return [{"maturity": key, "basis_bp": x / BASIS_POINT} for key, x in fit.index_basis.items()]


def _model_sections(fit: Fit) -> list[Section]:
    model, titles = fit.model, ("Loss distribution", "Intensity surface")
    if not isinstance(model, AbstractCountModel):
        reason = f"Not plotted: {type(model).__name__} has no default count."
        return [Section(title, text=reason) for title in titles]
    times = sorted({tranche.schedule.maturity for tranche in fit.quotes.tranches})
    return [
        Section(
            titles[0],
            text="At each quoted maturity, under the pricing measure. Chances below one in a "
            "million are left out.",
            plot=lambda: plots.plot_loss_distribution(model, times),
        ),
        Section(
            titles[1],
            text="The pool's expected default rate, given the number of defaults. Blank where the "
            "rate is zero or unreliable, or the chance of being there is below one in a million.",
            plot=lambda: plots.plot_intensity(model, times[-1]),
        ),
    ]


def _correlation_section(fit: Fit) -> Section:
    title, groups = "Base correlation", {}
    for quote in fit.quotes:
        groups.setdefault(quote.maturity, []).append(quote)
    curves, reasons = [], []
    for maturity, quotes in groups.items():
        has_index = any(q.tranche.is_index for q in quotes)
        source = fit.model.pool if has_index else fit.model
        try:
            curves.append(implied_correlations(source, quotes, fit.curve))
        except InputError as error:
            only_index = has_index and len(quotes) == 1
            reasons.append(f"at {maturity}, {'only the index is quoted' if only_index else error}")
    if not curves:
        return Section(title, text=f"Not plotted: {'; '.join(reasons)}.")
    rows = [
        {**terms_row(tranche), "compound": 100 * compound, "base": 100 * base}
        for curve in curves
        for tranche, compound, base in zip(curve.tranches, curve.compound, curve.base, strict=True)
    ]
    text = (
        "What the market quotes imply in the one-factor Gaussian copula, for names alike on the "
        "flat hazard that reprices the index (the model's, where none is quoted). A blank is a "
        "correlation that does not exist."
    ) + "".join(f" Not plotted: {reason}." for reason in reasons)
    table = Table(rows, _CORRELATIONS)
    return Section(title, [table], text=text, plot=lambda: plots.plot_base_correlation(curves))


def dates_document(result: FitsByDate, about: Row) -> Document:
    """Each date's outcome and parameters. `about` has the fields that all dates share."""
    rows = [
        _date_row(result, day) | (fits.parameter_values(fit.model) if fit else {})
        for day, fit in ((day, result.fits.get(day)) for day in result.status)
    ]
    names = (key for row in rows for key in row if key not in (*_DATES, "reason"))
    table = Table(rows, _DATES | {name: Column(name, ".6g") for name in names})
    reasons = [f"{day}: {reason}." for day, reason in result.reasons.items()]

    def in_full(day: dt.date) -> Row:
        if (fit := result.fits.get(day)) is None:
            return _date_row(result, day)
        found = {"parameters": fits.parameter_rows(fit), "quotes": fits.quoted_rows(fit)}
        return _date_row(result, day) | found | {"index_basis": _basis_rows(fit)}

    fields = about | {"dates": map(in_full, result.status)}
    return Document("Calibration by date", [Section("Dates", [table, *reasons])], fields=fields)


def _date_row(result: FitsByDate, day: dt.date) -> Row:
    fit = result.fits.get(day)
    return {
        "date": str(day),
        "status": result.status[day],
        "reason": result.reasons.get(day, ""),
        "consistent": None if fit is None else fit.consistent,
        "max_error_bp": None if fit is None else fits.largest_error(fit),
    }


def bespoke_document(fit: Fit, method: str, indices: Sequence[Row]) -> Document:
    """A bespoke's fit and its children. `indices` has the fields that describe each index."""
    children, lines = [_child_row(child) for child in fit.children], []
    for child, row in zip(fit.children, children, strict=True):
        matched, *others = row["spreads"]
        lines += [{**row, "child": str(child), **matched}, *others]
    source = fit.term_structure()
    return Document(
        f"Calibration: {fits.subject(fit)}",
        [fits.quotes_section(fit), Section("Children", [Table(lines, _CHILDREN), _MATCHED])],
        context=[source[1]] if source else [],
        verdict=f"Method {method}. {fits.verdict(fit)}",
        fields=_outcome(fit) | {"method": method, "indices": indices, "children": children},
    )


def _child_row(child: Child) -> Row:
    """A child with its spreads. The first maturity is the matched one."""
    figures = zip(child.schedules, child.spreads.tolist(), child.basis.tolist(), strict=True)
    return {
        "index": child.index,
        "in_bespoke": child.in_bespoke,
        "names": len(child.names),
        "recovery": float(child.pool.recovery),
        "spreads": [
            {
                "maturity": str(schedule.maturity_date or f"{schedule.maturity:g}Y"),
                "spread_bp": spread / BASIS_POINT,
                "model_bp": (spread - basis) / BASIS_POINT,
                "basis_bp": basis / BASIS_POINT,
            }
            for schedule, spread, basis in figures
        ],
    }
