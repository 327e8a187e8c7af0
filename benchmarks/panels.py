"""The table of errors on real panels in docs/market-models.md: `python -m benchmarks.panels`."""

import dataclasses
import io
import warnings

import jax
import numpy as np

import lijax as lj
from benchmarks.harness import ROOT

DATA = ROOT.parent / "shared" / "data"
PANELS = {
    "iTraxx S8": ("quotes/itraxx-s8-*", 0.04),
    "CDX IG 45": ("quotes/cdx-ig45-*", 0.035),
    "CDX IG index": ("series/cdx-ig-index-*", 0.015),
}
HEADER = (
    "| Panel | Tranche | Mean spread | Fit | Forecast, in | No change, in | Forecast, out "
    "| No change, out |\n|---|---|--:|--:|--:|--:|--:|--:|"
)


def read(pattern: str, rate: float) -> lj.Panel:
    files = [path.read_text().splitlines() for path in sorted(DATA.glob(pattern))]
    if not files:
        raise SystemExit(f"needs {pattern} in ../shared/data, which is not distributed")
    lines = [files[0][0], *(line for file in files for line in file[1:])]
    return lj.read_panel(io.StringIO("\n".join(lines)), lj.DiscountCurve.flat(rate))


def rows(name: str, panel: lj.Panel) -> list[str]:
    """RMS errors in bp. Parameters come from the first two thirds of the dates."""
    split, spreads = 2 * len(panel.dates) // 3, panel.spreads
    early, last = spreads.copy(), np.full_like(spreads, np.nan)
    early[split:] = np.nan
    for i in range(1, len(spreads)):
        last[i] = np.where(np.isnan(spreads[i - 1]), last[i - 1], spreads[i - 1])
    fit = lj.estimate(dataclasses.replace(panel, spreads=early))
    whole = lj.estimate(panel, fit.model, noise=fit.noise, max_steps=0)
    forecast = np.where(np.isnan(last), np.nan, whole.forecast)
    inside, outside = slice(split), slice(split, None)
    cases = [(whole.fitted, inside), *((x, s) for s in (inside, outside) for x in (forecast, last))]
    errors = [np.sqrt(np.nanmean((x - spreads)[dates] ** 2, axis=(0, 1))) for x, dates in cases]
    table = 1e4 * np.column_stack([np.nanmean(spreads, axis=(0, 1)), *errors])
    name += "" if fit.converged else " (not converged)"
    return [
        f"| {name} | {tranche} | {' | '.join(f'{x:.1f}' for x in row)} |"
        for tranche, row in zip(panel.tranches, table, strict=True)
    ]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", lj.LijaxWarning)
    print(HEADER)
    for name, source in PANELS.items():
        print(*rows(name, read(*source)), sep="\n", flush=True)
