"""The Kolmogorov kernel's arithmetic, as a share of what one core does on a product of matrices."""

from collections.abc import Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import Result, Timing, apart, measure
from lijax.numerics.generators import Moves
from lijax.numerics.ode import propagate
from lijax.numerics.uniformization import term_count

STATES, JUMPS, PIECES, MATRIX = 126, 200.0, 50, 1500
FLOPS_A_TERM = 7  # in each state: four products and three sums


def _compare() -> Result:
    rates = jnp.append(jnp.linspace(1e-3, 1.0, STATES - 1), 0.0)
    solve = jax.jit(lambda rates, law, years: propagate(Moves((rates,), ((1,),)), law, years))
    ours = measure(partial(solve, rates, jnp.eye(STATES)[0], JUMPS * PIECES))
    flops = FLOPS_A_TERM * STATES * PIECES * int(term_count(jnp.asarray(JUMPS)))
    matrix = np.random.default_rng(0).random((MATRIX, MATRIX))
    with threadpool_limits(1):
        peak = 2 * MATRIX**3 / min(measure(lambda: matrix @ matrix).times)
    speed = flops / ours.median
    task = f"Uniformization: {speed / 1e9:.1f} GFLOP/s, {speed / peak:.0%} of peak"
    return Result(task, ours, f"Its arithmetic at {peak / 1e9:.0f} GFLOP/s", Timing([flops / peak]))


def run() -> Iterator[Result]:
    yield apart(_compare, cores=1)
