"""Times six tranches in FinancePy, once for each line of input. Runs in FinancePy's environment."""

import json
import sys
import time

from financepy.market.curves.cds_curve import CDSCurve
from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
from financepy.products.credit.cds import CDS
from financepy.products.credit.cds_tranche import CDSTranche, FinLossDistributionBuilder
from financepy.utils.date import Date

TODAY, MATURITY = Date(31, 1, 2007), Date(20, 12, 2011)
STRIKES = (0.0, 0.03, 0.06, 0.09, 0.12, 0.22, 1.0)
CORRELATION, COUPON, SPREAD = 0.3, 0.01, 0.0023
DEFAULT_NODES, FINE_NODES = 50, 200


def main() -> None:
    step_in = TODAY.add_days(1)
    discount = FlatDiscountCurve(TODAY, 0.042)
    names = [CDSCurve(TODAY, [CDS(step_in, MATURITY, SPREAD)], discount, 0.4)] * 125
    tranches = [CDSTranche(step_in, MATURITY, *STRIKES[k : k + 2]) for k in range(6)]

    def par_spreads(nodes: int) -> list[float]:
        terms = (0.0, COUPON, CORRELATION, CORRELATION, nodes, FinLossDistributionBuilder.RECURSION)
        return [tranche.value_bc(TODAY, names, *terms)[3] for tranche in tranches]

    fine = par_spreads(FINE_NODES)  # this call also lets Numba compile
    for _ in sys.stdin:
        start = time.perf_counter()
        spreads = par_spreads(DEFAULT_NODES)
        seconds = time.perf_counter() - start
        error = 1e4 * max(abs(a - b) for a, b in zip(spreads, fine, strict=True))
        print(json.dumps({"times": [seconds], "error": error}), flush=True)


if __name__ == "__main__":
    main()
