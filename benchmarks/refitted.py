"""Checks each model's deltas against bumping the market and calibrating again from nothing.

python -m benchmarks.refitted QUOTES=RATE [QUOTES=RATE ...] [MODEL ...]

It exits 1 if a delta that is given is wrong, or if a model gives none on any of the days.
"""

import sys
import warnings

import jax
import numpy as np

import lijax as lj
from benchmarks.left_out import read_market
from lijax.calibration.deltas import refitted_deltas
from lijax.calibration.starts import LIFTS, model_names
from lijax.pricing.book import Book

Market = tuple[lj.Pool, lj.Quotes, lj.DiscountCurve]
# A delta agrees with a refit to this share of the change, or to this of the notional.
RTOL, ATOL = 0.02, 3e-7
_BUMPS = np.diag([1e-4, 1e-4, 0.01])  # of a quote, of rates and of recovery
_STRIKES = ((0, 1), (0, 0.03), (0.04, 0.08), (0.1, 0.2))


def fitted(model: str, market: Market) -> lj.Fit:
    """The fit that `lijax calibrate --model` makes."""
    terms = {"volatility": 0.4} if model in ("pedersen", *LIFTS) else {}
    if model in LIFTS:
        horizon = max(tranche.schedule.maturity for tranche in market[1].tranches)
        terms |= {"reversion": 20.0, "horizon": horizon}
    return lj.calibrate_model(model, *market, **terms)


def changes(model: str, market: Market) -> tuple[np.ndarray, np.ndarray]:
    """The change in value, by bump and tranche, that the deltas predict and that refits give.

    A delta that is withheld is NaN, and so is a refit that no delta needs.
    """
    pool, quotes, curve = market
    strikes = _STRIKES
    if model == "pedersen":
        strikes, quotes = _STRIKES[:1], quotes.with_rows([q for q in quotes if q.tranche.is_index])
    book = [lj.Tranche(a, b, quotes[0].tranche.schedule, 0.01) for a, b in strikes]
    fit = fitted(model, (pool, quotes, curve))
    slopes, place = refitted_deltas(fit, Book.of(book, pool)), min(2, len(quotes) - 1)
    deltas = np.array([slopes.quotes[:, place], slopes.rate, slopes.recovery])
    predicted = np.diag(_BUMPS)[:, None] * deltas
    today = np.asarray(lj.price(fit.model, book, fit.curve).value)

    def change(quote: float, rate: float, recovery: float) -> np.ndarray:
        moved = (
            lj.Pool(pool.names, pool.recovery + recovery),
            quotes.shifted(quote * np.eye(len(quotes))[place]),
            lj.DiscountCurve(curve.times, curve.rates + rate),
        )
        again = fitted(model, moved)
        return np.asarray(lj.price(again.model, book, again.curve).value) - today

    found = np.full_like(predicted, np.nan)
    for row in np.flatnonzero(~np.isnan(predicted).all(axis=1)):
        up, down = change(*_BUMPS[row]), -change(*-_BUMPS[row])
        # Across a kink in recovery, the delta is that of a rise.
        is_kinked = (_BUMPS[row, 2] > 0) & (np.abs(up - down) > 0.1 * np.abs(up))
        found[row] = np.where(is_kinked, up, (up + down) / 2)
    return predicted, found


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", lj.LijaxWarning)
    days = {word: read_market(word) for word in sys.argv[1:] if "=" in word}
    if not days:
        sys.exit(__doc__)
    failed = []
    for model in [word for word in sys.argv[1:] if word not in days] or model_names():
        jax.clear_caches()
        counts = []
        for day, market in days.items():
            predicted, found = changes(model, market)
            given = ~np.isnan(predicted)
            wrong = given & ~np.isclose(predicted, found, RTOL, ATOL)
            counts.append((given.sum(), wrong.sum()))
            print(
                f"{model}, {day}: {given.sum()} of {given.size} given, {wrong.sum()} wrong",
                flush=True,
            )
        given, wrong = np.sum(counts, axis=0)
        if wrong or not given:
            failed.append(model)
    if failed:
        sys.exit(f"These models' deltas are wrong, or all withheld: {', '.join(failed)}")


if __name__ == "__main__":
    main()
