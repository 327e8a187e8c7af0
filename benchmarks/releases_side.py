"""One side of `releases`. For each task that is named on standard input, prints its warm time."""

import statistics
import sys

import jax

import lijax as lj
from benchmarks import market
from benchmarks.harness import repeat


def main() -> None:
    model = market.fitted_surface()

    def value(rates: jax.Array) -> jax.Array:
        surface = lj.LocalIntensity(model.pool, model.times, rates)
        return lj.price(surface, market.TRANCHES, market.CURVE).upfront.sum()

    gradient = jax.jit(jax.grad(value))
    tasks = {
        "price": lambda: lj.price(model, market.TRANCHES, market.CURVE),
        "gradient": lambda: gradient(model.rates),
        "fit": lambda: lj.calibrate(market.POOL, market.QUOTES, market.CURVE),
    }
    jax.block_until_ready([task() for task in tasks.values()])
    print(f"Python {sys.version.split()[0]}, JAX {jax.__version__}", flush=True)
    for line in sys.stdin:
        task = tasks[line.strip()]
        times = repeat(lambda task=task: jax.block_until_ready(task()), 3, 0.2)
        print(statistics.median(times), flush=True)


if __name__ == "__main__":
    main()
