"""A user's program, as written against release 1 (commit 5ed32f5). It must go on running.

Never edit it. Its figures are those that release 1 gives. Run it in a scratch folder.
"""

import json
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import lijax as lj

jax.config.update("jax_enable_x64", True)
TESTS = Path(__file__).resolve().parent
EXAMPLES = TESTS.parent / "examples"


def command(*words):
    line = (sys.executable, "-m", "lijax", *map(str, words), "--json")
    return json.loads(subprocess.run(line, check=True, stdout=subprocess.PIPE).stdout)


class AllOrNothing(lj.AbstractCountModel):
    pool: lj.Pool
    hazard: jax.Array = lj.parameter("positive")

    def count_law(self, times):
        alive = jnp.exp(-self.hazard * times)
        law = jnp.zeros((times.size, self.pool.names + 1))
        return law.at[:, 0].set(alive).at[:, -1].set(1 - alive)


pool, curve = lj.Pool(125, 0.4, 1.0, 0, None), lj.DiscountCurve.flat(0.042)
schedule = lj.Schedule.regular(5.0)
tranche = lj.Tranche(attach=0.03, detach=0.06, schedule=schedule, coupon=0.01)
surface = lj.LocalIntensity(pool, times=[5.0], rates=[0.5 + 0.2 * np.arange(125)])
figures = {
    "spread": lj.price(surface, tranche, curve).par_spread,
    "slope": jax.grad(lambda m: lj.price(m, tranche, curve).upfront)(surface).rates.sum(),
    "no defaults": lj.default_distribution(surface, [5.0])[0, 0],
}
quote = lj.Quote(lj.Tranche.index(schedule), 0.006)
figures["hazard"] = lj.calibrate(AllOrNothing(pool, jnp.array(0.1)), [quote], curve).model.hazard

old = TESTS / "io" / "saved" / "format-1-local.json"
lj.save(lj.load(old), "again.json")
trade = command("risk", "again.json", EXAMPLES / "book.csv")["trades"][0]
figures |= {key: trade[key] for key in ("value", "index_delta", "jump_to_default", "rate_delta")}
figures["quote delta"] = trade["quote_deltas"][0]

fit = command("calibrate", EXAMPLES / "itraxx-2007-01-31.csv", "--rate", "4.2%", "--out", "m.json")
assert fit["converged"]
assert fit["consistent"]
assert fit["max_error_bp"] < 0.1
rows = command("price", "m.json", EXAMPLES / "book.csv")["trades"]
assert {"id", "par_spread_bp", "upfront_pct", "value"} <= rows[0].keys()

RELEASED = {
    "spread": 0.019091817119539774,
    "slope": 0.36333787537728923,
    "no defaults": 0.08208499862389873,
    "hazard": 0.009947505640961179,
    "value": -687908.4440775127,
    "index_delta": -3.4902755943161665,
    "jump_to_default": -1906615.9091807138,
    "rate_delta": -262.59240196861697,
    "quote delta": 10748.174212844064,
}
for key, figure in RELEASED.items():
    # These quotes are nearly redundant, so a refitted delta magnifies rounding.
    rtol = 1e-4 if key in ("rate_delta", "quote delta") else 1e-6
    np.testing.assert_allclose(figures[key], figure, rtol=rtol, err_msg=key)
