"""What every page says of the fit behind it: the market, the conventions and the quotes."""

import inspect
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lijax.calibration.fit import Fit
from lijax.calibration.parameters import lookup, parameter_fields
from lijax.io.records import fit_rows, quote_file_rows
from lijax.products.quotes import BASIS_POINT
from lijax.report.document import Column, Row, Section, Table
from lijax.report.plots import plot_fit_errors

TERMS = {
    "maturity": Column("Maturity"),
    "attach_pct": Column("Attach, %", "g"),
    "detach_pct": Column("Detach, %", "g"),
}
PARAMETERS = {
    "name": Column("Parameter"),
    "value": Column("Value", ".6g"),
    "standard_error": Column("Standard error", ".3g"),
}
STANDARD_ERRORS = "A standard error is 0 for a held parameter, and inf for one not identified."
_QUOTES = {
    "index": Column("Index"),
    **TERMS,
    "unit": Column("Unit"),
    "coupon_bp": Column("Coupon, bp", "g"),
    "reference": Column("Reference", "g"),
    "delta": Column("Delta", "g"),
    "bid": Column("Bid", ".4f"),
    "ask": Column("Ask", ".4f"),
    "market": Column("Market", ".4f"),
    "model": Column("Model", ".4f"),
    "error_bp": Column("Error, bp", "z.4f"),
}
_CURVE = {"time": Column("Time, years", ".4f"), "rate": Column("Zero rate, %", ".4f")}
_CONVENTIONS = {
    "Legs": "Losses are paid in the middle of their period. Premium accrues up to a default.",
    "Defaults": "A default's loss comes off the bottom of the capital structure, and its recovery "
    "off the top, so the 0-100% tranche is the index.",
    "Upfronts": "Clean, per unit of remaining notional, and positive if the protection buyer pays. "
    "A basis point of an upfront or a price is 0.01% of notional.",
    "Discounting": "Zero rates are continuously compounded. Forward rates are constant between the "
    "curve's times, and the last runs on.",
    "Consistency": "Quotes are consistent if some model lies within every bid and ask, or within "
    "0.5 bp of a quote that has none.",
}
_DATED = (
    "Coupons are ACT/360, on 20 March, June, September and December, rolled to the next business "
    "day. Model time is ACT/365F from the trade date."
)
_UNDATED = "There is no trade date, so periods last and accrue exactly a quarter of a year."


def fit_appendix(fit: Fit, assumed: Sequence[str] = ()) -> list[Section]:
    """The market, the conventions, and the fit. `assumed` names the terms that nobody gave."""
    about = [market_section(fit, assumed), conventions_section(fit)]
    return [*about, quotes_section(fit), parameters_section(fit)]


def subject(fit: Fit) -> str:
    """The index and the day."""
    pool = "a bespoke portfolio" if fit.children else fit.quotes.index or "an unnamed index"
    return f"{pool} on {fit.date or 'an undated day'}"


def verdict(fit: Fit) -> str:
    """Whether the fit can be relied on."""
    failure = "" if fit.converged else "The fit did not converge, and should not be used. "
    state = "are consistent" if fit.consistent else "conflict"
    return f"{failure}Largest error {largest_error(fit):.4f} bp. The quotes {state}."


def largest_error(fit: Fit) -> float:
    """In basis points."""
    return float(np.abs(np.asarray(fit.errors)).max() / BASIS_POINT)


