"""The report of a calibration, and the sections that other reports share with it."""

import inspect
from collections.abc import Sequence

import numpy as np

from lijax.calibration.fit import Fit
from lijax.io.records.inputs import quotes_rows
from lijax.io.records.results import TERMS, fit_rows, parameter_listing
from lijax.report import plots
from lijax.report.html import Section, plotted, table

_QUOTES = {
    "index": ("Index", ""),
    **TERMS,
    "unit": ("Unit", ""),
    "coupon_bp": ("Coupon, bp", "g"),
    "reference": ("Reference", "g"),
    "delta": ("Delta", "g"),
    "bid": ("Bid", ".4f"),
    "ask": ("Ask", ".4f"),
    "market": ("Market", ".4f"),
    "model": ("Model", ".4f"),
    "error_bp": ("Error, bp", "z.4f"),
}
PARAMETERS_TEXT = "A standard error is 0 for a held parameter, and inf for one not identified."
_CORRELATIONS = {**TERMS, "compound": ("Compound, %", ".2f"), "base": ("Base, %", ".2f")}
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


def subject(fit: Fit) -> str:
    """The index and the day."""
    pool = "a bespoke portfolio" if fit.children else fit.quotes.index or "an unnamed index"
    return f"{pool} on {fit.date or 'an undated day'}"


def verdict(fit: Fit) -> str:
    """Whether the fit can be relied on."""
    search = "converged" if fit.converged else "did not converge, and should not be used"
    worst = 1e4 * np.abs(np.asarray(fit.errors)).max()
    state = "are consistent" if fit.consistent else "conflict"
    return f"The fit {search}. Its largest error is {worst:.4f} bp. The quotes {state}."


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
    for key, text in terms.items():
        facts[key.replace("_", " ").capitalize()] = text + " (assumed)" * (key in assumed)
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
    curve = table(rows, {"time": ("Time, years", ".4f"), "rate": ("Zero rate, %", ".4f")})
    return Section("Market", facts=facts, tables=[curve])


def conventions_section(fit: Fit) -> Section:
    """What every price assumes."""
    dates = _UNDATED if fit.date is None else _DATED
    return Section("Assumptions and conventions", facts={"Dates": dates, **_CONVENTIONS})


def fit_sections(fit: Fit) -> list[Section]:
    """The quotes beside the model, and its parameters if it has any."""
    rows = [
        {"bid": given["bid"], "ask": given["ask"], **row}
        for row, given in zip(fit_rows(fit), quotes_rows(fit.quotes), strict=True)
    ]
    text = "Each error is in basis points of its own quote: a spread, an upfront or a price."
    quotes = table(rows, _QUOTES)
    sections = [plotted("Quotes and fit", text, lambda: plots.plot_fit_errors(fit), quotes)]
    if (listing := parameter_listing(fit)).rows:
        text = PARAMETERS_TEXT if "standard_error" in listing.columns else ""
        sections.append(Section("Parameters", text, tables=[table(*listing)]))
    return sections
