"""The misses of `lj.validate` over many days: `python -m benchmarks.left_out QUOTES=RATE ...`."""

import sys
import warnings

import jax

import lijax as lj
from lijax.io.records.validation import left_out_rows, summary_rows
from lijax.io.tables.cells import parse_fraction
from lijax.market.indices import IndexName


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", lj.LijaxWarning)
    rows = []
    for argument in sys.argv[1:]:
        path, _, rate = argument.rpartition("=")
        curve = lj.DiscountCurve.flat(parse_fraction(rate, "the rate"))
        quotes = lj.read_quotes(path)
        terms = IndexName.of(quotes.index).terms()
        pool = lj.Pool(terms.names, terms.recovery) if terms else lj.Pool(125, 0.4)
        own = left_out_rows(lj.validate(pool, quotes, curve, bounds=False))
        print(path, *summary_rows(own), sep="\n  ", flush=True)
        rows += own
    print("All", *summary_rows(rows), sep="\n  ")


if __name__ == "__main__":
    main()
