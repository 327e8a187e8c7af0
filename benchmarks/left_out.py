"""The misses of `lj.validate` over many days: `python -m benchmarks.left_out QUOTES=RATE ...`."""

import sys
import warnings

import jax

import lijax as lj
from lijax.io.tables.cells import parse_fraction
from lijax.market.indices import IndexName
from lijax.report.validation import left_out_rows, summary_rows


def read_market(argument: str) -> tuple[lj.Pool, lj.Quotes, lj.DiscountCurve]:
    """The pool, the quotes and the curve that `QUOTES=RATE` stands for."""
    path, _, rate = argument.rpartition("=")
    quotes = lj.read_quotes(path)
    terms = IndexName.of(quotes.index).terms()
    pool = lj.Pool(terms.names, terms.recovery) if terms else lj.Pool(125, 0.4)
    return pool, quotes, lj.DiscountCurve.flat(parse_fraction(rate, "the rate"))


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", lj.LijaxWarning)
    rows = []
    for argument in sys.argv[1:]:
        own = left_out_rows(lj.validate(*read_market(argument), bounds=False))
        print(argument, *summary_rows(own), sep="\n  ", flush=True)
        rows += own
    print("All", *summary_rows(rows), sep="\n  ")


if __name__ == "__main__":
    main()
