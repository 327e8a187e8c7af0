"""What base correlation makes of tranches that are not quoted, as a yardstick for a fit."""

from collections.abc import Sequence

import numpy as np

from lijax.calibration.fit import Fit
from lijax.calibration.skew import BaseLegs, Skew
from lijax.market.pool import Pool
from lijax.numerics.least_squares import Vector
from lijax.pricing.by_count import CountBook, further_laws
from lijax.products.tranche import Tranche


def base_correlation_spreads(
    pool: Pool, fit: Fit, tranches: Sequence[Tranche], left_out: Sequence[Tranche]
) -> Vector:
    """The par spreads of the tranches that were left out of a fit; NaN where there is none.

    The names are alike, on the fit's own curve of expected defaults, so that only the treatment of
    correlation differs. Each maturity is bootstrapped at correlations that are constant in time.
    """
    book, skew = CountBook(tranches, fit.curve), Skew()
    defaulted = further_laws(fit.model, book.times) @ np.linspace(0, 1, pool.survivors + 1)
    rows = {t.schedule.maturity: row for t, row in zip(tranches, book.rows, strict=True)}
    legs = {key: BaseLegs(pool, book.weights[:, :, row], defaulted) for key, row in rows.items()}
    for maturity, own in legs.items():
        quotes = [q for q in fit.quotes if q.tranche.schedule.maturity == maturity]
        skew.add(own, [quote for quote in quotes if not quote.tranche.is_index])

    def spread(tranche: Tranche) -> float:
        maturity = tranche.schedule.maturity
        strikes = np.array([[tranche.attach], [tranche.detach]])
        protection, annuity = skew.legs(legs[maturity], maturity, *strikes)[:, 0]
        return protection / annuity

    return np.array([spread(t) if skew.curves and not t.is_index else np.nan for t in left_out])