def market_section(fit: Fit, assumed: Sequence[str] = ()) -> Section:
    """The model, the pool and the discount curve."""
    model, pool = fit.model, fit.model.pool
    summary = (inspect.getdoc(model) or "").partition("\n")[0].replace("`", "")
    terms = {
        "names": f"{pool.names}",
        "recovery": f"{100 * float(model.mean_recovery()):g}%",
        "defaults": f"{pool.defaults}",
        "realised_loss": f"{100 * float(pool.realised_loss):g}%",
    }
    if pool.tail_recovery is not None:
        terms["tail_recovery"] = f"{100 * float(pool.tail_recovery):g}%"
    facts = {"Model": f"{type(model).__name__}. {summary}", "Trade date": str(fit.date or "None")}
    facts |= pool_facts(terms, assumed)
    if source := fit.term_structure():
        facts["Term structure"] = source[1].partition(": ")[2]
    if fit.has_index_basis() and (gaps := fit.index_basis):
        facts["Index less its tranches"] = ", ".join(
            f"{1e4 * x:+.2f} bp at {key}" for key, x in gaps.items()
        )
    times, rates = fit.curve.times.tolist(), fit.curve.rates.tolist()
    if len(times) == 1:
        return Section("Market", facts=facts | {"Zero rate": f"{100 * rates[0]:g}%, flat"})
    rows = [{"time": time, "rate": 100 * rate} for time, rate in zip(times, rates, strict=True)]
    return Section("Market", [Table(rows, _CURVE)], facts=facts)


def pool_facts(terms: dict[str, str], assumed: Sequence[str]) -> dict[str, str]:
    """A pool's terms under their headings. Those that nobody gave say so."""
    return {
        key.replace("_", " ").capitalize(): f"{text} (assumed)" if key in assumed else text
        for key, text in terms.items()
    }


def conventions_section(fit: Fit) -> Section:
    """What every price assumes."""
    dates = _UNDATED if fit.date is None else _DATED
    return Section("Assumptions and conventions", facts={"Dates": dates, **_CONVENTIONS})


def quotes_section(fit: Fit) -> Section:
    """The quotes beside the model."""
    return Section(
        "Quotes and fit",
        [Table(quoted_rows(fit), _QUOTES, key="quotes")],
        text="Each error is in basis points of its own quote: a spread, an upfront or a price.",
        plot=lambda: plot_fit_errors(fit),
    )


def quoted_rows(fit: Fit) -> list[Row]:
    """Each quote, with its bid and ask, beside the model's value of it."""
    return [
        {**row, "bid": given["bid"], "ask": given["ask"]}
        for row, given in zip(fit_rows(fit), quote_file_rows(fit.quotes), strict=True)
    ]


def parameters_section(fit: Fit) -> Section:
    """The model's named parameters, with their standard errors if the fit has any."""
    rows = parameter_rows(fit)
    text = STANDARD_ERRORS if rows and rows[0]["standard_error"] is not None else ""
    return Section("Parameters", [Table(rows, PARAMETERS, key="parameters")], text=text)


def parameter_rows(fit: Fit) -> list[Row]:
    """A row for each number. Of a fit that has standard errors, an unknown one is infinite."""
    errors = _by_entry(fit.standard_errors)
    errors = {name: error if math.isfinite(error) else math.inf for name, error in errors.items()}
    unknown = math.inf if errors else None
    return [
        {"name": name, "value": value, "standard_error": errors.get(name, unknown)}
        for name, value in parameter_values(fit.model).items()
    ]


def parameter_values(model: Any) -> dict[str, float]:
    """The parameters, but for a table of every name's hazards; and any volatility by expiry."""
    values = {name: np.asarray(lookup(model, name)) for name, _ in parameter_fields(model)}
    if getattr(model, "offsets", None) is not None:
        ends = [f"to {expiry:.3g}Y" for expiry in model.expiries.tolist()] + ["afterwards"]
        own = zip(ends, values.pop("volatility") + np.asarray(model.offsets), strict=True)
        values = {f"volatility {end}": volatility for end, volatility in own} | values
    if "hazard" in values and values["hazard"].ndim > 1:
        del values["hazard"]
    return _by_entry(values)


def _by_entry(arrays: dict[str, Any]) -> dict[str, float]:
    return {
        f"{name}{list(place)}" if place else name: float(entry)
        for name, array in arrays.items()
        for place, entry in np.ndenumerate(np.asarray(array))
    }
