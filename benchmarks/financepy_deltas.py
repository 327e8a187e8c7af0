"""Times 125 name deltas by bumping in FinancePy. Runs in its environment; the last line is JSON."""

import json
import time

from financepy.market.curves.cds_curve import CDSCurve
from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
from financepy.products.credit.cds import CDS
from financepy.products.credit.cds_tranche import CDSTranche

from benchmarks.financepy_tranches import CORRELATION, COUPON, MATURITY, SPREAD, TODAY


def main() -> None:
    step_in, discount = TODAY.add_days(1), FlatDiscountCurve(TODAY, 0.042)
    tranche = CDSTranche(step_in, MATURITY, 0.03, 0.06)

    def curve(spread: float) -> CDSCurve:
        return CDSCurve(TODAY, [CDS(step_in, MATURITY, spread)], discount, 0.4)

    def value(curves: list[CDSCurve]) -> float:
        return tranche.value_bc(TODAY, curves, 0.0, COUPON, CORRELATION, CORRELATION)[0]

    spreads = [SPREAD * (0.5 + i / 124) for i in range(125)]
    curves, times = [curve(spread) for spread in spreads], []
    value(curves)  # lets Numba compile
    for _ in range(3):
        start = time.perf_counter()
        for i, spread in enumerate(spreads):
            value([*curves[:i], curve(spread + 1e-4), *curves[i + 1 :]])
        times.append(time.perf_counter() - start)
    print(json.dumps({"times": times}))


if __name__ == "__main__":
    main()
